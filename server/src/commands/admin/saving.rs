//! Commands that put the data on the disk.

use crate::commands::arguments::is;
use crate::engine::notifications::blocking::Blocking;
use crate::engine::{Arguments, CommandError, Context, Flags, Keys, Outcome, Spec, Task};
use crate::persistence::{self, Start};

const ADMIN: Flags = Flags::ADMIN.union(Flags::NOSCRIPT);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("bgrewriteaof", 1, ADMIN, Keys::None, bgrewriteaof, "Starts to rewrite the append-only file from the present data."),
    Spec::new("bgsave", -1, ADMIN.union(Flags::ALL_SHARDS), Keys::None, bgsave, "Starts to save a snapshot of the data as it is now.")
        .syntax("[SCHEDULE]"),
    Spec::new("lastsave", 1, Flags::FAST.union(Flags::ANY_TIME), Keys::None, lastsave, "Gives the Unix time of the last snapshot."),
    Spec::new("save", 1, ADMIN.union(Flags::ALL_SHARDS).union(Flags::NO_MULTI), Keys::None, save, "Saves a snapshot and replies once it is on the disk."),
];

const SAVE_IS_RUNNING: CommandError =
    CommandError::fixed("ERR Background save already in progress");
const REWRITE_IS_RUNNING: CommandError = CommandError::fixed(
    "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE in \
     order to schedule a BGSAVE whenever possible.",
);

/// A snapshot that began in the middle of a transaction would save half of it.
fn is_nested(cx: &Context) -> bool {
    matches!(cx.client.blocking, Blocking::Forbidden)
}

fn schedule(cx: &mut Context, task: Task) {
    cx.server
        .persistence
        .update(|status| status.history(task).is_scheduled = true);
    cx.reply.status(match task {
        Task::Save => "Background saving scheduled",
        Task::Rewrite => "Background append only file rewriting scheduled",
    });
}

/// Only the caller waits; other clients are served meanwhile.
fn save(cx: &mut Context, _: Arguments) -> Outcome {
    let outcome = match persistence::start(cx.server, Task::Save, Some(&mut cx.db)) {
        Start::Started(outcome) => outcome,
        Start::Busy(Task::Save) => return Err(SAVE_IS_RUNNING),
        Start::Busy(Task::Rewrite) => persistence::save_next(cx.server),
    };
    cx.client.suspension = Some(Box::pin(async {
        match outcome.await {
            Ok(true) => b"+OK\r\n".to_vec(),
            _ => b"-ERR the snapshot could not be saved, see the server's log\r\n".to_vec(),
        }
    }));
    Ok(())
}

fn bgsave(cx: &mut Context, arguments: Arguments) -> Outcome {
    let may_schedule = match arguments {
        [_] => false,
        [_, option] if is(option, "schedule") => true,
        _ => return Err(CommandError::SYNTAX),
    };
    if is_nested(cx) {
        schedule(cx, Task::Save);
        return Ok(());
    }
    match persistence::start(cx.server, Task::Save, Some(&mut cx.db)) {
        Start::Started(_) => cx.reply.status("Background saving started"),
        Start::Busy(Task::Save) => return Err(SAVE_IS_RUNNING),
        Start::Busy(Task::Rewrite) if may_schedule => schedule(cx, Task::Save),
        Start::Busy(Task::Rewrite) => return Err(REWRITE_IS_RUNNING),
    }
    Ok(())
}

fn bgrewriteaof(cx: &mut Context, _: Arguments) -> Outcome {
    if is_nested(cx) {
        schedule(cx, Task::Rewrite);
        return Ok(());
    }
    match persistence::start(cx.server, Task::Rewrite, None) {
        Start::Started(_) => cx
            .reply
            .status("Background append only file rewriting started"),
        Start::Busy(Task::Save) => schedule(cx, Task::Rewrite),
        Start::Busy(Task::Rewrite) => {
            return Err(CommandError::fixed(
                "ERR Background append only file rewriting already in progress",
            ));
        }
    }
    Ok(())
}

fn lastsave(cx: &mut Context, _: Arguments) -> Outcome {
    let saved_at_ms = cx.server.persistence.status.lock().saved_at_ms;
    cx.reply.integer((saved_at_ms / 1000) as i64);
    Ok(())
}
