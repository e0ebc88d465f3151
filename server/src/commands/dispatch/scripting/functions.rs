//! `FCALL` and `FUNCTION`.

use super::{KEYS, RUN, RUN_READ_ONLY, check_not_busy, origin, run, split_inputs};
use crate::commands::arguments::{Options, is, pattern, unknown_subcommand};
use crate::engine::scripts::libraries::{self, Policy};
use crate::engine::{Arguments, CommandError, Context, Flags, KeyUse, Keys, Outcome, Spec};
use crate::formats::rdb;
use crate::lua::{Code, FunctionInfo, Kind};
use crate::text::glob;
use crate::text::number::parse_i64;

const CHANGE: Flags = Flags::WRITE.union(Flags::NOSCRIPT).union(Flags::ALL_SHARDS);
const GROW: Flags = CHANGE.union(Flags::DENYOOM);
const WHILE_BUSY: Flags = Flags::NOSCRIPT.union(Flags::ALLOW_BUSY);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("fcall", -3, RUN, KEYS, |cx, arguments| fcall(cx, arguments, false), "Calls a function.")
        .syntax("function numkeys [key]... [argument]...").with(Flags::RUNS_SCRIPT),
    Spec::new("fcall_ro", -3, RUN_READ_ONLY, KEYS, |cx, arguments| fcall(cx, arguments, true), "Calls a function that does not write.")
        .syntax("function numkeys [key]... [argument]...").with(Flags::RUNS_SCRIPT).uses(&[KeyUse::READ]),
    Spec::container("function", SUBCOMMANDS, "Manages the libraries of functions."),
];

#[rustfmt::skip]
const SUBCOMMANDS: &[Spec] = &[
    Spec::new("delete", 3, CHANGE, Keys::None, delete, "Removes a library with its functions.")
        .syntax("library"),
    Spec::new("dump", 2, Flags::NOSCRIPT, Keys::None, dump, "Serializes every library."),
    Spec::new("flush", -2, CHANGE, Keys::None, flush, "Removes every library.")
        .syntax("[ASYNC|SYNC]"),
    Spec::new("kill", 2, WHILE_BUSY, Keys::None, kill, "Stops the running function, unless it has written."),
    Spec::new("list", -2, Flags::NOSCRIPT, Keys::None, list, "Describes the libraries and their functions.")
        .syntax("[LIBRARYNAME pattern] [WITHCODE]"),
    Spec::new("load", -3, GROW, Keys::None, load, "Adds a library and returns its name.")
        .syntax("[REPLACE] code"),
    Spec::new("restore", -3, GROW, Keys::None, restore, "Adds the libraries of a dump.")
        .syntax("payload [FLUSH|APPEND|REPLACE]"),
    Spec::new("stats", 2, WHILE_BUSY, Keys::None, stats, "Describes the running function, and counts the others."),
];

const ENGINE: &str = "LUA";

fn fcall(cx: &mut Context, arguments: Arguments, read_only: bool) -> Outcome {
    let function = cx.server.scripts.function(arguments[1]);
    let (library, index) = function.ok_or(CommandError::fixed("ERR Function not found"))?;
    let key_count = parse_i64(arguments[2]);
    let key_count = key_count.ok_or(CommandError::fixed("ERR Bad number of keys provided"))?;
    let inputs = split_inputs(arguments, key_count)?;
    run(
        cx,
        arguments,
        Code::Function(&library, index),
        inputs,
        read_only,
    )
}

/// Libraries belong to no key, so there is no event.
fn changed(cx: &mut Context, arguments: Arguments) {
    cx.db.count_changes(1);
    cx.journal_as(arguments);
}

fn load(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (options, code) = arguments[2..].split_at(arguments.len() - 3);
    if let Some(option) = options.iter().find(|option| !is(option, "replace")) {
        return Err(CommandError::quoting(
            "ERR Unknown option given: ",
            option,
            "",
        ));
    }
    let policy = match options {
        [] => Policy::Append,
        _ => Policy::Replace,
    };
    let name = libraries::load(cx.server, code[0], policy, origin(cx))?;
    changed(cx, arguments);
    cx.reply.bulk(name);
    Ok(())
}

fn delete(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.server.scripts.delete_library(arguments[2])?;
    changed(cx, arguments);
    cx.reply.ok();
    Ok(())
}

