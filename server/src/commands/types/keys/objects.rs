//! How a key is held.

use crate::engine::{Arguments, CommandError, Context, Flags, KeyUse, Keys, Outcome, Spec};

const SECOND: Keys = Keys::between(2, 2);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::container("object", &[
        Spec::new("encoding", 3, Flags::READONLY, SECOND, encoding, "Returns how a value is held: blitzcrank for a compressed row.")
            .syntax("key").uses(&[KeyUse::RO]),
        Spec::new("freq", 3, Flags::READONLY, SECOND, frequency, "Returns a key's logarithmic count of uses, under an LFU policy.")
            .syntax("key").uses(&[KeyUse::RO]),
        Spec::new("idletime", 3, Flags::READONLY, SECOND, idle_time, "Returns about how many seconds a key has gone unused.")
            .syntax("key").uses(&[KeyUse::RO]),
        Spec::new("refcount", 3, Flags::READONLY, SECOND, refcount, "Returns 1, since keys do not share values.")
            .syntax("key").uses(&[KeyUse::RO]),
    ], "Inspects a key."),
];

fn encoding(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply
        .bulk_or_null(cx.db.peek(arguments[2]).encoding_name());
    Ok(())
}

fn frequency(cx: &mut Context, arguments: Arguments) -> Outcome {
    match access(cx, arguments[2], true)? {
        Some(count) => cx.reply.integer(count.into()),
        None => cx.reply.null(),
    }
    Ok(())
}

fn idle_time(cx: &mut Context, arguments: Arguments) -> Outcome {
    match access(cx, arguments[2], false)? {
        Some(label) => cx
            .reply
            .integer((cx.server.store.idle_ms(label, cx.now_ms()) / 1000) as i64),
        None => cx.reply.null(),
    }
    Ok(())
}

/// A key's access byte, if the policy makes it mean what is asked for.
fn access(cx: &mut Context, key: &[u8], wants_count: bool) -> Outcome<Option<u8>> {
    let access = cx.db.peek(key).access();
    if access.is_none() || cx.server.config.load().maxmemory_policy.counts_uses() == wants_count {
        return Ok(access);
    }
    let fault = if wants_count {
        "not selected, access frequency"
    } else {
        "selected, idle time"
    };
    Err(CommandError::new(format!(
        "ERR An LFU maxmemory policy is {fault} not tracked. Please note that when switching between \
         policies at runtime LRU and LFU data will take some time to adjust."
    )))
}

fn refcount(cx: &mut Context, arguments: Arguments) -> Outcome {
    match cx.db.peek(arguments[2]).exists() {
        true => cx.reply.integer(1),
        false => cx.reply.null(),
    }
    Ok(())
}
