//! Takes a request from its name to its reply.
//!
//! This is the path of an ordinary client on an ordinary server. Whatever else can apply
//! (passwords, transactions, pauses, monitors and so on) is in [`special`](super::special), behind
//! one test.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use blitzkv_protocol::ReplyWriter;

use super::admission::{Place, admit};
use super::table::{self, Command};
use super::{followers, recovery, replication, serve_blocked, special};
use crate::engine::{Arguments, Client, Condition, Context, Flags, Modes, Server};
use crate::store::ShardSet;

/// Comes before a batch of a connection's requests, and runs the one that had to wait, if any.
#[inline]
pub fn begin_turn(server: &Arc<Server>, client: &mut Client, reply: &mut ReplyWriter) {
    client.lap = Some(Instant::now());
    if client.suspension.is_none()
        && let Some(words) = client.postponed.take()
    {
        let arguments: Vec<&[u8]> = words.iter().map(Vec::as_slice).collect();
        execute(server, client, reply, &arguments);
    }
}

/// Comes after a batch of requests, before their replies are sent.
#[inline]
pub fn end_turn(client: &mut Client) {
    let now = client.lap.take().unwrap_or_else(Instant::now);
    client.share_status(now);
}

/// Runs one non-empty request for `client`, which must hold no shard.
#[inline]
pub fn execute(
    server: &Arc<Server>,
    client: &mut Client,
    reply: &mut ReplyWriter,
    arguments: Arguments,
) {
    let is_ordinary = client.modes.is_empty() & server.conditions.get().is_empty();
    if is_ordinary && let Ok(command) = table::resolve(arguments) {
        if let Err(error) = admit(server, client, command.spec.flags, Place::Request) {
            return special::refuse(server, client, reply, Some(command), &error);
        }
        let shards = command.shards(arguments);
        if lock_and_run(
            server,
            client,
            reply,
            command,
            arguments,
            shards,
            Condition::empty(),
        ) {
            return;
        }
    }
    special::execute(server, client, reply, arguments);
}

/// Runs a write from the append-only file. Nothing refuses, delays or counts it.
pub fn replay(
    server: &Arc<Server>,
    client: &mut Client,
    reply: &mut ReplyWriter,
    arguments: Arguments,
) {
    match table::resolve(arguments) {
        Ok(command)
            if command.spec.flags.contains(Flags::WRITE) || command.spec.name == "select" =>
        {
            let mut cx = Context::new(server, client, reply, command.shards(arguments));
            call_handler(&mut cx, command, arguments);
        }
        // The journal has more for replicas, such as messages and the bounds of transactions.
        Ok(_) => {}
        Err(error) => reply.error(error.text()),
    }
}

/// Returns false, having done nothing, if a pause or a slow script that is not among the `known`
/// conditions begins before the shards are locked.
#[inline]
pub(super) fn lock_and_run(
    server: &Arc<Server>,
    client: &mut Client,
    reply: &mut ReplyWriter,
    command: &'static Command,
    arguments: Arguments,
    shards: ShardSet,
    known: Condition,
) -> bool {
    let obstacles = (Condition::PAUSED | Condition::SLOW_SCRIPT) - known;
    let is_held_up = || server.conditions.get().intersects(obstacles);
    let mut cx = Context::new(server, client, reply, ShardSet::NONE);
    if !cx.db.relock_unless(shards, is_held_up) || is_held_up() {
        return false;
    }
    run(&mut cx, command, arguments);
    cx.effects.commit(server);
    if !cx.effects.ready.is_empty() {
        let ready = std::mem::take(&mut cx.effects.ready);
        drop(cx);
        serve_blocked(server, ready);
    }
    true
}

/// Runs and counts a command whose shards `cx` holds. Transactions and scripts call this for each
/// of theirs.
#[inline]
pub(crate) fn run(cx: &mut Context, command: &'static Command, arguments: Arguments) {
    let started = cx.client.lap.unwrap_or_else(Instant::now);
    let reply_start = cx.reply.as_bytes().len();
    cx.client.last_command = Some(command.id);
    cx.db.clock.on_expiry = replication::on_expiry(cx);
    if cx.client.modes.contains(Modes::TRACKING) | !cx.server.conditions.get().is_empty() {
        followers::perform(cx, command, arguments);
    } else {
        call_handler(cx, command, arguments);
        cx.publish(arguments);
    }

    let finished = Instant::now();
    if let Some(lap) = &mut cx.client.lap {
        *lap = finished;
    }
    let nanos = (finished - started).as_nanos() as u64;
    cx.client.commands += 1;
    cx.server.stats.count_call(command.id, nanos);
    if cx.server.slow_log.is_slow(nanos / 1000) {
        followers::log_slow(cx, command, arguments, nanos / 1000);
    }
    if let Some([b'-', text @ ..]) = cx.reply.as_bytes().get(reply_start..) {
        cx.server.stats.count_failure(command.id);
        // A script's errors count if they reach its client.
        if !cx.client.modes.contains(Modes::SCRIPT) {
            cx.server.stats.count_error(text);
        }
    }
}

/// Leaves one reply, and the effects ready to be published.
#[inline]
pub(super) fn call_handler(cx: &mut Context, command: &'static Command, arguments: Arguments) {
    let reply_start = cx.reply.as_bytes().len();
    cx.db.select(cx.client.database);
    cx.db.is_reading = command.spec.flags.contains(Flags::READONLY);
    cx.db.counts_uses = !cx.client.modes.contains(Modes::NO_TOUCH) || command.spec.name == "touch";
    let is_write = command.spec.flags.contains(Flags::WRITE);
    cx.db.may_write = is_write;
    let writes_before = is_write.then(|| cx.db.write_count());
    let handle = || {
        replication::admit_locked(cx, command.spec.flags)?;
        (command.spec.handler)(cx, arguments)
    };
    let mut outcome = catch_unwind(AssertUnwindSafe(handle)).unwrap_or_else(|_| {
        let has_written = writes_before.is_some_and(|count| count != cx.db.write_count());
        Err(recovery::after_panic(cx, command, arguments, has_written))
    });
    if cx.reply.take_overflow(reply_start) {
        outcome = Err(recovery::after_overflow(cx, command));
    }
    if let Err(error) = outcome {
        cx.reply.buffer_mut().truncate(reply_start);
        cx.reply.error(error.text());
    }
}
