//! `MEMORY`: where the memory goes.

use blitzkv_protocol::ReplyWriter;
use indicatif::HumanBytes;

use crate::commands::arguments::{Options, integer, is};
use crate::engine::{
    Arguments, CommandError, Context, Flags, KeyUse, Keys, Modes, Outcome, Server, Spec,
};
use crate::memory;

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[Spec::container("memory", &[
    Spec::new("doctor", 2, Flags::ALL_SHARDS, Keys::None, doctor, "Says in words what takes more memory than it should."),
    Spec::new("malloc-stats", 2, Flags::LOADING, Keys::None, malloc_stats, "Reports on the heap and on the store's own arenas."),
    Spec::new("purge", 2, Flags::LOADING, Keys::None, purge, "Gives the heap's free pages back to the system."),
    Spec::new("stats", 2, Flags::ALL_SHARDS, Keys::None, stats, "Reports on memory, by what it is used for."),
    Spec::new("usage", -3, Flags::READONLY, Keys::between(2, 2), usage, "Returns the bytes that a key takes, without its share of a model.")
        .syntax("key [SAMPLES count]").uses(&[KeyUse::RO]),
], "Reports on memory.")];

/// The doctor ignores less than this, which the program itself can account for.
const NOTABLE_BYTES: u64 = 32 << 20;

/// The process's memory at one moment, in bytes.
pub struct MemoryUse {
    pub used: u64,
    pub peak: u64,
    pub startup: u64,
    pub replica_buffers: u64,
    /// The part of `used` that is not data.
    pub overhead: u64,
    client_buffers: u64,
    backlog: u64,
    scripts: u64,
    training: u64,
}

impl MemoryUse {
    pub fn of(server: &Server) -> Self {
        let (used, startup) = (memory::used_bytes(), server.stats.startup_bytes);
        let clients = server.clients.by_id.iter();
        let replicas = clients.filter(|client| client.status().modes.contains(Modes::REPLICA));
        let replica_buffers = replicas.map(|client| client.load.bytes() as u64).sum();
        let buffers = server.clients.buffer_bytes() as u64;
        let backlog = server.replication.memory_bytes() as u64;
        let scripts = server.scripts.interpreter_bytes() as u64;
        let training = memory::scratch_bytes();
        Self {
            used,
            peak: server.stats.peak_memory_bytes().max(used),
            startup,
            replica_buffers,
            overhead: used.min(startup + buffers + backlog + scripts + training),
            client_buffers: buffers.saturating_sub(replica_buffers),
            backlog,
            scripts,
            training,
        }
    }
}

fn usage(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut options = Options(&arguments[3..]);
    while let Some(option) = options.next() {
        // Sizes are kept up to date, so no number of samples changes the answer.
        if !is(option, "samples") || integer(options.value()?)? < 0 {
            return Err(CommandError::SYNTAX);
        }
    }
    match cx.db.peek(arguments[2]).memory_bytes() {
        Some(bytes) => cx.reply.count(bytes),
        None => cx.reply.null(),
    }
    Ok(())
}

