//! The `CLIENT` command.

mod filter;
mod listing;
mod tracking;

use std::time::Duration;

use blitzkv_protocol::ReplyWriter;

use crate::commands::arguments::{integer, is};
use crate::engine::{
    Arguments, CommandError, Context, Flags, Keys, Modes, Outcome, PauseScope, Spec,
};
use crate::text::number::parse_i64;
pub use listing::describe;

const OWN: Flags = Flags::NOSCRIPT
    .union(Flags::ANY_TIME)
    .union(Flags::ALLOW_BUSY);
const OTHERS: Flags = OWN.union(Flags::ADMIN);

pub const COMMANDS: &[Spec] =
    &[
        Spec::container("client", SUBCOMMANDS, "Inspects and controls connections.")
            .with(Flags::KEEPS_CACHING),
    ];

#[rustfmt::skip]
const SUBCOMMANDS: &[Spec] = &[
    Spec::new("caching", 3, OWN, Keys::None, tracking::caching, "Opts the next command in to tracking, or out of it.")
        .syntax("(YES|NO)"),
    Spec::new("capa", -3, OWN, Keys::None, capa, "Names what the client can do.")
        .syntax("capability..."),
    Spec::new("getname", 2, OWN, Keys::None, getname, "Returns this connection's name."),
    Spec::new("getredir", 2, OWN, Keys::None, tracking::getredir, "Returns the id of the client that gets this one's invalidations."),
    Spec::new("id", 2, OWN, Keys::None, id, "Returns this connection's id."),
    Spec::new("import-source", 3, OWN, Keys::None, import_source, "Lets this connection see expired keys while import-mode is on.")
        .syntax("(ON|OFF)"),
    Spec::new("info", 2, OWN, Keys::None, listing::info, "Describes this connection."),
    Spec::new("kill", -3, OTHERS, Keys::None, listing::kill, "Closes the connections that match filters.")
        .syntax("(address|(filter value)...)"),
    Spec::new("list", -2, OTHERS, Keys::None, listing::list, "Describes the connections that match filters.")
        .syntax("[filter value]..."),
    Spec::new("no-evict", 3, OTHERS, Keys::None, |cx, arguments| switch(cx, arguments, Modes::NO_EVICT), "Keeps this connection open when memory is short.")
        .syntax("(ON|OFF)"),
    Spec::new("no-touch", 3, OWN, Keys::None, |cx, arguments| switch(cx, arguments, Modes::NO_TOUCH), "Stops this connection's commands from counting as uses of keys.")
        .syntax("(ON|OFF)"),
    Spec::new("pause", -3, OTHERS.difference(Flags::ALLOW_BUSY).union(Flags::ALL_SHARDS), Keys::None, pause, "Holds up writes, or all commands, for some milliseconds.")
        .syntax("milliseconds [WRITE|ALL]"),
    Spec::new("reply", 3, OWN.union(Flags::NO_MULTI), Keys::None, reply, "Turns replies on or off, or skips the next.")
        .syntax("(ON|OFF|SKIP)").with(Flags::SETS_REPLY_MODE),
    Spec::new("setinfo", 4, OWN, Keys::None, setinfo, "Records the client library's name or version.")
        .syntax("(LIB-NAME|LIB-VER) value"),
    Spec::new("setname", 3, OWN, Keys::None, setname, "Names this connection.")
        .syntax("name"),
    Spec::new("tracking", -3, OWN, Keys::None, tracking::tracking, "Turns invalidations for client-side caching on or off.")
        .syntax("(ON|OFF) [REDIRECT id] [BCAST] [PREFIX prefix]... [OPTIN|OPTOUT] [NOLOOP]"),
    Spec::new("trackinginfo", 2, OWN, Keys::None, tracking::trackinginfo, "Describes this connection's tracking."),
    Spec::new("unblock", -3, OTHERS.difference(Flags::ALLOW_BUSY), Keys::None, unblock, "Ends another client's blocking pop.")
        .syntax("id [TIMEOUT|ERROR]"),
    Spec::new("unpause", 2, OTHERS, Keys::None, unpause, "Ends a pause."),
];

/// A word that can stand in a line of `CLIENT LIST`.
fn label(text: &[u8]) -> Option<String> {
    text.iter()
        .all(u8::is_ascii_graphic)
        .then(|| String::from_utf8_lossy(text).into())
}

pub fn client_name(text: &[u8]) -> Outcome<String> {
    label(text).ok_or(CommandError::fixed(
        "ERR Client names cannot contain spaces, newlines or special characters.",
    ))
}

fn id(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply.integer(cx.client.handle.id as i64);
    Ok(())
}

