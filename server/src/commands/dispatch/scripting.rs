//! `EVAL` and `SCRIPT`. A script holds every shard, because real ones use keys that they do not
//! declare. Its writes reach the journal as the commands that it ran, in one transaction.

use std::time::Duration;

use blitzkv_protocol::{Protocol, ReplyWriter};

use super::checks::{Place, check_allowed};
use super::table::{self, Command};
use crate::commands::arguments::{integer, is};
use crate::commands::dispatch;
use crate::engine::notifications::blocking::Blocking;
use crate::engine::{
    Arguments, CommandError, Context, Flags, Keys, Modes, Outcome, Server, Spec, scripts,
};
use crate::lua::{Digest, Host, Invocation, Script, ScriptFlags};

const MANAGE: Flags = Flags::NOSCRIPT.union(Flags::STALE);
const EXCLUSIVE: Flags = MANAGE.union(Flags::ALL_SHARDS);
const RUN: Flags = EXCLUSIVE.union(Flags::MAY_REPLICATE);
const RUN_READ_ONLY: Flags = EXCLUSIVE.union(Flags::READONLY);
const KEYS: Keys = Keys::counted_at(2);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("eval", -3, RUN, KEYS, |cx, arguments| eval(cx, arguments, false), "Runs a Lua script.")
        .syntax("script numkeys [key]... [argument]...").with(Flags::RUNS_SCRIPT),
    Spec::new("eval_ro", -3, RUN_READ_ONLY, KEYS, |cx, arguments| eval(cx, arguments, true), "Runs a Lua script that may not write.")
        .syntax("script numkeys [key]... [argument]...").with(Flags::RUNS_SCRIPT),
    Spec::new("evalsha", -3, RUN, KEYS, |cx, arguments| evalsha(cx, arguments, false), "Runs a known script by its SHA-1 digest.")
        .syntax("sha1 numkeys [key]... [argument]...").with(Flags::RUNS_SCRIPT),
    Spec::new("evalsha_ro", -3, RUN_READ_ONLY, KEYS, |cx, arguments| evalsha(cx, arguments, true), "Runs a known script that may not write.")
        .syntax("sha1 numkeys [key]... [argument]...").with(Flags::RUNS_SCRIPT),
    Spec::container("script", SUBCOMMANDS, "Manages the known scripts."),
];

#[rustfmt::skip]
const SUBCOMMANDS: &[Spec] = &[
    Spec::new("exists", -3, MANAGE, Keys::None, exists, "Tells which digests are known.")
        .syntax("sha1..."),
    Spec::new("flush", -2, EXCLUSIVE, Keys::None, flush, "Forgets every script.")
        .syntax("[ASYNC|SYNC]"),
    Spec::new("kill", 2, MANAGE.union(Flags::ALLOW_BUSY), Keys::None, kill, "Stops the running script, unless it has written."),
    Spec::new("load", 3, EXCLUSIVE, Keys::None, load, "Compiles a script and returns its digest.")
        .syntax("script"),
    Spec::new("show", 3, MANAGE, Keys::None, show, "Returns a known script's text.")
        .syntax("sha1"),
];

const NO_SCRIPT: CommandError = CommandError::fixed("NOSCRIPT No matching script.");

/// Fails once the running script has passed `busy-reply-threshold`.
pub fn check_not_busy(server: &Server) -> Outcome {
    let threshold = Duration::from_millis(server.config.load().busy_reply_threshold);
    match server.scripts.running_time() {
        Some(time) if time >= threshold && !threshold.is_zero() => Err(CommandError::fixed(
            "BUSY Valkey is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.",
        )),
        _ => Ok(()),
    }
}

fn eval(cx: &mut Context, arguments: Arguments, read_only: bool) -> Outcome {
    let inputs = keys_and_arguments(arguments)?;
    let script = scripts::learn(cx.server, arguments[1], false)?;
    run(cx, &script, inputs, read_only)
}

