//! `MULTI` and `WATCH`. `EXEC` holds the shards of all its commands and watched keys at once.

use blitzkv_protocol::ReplyWriter;

use super::permissions;
use super::table::{self, Command};
use crate::commands::dispatch;
use crate::engine::notifications::blocking::Blocking;
use crate::engine::{
    Arguments, Client, CommandError, Context, Flags, KeyUse, Keys, Modes, Outcome, Spec,
};
use crate::store::ShardSet;

const CONTROL: Flags = Flags::ANY_TIME
    .union(Flags::NOSCRIPT)
    .union(Flags::FAST)
    .union(Flags::ALLOW_BUSY);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("discard", 1, CONTROL, Keys::None, discard, "Drops the queued commands.")
        .with(Flags::NOT_QUEUED),
    Spec::new("exec", 1, Flags::ANY_TIME.union(Flags::NOSCRIPT), Keys::None, exec, "Runs the queued commands as one step.")
        .with(Flags::RUNS_TRANSACTION).with(Flags::NOT_QUEUED),
    Spec::new("multi", 1, CONTROL.union(Flags::NO_MULTI), Keys::None, multi, "Starts queuing commands.")
        .with(Flags::STARTS_TRANSACTION),
    Spec::new("unwatch", 1, CONTROL, Keys::None, unwatch, "Forgets the watched keys."),
    Spec::new("watch", -2, CONTROL.difference(Flags::ALLOW_BUSY).union(Flags::NO_MULTI), Keys::ALL, watch, "Makes the next transaction depend on keys staying unchanged.")
        .syntax("key...").uses(&[KeyUse::RO]),
];

const QUEUED_BYTES_MAX: usize = 1 << 30;

pub(super) fn queue(
    client: &mut Client,
    reply: &mut ReplyWriter,
    command: &Command,
    arguments: Arguments,
    flags: Flags,
    shards: ShardSet,
) -> Outcome {
    let is_trusted = client.is_trusted();
    let transaction = &mut client.transaction;
    if transaction.bytes > QUEUED_BYTES_MAX && !is_trusted {
        return Err(CommandError::fixed("ERR the transaction is too large"));
    }
    if !transaction.is_spoiled {
        transaction.push(command.id, flags, shards, arguments);
    }
    client.last_command = Some(command.id);
    reply.status("QUEUED");
    Ok(())
}

fn multi(cx: &mut Context, _: Arguments) -> Outcome {
    cx.client.modes.insert(Modes::MULTI);
    cx.reply.ok();
    Ok(())
}

fn discard(cx: &mut Context, _: Arguments) -> Outcome {
    if !cx.client.modes.contains(Modes::MULTI) {
        return Err(CommandError::fixed("ERR DISCARD without MULTI"));
    }
    cx.client.end_transaction(cx.server);
    cx.reply.ok();
    Ok(())
}

fn exec(cx: &mut Context, _: Arguments) -> Outcome {
    if !cx.client.modes.contains(Modes::MULTI) {
        return Err(CommandError::fixed("ERR EXEC without MULTI"));
    }
    let is_watch_broken = cx.is_watch_broken();
    let transaction = cx.client.end_transaction(cx.server);
    if transaction.is_spoiled {
        return Err(CommandError::fixed(
            "EXECABORT Transaction discarded because of previous errors.",
        ));
    }
    if is_watch_broken {
        cx.reply.null_array();
        return Ok(());
    }
    let blocking = std::mem::replace(&mut cx.client.blocking, Blocking::Forbidden);
    let last_command = cx.client.last_command;
    cx.reply.array(transaction.request_count());
    transaction.for_each(|command, arguments| {
        let command = &table::all()[command];
        match permissions::check_queued(cx, last_command, command, arguments) {
            Ok(()) => dispatch::run(cx, command, arguments),
            Err(error) => {
                cx.server.stats.count_error(error.text());
                cx.reply.error(error.text());
            }
        }
    });
    (cx.client.blocking, cx.client.last_command) = (blocking, last_command);
    Ok(())
}

fn watch(cx: &mut Context, arguments: Arguments) -> Outcome {
    arguments[1..].iter().for_each(|key| cx.watch(key));
    cx.reply.ok();
    Ok(())
}

fn unwatch(cx: &mut Context, _: Arguments) -> Outcome {
    cx.client.unwatch(cx.server);
    cx.reply.ok();
    Ok(())
}
