//! Commands about the connection itself.

use blitzkv_protocol::Protocol;

use super::arguments;
use crate::engine::{Arguments, CommandError, Context, Flags, Keys, Outcome, Spec};
use crate::text::number::parse_i64;

/// The version of Redis whose commands clients may assume. Some switch features by it.
pub const REDIS_VERSION: &str = "7.2.4";

const HANDSHAKE: Flags = Flags::ANY_TIME
    .union(Flags::FAST)
    .union(Flags::NOSCRIPT)
    .union(Flags::NO_AUTH);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("echo", 2, Flags::ANY_TIME.union(Flags::FAST), Keys::None, echo, "Returns its argument."),
    Spec::new("hello", -1, HANDSHAKE, Keys::None, hello, "Picks the protocol and describes the server."),
    Spec::new("ping", -1, Flags::FAST, Keys::None, ping, "Checks that the server answers."),
    Spec::new("quit", -1, HANDSHAKE, Keys::None, quit, "Closes the connection."),
    Spec::new("select", 2, Flags::ANY_TIME.union(Flags::FAST), Keys::None, select, "Switches to another database."),
];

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
    if let Some(option) = arguments.get(2) {
        return Err(CommandError::quoting(
            "ERR Syntax error in HELLO option '",
            option,
            "'",
        ));
    }
    let reply = &mut *cx.reply;
    reply.set_protocol(protocol);
    reply.map(7);
    ["server", "redis", "version", REDIS_VERSION, "proto"]
        .iter()
        .for_each(|word| reply.bulk(word));
    reply.integer(if reply.is_resp3() { 3 } else { 2 });
    reply.bulk("id");
    reply.integer(cx.client.handle.id as i64);
    ["mode", "standalone", "role", "master", "modules"]
        .iter()
        .for_each(|word| reply.bulk(word));
    reply.array(0);
    Ok(())
}

fn ping(cx: &mut Context, arguments: Arguments) -> Outcome {
    match arguments {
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

fn select(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.client.database = arguments::database(arguments[1])?;
    cx.reply.ok();
    Ok(())
}
