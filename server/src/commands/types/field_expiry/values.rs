//! Reading or writing the values of fields while changing how long they live.

use blitzkv_codec::Field;

use super::{
    CHANGED, Change, WRONG_FIELD_COUNT, change_fields, counted, plain_names, split_at_fields,
};
use crate::collections::LargeHash;
use crate::commands::types::keys::expiry::Condition;
use crate::commands::types::shared::write_options::{Lifetime, WriteOptions};
use crate::engine::{Arguments, Context, EventClass, Outcome};
use crate::store::Ttl;
use crate::value::Kind;

pub fn hgetdel(cx: &mut Context, arguments: Arguments) -> Outcome {
    get_and_change(
        cx,
        arguments[1],
        plain_names(arguments, WRONG_FIELD_COUNT)?,
        Change::Delete,
    )
}

pub fn hgetex(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, (options, rest)) = (arguments[1], split_at_fields(&arguments[2..])?);
    let (options, names) = (
        WriteOptions::parse(options, &["persist"])?,
        counted(rest, 1, WRONG_FIELD_COUNT)?,
    );
    cx.db.entry(key).expect_kind(Kind::Hash)?;
    match options
        .lifetime
        .unwrap_or(Lifetime::Keep)
        .resolve(cx, arguments[0], 0)?
    {
        Ttl::Set(expiry_ms) => get_and_change(cx, key, names, Change::to(cx, expiry_ms)),
        Ttl::Keep => {
            let mut entry = cx.db.entry(key);
            let hash = entry.for_fields(names).hash()?;
            cx.reply.array(names.len());
            names.iter().for_each(|name| {
                cx.reply
                    .bulk_or_null(hash.and_then(|hash| hash.get(name)).as_deref())
            });
            Ok(())
        }
    }
}

fn get_and_change(cx: &mut Context, key: &[u8], names: Arguments, change: Change) -> Outcome {
    cx.reply.array(names.len());
    change_fields(cx, key, names, change, |hash, name, reply| {
        reply.bulk_or_null(hash.get(name).as_deref());
        change.apply(hash, name, Condition::default()) >= CHANGED
    })
}

pub fn hsetex(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, (options, rest)) = (arguments[1], split_at_fields(&arguments[2..])?);
    let options = WriteOptions::parse(options, &["nx", "xx", "fnx", "fxx", "keepttl"])?;
    let words = counted(rest, 2, WRONG_FIELD_COUNT)?;
    let fields: Vec<Field> = words
        .as_chunks()
        .0
        .iter()
        .map(|&[name, value]| (name, value))
        .collect();

    let names: Vec<&[u8]> = fields.iter().map(|&(name, _)| name).collect();
    let exists = cx.db.entry(key).expect_kind(Kind::Hash)?;
    if options
        .key
        .is_some_and(|requirement| !requirement.admits(exists))
    {
        cx.reply.flag(false);
        return Ok(());
    }
    let ttl = options
        .lifetime
        .unwrap_or(Lifetime::Persist)
        .resolve(cx, arguments[0], 0)?;
    if let Some(requirement) = options.fields {
        let mut entry = cx.db.entry(key);
        let hash = entry.for_fields(&names).hash_names()?;
        let has = |name| hash.is_some_and(|hash| hash.contains(name));
        if !fields
            .iter()
            .all(|&(name, _)| requirement.admits(has(name)))
        {
            cx.reply.flag(false);
            return Ok(());
        }
    }

    cx.changed(key, EventClass::Hash, "hset");
    cx.reply.flag(true);
    match ttl {
        Ttl::Set(Some(expiry_ms)) => return set_expiring(cx, key, words, &fields, expiry_ms),
        Ttl::Keep if cx.db.entry(key).has_field_expiries() => {
            let update = |hash: &mut LargeHash| {
                fields
                    .iter()
                    .for_each(|(name, value)| _ = hash.update(name, value))
            };
            cx.db.entry(key).for_fields(&names).edit(update)?;
            journal_keeping_expiries(cx, key, words)?;
        }
        Ttl::Keep | Ttl::Set(None) => {
            cx.db.entry(key).set_fields(&fields)?;
            cx.journal_as(&[&[b"HSET", key], words].concat());
        }
    }
    Ok(())
}

/// Replicas before Redis 8 lack `HSETEX`, so they get the values and then the expiries again.
fn journal_keeping_expiries(cx: &mut Context, key: &[u8], words: Arguments) -> Outcome {
    if cx.server.journal.is_active() {
        cx.journal_as(&[&[b"HSET", key], words].concat());
        for &name in words.iter().step_by(2) {
            if let Some(at_ms) = cx.db.peek(key).field_expiry_ms(name)?.flatten() {
                Change::ExpireAt(at_ms).journal(cx, key, &[name]);
            }
        }
    }
    Ok(())
}

fn set_expiring(
    cx: &mut Context,
    key: &[u8],
    words: Arguments,
    fields: &[Field],
    expiry_ms: u64,
) -> Outcome {
    let change = Change::to(cx, Some(expiry_ms));
    let names: Vec<&[u8]> = fields.iter().map(|&(name, _)| name).collect();
    cx.changed(key, EventClass::Hash, "hexpire");
    let mut entry = cx.db.entry(key);
    if let Change::ExpireNow(_) = change {
        entry.remove_fields(&names)?;
        let key_is_gone = !entry.exists();
        cx.changed(key, EventClass::Hash, change.event());
        if key_is_gone {
            cx.changed(key, EventClass::Generic, "del");
        }
    } else {
        entry.for_fields(&names).edit(|hash: &mut LargeHash| {
            for (name, value) in fields {
                hash.insert_with_expiry(name, value, Some(expiry_ms));
            }
        })?;
        cx.journal_as(&[&[b"HSET", key], words].concat());
    }
    change.journal(cx, key, &names);
    Ok(())
}
