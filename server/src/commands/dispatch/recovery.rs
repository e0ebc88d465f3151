//! What follows when a handler panics or its reply is too large.

use super::table::Command;
use crate::config::EvictionPolicy;
use crate::engine::{Arguments, CommandError, Context, Counter, EventClass, Flags};

/// Locks are released as usual. What a failed write had touched cannot be trusted, and neither the
/// journal nor a replica has seen it, so it must never be served: a cache drops the command's keys,
/// and any other server ends without saving, as after a crash.
#[cold]
pub(super) fn after_panic(
    cx: &mut Context,
    command: &Command,
    arguments: Arguments,
    has_written: bool,
) -> CommandError {
    let name = &command.full_name;
    tracing::error!("{name} failed unexpectedly; please report this");
    if has_written {
        let policy = cx.server.config.load().maxmemory_policy;
        let is_cache = matches!(
            policy,
            EvictionPolicy::AllKeysLru | EvictionPolicy::AllKeysLfu | EvictionPolicy::AllKeysRandom
        );
        // With every shard it may have written to other databases than its own.
        let has_known_keys = !command
            .spec
            .flags
            .intersects(Flags::ALL_SHARDS | Flags::OTHER_DATABASE);
        let drop_keys = std::panic::AssertUnwindSafe(|| drop_keys(cx, command, arguments));
        if !(is_cache && has_known_keys && std::panic::catch_unwind(drop_keys).is_ok()) {
            tracing::error!(
                "Stopping without saving, because {name} may have left a value half written"
            );
            std::process::abort();
        }
    }
    CommandError::fixed("ERR internal error, see the server's log")
}

fn drop_keys(cx: &mut Context, command: &Command, arguments: Arguments) {
    cx.db.select(cx.client.database);
    for key in command
        .spec
        .keys
        .positions(arguments)
        .map(|at| arguments[at])
    {
        cx.db.peek(key).remove();
        cx.changed(key, EventClass::Evicted, "evicted");
        cx.journal_as(&[b"DEL", key]);
    }
}

/// An error would tell the client of a write that nothing happened, so that client is dropped.
#[cold]
pub(super) fn after_overflow(cx: &mut Context, command: &Command) -> CommandError {
    if command
        .spec
        .flags
        .intersects(Flags::WRITE | Flags::MAY_REPLICATE | Flags::RUNS_TRANSACTION)
    {
        tracing::warn!(
            "Closing {}: the reply to {} is too large",
            cx.client.handle.address,
            command.full_name
        );
        cx.server.stats.add(Counter::OutputLimitDisconnections, 1);
        cx.client.handle.kill();
    }
    CommandError::fixed(
        "OOM the reply would exceed client-output-buffer-limit or maxmemory-clients",
    )
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;

    use blitzkv_protocol::ReplyWriter;

    use super::*;
    use crate::commands::dispatch::table;
    use crate::commands::{dispatch, execute};
    use crate::config::Config;
    use crate::engine::{Client, Outcome, Server, Spec};

    /// Runs `HSET k a 2` with a handler that panics, and returns its reply and that of `HGET k a`.
    fn replies_around(
        policy: EvictionPolicy,
        handler: fn(&mut Context, Arguments) -> Outcome,
    ) -> String {
        let server = Server::new(Config {
            maxmemory_policy: policy,
            ..Config::default()
        });
        let (mut client, mut reply) = (Client::internal(), ReplyWriter::default());
        execute(
            &server,
            &mut client,
            &mut reply,
            &[b"HSET", b"k", b"a", b"1"],
        );
        let (hset, arguments): (_, Arguments) =
            (table::find(b"hset").unwrap(), &[b"HSET", b"k", b"a", b"2"]);
        let faulty = Box::leak(Box::new(hset.with_spec(Spec {
            handler,
            ..hset.spec
        })));
        reply.buffer_mut().clear();
        dispatch::run(
            &mut Context::new(&server, &mut client, &mut reply, hset.shards(arguments)),
            faulty,
            arguments,
        );
        execute(&server, &mut client, &mut reply, &[b"HGET", b"k", b"a"]);
        String::from_utf8_lossy(reply.as_bytes())
            .replace("-ERR internal error, see the server's log\r\n", "error ")
    }

    fn write_then_panic(cx: &mut Context, arguments: Arguments) -> Outcome {
        (table::find(b"hset").unwrap().spec.handler)(cx, arguments)?;
        panic!("after the write");
    }

    #[test]
    fn a_panic_before_any_write_changes_nothing() {
        let replies = replies_around(EvictionPolicy::NoEviction, |cx, _| {
            cx.reply.array(2);
            panic!("before the write");
        });
        assert_eq!(replies, "error $1\r\n1\r\n");
    }

    #[test]
    fn a_cache_drops_what_a_panic_left_half_written() {
        assert_eq!(
            replies_around(EvictionPolicy::AllKeysLru, write_then_panic),
            "error $-1\r\n"
        );
    }

    #[test]
    fn a_store_stops_rather_than_serve_it() {
        const IN_CHILD: &str = "BLITZKV_TEST_CHILD";
        if std::env::var_os(IN_CHILD).is_some() {
            replies_around(EvictionPolicy::NoEviction, write_then_panic);
            return;
        }
        let folder = tempfile::tempdir().unwrap();
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        child
            .arg("a_store_stops_rather_than_serve_it")
            .env(IN_CHILD, "1")
            .current_dir(&folder);
        assert_eq!(child.output().unwrap().status.signal(), Some(libc::SIGABRT));
    }
}