fn stats(cx: &mut Context, _: Arguments) -> Outcome {
    let (it, totals, resident) = (
        MemoryUse::of(cx.server),
        cx.db.totals(),
        memory::resident_bytes(),
    );
    let keys: u64 = totals.databases.iter().map(|it| it.keys as u64).sum();
    let models = totals
        .keyspaces
        .iter()
        .map(|it| it.keyspace.model_bytes() as u64);
    let (data, grown) = (it.used - it.overhead, it.used.saturating_sub(it.startup));
    let counts = [
        ("peak.allocated", it.peak),
        ("total.allocated", it.used),
        ("startup.allocated", it.startup),
        ("replication.backlog", it.backlog),
        ("clients.slaves", it.replica_buffers),
        ("clients.normal", it.client_buffers),
        ("lua.caches", it.scripts),
        ("overhead.total", it.overhead),
        ("keys.count", keys),
        ("keys.bytes-per-key", grown.checked_div(keys).unwrap_or(0)),
        ("dataset.bytes", data),
        ("allocator.allocated", it.used),
        ("allocator.resident", resident),
        ("blitz.tables", totals.table_bytes as u64),
        ("blitz.slack", totals.slack_bytes as u64),
        ("blitz.models", models.sum()),
        ("blitz.row-cache", totals.cache_bytes as u64),
        ("blitz.training", it.training),
    ];
    let ratios = [
        ("dataset.percentage", 100 * data, grown),
        ("peak.percentage", 100 * it.used, it.peak),
        ("fragmentation", resident, it.used),
    ];
    cx.reply.map(counts.len() + ratios.len() + 1);
    for (name, count) in counts {
        write_integer(cx.reply, name, count as i64);
    }
    for (name, part, whole) in ratios {
        cx.reply.bulk(name);
        cx.reply.double(part as f64 / whole.max(1) as f64);
    }
    write_integer(
        cx.reply,
        "fragmentation.bytes",
        resident as i64 - it.used as i64,
    );
    Ok(())
}

fn write_integer(reply: &mut ReplyWriter, name: &str, value: i64) {
    reply.bulk(name);
    reply.integer(value);
}

fn doctor(cx: &mut Context, _: Arguments) -> Outcome {
    let slack = cx.db.totals().slack_bytes as u64;
    let findings = findings(&MemoryUse::of(cx.server), memory::resident_bytes(), slack);
    let report = match findings.is_empty() {
        true => "No memory problem was found.\n".into(),
        false => findings.concat(),
    };
    cx.reply.verbatim(b"txt", report);
    Ok(())
}

/// A line for each thing that takes more than a quarter as much as all that is in use.
fn findings(it: &MemoryUse, resident: u64, slack: u64) -> Vec<String> {
    let unaccounted = resident.saturating_sub(it.used);
    #[rustfmt::skip]
    let suspects = [
        (it.peak - it.used, "more was in use at the peak; leave room for that"),
        (unaccounted, "is resident but not in use; MEMORY PURGE may give it back"),
        (slack, "of the tables is free space, which compaction is giving back"),
        (it.client_buffers, "is in clients' buffers; CLIENT LIST shows whose"),
        (it.replica_buffers, "waits to be sent to replicas, which are not keeping up"),
        (it.backlog, "is the replication backlog; see repl-backlog-size"),
        (it.scripts, "belongs to scripts; SCRIPT FLUSH frees that"),
        (it.training, "is held by a training until it ends"),
    ];
    let notable = suspects
        .iter()
        .filter(|(bytes, _)| *bytes > NOTABLE_BYTES.max(it.used / 4));
    notable
        .map(|&(bytes, finding)| format!("{} {finding}.\n", HumanBytes(bytes)))
        .collect()
}

fn malloc_stats(cx: &mut Context, _: Arguments) -> Outcome {
    let (heap, resident) = (memory::heap_bytes(), memory::resident_bytes());
    let other = memory::used_bytes().saturating_sub(heap);
    let report = format!("heap_bytes:{heap}\narena_bytes:{other}\nresident_bytes:{resident}\n");
    cx.reply.bulk(report);
    Ok(())
}

fn purge(cx: &mut Context, _: Arguments) -> Outcome {
    memory::release_free_heap();
    cx.reply.ok();
    Ok(())
}

#[test]
fn the_doctor_names_only_what_is_large_beside_the_rest() {
    let found = |used: u64, client_buffers| {
        let it = MemoryUse {
            used,
            peak: used,
            client_buffers,
            ..MemoryUse::of(&Server::new(Default::default()))
        };
        findings(&MemoryUse { training: 0, ..it }, used, 0)
    };
    let expected = "64.00 MiB is in clients' buffers; CLIENT LIST shows whose.\n";
    assert_eq!(found(100 << 20, 64 << 20), [expected]);
    assert!(found(1 << 30, 64 << 20).is_empty() && found(2 << 20, 1 << 20).is_empty());
}
