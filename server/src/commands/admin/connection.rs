//! Commands about the connection itself.

use blitzkv_protocol::Protocol;

use super::client::client_name;
use super::cluster;
use crate::acl::DEFAULT_USER;
use crate::commands::arguments::{self, is};
use crate::commands::dispatch::permissions::log_in;
use crate::engine::{
    Arguments, CommandError, Context, Databases, Flags, Keys, Modes, Outcome, REDIS_VERSION, Spec,
};
use crate::text::number::parse_i64;

const QUICK: Flags = Flags::ANY_TIME.union(Flags::FAST);
const HANDSHAKE: Flags = QUICK
    .union(Flags::NOSCRIPT)
    .union(Flags::NO_AUTH)
    .union(Flags::ALLOW_BUSY);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("asking", 1, Flags::FAST, Keys::None, asking, "Does nothing in the emulated cluster, and fails outside it."),
    Spec::new("auth", -2, HANDSHAKE, Keys::None, auth, "Logs in, as the default user unless one is named.")
        .syntax("[username] password").secrets(|_, at| at > 0),
    Spec::new("echo", 2, QUICK, Keys::None, echo, "Returns its argument.")
        .syntax("message"),
    Spec::new("hello", -1, HANDSHAKE, Keys::None, hello, "Picks the protocol and describes the server.")
        .syntax("[version [AUTH username password] [SETNAME name]]").secrets(is_credential),
    Spec::new("ping", -1, Flags::FAST, Keys::None, ping, "Checks that the server answers.")
        .syntax("[message]").with(Flags::ALLOW_SUBSCRIBED),
    Spec::new("quit", -1, HANDSHAKE, Keys::None, quit, "Closes the connection.")
        .with(Flags::NOT_QUEUED).with(Flags::ALLOW_SUBSCRIBED),
    Spec::new("readonly", 1, QUICK, Keys::None, |cx, _| mark_read_only(cx, true), "Says that reads from a replica will do, as they always do outside a cluster."),
    Spec::new("readwrite", 1, QUICK, Keys::None, |cx, _| mark_read_only(cx, false), "Undoes READONLY."),
    Spec::new("reset", 1, HANDSHAKE, Keys::None, reset, "Returns the connection to its first state.")
        .with(Flags::NOT_QUEUED).with(Flags::ALLOW_SUBSCRIBED).with(Flags::RESETS_CLIENT),
    Spec::new("select", 2, QUICK.union(Flags::ALLOW_BUSY), Keys::None, select, "Switches to another database.")
        .syntax("index").with(Flags::REPLAYED).databases(Databases::Named(|_| vec![1])),
];

fn asking(cx: &mut Context, _: Arguments) -> Outcome {
    cluster::emulation(cx.server)?;
    cx.reply.ok();
    Ok(())
}

fn auth(cx: &mut Context, arguments: Arguments) -> Outcome {
    match *arguments {
        [_, _] if cx.server.access.accounts.default.user().has_no_password() => {
            return Err(CommandError::fixed(
                "ERR AUTH <password> called without any password configured for the default user. \
                 Are you sure your configuration is correct?",
            ));
        }
        [command, password] => log_in(cx, command, DEFAULT_USER, password)?,
        [command, user, password] => log_in(cx, command, user, password)?,
        _ => return Err(CommandError::SYNTAX),
    }
    cx.reply.ok();
    Ok(())
}

fn echo(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.bulk(arguments[1]);
    Ok(())
}

fn hello(cx: &mut Context, arguments: Arguments) -> Outcome {
    let protocol = match arguments.get(1).map(|version| parse_i64(version)) {
        None => cx.reply.protocol(),
        Some(Some(2)) => Protocol::Resp2,
        Some(Some(3)) => Protocol::Resp3,
        Some(Some(_)) => return Err(CommandError::fixed("NOPROTO unsupported protocol version")),
        Some(None) => {
            return Err(CommandError::fixed(
                "ERR Protocol version is not an integer or out of range",
            ));
        }
    };
    let (mut options, mut credentials, mut name) =
        (arguments.get(2..).unwrap_or_default(), None, None);
    loop {
        match options {
            [] => break,
            [option, user, password, rest @ ..] if is(option, "auth") => {
                (credentials, options) = (Some((user, password)), rest)
            }
            [option, text, rest @ ..] if is(option, "setname") => {
                (name, options) = (Some(client_name(text)?), rest)
            }
            [option, ..] => {
                return Err(CommandError::quoting(
                    "ERR Syntax error in HELLO option '",
                    option,
                    "'",
                ));
            }
        }
    }
    if let Some((user, password)) = credentials {
        log_in(cx, arguments[0], user, password)?;
    }
    if cx.client.needs_password(cx.server) {
        return Err(CommandError::fixed(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the \
             HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and \
             select the RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        cx.client.handle.labels.lock().name = name;
    }
    cx.client.handle.set_protocol(protocol);
    cx.deliver_mail();
    cx.reply.set_protocol(protocol);
    describe_server(cx);
    Ok(())
}

fn describe_server(cx: &mut Context) {
    let role = if cx.server.replication.is_replica() {
        "replica"
    } else {
        "master"
    };
    let reply = &mut *cx.reply;
    let zone = &cx.server.config.load().availability_zone;
    reply.map(7 + usize::from(!zone.is_empty()));
    ["server", "redis", "version", REDIS_VERSION, "proto"]
        .iter()
        .for_each(|word| reply.bulk(word));
    reply.integer(if reply.is_resp3() { 3 } else { 2 });
    reply.bulk("id");
    reply.integer(cx.client.handle.id as i64);
    ["mode", cluster::mode(cx.server), "role", role, "modules"]
        .iter()
        .for_each(|word| reply.bulk(word));
    reply.array(0);
    if !zone.is_empty() {
        reply.bulk("availability_zone");
        reply.bulk(zone);
    }
}

fn ping(cx: &mut Context, arguments: Arguments) -> Outcome {
    let is_listening = cx.client.modes.contains(Modes::SUBSCRIBED) && !cx.reply.is_resp3();
    match *arguments {
        [_] | [_, _] if is_listening => cx
            .reply
            .bulks([b"pong", arguments.get(1).copied().unwrap_or_default()]),
        [_] => cx.reply.status("PONG"),
        [_, message] => cx.reply.bulk(message),
        _ => return Err(CommandError::wrong_arity("ping")),
    }
    Ok(())
}

fn quit(cx: &mut Context, _: Arguments) -> Outcome {
    cx.client.is_closing = true;
    cx.reply.ok();
    Ok(())
}

fn mark_read_only(cx: &mut Context, is_read_only: bool) -> Outcome {
    cx.client.modes.set(Modes::READONLY, is_read_only);
    cx.reply.ok();
    Ok(())
}

fn reset(cx: &mut Context, _: Arguments) -> Outcome {
    if cx.client.modes.intersects(Modes::REPLICA | Modes::PRIMARY) {
        return Err(CommandError::fixed(
            "ERR can only reset normal client connections",
        ));
    }
    cx.client.reset(cx.server);
    cx.deliver_mail();
    cx.reply.set_protocol(Protocol::Resp2);
    cx.reply.status("RESET");
    Ok(())
}

fn select(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.client.database = arguments::database(cx, arguments[1])?;
    cx.reply.ok();
    Ok(())
}

/// The two words after `AUTH` in `HELLO`.
fn is_credential(arguments: Arguments, at: usize) -> bool {
    (at.saturating_sub(2).max(1)..at).any(|before| is(arguments[before], "auth"))
}
