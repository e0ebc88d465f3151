//! Hash fields that expire, and the commands that read or write fields along with their expiry.

mod values;

use blitzkv_protocol::ReplyWriter;

use super::keys::expiry::{
    Condition, MILLISECONDS, SECONDS, TimeForm, UNIX_MILLISECONDS, UNIX_SECONDS, is_past,
};
use super::shared::write_options::deadline_ms;
use crate::collections::LargeHash;
use crate::commands::arguments::{integer, is};
use crate::engine::{
    Arguments, CommandError, Context, EventClass, Flags, KeyUse, Keys, Outcome, Spec,
};
use crate::value::Kind;

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("hexpire", -6, Flags::WRITE_FAST, Keys::FIRST, |cx, it| expire(cx, it, SECONDS), "Sets fields to expire in some seconds.")
        .syntax("key seconds [NX|XX|GT|LT] FIELDS numfields field...").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("hexpireat", -6, Flags::WRITE_FAST, Keys::FIRST, |cx, it| expire(cx, it, UNIX_SECONDS), "Sets fields to expire at a Unix time in seconds.")
        .syntax("key unix-seconds [NX|XX|GT|LT] FIELDS numfields field...").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("hexpiretime", -5, Flags::READ_FAST, Keys::FIRST, |cx, it| ttl(cx, it, UNIX_SECONDS), "Returns the expiry of fields as Unix times in seconds.")
        .syntax("key FIELDS numfields field..."),
    Spec::new("hgetdel", -5, Flags::WRITE_FAST, Keys::FIRST, values::hgetdel, "Returns the values of fields and removes them.")
        .syntax("key FIELDS numfields field...").uses(&[KeyUse::READ_DELETE]),
    Spec::new("hgetex", -5, Flags::WRITE_FAST, Keys::FIRST, values::hgetex, "Returns the values of fields and changes their expiry.")
        .syntax("key [EX seconds|PX milliseconds|EXAT unix-seconds|PXAT unix-milliseconds|PERSIST] FIELDS numfields field..."),
    Spec::new("hpersist", -5, Flags::WRITE_FAST, Keys::FIRST, hpersist, "Removes the expiry of fields.")
        .syntax("key FIELDS numfields field...").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("hpexpire", -6, Flags::WRITE_FAST, Keys::FIRST, |cx, it| expire(cx, it, MILLISECONDS), "Sets fields to expire in some milliseconds.")
        .syntax("key milliseconds [NX|XX|GT|LT] FIELDS numfields field...").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("hpexpireat", -6, Flags::WRITE_FAST, Keys::FIRST, |cx, it| expire(cx, it, UNIX_MILLISECONDS), "Sets fields to expire at a Unix time in milliseconds.")
        .syntax("key unix-milliseconds [NX|XX|GT|LT] FIELDS numfields field...").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("hpexpiretime", -5, Flags::READ_FAST, Keys::FIRST, |cx, it| ttl(cx, it, UNIX_MILLISECONDS), "Returns the expiry of fields as Unix times in milliseconds.")
        .syntax("key FIELDS numfields field..."),
    Spec::new("hpttl", -5, Flags::READ_FAST, Keys::FIRST, |cx, it| ttl(cx, it, MILLISECONDS), "Returns the milliseconds that fields have left.")
        .syntax("key FIELDS numfields field..."),
    Spec::new("hsetex", -6, Flags::GROW_FAST, Keys::FIRST, values::hsetex, "Sets fields, perhaps with a condition and an expiry.")
        .syntax("key [NX|XX] [FNX|FXX] [EX seconds|PX milliseconds|EXAT unix-seconds|PXAT unix-milliseconds|KEEPTTL] FIELDS numfields (field value)...").uses(&[KeyUse::RW_INSERT]),
    Spec::new("httl", -5, Flags::READ_FAST, Keys::FIRST, |cx, it| ttl(cx, it, SECONDS), "Returns the seconds that fields have left.")
        .syntax("key FIELDS numfields field..."),
];

const WRONG_FIELD_COUNT: CommandError = CommandError::fixed(
    "ERR numfields should be greater than 0 and match the provided number of fields",
);

// What a reply says of each field.
const NO_FIELD: i64 = -2;
const NO_EXPIRY: i64 = -1;
const NOT_ALLOWED: i64 = 0;
const CHANGED: i64 = 1;
const REMOVED: i64 = 2;

/// Splits `option… FIELDS count …` into the options and what follows the word `FIELDS`.
fn split_at_fields<'a>(words: Arguments<'a>) -> Outcome<(Arguments<'a>, Arguments<'a>)> {
    let at = words[..words.len() - 1]
        .iter()
        .position(|word| is(word, "fields"));
    let at = at.ok_or(WRONG_FIELD_COUNT)?;
    Ok((&words[..at], &words[at + 1..]))
}

/// The words after a count, if there are `words_each` for every field that it announces.
fn counted<'a>(
    words: Arguments<'a>,
    words_each: i64,
    mismatch: CommandError,
) -> Outcome<Arguments<'a>> {
    let (count, rest) = (integer(words[0])?, &words[1..]);
    let is_right = count > 0 && count.checked_mul(words_each) == Some(rest.len() as i64);
    is_right.then_some(rest).ok_or(mismatch)
}

