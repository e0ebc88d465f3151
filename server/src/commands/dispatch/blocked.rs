//! Runs the commands of blocked clients again once their keys have members.

use std::collections::VecDeque;
use std::sync::Arc;

use blitzkv_protocol::ReplyWriter;

use super::{permissions, table};
use crate::commands::admin::replication;
use crate::commands::dispatch;
use crate::engine::notifications::blocking::{Blocking, Waiter};
use crate::engine::{Client, Condition, Context, Flags, Modes, Server};
use crate::store::{KeyBuffer, Locked, OnExpiry, ShardSet};
use crate::value::Kind;

/// The caller must hold no shard.
pub fn serve_blocked(server: &Arc<Server>, ready: Vec<(usize, KeyBuffer)>) {
    let mut ready = VecDeque::from(ready);
    while let Some((database, key)) = ready.pop_front() {
        // A slow script must not keep every thread waiting, or none could take `SCRIPT KILL`.
        if serve_key(server, (database, &key), &mut ready).is_err() {
            server.notifications.waiters.note_unserved(database, key);
        }
    }
}

/// A slow script holds a shard that is needed.
struct HeldUp;

fn serve_key(
    server: &Arc<Server>,
    (database, key): (usize, &[u8]),
    ready: &mut VecDeque<(usize, KeyBuffer)>,
) -> Result<(), HeldUp> {
    let (waiters, mut arrival) = (&server.notifications.waiters, 0);
    loop {
        let mut db = server.store.lock(ShardSet::NONE, database);
        lock(server, &mut db, ShardSet::of(key))?;
        let Some(waiter) = waiters.next(database, key, kind_of(db, key), arrival) else {
            return Ok(());
        };
        arrival = waiter.arrival + 1;
        let mut answer = waiter.answer.lock();
        if answer.is_some() {
            // A later reader of a stream may want what this one does not.
            let Some((reply, sender)) =
                retry(server, &waiter, ready)?.and_then(|it| Some((it, answer.take()?)))
            else {
                continue;
            };
            // The receiver outlives the wait, which cannot end while `answer` is locked.
            let _ = sender.send(reply);
        }
        waiters.remove(&waiter);
    }
}

fn lock(server: &Server, db: &mut Locked, shards: ShardSet) -> Result<(), HeldUp> {
    let is_held_up = || server.conditions.get().contains(Condition::SLOW_SCRIPT);
    db.relock_unless(shards, is_held_up)
        .then_some(())
        .ok_or(HeldUp)
}

fn kind_of(mut db: Locked, key: &[u8]) -> Option<Kind> {
    // Only a command may expire a key, because only a command reports it.
    db.clock.on_expiry = OnExpiry::Ignore;
    // A key that the disk fails to give serves nobody, and its clients go on waiting.
    db.fetch(key).ok()?;
    db.peek(key).kind()
}

/// What is left to send of the reply, or `None` if there was nothing to take after all.
fn retry(
    server: &Arc<Server>,
    waiter: &Waiter,
    ready: &mut VecDeque<(usize, KeyBuffer)>,
) -> Result<Option<Vec<u8>>, HeldUp> {
    let arguments: Vec<&[u8]> = waiter.request.iter().map(Vec::as_slice).collect();
    let mut client = Client::internal();
    (client.database, client.blocking) = (waiter.database, Blocking::Retrying);
    let mut reply = ReplyWriter::new(waiter.protocol);
    let permitted = table::resolve(&arguments).and_then(|command| {
        permissions::check_blocked(server, &waiter.client, waiter.database, command, &arguments)?;
        Ok(command)
    });
    match permitted {
        Ok(command) => {
            let mut cx = Context::new(server, &mut client, &mut reply, ShardSet::NONE);
            lock(server, &mut cx.db, command.shards(&arguments))?;
            cx.db.clock.on_expiry = replication::on_expiry(&cx);
            dispatch::call_handler(&mut cx, command, &arguments);
            cx.publish(&arguments);
            // The write that ended the wait has used up the tracking that began with it.
            let is_tracked = command.spec.flags.contains(Flags::READONLY)
                && waiter.modes.contains(Modes::TRACKING);
            if is_tracked {
                let keys = command
                    .spec
                    .keys
                    .positions(&arguments)
                    .map(|at| arguments[at]);
                (server.notifications.tracking).track(server, waiter.client.id, waiter.modes, keys);
            }
            cx.effects.commit(server);
            ready.extend(std::mem::take(&mut cx.effects.ready));
            if cx.reply.as_bytes().starts_with(b"-") {
                server.stats.count_failure(command.id);
            } else if is_tracked && !cx.reply.as_bytes().is_empty() {
                // Sent as mail under the lock, it stays ahead of the next write's invalidation.
                waiter.client.send(cx.reply.as_bytes());
                return Ok(Some(Vec::new()));
            }
        }
        Err(error) => reply.error(error.text()),
    }
    if let [b'-', text @ ..] = reply.as_bytes() {
        server.stats.count_error(text);
    }
    Ok(Some(std::mem::take(reply.buffer_mut())).filter(|it| !it.is_empty()))
}
