//! Reading, writing and removing whole strings.

use crate::commands::types::keys::expiry::{TimeForm, is_past};
use crate::commands::types::shared::at_least;
use crate::commands::types::shared::write_options::{Lifetime, Requirement, WriteOptions};
use crate::engine::{Arguments, CommandError, Context, EventClass, Outcome};
use crate::store::{LOOK_AHEAD_KEYS, StoreError, Ttl};

type Pairs<'a> = &'a [[&'a [u8]; 2]];

pub fn get(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.bulk_or_null(cx.db.entry(arguments[1]).string()?);
    Ok(())
}

pub fn mget(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.array(arguments.len() - 1);
    for keys in arguments[1..].chunks(LOOK_AHEAD_KEYS) {
        cx.db.look_ahead(keys.iter().copied());
        for key in keys {
            match cx.db.entry(key).string() {
                Err(StoreError::WrongType) => cx.reply.null(),
                value => cx.reply.bulk_or_null(value?),
            }
        }
    }
    Ok(())
}

pub fn getdel(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut entry = cx.db.entry(arguments[1]);
    cx.reply.bulk_or_null(entry.string()?);
    if entry.remove() {
        deleted(cx, arguments[1], EventClass::Generic, "del");
    }
    Ok(())
}

pub fn delifeq(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut entry = cx.db.entry(arguments[1]);
    let is_equal = entry.string()? == Some(arguments[2]);
    if is_equal {
        entry.remove();
        deleted(cx, arguments[1], EventClass::Generic, "del");
    }
    cx.reply.flag(is_equal);
    Ok(())
}

pub fn getex(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, options) = (
        arguments[1],
        WriteOptions::parse(&arguments[2..], &["persist"])?,
    );
    let ttl = options
        .lifetime
        .unwrap_or(Lifetime::Keep)
        .resolve(cx, arguments[0], 1)?;
    let ends_now = ends_now(cx, ttl);
    let mut entry = cx.db.entry(key);
    cx.reply.bulk_or_null(entry.string()?);
    match ttl {
        _ if !entry.exists() => {}
        _ if ends_now => {
            entry.remove();
            deleted(cx, key, EventClass::Expired, "expired");
        }
        Ttl::Set(Some(expiry_ms)) => {
            entry.set_expiry(Some(expiry_ms));
            cx.changed(key, EventClass::Generic, "expire");
            cx.journal_as(&[
                b"PEXPIREAT",
                key,
                itoa::Buffer::new().format(expiry_ms).as_bytes(),
            ]);
        }
        Ttl::Set(None) if entry.expiry_ms().is_some() => {
            entry.set_expiry(None);
            cx.changed(key, EventClass::Generic, "persist");
            cx.journal_as(&[b"PERSIST", key]);
        }
        Ttl::Set(None) | Ttl::Keep => {}
    }
    Ok(())
}

pub fn set(cx: &mut Context, arguments: Arguments) -> Outcome {
    let options = WriteOptions::parse(&arguments[3..], &["nx", "xx", "ifeq", "get", "keepttl"])?;
    set_with(cx, arguments, arguments[2], options)
}

pub fn setex(cx: &mut Context, arguments: Arguments, form: TimeForm) -> Outcome {
    let lifetime = Some(Lifetime::Timed(form, arguments[2]));
    set_with(
        cx,
        arguments,
        arguments[3],
        WriteOptions {
            lifetime,
            ..Default::default()
        },
    )
}

pub fn getset(cx: &mut Context, arguments: Arguments) -> Outcome {
    set_with(
        cx,
        arguments,
        arguments[2],
        WriteOptions {
            returns_old: true,
            ..Default::default()
        },
    )
}

#[inline]
fn set_with(
    cx: &mut Context,
    arguments: Arguments,
    value: &[u8],
    options: WriteOptions,
) -> Outcome {
    let key = arguments[1];
    let ttl = options
        .lifetime
        .unwrap_or(Lifetime::Persist)
        .resolve(cx, arguments[0], 1)?;
    let ends_now = ends_now(cx, ttl);
    let mut entry = cx.db.entry(key);
    let is_allowed = match options.key {
        None => true,
        Some(Requirement::Equal(expected)) => entry.string()? == Some(expected),
        Some(requirement) => requirement.admits(entry.exists()),
    };
    match (options.returns_old, is_allowed) {
        (true, _) => cx.reply.bulk_or_null(entry.string()?),
        (false, true) => cx.reply.ok(),
        (false, false) => cx.reply.null(),
    }
    if is_allowed && !ends_now {
        entry.set_string(value, ttl);
        report_set(cx, key, ttl);
        journal_set(cx, key, value, ttl);
    } else if is_allowed && entry.remove() {
        deleted(cx, key, EventClass::Expired, "expired");
    }
    Ok(())
}

pub fn mset(cx: &mut Context, arguments: Arguments) -> Outcome {
    set_all(cx, pairs(arguments, "mset")?, None, Ttl::Set(None));
    cx.reply.ok();
    Ok(())
}

pub fn msetnx(cx: &mut Context, arguments: Arguments) -> Outcome {
    let pairs = pairs(arguments, "msetnx")?;
    let was_set = set_all(cx, pairs, Some(Requirement::Missing), Ttl::Set(None));
    cx.reply.flag(was_set);
    Ok(())
}

pub fn msetex(cx: &mut Context, arguments: Arguments) -> Outcome {
    const BAD_COUNT: &str = "ERR invalid numkeys value or out of range";
    let key_count = at_least(1, arguments[1], BAD_COUNT)?;
    i32::try_from(key_count).map_err(|_| CommandError::fixed(BAD_COUNT))?;
    let (words, options) = arguments[2..]
        .split_at_checked(2 * key_count)
        .ok_or(CommandError::SYNTAX)?;
    let (pairs, options) = (
        words.as_chunks().0,
        WriteOptions::parse(options, &["nx", "xx", "keepttl"])?,
    );
    let ttl = options
        .lifetime
        .unwrap_or(Lifetime::Persist)
        .resolve(cx, arguments[0], 1)?;
    let was_set = set_all(cx, pairs, options.key, ttl);
    if was_set {
        pairs
            .iter()
            .for_each(|[key, value]| journal_set(cx, key, value, ttl));
    }
    cx.reply.flag(was_set);
    Ok(())
}

fn pairs<'a>(arguments: Arguments<'a>, command: &str) -> Outcome<Pairs<'a>> {
    match arguments[1..].as_chunks() {
        (pairs, []) => Ok(pairs),
        _ => Err(CommandError::wrong_arity(command)),
    }
}

