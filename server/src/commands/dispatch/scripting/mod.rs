//! `EVAL`, `SCRIPT` and [`functions`]. Real scripts use keys that they do not declare, so one holds
//! every shard unless it is [proven](locking) not to. Its writes reach the journal as the commands that it ran, in one transaction.

mod caller;
pub mod functions;
pub(super) mod locking;
#[cfg(test)]
mod tests;

use std::time::Duration;

use blitzkv_protocol::ReplyWriter;

use super::checks::{Place, check_allowed};
use super::table::Command;
use crate::commands::arguments::{integer, is};
use crate::engine::scripts::{self, Known, Name, Origin, cache};
use crate::engine::{Arguments, CommandError, Context, Flags, Keys, Modes, Outcome, Server, Spec};
use crate::lua::{Code, Digest, Invocation, Kind, Script, ScriptFlags};
use caller::Caller;
use locking::uses_only_declared_keys;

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
        .syntax("script").with(Flags::REPLAYED),
    Spec::new("show", 3, MANAGE, Keys::None, show, "Returns a known script's text.")
        .syntax("sha1"),
];

const NO_SCRIPT: CommandError = CommandError::fixed("NOSCRIPT No matching script.");

/// Fails once the running script has passed `busy-reply-threshold`.
pub fn check_not_busy(server: &Server) -> Outcome {
    let threshold = Duration::from_millis(server.config.load().busy_reply_threshold);
    match server.scripts.running() {
        Some((kind, time)) if time >= threshold && !threshold.is_zero() => Err(scripts::busy(kind)),
        _ => Ok(()),
    }
}

/// The flags of a request. Those of one that runs a script are what the script declares, so that
/// one that does not write is not paused, and a transaction is refused as it is queued.
pub(super) fn flags_of(server: &Server, command: &Command, arguments: Arguments) -> Flags {
    let flags = command.spec.flags;
    if !flags.contains(Flags::RUNS_SCRIPT | Flags::MAY_REPLICATE) {
        return flags;
    }
    let scripts = &server.scripts;
    let declared = match command.spec.name {
        "eval" => Script::flags_of(arguments[1]),
        "evalsha" => find(server, arguments[1]).and_then(|script| script.flags),
        _ => {
            (scripts.function(arguments[1])).map(|(library, index)| library.functions[index].flags)
        }
    };
    declared.map_or(flags, |declared| {
        flags.difference(Flags::MAY_REPLICATE | Flags::STALE) | promised_flags(declared)
    })
}

fn origin(cx: &Context) -> Origin {
    match cx.client.handle.id == 0 || cx.client.modes.contains(Modes::PRIMARY) {
        true => Origin::Replay,
        false => Origin::Client,
    }
}

fn eval(cx: &mut Context, arguments: Arguments, read_only: bool) -> Outcome {
    let inputs = split_inputs(arguments, integer(arguments[2])?)?;
    let script = cache::learn(cx.server, arguments[1], origin(cx), uses_only_declared_keys)?;
    run(cx, arguments, Code::Script(&script), inputs, read_only)
}

fn evalsha(cx: &mut Context, arguments: Arguments, read_only: bool) -> Outcome {
    let digest = digest(arguments[1]).ok_or(NO_SCRIPT)?;
    let inputs = split_inputs(arguments, integer(arguments[2])?)?;
    let script = cache::find(cx.server, Name::Digest(&digest)).ok_or(NO_SCRIPT)?;
    run(cx, arguments, Code::Script(&script), inputs, read_only)
}

fn digest(text: &[u8]) -> Option<Digest> {
    let mut digest = Digest::try_from(text).ok()?;
    digest.make_ascii_lowercase();
    Some(digest)
}

fn find(server: &Server, digest_text: &[u8]) -> Option<Known> {
    cache::find(server, Name::Digest(&digest(digest_text)?))
}

/// The keys, and the other arguments.
fn split_inputs(
    arguments: Arguments<'_>,
    key_count: i64,
) -> Outcome<(Arguments<'_>, Arguments<'_>)> {
    let count = usize::try_from(key_count);
    let count = count.map_err(|_| CommandError::fixed("ERR Number of keys can't be negative"))?;
    let split = arguments[3..].split_at_checked(count);
    split.ok_or(CommandError::fixed(
        "ERR Number of keys can't be greater than number of args",
    ))
}

fn run(
    cx: &mut Context,
    request: Arguments,
    code: Code,
    (keys, arguments): (Arguments, Arguments),
    read_only: bool,
) -> Outcome {
    let declared = match code {
        Code::Script(script) => script.flags,
        Code::Function(library, index) => Some(library.functions[index].flags),
    };
    // One that declares nothing is checked command by command, but never starts on stale data.
    let flags = declared.map_or(Flags::empty(), promised_flags);
    check_allowed(cx.server, cx.client, flags, Place::Script)?;
    if read_only && flags.contains(Flags::WRITE) {
        return Err(CommandError::fixed(
            "ERR Can not execute a script with write flag using *_ro command.",
        ));
    }
    let (server, origin) = (cx.server, origin(cx));
    let invocation = Invocation {
        code,
        keys,
        arguments,
        limits: scripts::limits(server, origin),
    };
    let mut result = ReplyWriter::new(cx.reply.protocol());
    let read_only = read_only || declared.is_some_and(|it| it.contains(ScriptFlags::NO_WRITES));
    let mut host = Caller::enter(cx, read_only, declared.is_some());
    scripts::run(server, origin, request, &invocation, &mut host, &mut result);
    drop(host);
    cx.reply.buffer_mut().append(result.buffer_mut());
    Ok(())
}

/// A function, or a script with a `#!` line, is admitted up front, as one command with these flags.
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

fn exists(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.array(arguments[2..].len());
    for text in &arguments[2..] {
        cx.reply.flag(find(cx.server, text).is_some());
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
    cx.server.scripts.kill(Kind::Script)?;
    cx.reply.ok();
    Ok(())
}

fn load(cx: &mut Context, arguments: Arguments) -> Outcome {
    let digest = cache::load(cx.server, arguments[2], origin(cx), uses_only_declared_keys)?;
    cx.reply.bulk(digest);
    Ok(())
}

fn show(cx: &mut Context, arguments: Arguments) -> Outcome {
    let script = find(cx.server, arguments[2]);
    cx.reply.bulk(&script.ok_or(NO_SCRIPT)?.text);
    Ok(())
}
