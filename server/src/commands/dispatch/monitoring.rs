//! Reports commands, as opposed to changes, to monitors, the command logs, the tracking
//! table, and listeners for misses and new keys.

use smallvec::SmallVec;

use super::call_handler;
use super::table::{self, Command};
use crate::engine::{Arguments, Client, Condition, Context, EventClass, Flags, Modes, Server};
use crate::store::OnExpiry;

const REDACTED: &[u8] = b"(redacted)";

/// Calls the handler and publishes its effects, while monitors, tracking, look-up events or import
/// mode are on.
#[inline(never)]
pub(super) fn call_monitored(cx: &mut Context, command: &'static Command, arguments: Arguments) {
    let (flags, conditions) = (command.spec.flags, cx.server.conditions.get());
    if conditions.contains(Condition::IMPORTING) && cx.db.clock.on_expiry == OnExpiry::Delete {
        cx.db.clock.on_expiry = on_expiry_in_import(cx.client, flags);
    }
    let keys = || {
        command
            .spec
            .keys
            .positions(arguments)
            .map(|at| arguments[at])
    };
    let is_shown = conditions.contains(Condition::MONITORED) && !flags.contains(Flags::ADMIN);
    // A script shows before its commands, and a transaction after them.
    let is_script = flags.contains(Flags::RUNS_SCRIPT);
    if is_shown && is_script {
        cx.client.show_monitors(cx.server, arguments);
    }
    let mut missing = Vec::new();
    if conditions.contains(Condition::LOOKUP_EVENTS) && !is_script {
        missing.extend(keys().filter(|key| !exists(cx, key)));
        cx.effects.expired(cx.server, &mut cx.db);
    }

    call_handler(cx, command, arguments);

    if flags.contains(Flags::READONLY) && !is_script {
        missing.iter().for_each(|key| {
            cx.server
                .notifications
                .notify(cx.client.database, key, EventClass::KeyMiss, "keymiss")
        });
    } else {
        let mut seen = std::collections::HashSet::new();
        for key in missing {
            if seen.insert(key) && exists(cx, key) {
                cx.server
                    .notifications
                    .notify(cx.client.database, key, EventClass::New, "new");
            }
        }
    }
    cx.publish(arguments);
    if cx.client.modes.contains(Modes::TRACKING) && flags.contains(Flags::READONLY) && !is_script {
        cx.client.track(cx.server, keys());
    }
    if is_shown && !is_script {
        cx.client
            .show_monitors(cx.server, &without_secrets(command, arguments));
    }
}

/// The source of an import decides what expires. Another client's write replaces an expired key.
fn on_expiry_in_import(client: &Client, flags: Flags) -> OnExpiry {
    match client.handle.labels.lock().is_import_source {
        true => OnExpiry::Ignore,
        false if flags.contains(Flags::WRITE) => OnExpiry::Delete,
        false => OnExpiry::Hide,
    }
}

fn exists(cx: &mut Context, key: &[u8]) -> bool {
    cx.db.select(cx.client.database);
    (cx.db.is_reading, cx.db.may_write) = (false, false);
    cx.db.may_exist(key)
}

#[cold]
pub(super) fn log_call(
    cx: &mut Context,
    command: &Command,
    arguments: Arguments,
    micros: u64,
    reply_bytes: u64,
) {
    let (stats, flags) = (&cx.server.stats, command.spec.flags);
    let event = match flags.contains(Flags::FAST) {
        true => "fast-command",
        false => "command",
    };
    stats.latency.note(event, micros / 1000);
    // A transaction's commands are logged one by one.
    if flags.contains(Flags::RUNS_TRANSACTION) {
        return;
    }
    let words = without_secrets(command, arguments);
    let is_blocking = flags.contains(Flags::BLOCKING) && stats.slow_log.takes(micros);
    let Some(suspension) = cx.client.suspension.take_if(|_| is_blocking) else {
        stats.slow_log.add(&cx.client.handle, &words, micros);
        return stats
            .large_replies
            .add(&cx.client.handle, &words, reply_bytes);
    };
    // A command that has blocked is logged once it ends, without the time that it waited.
    let (server, handle) = (cx.server.clone(), cx.client.handle.clone());
    let words: Vec<_> = words.into_iter().map(Vec::from).collect();
    cx.client.suspension = Some(Box::pin(async move {
        let reply = suspension.await;
        let words: Vec<_> = words.iter().map(Vec::as_slice).collect();
        server.stats.slow_log.add(&handle, &words, micros);
        reply
    }));
}

/// Logs a request that took `bytes` on the wire, if that is large.
pub fn log_request(server: &Server, client: &Client, arguments: Arguments, bytes: usize) {
    let log = &server.stats.large_requests;
    if log.takes(bytes as u64)
        && !client.needs_password(server)
        && let Ok(command) = table::resolve(arguments)
        && !command.spec.flags.contains(Flags::RUNS_TRANSACTION)
    {
        log.add(
            &client.handle,
            &without_secrets(command, arguments),
            bytes as u64,
        );
    }
}

fn without_secrets<'a>(command: &Command, arguments: Arguments<'a>) -> SmallVec<[&'a [u8]; 8]> {
    (0..arguments.len())
        .map(|at| {
            if (command.spec.is_secret)(arguments, at) {
                REDACTED
            } else {
                arguments[at]
            }
        })
        .collect()
}
