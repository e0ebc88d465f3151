//! Hashes, apart from the expiry of their fields.

use std::cell::Cell;

use blitzkv_codec::Field;
use blitzkv_protocol::ReplyWriter;
use smallvec::SmallVec;

use super::keys::scan::{self, ScanOptions};
use super::shared::sampling::distinct_positions;
use crate::commands::arguments::{
    REPEATED_BYTES_MAX, REPEATED_ITEMS_MAX, REPLY_TOO_LARGE, integer, is,
};
use crate::engine::{
    Arguments, CommandError, Context, EventClass, Flags, KeyUse, Keys, Outcome, Spec,
};
use crate::store::{Entry, HashView, Row};
use crate::text::number::{FloatError, add_floats, parse_i64};
use crate::value::Kind;

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("hdel", -3, Flags::WRITE_FAST, Keys::FIRST, hdel, "Removes fields from a hash.")
        .syntax("key field...").uses(&[KeyUse::RW_DELETE]),
    Spec::new("hexists", 3, Flags::READ_FAST, Keys::FIRST, hexists, "Says whether a hash has a field.")
        .syntax("key field").uses(&[KeyUse::RO]),
    Spec::new("hget", 3, Flags::READ_FAST, Keys::FIRST, hget, "Returns the value of a field.").with(Flags::READS_FIELD)
        .syntax("key field"),
    Spec::new("hgetall", 2, Flags::READONLY, Keys::FIRST, hgetall, "Returns every field of a hash with its value.").with(Flags::READS_ROW)
        .syntax("key"),
    Spec::new("hincrby", 4, Flags::GROW_FAST, Keys::FIRST, hincrby, "Adds an integer to a field.").with(Flags::READS_ROW)
        .syntax("key field amount"),
    Spec::new("hincrbyfloat", 4, Flags::GROW_FAST, Keys::FIRST, hincrbyfloat, "Adds a decimal number to a field.").with(Flags::READS_ROW)
        .syntax("key field amount"),
    Spec::new("hkeys", 2, Flags::READONLY, Keys::FIRST, hkeys, "Returns the field names of a hash.")
        .syntax("key"),
    Spec::new("hlen", 2, Flags::READ_FAST, Keys::FIRST, hlen, "Counts the fields of a hash.")
        .syntax("key").uses(&[KeyUse::RO]),
    Spec::new("hmget", -3, Flags::READ_FAST, Keys::FIRST, hmget, "Returns the values of several fields.").with(Flags::READS_ROW)
        .syntax("key field..."),
    Spec::new("hmset", -4, Flags::GROW_FAST, Keys::FIRST, hmset, "Sets fields of a hash and replies OK.").with(Flags::READS_ROW)
        .syntax("key (field value)...").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("hrandfield", -2, Flags::READONLY, Keys::FIRST, hrandfield, "Returns fields chosen at random.")
        .syntax("key [count [WITHVALUES]]"),
    Spec::new("hscan", -3, Flags::READONLY, Keys::FIRST, hscan, "Walks through a hash, a few fields at a time.")
        .syntax("key cursor [MATCH pattern] [COUNT count] [NOVALUES]"),
    Spec::new("hset", -4, Flags::GROW_FAST, Keys::FIRST, hset, "Sets fields of a hash and counts the new ones.").with(Flags::READS_ROW)
        .syntax("key (field value)...").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("hsetnx", 4, Flags::GROW_FAST, Keys::FIRST, hsetnx, "Sets a field that does not exist yet.")
        .syntax("key field value").uses(&[KeyUse::RW_INSERT]),
    Spec::new("hstrlen", 3, Flags::READ_FAST, Keys::FIRST, hstrlen, "Returns the length of a field's value.").with(Flags::READS_FIELD)
        .syntax("key field").uses(&[KeyUse::RO]),
    Spec::new("hvals", 2, Flags::READONLY, Keys::FIRST, hvals, "Returns the values of a hash.").with(Flags::READS_ROW)
        .syntax("key"),
];

fn hset(cx: &mut Context, arguments: Arguments) -> Outcome {
    let added = set_pairs(cx, arguments, "hset")?;
    cx.reply.count(added);
    Ok(())
}

fn hmset(cx: &mut Context, arguments: Arguments) -> Outcome {
    set_pairs(cx, arguments, "hmset")?;
    cx.reply.ok();
    Ok(())
}

