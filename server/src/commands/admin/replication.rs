//! The commands that set up replication, and the rules for a replica's clients.

mod waiting;

use std::time::{Duration, Instant};

use super::info::Report;
use crate::commands::arguments::{Options, integer, is};
use crate::config::{Address, parse_host};
use crate::engine::replication::{Failover, Replication};
use crate::engine::{
    Arguments, Categories, Client, CommandError, Context, Flags, Keys, Modes, Outcome, Server, Spec,
};
use crate::store::{OnExpiry, StoreTotals};
use crate::text::number::parse_i64;

const LINK: Flags = Flags::ADMIN.union(Flags::NOSCRIPT);
const ATTACH: Flags = LINK.union(Flags::NO_MULTI);
const ROLE_CHANGE: Flags = LINK.union(Flags::STALE).union(Flags::ALL_SHARDS);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("failover", -1, ROLE_CHANGE, Keys::None, failover, "Swaps roles with a replica, losing no write.")
        .syntax("[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]"),
    Spec::new("psync", -3, ATTACH.union(Flags::ALL_SHARDS), Keys::None, psync, "Makes the connection a replica's, from an offset if possible.")
        .syntax("replication-id offset [FAILOVER]"),
    Spec::new("replconf", -1, LINK.union(Flags::ANY_TIME).union(Flags::ALLOW_BUSY), Keys::None, replconf, "Describes a replica to its primary.")
        .syntax("[option value]..."),
    Spec::new("replicaof", 3, ROLE_CHANGE, Keys::None, replicaof, "Follows a primary, or with NO ONE becomes one.")
        .syntax("(host port|NO ONE)"),
    Spec::new("role", 1, Flags::NOSCRIPT.union(Flags::ANY_TIME).union(Flags::FAST), Keys::None, role, "Says whether this is a primary or a replica.")
        .category(Categories::ADMIN).category(Categories::DANGEROUS),
    Spec::new("slaveof", 3, ROLE_CHANGE, Keys::None, replicaof, "The older name of REPLICAOF.")
        .syntax("(host port|NO ONE)"),
    Spec::new("sync", 1, ATTACH, Keys::None, sync, "Sends all data as an RDB, then every write."),
    Spec::new("wait", 3, Flags::BLOCKING, Keys::None, waiting::wait, "Waits until replicas have every earlier write.")
        .syntax("replicas milliseconds").category(Categories::CONNECTION),
    Spec::new("waitaof", 4, Flags::BLOCKING, Keys::None, waiting::waitaof, "Waits until every earlier write is on the disk, here and on replicas.")
        .syntax("local replicas milliseconds").category(Categories::CONNECTION),
];

const READ_ONLY: CommandError =
    CommandError::fixed("READONLY You can't write against a read only replica.");

/// Refuses what a replica does not do for its clients, and writes that too few replicas would get.
#[inline]
pub fn check_role(server: &Server, client: &Client, flags: Flags) -> Outcome {
    if server.replication.takes_writes() || client.on_expiry == OnExpiry::Ignore {
        return Ok(());
    }
    if !server.replication.is_replica() {
        return check_replica_count(server, client, flags);
    }
    if flags.contains(Flags::WRITE) && server.config.load().replica_read_only {
        return Err(READ_ONLY);
    }
    if !flags.contains(Flags::STALE)
        && !server.config.load().replica_serve_stale_data
        && server.replication.is_stale()
    {
        return Err(CommandError::fixed(
            "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
        ));
    }
    Ok(())
}

#[cold]
fn check_replica_count(server: &Server, client: &Client, flags: Flags) -> Outcome {
    // To refuse a script's second write would leave its work half done.
    let has_begun = || client.modes.contains(Modes::SCRIPT) && server.scripts.has_written();
    // The caller may have seen a replica that has just been promoted.
    if flags.contains(Flags::WRITE) && !server.replication.takes_writes() && !has_begun() {
        return Err(CommandError::fixed(
            "NOREPLICAS Not enough good replicas to write.",
        ));
    }
    Ok(())
}

/// The role may have changed since [`check_role`], or a full copy begun to load. Both are certain only
/// now that the shards are held.
#[inline]
pub fn check_role_locked(cx: &mut Context, spec: &Spec, arguments: Arguments) -> Outcome {
    match is_replicas_client(cx.server, cx.client) {
        true => admit_on_replica(cx, spec, arguments),
        false => Ok(()),
    }
}

