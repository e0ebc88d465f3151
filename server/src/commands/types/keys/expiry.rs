//! Setting and reading when keys expire.

use crate::commands::arguments::{integer, is};
use crate::engine::{
    Arguments, CommandError, Context, EventClass, Flags, KeyUse, Keys, Outcome, Spec,
};
use crate::store::OnExpiry;

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("expire", -3, Flags::WRITE_FAST, Keys::FIRST, |cx, it| expire(cx, it, SECONDS), "Sets a key to expire in some seconds.")
        .syntax("key seconds [NX|XX|GT|LT]").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("expireat", -3, Flags::WRITE_FAST, Keys::FIRST, |cx, it| expire(cx, it, UNIX_SECONDS), "Sets a key to expire at a Unix time in seconds.")
        .syntax("key unix-seconds [NX|XX|GT|LT]").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("expiretime", 2, Flags::READ_FAST, Keys::FIRST, |cx, it| ttl(cx, it, UNIX_SECONDS), "Returns a key's expiry as a Unix time in seconds.")
        .syntax("key"),
    Spec::new("persist", 2, Flags::WRITE_FAST, Keys::FIRST, persist, "Removes a key's expiry.")
        .syntax("key").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("pexpire", -3, Flags::WRITE_FAST, Keys::FIRST, |cx, it| expire(cx, it, MILLISECONDS), "Sets a key to expire in some milliseconds.")
        .syntax("key milliseconds [NX|XX|GT|LT]").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("pexpireat", -3, Flags::WRITE_FAST, Keys::FIRST, |cx, it| expire(cx, it, UNIX_MILLISECONDS), "Sets a key to expire at a Unix time in milliseconds.")
        .syntax("key unix-milliseconds [NX|XX|GT|LT]").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("pexpiretime", 2, Flags::READ_FAST, Keys::FIRST, |cx, it| ttl(cx, it, UNIX_MILLISECONDS), "Returns a key's expiry as a Unix time in milliseconds.")
        .syntax("key"),
    Spec::new("pttl", 2, Flags::READ_FAST, Keys::FIRST, |cx, it| ttl(cx, it, MILLISECONDS), "Returns the milliseconds that a key has left.")
        .syntax("key"),
    Spec::new("ttl", 2, Flags::READ_FAST, Keys::FIRST, |cx, it| ttl(cx, it, SECONDS), "Returns the seconds that a key has left.")
        .syntax("key"),
];

/// One of the four ways in which commands spell a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct TimeForm {
    unit_ms: i64,
    is_relative: bool,
}

pub const SECONDS: TimeForm = TimeForm {
    unit_ms: 1000,
    is_relative: true,
};
pub const MILLISECONDS: TimeForm = TimeForm {
    unit_ms: 1,
    is_relative: true,
};
pub const UNIX_SECONDS: TimeForm = TimeForm {
    unit_ms: 1000,
    is_relative: false,
};
pub const UNIX_MILLISECONDS: TimeForm = TimeForm {
    unit_ms: 1,
    is_relative: false,
};

impl TimeForm {
    /// Milliseconds since 1970, or `None` on overflow.
    pub fn to_unix_ms(self, amount: i64, now_ms: u64) -> Option<i64> {
        amount
            .checked_mul(self.unit_ms)?
            .checked_add(self.origin_ms(now_ms))
    }

    /// Rounds to the nearest unit.
    pub fn express(self, expiry_ms: u64, now_ms: u64) -> i64 {
        let unit_ms = self.unit_ms as u64;
        ((expiry_ms.saturating_sub(self.origin_ms(now_ms) as u64) + unit_ms / 2) / unit_ms) as i64
    }

    fn origin_ms(self, now_ms: u64) -> i64 {
        if self.is_relative { now_ms as i64 } else { 0 }
    }
}

pub fn invalid_expire_time(command: &[u8]) -> CommandError {
    CommandError::quoting(
        "ERR invalid expire time in '",
        &command.to_ascii_lowercase(),
        "' command",
    )
}

/// Whether setting this expiry means deleting now. A replay stores it, and waits for the `DEL`.
pub fn is_past(cx: &Context, expiry_ms: i64) -> bool {
    cx.db.clock.on_expiry != OnExpiry::Ignore && expiry_ms <= cx.now_ms() as i64
}

/// The options `NX`, `XX`, `GT` and `LT`.
#[derive(Clone, Copy, Default)]
pub struct Condition {
    if_none: bool,
    if_some: bool,
    if_later: bool,
    if_earlier: bool,
}

impl Condition {
    pub fn parse(options: Arguments) -> Outcome<Self> {
        let mut it = Self::default();
        for option in options {
            *match () {
                _ if is(option, "nx") => &mut it.if_none,
                _ if is(option, "xx") => &mut it.if_some,
                _ if is(option, "gt") => &mut it.if_later,
                _ if is(option, "lt") => &mut it.if_earlier,
                _ => return Err(CommandError::quoting("ERR Unsupported option ", option, "")),
            } = true;
        }
        if it.if_none && (it.if_some || it.if_later || it.if_earlier) {
            return Err(CommandError::fixed(
                "ERR NX and XX, GT or LT options at the same time are not compatible",
            ));
        }
        if it.if_later && it.if_earlier {
            return Err(CommandError::fixed(
                "ERR GT and LT options at the same time are not compatible",
            ));
        }
        Ok(it)
    }

    /// No expiry counts as one infinitely far away.
    pub fn allows(self, old_ms: Option<u64>, new_ms: i64) -> bool {
        match old_ms.map(|old_ms| new_ms.cmp(&(old_ms as i64))) {
            None => !self.if_some && !self.if_later,
            Some(order) => {
                !self.if_none
                    && (!self.if_later || order.is_gt())
                    && (!self.if_earlier || order.is_lt())
            }
        }
    }
}

fn expire(cx: &mut Context, arguments: Arguments, form: TimeForm) -> Outcome {
    let (key, condition) = (arguments[1], Condition::parse(&arguments[3..])?);
    let expiry_ms = form
        .to_unix_ms(integer(arguments[2])?, cx.now_ms())
        .ok_or_else(|| invalid_expire_time(arguments[0]))?;
    let is_past = is_past(cx, expiry_ms);
    let mut entry = cx.db.entry(key);
    let applies = entry.exists() && condition.allows(entry.expiry_ms(), expiry_ms);
    if applies && is_past {
        entry.remove();
        cx.changed(key, EventClass::Generic, "del");
        cx.journal_as(&[b"DEL", key]);
    } else if applies {
        entry.set_expiry(Some(expiry_ms.max(0) as u64));
        cx.changed(key, EventClass::Generic, "expire");
        cx.journal_as(&[
            b"PEXPIREAT",
            key,
            itoa::Buffer::new().format(expiry_ms).as_bytes(),
        ]);
    }
    cx.reply.flag(applies);
    Ok(())
}

fn ttl(cx: &mut Context, arguments: Arguments, form: TimeForm) -> Outcome {
    let entry = cx.db.peek(arguments[1]);
    let answer = match (entry.exists(), entry.expiry_ms()) {
        (false, _) => -2,
        (true, None) => -1,
        (true, Some(expiry_ms)) => form.express(expiry_ms, cx.now_ms()),
    };
    cx.reply.integer(answer);
    Ok(())
}

fn persist(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut entry = cx.db.entry(arguments[1]);
    let had_expiry = entry.expiry_ms().is_some();
    if had_expiry {
        entry.set_expiry(None);
        cx.changed(arguments[1], EventClass::Generic, "persist");
    }
    cx.reply.flag(had_expiry);
    Ok(())
}