fn getname(cx: &mut Context, _: Arguments) -> Outcome {
    let name = &cx.client.handle.labels.lock().name;
    cx.reply.bulk_or_null((!name.is_empty()).then_some(name));
    Ok(())
}

fn setname(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.client.handle.labels.lock().name = client_name(arguments[2])?;
    cx.reply.ok();
    Ok(())
}

fn setinfo(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut labels = cx.client.handle.labels.lock();
    let field = match arguments[2] {
        name if is(name, "lib-name") => &mut labels.lib_name,
        name if is(name, "lib-ver") => &mut labels.lib_version,
        name => {
            return Err(CommandError::quoting(
                "ERR Unrecognized option '",
                name,
                "'",
            ));
        }
    };
    *field = label(arguments[3]).ok_or_else(|| {
        CommandError::quoting(
            "ERR ",
            arguments[2],
            " cannot contain spaces, newlines or special characters.",
        )
    })?;
    cx.reply.ok();
    Ok(())
}

fn capa(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.client.handle.labels.lock().follows_redirects |=
        arguments[2..].iter().any(|word| is(word, "redirect"));
    cx.reply.ok();
    Ok(())
}

fn import_source(cx: &mut Context, arguments: Arguments) -> Outcome {
    if !cx.server.config.load().import_mode && !is(arguments[2], "off") {
        return Err(CommandError::fixed("ERR Server is not in import mode"));
    }
    cx.client.handle.labels.lock().is_import_source = on_or_off(arguments[2])?;
    cx.reply.ok();
    Ok(())
}

fn on_or_off(word: &[u8]) -> Outcome<bool> {
    (is(word, "on") || is(word, "off"))
        .then(|| is(word, "on"))
        .ok_or(CommandError::SYNTAX)
}

fn switch(cx: &mut Context, arguments: Arguments, mode: Modes) -> Outcome {
    cx.client.modes.set(mode, on_or_off(arguments[2])?);
    cx.reply.ok();
    Ok(())
}

fn reply(cx: &mut Context, arguments: Arguments) -> Outcome {
    let modes = &mut cx.client.modes;
    if is(arguments[2], "skip") {
        modes.set(Modes::REPLY_SKIP, !modes.contains(Modes::REPLY_OFF));
    } else if on_or_off(arguments[2])? {
        modes.remove(Modes::REPLY_OFF | Modes::REPLY_SKIP);
        cx.reply.ok();
    } else {
        modes.remove(Modes::REPLY_SKIP);
        modes.insert(Modes::REPLY_OFF);
    }
    Ok(())
}

/// Holds every shard, so that no write is under way when it answers.
fn pause(cx: &mut Context, arguments: Arguments) -> Outcome {
    let scope = match arguments[3..] {
        [] => PauseScope::All,
        [scope] if is(scope, "all") => PauseScope::All,
        [scope] if is(scope, "write") => PauseScope::Writes,
        [_] => {
            return Err(CommandError::fixed(
                "ERR CLIENT PAUSE mode must be WRITE or ALL",
            ));
        }
        _ => return Err(CommandError::SYNTAX),
    };
    let millis = parse_i64(arguments[2]).ok_or(CommandError::fixed(
        "ERR timeout is not an integer or out of range",
    ))?;
    if millis < 0 {
        return Err(CommandError::fixed("ERR timeout is negative"));
    }
    millis
        .checked_add(cx.now_ms() as i64)
        .ok_or(CommandError::fixed("ERR timeout is out of range"))?;
    cx.server.clients.pause.begin(
        &cx.server.conditions,
        scope,
        Duration::from_millis(millis as u64),
    );
    cx.reply.ok();
    Ok(())
}

fn unpause(cx: &mut Context, _: Arguments) -> Outcome {
    cx.server.clients.pause.end(&cx.server.conditions);
    cx.reply.ok();
    Ok(())
}

fn unblock(cx: &mut Context, arguments: Arguments) -> Outcome {
    let with_error = match arguments[3..] {
        [] => false,
        [reason] if is(reason, "timeout") || is(reason, "error") => is(reason, "error"),
        [_] => {
            return Err(CommandError::fixed(
                "ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR",
            ));
        }
        _ => return Err(CommandError::SYNTAX),
    };
    let answer = |reply: &mut ReplyWriter| match with_error {
        true => reply.error("UNBLOCKED client unblocked via CLIENT UNBLOCK"),
        false => reply.null_array(),
    };
    cx.reply.flag(
        cx.server
            .notifications
            .waiters
            .interrupt(integer(arguments[2])? as u64, answer),
    );
    Ok(())
}