fn evalsha(cx: &mut Context, arguments: Arguments, read_only: bool) -> Outcome {
    let digest = digest(arguments[1]).ok_or(NO_SCRIPT)?;
    let inputs = keys_and_arguments(arguments)?;
    let script = cx.server.scripts.find(&digest).ok_or(NO_SCRIPT)?;
    run(cx, &script, inputs, read_only)
}

fn digest(text: &[u8]) -> Option<Digest> {
    Digest::try_from(text)
        .ok()
        .map(|digest| digest.map(|digit| digit.to_ascii_lowercase()))
}

fn keys_and_arguments(arguments: Arguments<'_>) -> Outcome<(Arguments<'_>, Arguments<'_>)> {
    let count = usize::try_from(integer(arguments[2])?);
    let count = count.map_err(|_| CommandError::fixed("ERR Number of keys can't be negative"))?;
    let split = arguments[3..].split_at_checked(count);
    split.ok_or(CommandError::fixed(
        "ERR Number of keys can't be greater than number of args",
    ))
}

fn run(
    cx: &mut Context,
    script: &Script,
    (keys, arguments): (Arguments, Arguments),
    read_only: bool,
) -> Outcome {
    if let Some(declared) = script.flags {
        let flags = promised_flags(declared);
        if read_only && flags.contains(Flags::WRITE) {
            return Err(CommandError::fixed(
                "ERR Can not execute a script with write flag using *_ro command.",
            ));
        }
        check_allowed(cx.server, cx.client, flags, Place::Script)?;
    }
    let server = cx.server;
    let invocation = Invocation {
        script,
        keys,
        arguments,
        limits: scripts::limits(server),
    };
    let mut result = ReplyWriter::new(cx.reply.protocol());
    let read_only = read_only
        || script
            .flags
            .is_some_and(|flags| flags.contains(ScriptFlags::NO_WRITES));
    let mut host = Caller::enter(cx, read_only, script.flags.is_some());
    scripts::run(server, &invocation, &mut host, &mut result);
    drop(host);
    cx.reply.buffer_mut().append(result.buffer_mut());
    Ok(())
}

/// A script with a `#!` line is admitted up front, as one command with these flags.
fn promised_flags(declared: ScriptFlags) -> Flags {
    let mut flags = Flags::GROW;
    flags.set(Flags::STALE, declared.contains(ScriptFlags::ALLOW_STALE));
    if declared.contains(ScriptFlags::NO_WRITES) {
        flags.remove(Flags::GROW);
    } else if declared.contains(ScriptFlags::ALLOW_OOM) {
        flags.remove(Flags::DENYOOM);
    }
    flags
}

/// Lends a client to its script, and puts it back as it was. The script's commands write their
/// replies at the end of the client's own.
struct Caller<'a, 'b> {
    cx: &'a mut Context<'b>,
    read_only: bool,
    /// Stopping the script for want of memory would now leave its work half done.
    may_outgrow_memory: bool,
    has_written: bool,
    reply_start: usize,
    protocol: Protocol,
    database: usize,
    blocking: Blocking,
    last_command: Option<usize>,
    is_timed_by_laps: bool,
}

impl<'a, 'b> Caller<'a, 'b> {
    fn enter(cx: &'a mut Context<'b>, read_only: bool, was_admitted: bool) -> Self {
        cx.client.modes.insert(Modes::SCRIPT);
        Self {
            read_only,
            may_outgrow_memory: was_admitted,
            has_written: false,
            reply_start: cx.reply.as_bytes().len(),
            protocol: cx.reply.protocol(),
            database: cx.client.database,
            blocking: std::mem::replace(&mut cx.client.blocking, Blocking::Forbidden),
            last_command: cx.client.last_command,
            is_timed_by_laps: cx.client.lap.take().is_some(),
            cx,
        }
    }