fn set_pairs(cx: &mut Context, arguments: Arguments, command: &str) -> Outcome<usize> {
    let (pairs, []) = arguments[2..].as_chunks() else {
        return Err(CommandError::wrong_arity(command));
    };
    let mut entry = cx.db.entry(arguments[1]);
    let added = match *pairs {
        [[name, value]] => entry.set_fields(&[(name, value)])?,
        _ => {
            let fields = pairs.iter().map(|&[name, value]| (name, value));
            entry.set_fields(&fields.collect::<SmallVec<[Field; 32]>>())?
        }
    };
    cx.changed(arguments[1], EventClass::Hash, "hset");
    Ok(added)
}

fn hsetnx(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut entry = cx.db.entry(arguments[1]);
    let is_new = !has_field(&mut entry, arguments[2])?;
    if is_new {
        entry.set_fields(&[(arguments[2], arguments[3])])?;
        cx.changed(arguments[1], EventClass::Hash, "hset");
    }
    cx.reply.flag(is_new);
    Ok(())
}

fn hdel(cx: &mut Context, arguments: Arguments) -> Outcome {
    let key = arguments[1];
    let mut entry = cx.db.entry(key);
    let (removed, key_is_gone) = (entry.remove_fields(&arguments[2..])?, !entry.exists());
    if removed > 0 {
        cx.changed(key, EventClass::Hash, "hdel");
        if key_is_gone {
            cx.changed(key, EventClass::Generic, "del");
        }
    }
    cx.reply.count(removed);
    Ok(())
}

fn hincrby(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, name, increment) = (arguments[1], arguments[2], integer(arguments[3])?);
    let mut entry = cx.db.entry(key);
    let old = entry
        .hash_field(name)?
        .map_or(Some(0), parse_i64)
        .ok_or(CommandError::fixed("ERR hash value is not an integer"))?;
    let new = old.checked_add(increment).ok_or(CommandError::OVERFLOW)?;
    entry.update_field(name, itoa::Buffer::new().format(new).as_bytes())?;
    cx.changed(key, EventClass::Hash, "hincrby");
    cx.reply.integer(new);
    Ok(())
}

fn hincrbyfloat(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, name, increment) = (arguments[1], arguments[2], arguments[3]);
    // The increment is judged before the key is.
    add_floats(b"0", increment).map_err(|error| match error {
        FloatError::NotFinite => CommandError::fixed("ERR value is NaN or Infinity"),
        _ => CommandError::NOT_A_FLOAT,
    })?;
    let mut entry = cx.db.entry(key);
    let new =
        add_floats(entry.hash_field(name)?.unwrap_or(b"0"), increment).map_err(
            |error| match error {
                FloatError::NotFinite => {
                    CommandError::fixed("ERR increment would produce NaN or Infinity")
                }
                _ => CommandError::fixed("ERR hash value is not a float"),
            },
        )?;
    entry.update_field(name, &new)?;
    let field_expiry_ms = entry.field_expiry_ms(name)?.flatten();
    cx.changed(key, EventClass::Hash, "hincrbyfloat");
    // A replica might round differently, so it gets the result.
    cx.journal_as(&[b"HSET", key, name, &new]);
    if let Some(expiry_ms) = field_expiry_ms {
        cx.journal_as(&[
            b"HPEXPIREAT",
            key,
            expiry_ms.to_string().as_bytes(),
            b"FIELDS",
            b"1",
            name,
        ]);
    }
    cx.reply.bulk(new);
    Ok(())
}

fn hget(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply
        .bulk_or_null(cx.db.entry(arguments[1]).hash_field(arguments[2])?);
    Ok(())
}

fn hstrlen(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.count(
        cx.db
            .entry(arguments[1])
            .hash_field(arguments[2])?
            .map_or(0, <[u8]>::len),
    );
    Ok(())
}

fn hmget(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut entry = cx.db.entry(arguments[1]);
    let hash = entry.for_fields(&arguments[2..]).hash()?;
    cx.reply.array(arguments.len() - 2);
    for name in &arguments[2..] {
        cx.reply
            .bulk_or_null(hash.and_then(|hash| hash.get(name)).as_deref());
    }
    Ok(())
}

fn hexists(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply
        .flag(has_field(&mut cx.db.entry(arguments[1]), arguments[2])?);
    Ok(())
}

fn has_field(entry: &mut Entry, name: &[u8]) -> Outcome<bool> {
    let hash = entry.for_fields(&[name]).hash_names()?;
    Ok(hash.is_some_and(|hash| hash.contains(name)))
}

fn hlen(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.count(cx.db.entry(arguments[1]).hash_len()?);
    Ok(())
}