#[inline(never)]
fn admit_on_replica(cx: &mut Context, spec: &Spec, arguments: Arguments) -> Outcome {
    let (server, is_write) = (cx.server, spec.flags.contains(Flags::WRITE));
    if is_write && server.config.load().replica_read_only {
        return Err(READ_ONLY);
    }
    let config = || server.config.load_full();
    server.persistence.check_allowed(spec.flags, config)?;
    if is_write {
        for at in spec.keys.positions(arguments) {
            server.replication.local_keys.note(cx, arguments[at]);
        }
    }
    Ok(())
}

/// Only its primary may expire a replica's keys.
#[inline]
pub fn on_expiry(cx: &Context) -> OnExpiry {
    if is_replicas_client(cx.server, cx.client) {
        OnExpiry::Hide
    } else {
        cx.client.on_expiry
    }
}

/// Replayed commands, from a primary or a file, come from no client.
#[inline]
fn is_replicas_client(server: &Server, client: &Client) -> bool {
    server.replication.is_replica() && client.on_expiry != OnExpiry::Ignore
}

pub fn info(cx: &Context, totals: &StoreTotals, report: &mut Report) {
    for (name, value) in cx.server.replication.info(cx.server, has_keys(totals)) {
        report.field(name, value);
    }
}

fn has_keys(totals: &StoreTotals) -> bool {
    totals.databases.iter().any(|database| database.keys > 0)
}

fn replicaof(cx: &mut Context, arguments: Arguments) -> Outcome {
    if cx.server.replication.is_failing_over() {
        return Err(CommandError::fixed(
            "ERR REPLICAOF not allowed while failing over.",
        ));
    }
    let (host, port) = (arguments[1], arguments[2]);
    let primary = if is(host, "no") && is(port, "one") {
        None
    } else if cx.client.feed.is_some() {
        return Err(CommandError::fixed(
            "ERR Command is not valid when client is a replica.",
        ));
    } else {
        let port = parse_i64(port).and_then(|port| u16::try_from(port).ok());
        Some(Address {
            port: port.ok_or(CommandError::fixed("ERR Invalid master port"))?,
            host: parse_host(host).ok_or(CommandError::fixed("ERR Invalid master host"))?,
        })
    };
    if primary == cx.server.replication.primary() {
        cx.reply.status(if primary.is_some() {
            "OK Already connected to specified master"
        } else {
            "OK"
        });
        return Ok(());
    }
    // Sentinel chooses by an INFO that can be seconds old. An operator may still promote any replica.
    let is_sentinel = cx.client.handle.labels.lock().name.starts_with("sentinel-");
    if primary.is_none() && is_sentinel {
        let has_keys = has_keys(&cx.db.totals());
        if let Some(status) = cx.server.replication.unfitness(cx.server, has_keys) {
            tracing::warn!("Refusing Sentinel's promotion: replica_data_status is {status}");
            return Err(CommandError::new(format!(
                "ERR this replica is unfit for promotion: replica_data_status is {status}"
            )));
        }
    }
    set_primary(cx, primary)?;
    cx.reply.ok();
    Ok(())
}

fn set_primary(cx: &mut Context, primary: Option<Address>) -> Outcome {
    const LOADING: CommandError =
        CommandError::fixed("LOADING Redis is loading the dataset in memory");
    let is_done = Replication::set_primary(cx, primary);
    is_done.then_some(()).ok_or(LOADING)
}

fn failover(cx: &mut Context, arguments: Arguments) -> Outcome {
    match *arguments {
        [_, word] if is(word, "abort") => {
            if !Replication::abort_failover(cx, "a client asked for that") {
                return Err(CommandError::fixed("ERR No failover in progress."));
            }
        }
        _ => Replication::begin_failover(cx, parse_failover(&arguments[1..])?)?,
    }
    cx.reply.ok();
    Ok(())
}