    fn check_allowed(&mut self, arguments: Arguments) -> Outcome<&'static Command> {
        let command = table::resolve(arguments).map_err(|error| match table::named(arguments) {
            Some(_) => CommandError::fixed("ERR Wrong number of args calling command from script"),
            None if table::find(arguments[0]).is_some() => error,
            None => CommandError::fixed("ERR Unknown command called from script"),
        })?;
        let mut flags = command.spec.flags;
        if flags.contains(Flags::NOSCRIPT) {
            return Err(CommandError::fixed(
                "ERR This Valkey command is not allowed from script",
            ));
        }
        if self.read_only && flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) {
            return Err(CommandError::fixed(
                "ERR Write commands are not allowed from read-only scripts.",
            ));
        }
        // A script that has begun to write goes on past the limit, but not until the process dies.
        if flags.contains(Flags::DENYOOM) && !crate::memory::can_allocate(0) {
            return Err(CommandError::OUT_OF_MEMORY);
        }
        if self.may_outgrow_memory {
            flags.remove(Flags::DENYOOM);
        }
        check_allowed(self.cx.server, self.cx.client, flags, Place::Script)?;
        if flags.contains(Flags::WRITE) && !self.has_written {
            if !self.cx.server.scripts.begin_writing() {
                return Err(CommandError::fixed(
                    "ERR Script killed by user with SCRIPT KILL.",
                ));
            }
            (self.has_written, self.may_outgrow_memory) = (true, true);
        }
        Ok(command)
    }
}

impl Host for Caller<'_, '_> {
    fn call(&mut self, arguments: &[&[u8]], protocol: Protocol) -> &[u8] {
        self.cx.reply.buffer_mut().truncate(self.reply_start);
        self.cx.reply.set_protocol(protocol);
        match self.check_allowed(arguments) {
            Ok(command) => dispatch::run(self.cx, command, arguments),
            Err(error) => {
                table::named(arguments)
                    .inspect(|command| self.cx.server.stats.count_rejection(command.id));
                self.cx.reply.error(error.text());
            }
        }
        &self.cx.reply.as_bytes()[self.reply_start..]
    }

    fn knows(&self, arguments: &[&[u8]]) -> bool {
        table::resolve(arguments).is_ok()
    }
}

impl Drop for Caller<'_, '_> {
    fn drop(&mut self) {
        self.cx.reply.buffer_mut().truncate(self.reply_start);
        self.cx.reply.set_protocol(self.protocol);
        let client = &mut *self.cx.client;
        client.modes.remove(Modes::SCRIPT);
        (client.database, client.blocking) = (self.database, self.blocking);
        client.last_command = self.last_command;
        client.lap = self
            .is_timed_by_laps
            .then(|| self.cx.server.stats.stopwatch.raw());
    }
}

fn exists(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.array(arguments[2..].len());
    for text in &arguments[2..] {
        cx.reply
            .flag(digest(text).is_some_and(|digest| cx.server.scripts.find(&digest).is_some()));
    }
    Ok(())
}

fn flush(cx: &mut Context, arguments: Arguments) -> Outcome {
    match arguments[2..] {
        [] => {}
        [mode] if is(mode, "sync") || is(mode, "async") => {}
        _ => {
            return Err(CommandError::fixed(
                "ERR SCRIPT FLUSH only support SYNC|ASYNC option",
            ));
        }
    }
    cx.server.scripts.flush();
    cx.reply.ok();
    Ok(())
}

fn kill(cx: &mut Context, _: Arguments) -> Outcome {
    cx.server.scripts.kill()?;
    cx.reply.ok();
    Ok(())
}

fn load(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply
        .bulk(scripts::learn(cx.server, arguments[2], true)?.digest);
    Ok(())
}

fn show(cx: &mut Context, arguments: Arguments) -> Outcome {
    let script = digest(arguments[2]).and_then(|digest| cx.server.scripts.find(&digest));
    cx.reply.bulk(&script.ok_or(NO_SCRIPT)?.text);
    Ok(())
}