/// The names of a command that has no options: `command key FIELDS count name…`.
fn plain_names<'a>(arguments: Arguments<'a>, mismatch: CommandError) -> Outcome<Arguments<'a>> {
    if !is(arguments[2], "fields") {
        return Err(CommandError::SYNTAX);
    }
    counted(&arguments[3..], 1, mismatch)
}

fn ttl(cx: &mut Context, arguments: Arguments, form: TimeForm) -> Outcome {
    let (names, now_ms) = (plain_names(arguments, CommandError::SYNTAX)?, cx.now_ms());
    let mut entry = cx.db.entry(arguments[1]);
    entry.for_fields(names).expect_kind(Kind::Hash)?;
    cx.reply.array(names.len());
    for name in names {
        cx.reply.integer(match entry.field_expiry_ms(name)? {
            None => NO_FIELD,
            Some(None) => NO_EXPIRY,
            Some(Some(expiry_ms)) => form.express(expiry_ms, now_ms),
        });
    }
    Ok(())
}

fn expire(cx: &mut Context, arguments: Arguments, form: TimeForm) -> Outcome {
    let (options, rest) = split_at_fields(&arguments[3..])?;
    let (condition, names) = (
        Condition::parse(options)?,
        counted(rest, 1, WRONG_FIELD_COUNT)?,
    );
    let expiry_ms = deadline_ms(cx, arguments[0], form, arguments[2], 0)?;
    let change = Change::to(cx, Some(expiry_ms));
    reply_answers(cx, arguments[1], names, change, condition)
}

fn hpersist(cx: &mut Context, arguments: Arguments) -> Outcome {
    let names = plain_names(arguments, WRONG_FIELD_COUNT)?;
    reply_answers(
        cx,
        arguments[1],
        names,
        Change::Persist,
        Condition::default(),
    )
}

fn reply_answers(
    cx: &mut Context,
    key: &[u8],
    names: Arguments,
    change: Change,
    condition: Condition,
) -> Outcome {
    cx.reply.array(names.len());
    change_fields(cx, key, names, change, |hash, name, reply| {
        let answer = change.apply(hash, name, condition);
        reply.integer(answer);
        answer >= CHANGED
    })
}

/// What a command does to the fields that it names.
#[derive(Clone, Copy)]
enum Change {
    Persist,
    ExpireAt(u64),
    ExpireNow(u64),
    Delete,
}

impl Change {
    fn to(cx: &Context, expiry_ms: Option<u64>) -> Self {
        match expiry_ms {
            None => Self::Persist,
            Some(expiry_ms) if is_past(cx, expiry_ms as i64) => Self::ExpireNow(expiry_ms),
            Some(expiry_ms) => Self::ExpireAt(expiry_ms),
        }
    }

    fn apply(self, hash: &mut LargeHash, name: &[u8], condition: Condition) -> i64 {
        let Some(old_ms) = hash.expiry_ms(name) else {
            return NO_FIELD;
        };
        match self {
            Self::Persist if old_ms.is_none() => return NO_EXPIRY,
            Self::ExpireAt(new_ms) | Self::ExpireNow(new_ms)
                if !condition.allows(old_ms, new_ms as i64) =>
            {
                return NOT_ALLOWED;
            }
            Self::Persist => hash.set_expiry_ms(name, None),
            Self::ExpireAt(new_ms) => hash.set_expiry_ms(name, Some(new_ms)),
            Self::ExpireNow(_) | Self::Delete => {
                hash.remove(name);
                return REMOVED;
            }
        };
        CHANGED
    }

    fn event(self) -> &'static str {
        match self {
            Self::Persist => "hpersist",
            Self::ExpireAt(_) => "hexpire",
            Self::ExpireNow(_) => "hexpired",
            Self::Delete => "hdel",
        }
    }

    /// Journals the change to just these fields, with no condition and no relative time.
    fn journal(self, cx: &mut Context, key: &[u8], names: Arguments) {
        let (mut count, mut time) = (itoa::Buffer::new(), itoa::Buffer::new());
        let count = count.format(names.len()).as_bytes();
        let head: &[&[u8]] = match self {
            Self::Persist => &[b"HPERSIST", key, b"FIELDS", count],
            Self::ExpireAt(ms) => &[
                b"HPEXPIREAT",
                key,
                time.format(ms).as_bytes(),
                b"FIELDS",
                count,
            ],
            Self::ExpireNow(_) | Self::Delete => &[b"HDEL", key],
        };
        cx.journal_as(&[head, names].concat());
    }
}

/// Runs `step` on each name, even if the key is missing, and reports `change` for the fields of
/// which it says that it changed them.
fn change_fields(
    cx: &mut Context,
    key: &[u8],
    names: Arguments,
    change: Change,
    step: impl Fn(&mut LargeHash, &[u8], &mut ReplyWriter) -> bool,
) -> Outcome {
    let mut entry = cx.db.entry(key);
    let existed = entry.expect_kind(Kind::Hash)?;
    let changed: Vec<&[u8]> = entry.for_fields(names).edit(|hash| {
        names
            .iter()
            .copied()
            .filter(|name| step(hash, name, cx.reply))
            .collect()
    })?;
    let key_is_gone = existed && !entry.exists();
    if !changed.is_empty() {
        cx.changed(key, EventClass::Hash, change.event());
        change.journal(cx, key, &changed);
    }
    if key_is_gone {
        cx.changed(key, EventClass::Generic, "del");
    }
    Ok(())
}