fn parse_failover(words: Arguments) -> Outcome<Failover> {
    const TIMEOUT_MS_MAX: u64 = 100 * 365 * 86_400_000;
    let (mut failover, mut words) = (Failover::default(), Options(words));
    while let Some(word) = words.next() {
        if is(word, "timeout") && failover.deadline.is_none() {
            let timeout_ms @ 1.. = integer(words.value()?)? else {
                return Err(CommandError::fixed(
                    "ERR FAILOVER timeout must be greater than 0",
                ));
            };
            let timeout = Duration::from_millis(TIMEOUT_MS_MAX.min(timeout_ms as u64));
            failover.deadline = Some(Instant::now() + timeout);
        } else if is(word, "to") && failover.target.is_none() {
            let (host, port) = (words.value()?, integer(words.value()?)?);
            // What is no address matches no replica.
            failover.target = Some(Address {
                host: parse_host(host).unwrap_or_default(),
                port: u16::try_from(port).unwrap_or(0),
            });
        } else if is(word, "force") && !failover.is_forced {
            failover.is_forced = true;
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    Ok(failover)
}

fn role(cx: &mut Context, _: Arguments) -> Outcome {
    cx.server.replication.write_role(cx.reply);
    Ok(())
}

fn replconf(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (pairs, []) = arguments[1..].as_chunks() else {
        return Err(CommandError::SYNTAX);
    };
    if let [[option, description]] = pairs
        && is(option, "cluster-node")
        && cx.server.cluster.is_some()
    {
        return super::cluster::meet_replica(cx, description);
    }
    let handshake = cx.client.handshake.get_or_insert_default();
    for &[option, value] in pairs {
        match &option.to_ascii_lowercase()[..] {
            // These two are never answered, as they travel against the stream.
            b"ack" => {
                let offset = |word| u64::try_from(parse_i64(word)?).ok();
                let synced = pairs.iter().find(|[option, _]| is(option, "fack"));
                let synced = synced.and_then(|&[_, value]| offset(value));
                if let Some(offset) = offset(value) {
                    let replication = &cx.server.replication;
                    replication.acknowledge(cx.client.handle.id, offset, synced);
                }
                return Ok(());
            }
            b"getack" => return Ok(()),
            b"listening-port" => {
                handshake.port =
                    u16::try_from(integer(value)?).map_err(|_| CommandError::NOT_AN_INTEGER)?
            }
            b"ip-address" => {
                handshake.host =
                    Some(parse_host(value).ok_or(CommandError::fixed("ERR Invalid ip-address"))?)
            }
            // A capability that we do not know is one that we do not use.
            b"capa" => {
                handshake.takes_end_mark |= is(value, "eof");
                handshake.takes_new_id |= is(value, "psync2");
            }
            b"rdb-only" => handshake.wants_only_snapshot = integer(value)? != 0,
            b"version" => {
                let major = str::from_utf8(value)
                    .ok()
                    .and_then(|text| text.split_once('.')?.0.parse().ok());
                handshake.major_version = Some(major.ok_or_else(|| {
                    CommandError::quoting("ERR Unrecognized version format: ", value, "")
                })?);
            }
            _ => {
                return Err(CommandError::quoting(
                    "ERR Unrecognized REPLCONF option: ",
                    option,
                    "",
                ));
            }
        }
    }
    cx.reply.ok();
    Ok(())
}

fn sync(cx: &mut Context, _: Arguments) -> Outcome {
    become_replica(cx, None)
}

fn psync(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (id, next_byte, takes_over) = match *arguments {
        [_, id, next_byte] => (id, next_byte, false),
        [_, id, next_byte, word] if is(word, "failover") => (id, next_byte, true),
        _ => return Err(CommandError::SYNTAX),
    };
    // The protocol numbers a stream's bytes from 1, and -1 asks for a full copy.
    let offset = (integer(next_byte)? as u64).wrapping_sub(1);
    if takes_over && cx.client.feed.is_none() {
        take_over(cx, id)?;
    }
    become_replica(cx, Some((id, offset)))
}

/// The primary of the stream `id` has stepped down for this replica.
fn take_over(cx: &mut Context, id: &[u8]) -> Outcome {
    let replication = &cx.server.replication;
    if !replication.is_replica() {
        return Err(CommandError::fixed(
            "ERR PSYNC FAILOVER can't be sent to a master.",
        ));
    }
    let followed = replication.resume_point();
    if followed.is_none_or(|(ours, _)| !ours.as_bytes().eq_ignore_ascii_case(id)) {
        return Err(CommandError::fixed(
            "ERR PSYNC FAILOVER replid must match my replid.",
        ));
    }
    if replication.is_failing_over() {
        return Err(CommandError::fixed(
            "NOMASTERLINK Can't SYNC while failing over",
        ));
    }
    set_primary(cx, None)
}

fn become_replica(cx: &mut Context, resume_point: Option<(&[u8], u64)>) -> Outcome {
    if cx.client.feed.is_some() {
        return Ok(());
    }
    let handshake = cx.client.handshake.take().unwrap_or_default();
    let (server, handle) = (cx.server, &cx.client.handle);
    let feed = match Replication::attach(server, handle, &handshake, resume_point)? {
        (feed, None) => feed,
        (feed, Some(id)) => {
            cx.reply.status(if handshake.takes_new_id {
                format!("CONTINUE {id}")
            } else {
                "CONTINUE".into()
            });
            feed
        }
    };
    cx.client.modes.insert(Modes::REPLICA);
    cx.client.feed = Some(Box::new(feed));
    Ok(())
}