fn flush(cx: &mut Context, arguments: Arguments) -> Outcome {
    match arguments[2..] {
        [] => {}
        [mode] if is(mode, "sync") || is(mode, "async") => {}
        [_] => {
            return Err(CommandError::fixed(
                "ERR FUNCTION FLUSH only supports SYNC|ASYNC option",
            ));
        }
        _ => return Err(unknown_subcommand(arguments)),
    }
    cx.server.scripts.flush_libraries();
    changed(cx, arguments);
    cx.reply.ok();
    Ok(())
}

fn dump(cx: &mut Context, _: Arguments) -> Outcome {
    let libraries = cx.server.scripts.libraries();
    let codes = libraries.iter().map(|library| &library.code[..]);
    cx.reply.bulk(rdb::write_functions(codes));
    Ok(())
}

fn restore(cx: &mut Context, arguments: Arguments) -> Outcome {
    let policy = match arguments[3..] {
        [] => Policy::Append,
        [word] if is(word, "append") => Policy::Append,
        [word] if is(word, "replace") => Policy::Replace,
        [word] if is(word, "flush") => Policy::Flush,
        [_] => {
            return Err(CommandError::fixed(
                "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.",
            ));
        }
        _ => return Err(unknown_subcommand(arguments)),
    };
    let codes = rdb::read_functions(arguments[2]);
    let codes = codes.map_err(|error| CommandError::new(error.to_string()))?;
    libraries::add(
        cx.server,
        codes.iter().map(Vec::as_slice),
        policy,
        origin(cx),
    )?;
    // Written anew in the oldest version, since a replica may not read the one that came.
    let payload = rdb::write_functions(codes.iter().map(Vec::as_slice));
    changed(
        cx,
        &[&arguments[..2], &[&payload[..]], &arguments[3..]].concat(),
    );
    cx.reply.ok();
    Ok(())
}

fn kill(cx: &mut Context, _: Arguments) -> Outcome {
    cx.server.scripts.kill(Kind::Function)?;
    cx.reply.ok();
    Ok(())
}

fn list(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (mut wanted, mut with_code) = (None, false);
    let mut options = Options(&arguments[2..]);
    while let Some(option) = options.next() {
        if !with_code && is(option, "withcode") {
            with_code = true;
        } else if wanted.is_none() && is(option, "libraryname") {
            let missing = CommandError::fixed("ERR library name argument was not given");
            wanted = Some(pattern(options.next().ok_or(missing)?)?);
        } else {
            return Err(CommandError::quoting("ERR Unknown argument ", option, ""));
        }
    }
    let mut libraries = cx.server.scripts.libraries();
    libraries
        .retain(|it| wanted.is_none_or(|wanted| glob::matches(wanted, it.name.as_bytes(), true)));
    cx.reply.array(libraries.len());
    for library in libraries {
        cx.reply.map(3 + usize::from(with_code));
        for word in ["library_name", &library.name, "engine", ENGINE, "functions"] {
            cx.reply.bulk(word);
        }
        cx.reply.array(library.functions.len());
        for function in &library.functions {
            describe(cx, function);
        }
        if with_code {
            cx.reply.bulk("library_code");
            cx.reply.bulk(&library.code);
        }
    }
    Ok(())
}

fn describe(cx: &mut Context, function: &FunctionInfo) {
    cx.reply.map(3);
    cx.reply.bulk("name");
    cx.reply.bulk(&function.name);
    cx.reply.bulk("description");
    cx.reply.bulk_or_null(function.description.as_ref());
    cx.reply.bulk("flags");
    cx.reply.set(function.flags.names().count());
    (function.flags.names()).for_each(|name| cx.reply.status(name));
}

fn stats(cx: &mut Context, _: Arguments) -> Outcome {
    if let Some((Kind::Script, _)) = cx.server.scripts.running() {
        check_not_busy(cx.server)?;
    }
    cx.reply.map(2);
    cx.reply.bulk("running_script");
    match cx.server.scripts.running_function() {
        Some((call, time)) => {
            cx.reply.map(3);
            cx.reply.bulk("name");
            cx.reply.bulk(&call.name);
            cx.reply.bulk("command");
            cx.reply.array(call.request.len());
            call.request.iter().for_each(|word| cx.reply.bulk(word));
            cx.reply.bulk("duration_ms");
            cx.reply.count(time.as_millis() as usize);
        }
        None => cx.reply.null(),
    }
    let totals = cx.server.scripts.library_totals();
    cx.reply.bulk("engines");
    cx.reply.map(1);
    cx.reply.bulk(ENGINE);
    cx.reply.map(2);
    cx.reply.bulk("libraries_count");
    cx.reply.count(totals.libraries);
    cx.reply.bulk("functions_count");
    cx.reply.count(totals.functions);
    Ok(())
}
