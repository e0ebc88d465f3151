//! Takes a request from its name to its reply.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use blitzkv_protocol::ReplyWriter;

use super::serve_blocked;
use super::table::{self, Command};
use crate::engine::{Arguments, Client, CommandError, Context, Flags, Server};
use crate::store::KeyBuffer;

/// Runs one non-empty request for `client`, which must hold no shard.
#[inline]
pub fn execute(
    server: &Arc<Server>,
    client: &mut Client,
    reply: &mut ReplyWriter,
    arguments: Arguments,
) {
    let command = match table::resolve(arguments) {
        Ok(command) => command,
        Err(error) => return reply.error(error.text()),
    };
    let ready = lock_and_run(server, client, reply, command, arguments);
    if !ready.is_empty() {
        serve_blocked(server, ready);
    }
}

/// Returns the keys that blocked clients may now be able to take from.
#[inline]
pub(super) fn lock_and_run(
    server: &Arc<Server>,
    client: &mut Client,
    reply: &mut ReplyWriter,
    command: &'static Command,
    arguments: Arguments,
) -> Vec<(usize, KeyBuffer)> {
    let mut cx = Context::new(server, client, reply, command.shards(arguments));
    run(&mut cx, command, arguments);
    cx.effects.commit(server);
    std::mem::take(&mut cx.effects.ready)
}

/// Runs a command whose shards `cx` holds. Transactions and scripts call this for each of theirs.
#[inline]
pub(super) fn run(cx: &mut Context, command: &'static Command, arguments: Arguments) {
    let reply_start = cx.reply.as_bytes().len();
    cx.db.select(cx.client.database);
    cx.db.is_reading = command.spec.flags.contains(Flags::READONLY);
    let outcome = catch_unwind(AssertUnwindSafe(|| (command.spec.handler)(cx, arguments)))
        .unwrap_or_else(|_| {
            tracing::error!(
                "{} failed unexpectedly; please report this",
                command.full_name
            );
            Err(CommandError::fixed(
                "ERR internal error, see the server's log",
            ))
        });
    if let Err(error) = outcome {
        cx.reply.buffer_mut().truncate(reply_start);
        cx.reply.error(error.text());
    }
    cx.publish(arguments);
}
