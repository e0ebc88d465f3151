//! Takes a request from its name to its reply.
//!
//! This is the path of an ordinary client on an ordinary server. Whatever else can apply
//! (passwords, transactions, pauses, monitors and so on) is in [`special`](special), behind
//! one test.

pub mod blocked;
mod checks;
mod fetching;
pub mod gathering;
pub mod monitoring;
pub mod permissions;
pub mod pipeline;
mod recovery;
pub mod renaming;
pub mod scripting;
mod special;
pub mod table;
mod transactions;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use blitzkv_protocol::ReplyWriter;

use super::admin::replication;
use super::serve_blocked;
use super::types::keys::scan;
use crate::engine::{Arguments, Client, Condition, Context, Flags, Modes, Server};
use crate::store::{DiskError, HashedKey, ShardSet};
use checks::{Place, check_allowed};
use table::Command;

/// Comes before a batch of a connection's requests, and runs the one that had to wait, if any.
#[inline]
pub fn begin_turn(server: &Arc<Server>, client: &mut Client, reply: &mut ReplyWriter) {
    client.lap = Some(server.stats.stopwatch.raw());
    if client.suspension.is_none()
        && let Some(words) = client.postponed.take()
    {
        let arguments: Vec<&[u8]> = words.iter().map(Vec::as_slice).collect();
        execute(server, client, reply, &arguments);
        client.awaits_disk = false;
    }
}

/// Comes after a batch of requests, before their replies are sent.
#[inline]
pub fn end_turn(server: &Server, client: &mut Client) {
    server.journal.flush();
    client.lap = None;
    client.share_status(Instant::now());
}

/// Runs one non-empty request for `client`, which must hold no shard.
pub fn execute(
    server: &Arc<Server>,
    client: &mut Client,
    reply: &mut ReplyWriter,
    arguments: Arguments,
) {
    super::execute_all(server, client, reply, &[arguments], |_, _| true);
    server.journal.flush();
}

/// Answers a request unless the client or the server is in some special state. `cx` holds no shard
/// before or after.
#[inline(always)]
fn execute_ordinary<'a>(
    cx: &mut Context<'a>,
    command: &'static Command,
    arguments: Arguments,
    first_key: Option<HashedKey<'a>>,
) -> bool {
    if !(cx.client.modes.is_empty() & cx.server.conditions.get().is_empty()) {
        return false;
    }
    if let Err(error) = check_allowed(cx.server, cx.client, command.spec.flags, Place::Request) {
        special::refuse(cx.server, cx.client, cx.reply, Some(command), &error);
        return true;
    }
    let shards = match first_key {
        Some(key) if command.has_only_first_key => key.shard(),
        _ => shards_alone(cx.server, cx.client, command, arguments),
    };
    cx.db.known_key = first_key;
    lock_and_run(cx, command, arguments, shards, Condition::empty())
}

/// The shards that a request needs outside a transaction, where some need fewer than they declare.
#[inline]
fn shards_alone(
    server: &Server,
    client: &Client,
    command: &Command,
    arguments: Arguments,
) -> ShardSet {
    if command.spec.flags.contains(Flags::RUNS_SCRIPT) {
        return scripting::locking::shards(server, client, command, arguments);
    }
    if command.spec.flags.contains(Flags::WALKS_SHARDS) && server.store.tier().is_none() {
        return scan::cursor(arguments[1]).map_or(ShardSet::NONE, ShardSet::at_cursor);
    }
    command.shards(arguments)
}

/// Runs a write from the append-only file. Nothing refuses, delays or counts it.
pub fn replay(
    server: &Arc<Server>,
    client: &mut Client,
    reply: &mut ReplyWriter,
    arguments: Arguments,
) {
    server.replication.note_replayed(server, arguments);
    match table::resolve(arguments) {
        Ok(command)
            if command
                .spec
                .flags
                .intersects(Flags::WRITE | Flags::REPLAYED | Flags::RUNS_SCRIPT) =>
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
#[inline(always)]
fn lock_and_run(
    cx: &mut Context,
    command: &'static Command,
    arguments: Arguments,
    shards: ShardSet,
    known: Condition,
) -> bool {
    let (server, obstacles) = (
        cx.server,
        (Condition::PAUSED | Condition::SLOW_SCRIPT) - known,
    );
    let is_held_up = || server.conditions.get().intersects(obstacles);
    let may_run = cx.db.relock_unless(shards, is_held_up) && !is_held_up();
    if may_run
        && !(server.store.tier().is_some() && fetching::postpone_if_cold(cx, command, arguments))
    {
        run(cx, command, arguments);
        cx.effects.commit_in_turn(server);
    }
    cx.db.release();
    if !cx.effects.ready.is_empty() {
        serve_blocked(server, std::mem::take(&mut cx.effects.ready));
    }
    may_run
}

/// Runs and counts a command whose shards `cx` holds. Transactions and scripts call this for each
/// of theirs.
#[inline]
pub fn run(cx: &mut Context, command: &'static Command, arguments: Arguments) {
    let stopwatch = &cx.server.stats.stopwatch;
    let started = cx.client.lap.unwrap_or_else(|| stopwatch.raw());
    let reply_start = cx.reply.as_bytes().len();
    cx.client.last_command = Some(command.id);
    cx.db.clock.on_expiry = replication::on_expiry(cx);
    if cx.client.modes.contains(Modes::TRACKING) | !cx.server.conditions.get().is_empty() {
        monitoring::call_monitored(cx, command, arguments);
    } else {
        call_handler(cx, command, arguments);
        cx.publish(arguments);
    }

    let finished = stopwatch.raw();
    if let Some(lap) = &mut cx.client.lap {
        *lap = finished;
    }
    let nanos = stopwatch.delta_as_nanos(started, finished);
    cx.client.commands += 1;
    cx.server.stats.count_call(command.id, nanos);
    let reply_bytes = cx.reply.as_bytes().len().saturating_sub(reply_start) as u64;
    if cx.server.stats.is_notable(nanos / 1000, reply_bytes) {
        monitoring::log_call(cx, command, arguments, nanos / 1000, reply_bytes);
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
fn call_handler(cx: &mut Context, command: &'static Command, arguments: Arguments) {
    let reply_start = cx.reply.as_bytes().len();
    cx.db.select(cx.client.database);
    cx.db.is_reading = command.spec.flags.contains(Flags::READONLY);
    cx.db.counts_uses =
        !cx.client.modes.contains(Modes::NO_TOUCH) || command.spec.flags.contains(Flags::TOUCHES);
    let is_write = command.spec.flags.contains(Flags::WRITE);
    cx.db.may_write = is_write;
    let writes_before = is_write.then(|| cx.db.write_count());
    let handle = || {
        replication::check_role_locked(cx, &command.spec, arguments)?;
        if is_write && cx.server.store.tier().is_some() {
            fetching::before_write(cx, command, arguments)?;
        }
        (command.spec.handler)(cx, arguments)
    };
    let mut outcome = catch_unwind(AssertUnwindSafe(handle)).unwrap_or_else(|payload| {
        if let Some(error) = DiskError::caught(payload) {
            return Err(error.into());
        }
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
