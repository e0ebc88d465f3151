//! Commands that put the data on the disk, and the one that then stops the server.

use std::sync::atomic::Ordering::Relaxed;

use crate::commands::arguments::is;
use crate::commands::dispatch::scripting::check_not_busy;
use crate::config::ShutdownOptions;
use crate::engine::notifications::blocking::Blocking;
use crate::engine::{
    Arguments, Categories, CommandError, Context, Flags, Keys, Outcome, Spec, Task,
};
use crate::persistence::{self, Start};

const ADMIN: Flags = Flags::ADMIN.union(Flags::NOSCRIPT);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("bgrewriteaof", 1, ADMIN, Keys::None, bgrewriteaof, "Starts to rewrite the append-only file from the present data."),
    Spec::new("bgsave", -1, ADMIN.union(Flags::ALL_SHARDS), Keys::None, bgsave, "Starts to save a snapshot of the data as it is now.")
        .syntax("[SCHEDULE|CANCEL]"),
    Spec::new("lastsave", 1, Flags::FAST.union(Flags::ANY_TIME), Keys::None, lastsave, "Gives the Unix time of the last snapshot.")
        .category(Categories::ADMIN).category(Categories::DANGEROUS),
    Spec::new("save", 1, ADMIN.union(Flags::ALL_SHARDS).union(Flags::NO_MULTI), Keys::None, save, "Saves a snapshot and replies once it is on the disk."),
    Spec::new("shutdown", -1, ADMIN.union(Flags::ANY_TIME).union(Flags::NO_MULTI).union(Flags::ALLOW_BUSY), Keys::None, shutdown, "Stops the server, once its replicas have caught up and its data is saved.")
        .syntax("[NOSAVE|SAVE] [NOW] [FORCE] [SAFE] [ABORT]"),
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

fn check_may_write(cx: &Context, task: Task) -> Outcome {
    persistence::check_may_write(cx.server, task)
        .map_err(|cause| CommandError::new(format!("ERR {}", cause.reason())))
}

/// Redis saves a `FLUSHALL` within the command, so no client expects to find that save running.
fn is_saving_flush(cx: &Context) -> bool {
    !cx.server.persistence.status.lock().flushers.is_empty()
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
    check_may_write(cx, Task::Save)?;
    let follows_flush = is_saving_flush(cx);
    let outcome = match persistence::start(cx.server, Task::Save, Some(&mut cx.db)) {
        Start::Started(outcome) => outcome,
        Start::Busy(Task::Save) if !follows_flush => return Err(SAVE_IS_RUNNING),
        Start::Busy(_) => persistence::save_next(cx.server),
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
        [_, option] if is(option, "cancel") => return cancel_save(cx),
        _ => return Err(CommandError::SYNTAX),
    };
    check_may_write(cx, Task::Save)?;
    if is_nested(cx) || is_saving_flush(cx) {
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

/// A save that a `FLUSHALL` or a shutdown waits for is not in the background, and stays.
fn cancel_save(cx: &mut Context) -> Outcome {
    let persistence = &cx.server.persistence;
    let is_stopping = persistence.shutdown.is_saving();
    let mut status = persistence.status.lock();
    let is_running = matches!(status.running, Some((Task::Save, _)));
    if is_running && status.flushers.is_empty() && !is_stopping {
        persistence.is_save_cancelled.store(true, Relaxed);
        cx.reply.status("Background saving cancelled");
    } else if status.save.is_scheduled && status.next_flushers.is_empty() {
        status.save.is_scheduled = false;
        cx.reply.status("Scheduled background saving cancelled");
    } else {
        return Err(CommandError::fixed(
            "ERR Background saving is currently not in progress or scheduled",
        ));
    }
    Ok(())
}

fn bgrewriteaof(cx: &mut Context, _: Arguments) -> Outcome {
    check_may_write(cx, Task::Rewrite)?;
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

fn shutdown(cx: &mut Context, arguments: Arguments) -> Outcome {
    let words = &arguments[1..];
    if !words.is_empty() && words.iter().all(|word| is(word, "abort")) {
        if !cx.server.persistence.shutdown.abort() {
            return Err(CommandError::fixed("ERR No shutdown in progress."));
        }
        tracing::warn!("The shutdown has been aborted");
        cx.reply.ok();
        return Ok(());
    }
    let options: Option<ShutdownOptions> =
        words.iter().map(|it| ShutdownOptions::named(it)).collect();
    let options = options
        .filter(|options| !options.is_contradictory())
        .ok_or(CommandError::SYNTAX)?;
    if options.contains(ShutdownOptions::FAILOVER) {
        return Err(CommandError::fixed(
            "ERR SHUTDOWN FAILOVER is only supported in cluster mode.",
        ));
    }
    if !options.contains(ShutdownOptions::NOSAVE) {
        check_not_busy(cx.server)?;
    }
    tracing::info!("Stopping on SHUTDOWN");
    let (server, handle) = (cx.server.clone(), cx.client.handle.clone());
    let stopping = tokio::task::spawn_blocking(move || {
        if persistence::shut_down(&server, options) {
            handle.kill();
        }
    });
    cx.client.suspension = Some(Box::pin(async {
        let _ = stopping.await;
        b"-ERR Errors trying to SHUTDOWN. Check logs.\r\n".to_vec()
    }));
    Ok(())
}
