//! The commands that set up replication, and the rules for a replica's clients.

use std::time::Duration;

use blitzkv_protocol::ReplyWriter;

use super::info::Report;
use crate::commands::arguments::{integer, is};
use crate::config::{Address, parse_host};
use crate::engine::notifications::blocking::Blocking;
use crate::engine::replication::Replication;
use crate::engine::{
    Arguments, Client, CommandError, Context, Flags, Keys, Modes, Outcome, Server, Spec,
};
use crate::store::{OnExpiry, StoreTotals};
use crate::text::number::parse_i64;

const LINK: Flags = Flags::ADMIN.union(Flags::NOSCRIPT);
const ATTACH: Flags = LINK.union(Flags::NO_MULTI);
const ROLE_CHANGE: Flags = LINK.union(Flags::STALE).union(Flags::ALL_SHARDS);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("psync", -3, ATTACH, Keys::None, psync, "Makes the connection a replica's, from an offset if possible.")
        .syntax("replication-id offset"),
    Spec::new("replconf", -1, LINK.union(Flags::ANY_TIME), Keys::None, replconf, "Describes a replica to its primary.")
        .syntax("[option value]..."),
    Spec::new("replicaof", 3, ROLE_CHANGE, Keys::None, replicaof, "Follows a primary, or with NO ONE becomes one.")
        .syntax("(host port|NO ONE)"),
    Spec::new("role", 1, Flags::NOSCRIPT.union(Flags::ANY_TIME).union(Flags::FAST), Keys::None, role, "Says whether this is a primary or a replica."),
    Spec::new("slaveof", 3, ROLE_CHANGE, Keys::None, replicaof, "The older name of REPLICAOF.")
        .syntax("(host port|NO ONE)"),
    Spec::new("sync", 1, ATTACH, Keys::None, sync, "Sends all data as an RDB, then every write."),
    Spec::new("wait", 3, Flags::BLOCKING, Keys::None, wait, "Waits until replicas have every earlier write.")
        .syntax("replicas milliseconds"),
];

const READ_ONLY: CommandError =
    CommandError::fixed("READONLY You can't write against a read only replica.");

/// Refuses what a replica does not do for its clients.
#[inline]
pub fn check_role(server: &Server, client: &Client, flags: Flags) -> Outcome {
    if !is_replicas_client(server, client) {
        return Ok(());
    }
    if flags.contains(Flags::WRITE) {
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

/// The role may have changed since [`check_role`], or a full copy begun to load. Both are certain only
/// now that the shards are held.
#[inline]
pub fn check_role_locked(cx: &Context, flags: Flags) -> Outcome {
    if !is_replicas_client(cx.server, cx.client) {
        return Ok(());
    }
    if flags.contains(Flags::WRITE) {
        return Err(READ_ONLY);
    }
    cx.server
        .persistence
        .check_allowed(flags, || cx.server.config.load_full())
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

pub fn info(cx: &Context, _: &StoreTotals, report: &mut Report) {
    for (name, value) in cx.server.replication.info(&cx.server.config.load()) {
        report.field(name, value);
    }
}

fn replicaof(cx: &mut Context, arguments: Arguments) -> Outcome {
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
    if !Replication::set_primary(cx, primary.clone()) {
        return Err(CommandError::fixed(
            "LOADING Redis is loading the dataset in memory",
        ));
    }
    cx.server
        .config
        .rcu(|config| config.with_primary(primary.clone()));
    cx.reply.ok();
    Ok(())
}

fn role(cx: &mut Context, _: Arguments) -> Outcome {
    cx.server.replication.write_role(cx.reply);
    Ok(())
}

fn replconf(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (pairs, []) = arguments[1..].as_chunks() else {
        return Err(CommandError::SYNTAX);
    };
    let handshake = cx.client.handshake.get_or_insert_default();
    for &[option, value] in pairs {
        match &option.to_ascii_lowercase()[..] {
            // These two are never answered, as they travel against the stream.
            b"ack" => {
                if let Some(offset @ 0..) = parse_i64(value) {
                    cx.server
                        .replication
                        .acknowledge(cx.client.handle.id, offset as u64);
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
    let &[_, id, next_byte] = arguments else {
        return Err(CommandError::SYNTAX);
    };
    // The protocol numbers a stream's bytes from 1, and -1 asks for a full copy.
    let offset = (integer(next_byte)? as u64).wrapping_sub(1);
    become_replica(cx, Some((id, offset)))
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

fn wait(cx: &mut Context, arguments: Arguments) -> Outcome {
    let server = cx.server.clone();
    if server.replication.is_replica() {
        return Err(CommandError::fixed(
            "ERR WAIT cannot be used with replica instances. Please also note that if a replica is configured to be writable (which is not the default) writes to replicas are just local and are not propagated.",
        ));
    }
    let wanted = usize::try_from(integer(arguments[1])?).unwrap_or(0);
    let timeout = match parse_i64(arguments[2]) {
        None => {
            return Err(CommandError::fixed(
                "ERR timeout is not an integer or out of range",
            ));
        }
        Some(..0) => return Err(CommandError::fixed("ERR timeout is negative")),
        Some(0) => Duration::MAX,
        Some(milliseconds) => Duration::from_millis(milliseconds as u64),
    };
    let offset = server.replication.last_write_end();
    let count = server.replication.count_acknowledged(offset);
    if count >= wanted || cx.client.blocking != Blocking::Allowed {
        cx.reply.count(count);
        return Ok(());
    }
    cx.client.suspension = Some(Box::pin(async move {
        let (replication, mut reply) = (&server.replication, ReplyWriter::default());
        let _ = tokio::time::timeout(timeout, replication.wait_for_acks(wanted, offset)).await;
        if replication.is_replica() {
            reply.error(Replication::UNBLOCKED.text());
        } else {
            reply.count(replication.count_acknowledged(offset));
        }
        std::mem::take(reply.buffer_mut())
    }));
    Ok(())
}
