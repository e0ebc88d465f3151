//! Runs the commands of blocked clients again once their keys have members.

use std::collections::VecDeque;
use std::sync::Arc;

use blitzkv_protocol::ReplyWriter;

use super::{permissions, table};
use crate::commands::admin::replication;
use crate::commands::dispatch;
use crate::engine::notifications::blocking::{Blocking, Waiter};
use crate::engine::{Client, Context, Flags, Modes, Server};
use crate::store::{KeyBuffer, OnExpiry, ShardSet};
use crate::value::Kind;

/// The caller must hold no shard.
pub fn serve_blocked(server: &Arc<Server>, ready: Vec<(usize, KeyBuffer)>) {
    let mut ready = VecDeque::from(ready);
    while let Some((database, key)) = ready.pop_front() {
        let (waiters, mut arrival) = (&server.notifications.waiters, 0);
        while let Some(waiter) =
            waiters.next(database, &key, kind_of(server, database, &key), arrival)
        {
            arrival = waiter.arrival + 1;
            let mut answer = waiter.answer.lock();
            if answer.is_some() {
                let reply = retry(server, &waiter, &mut ready);
                // A later reader of a stream may want what this one does not.
                let Some(sender) = answer.take_if(|_| !reply.is_empty()) else {
                    continue;
                };
                // The receiver outlives the wait, which cannot end while `answer` is locked.
                let _ = sender.send(reply);
            }
            waiters.remove(&waiter);
        }
    }
}

fn kind_of(server: &Server, database: usize, key: &[u8]) -> Option<Kind> {
    let mut db = server.store.lock(ShardSet::of(key), database);
    // Only a command may expire a key, because only a command reports it.
    db.clock.on_expiry = OnExpiry::Ignore;
    // A key that the disk fails to give serves nobody, and its clients go on waiting.
    db.fetch(key).ok()?;
    db.peek(key).kind()
}

/// The reply, which is empty if there was nothing to take after all.
fn retry(
    server: &Arc<Server>,
    waiter: &Waiter,
    ready: &mut VecDeque<(usize, KeyBuffer)>,
) -> Vec<u8> {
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
            let mut cx = Context::new(server, &mut client, &mut reply, command.shards(&arguments));
            cx.db.clock.on_expiry = replication::on_expiry(&cx);
            dispatch::call_handler(&mut cx, command, &arguments);
            cx.publish(&arguments);
            // The write that ended the wait has used up the tracking that began with it.
            if command.spec.flags.contains(Flags::READONLY)
                && waiter.modes.contains(Modes::TRACKING)
            {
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
            }
        }
        Err(error) => reply.error(error.text()),
    }
    if let [b'-', text @ ..] = reply.as_bytes() {
        server.stats.count_error(text);
    }
    std::mem::take(reply.buffer_mut())
}