/// Sets every key, or none if any fails the requirement.
fn set_all(cx: &mut Context, pairs: Pairs, requirement: Option<Requirement>, ttl: Ttl) -> bool {
    let is_allowed = requirement.is_none_or(|requirement| {
        pairs
            .iter()
            .all(|[key, _]| requirement.admits(cx.db.entry(key).exists()))
    });
    for pairs in pairs.chunks(LOOK_AHEAD_KEYS).filter(|_| is_allowed) {
        cx.db.look_ahead(pairs.iter().map(|pair| pair[0]));
        for [key, value] in pairs {
            cx.db.entry(key).set_string(value, ttl);
            report_set(cx, key, ttl);
        }
    }
    is_allowed
}

fn ends_now(cx: &Context, ttl: Ttl) -> bool {
    matches!(ttl, Ttl::Set(Some(expiry_ms)) if is_past(cx, expiry_ms as i64))
}

#[inline]
fn report_set(cx: &mut Context, key: &[u8], ttl: Ttl) {
    cx.changed(key, EventClass::String, "set");
    if let Ttl::Set(Some(_)) = ttl {
        cx.changed(key, EventClass::Generic, "expire");
    }
}

/// The journal gets a `SET` with no condition and no relative time, which any replica understands.
#[inline]
pub fn journal_set(cx: &mut Context, key: &[u8], value: &[u8], ttl: Ttl) {
    match ttl {
        Ttl::Keep => cx.journal_as(&[b"SET", key, value, b"KEEPTTL"]),
        Ttl::Set(None) => cx.journal_as(&[b"SET", key, value]),
        Ttl::Set(Some(expiry_ms)) => {
            let mut digits = itoa::Buffer::new();
            cx.journal_as(&[
                b"SET",
                key,
                value,
                b"PXAT",
                digits.format(expiry_ms).as_bytes(),
            ]);
        }
    }
}

fn deleted(cx: &mut Context, key: &[u8], class: EventClass, event: &'static str) {
    cx.changed(key, class, event);
    cx.journal_as(&[b"DEL", key]);
}