fn hgetall(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut entry = cx.db.entry(arguments[1]);
    let hash = entry.hash()?;
    cx.reply.map(hash.map_or(0, HashView::len));
    match hash {
        Some(HashView::Row(Row::Decoded(row))) => cx.reply.bulk_prefixes(row.padded()),
        Some(HashView::Row(Row::Plain(row))) => cx.reply.bulk_prefixes(row.padded()),
        Some(hash) => hash.for_each_at(0..hash.len(), true, |name, value| {
            cx.reply.bulk(name);
            cx.reply.bulk(value);
        }),
        None => {}
    }
    Ok(())
}

fn hkeys(cx: &mut Context, arguments: Arguments) -> Outcome {
    reply_column(cx.reply, cx.db.entry(arguments[1]).hash_names()?, false);
    Ok(())
}

fn hvals(cx: &mut Context, arguments: Arguments) -> Outcome {
    reply_column(cx.reply, cx.db.entry(arguments[1]).hash()?, true);
    Ok(())
}

fn reply_column(reply: &mut ReplyWriter, hash: Option<HashView>, of_values: bool) {
    reply.array(hash.map_or(0, HashView::len));
    if let Some(hash) = hash {
        hash.for_each_at(0..hash.len(), of_values, |name, value| {
            reply.bulk(if of_values { value } else { name })
        });
    }
}

fn hscan(cx: &mut Context, arguments: Arguments) -> Outcome {
    let cursor = scan::cursor(arguments[2])?;
    let mut entry = cx.db.entry(arguments[1]);
    let Some(hash) = entry.hash()? else {
        scan::reply_page(cx.reply, |_| 0);
        return Ok(());
    };
    let options = ScanOptions::parse(&arguments[3..], Some(Kind::Hash))?;
    scan::reply_page(cx.reply, |emit| {
        hash.scan(cursor, options.count, |name, value| {
            if options.matches(name) {
                emit(name);
                if !options.names_only {
                    emit(value);
                }
            }
        })
    });
    Ok(())
}

fn hrandfield(cx: &mut Context, arguments: Arguments) -> Outcome {
    let Some(count) = arguments.get(2) else {
        match cx.db.entry(arguments[1]).hash_names()? {
            Some(hash) => hash.for_each_at(random_positions(hash.len(), 1), false, |name, _| {
                cx.reply.bulk(name)
            }),
            None => cx.reply.null(),
        }
        return Ok(());
    };
    let count = integer(count)?;
    if count == i64::MIN {
        return Err(CommandError::new(format!(
            "ERR value is out of range, value must between {} and {}",
            -i64::MAX,
            i64::MAX
        )));
    }
    let with_values = match &arguments[3..] {
        [] => false,
        [option] if is(option, "withvalues") => true,
        _ => return Err(CommandError::SYNTAX),
    };
    if with_values && count.abs() > i64::MAX / 2 {
        return Err(CommandError::fixed("ERR value is out of range"));
    }
    let mut entry = cx.db.entry(arguments[1]);
    let Some(hash) = entry.hash()? else {
        cx.reply.array(0);
        return Ok(());
    };
    if count < 0 && count.unsigned_abs() > REPEATED_ITEMS_MAX {
        return Err(REPLY_TOO_LARGE);
    }
    let length = if count < 0 {
        count.unsigned_abs() as usize
    } else {
        hash.len().min(count as usize)
    };
    let (reply, is_too_large) = (&mut *cx.reply, Cell::new(false));
    let end_max = reply.as_bytes().len() + REPEATED_BYTES_MAX;
    reply.array(if with_values && !reply.is_resp3() {
        2 * length
    } else {
        length
    });
    let emit = |name: &[u8], value: &[u8]| {
        is_too_large.set(count < 0 && reply.as_bytes().len() > end_max);
        if with_values && reply.is_resp3() {
            reply.array(2);
        }
        reply.bulk(name);
        if with_values {
            reply.bulk(value);
        }
    };
    if count < 0 {
        let positions = random_positions(hash.len(), length).take_while(|_| !is_too_large.get());
        hash.for_each_at(positions, with_values, emit);
    } else {
        let mut positions = distinct_positions(hash.len(), length);
        positions.sort_unstable();
        hash.for_each_at(positions.into_iter(), with_values, emit);
    }
    if is_too_large.get() {
        Err(REPLY_TOO_LARGE)
    } else {
        Ok(())
    }
}

fn random_positions(len: usize, count: usize) -> impl Iterator<Item = usize> {
    (0..count).map(move |_| fastrand::usize(..len))
}
