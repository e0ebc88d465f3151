//! Strings that hold a number.

use super::whole::journal_set;
use crate::commands::arguments::integer;
use crate::engine::{Arguments, CommandError, Context, EventClass, Outcome};
use crate::store::Ttl;
use crate::text::number::{FloatError, add_floats};

pub fn incrby(cx: &mut Context, arguments: Arguments) -> Outcome {
    add(cx, arguments[1], integer(arguments[2])?)
}

pub fn decrby(cx: &mut Context, arguments: Arguments) -> Outcome {
    let increment = integer(arguments[2])?.checked_neg();
    add(
        cx,
        arguments[1],
        increment.ok_or(CommandError::fixed("ERR decrement would overflow"))?,
    )
}

pub fn add(cx: &mut Context, key: &[u8], increment: i64) -> Outcome {
    let mut entry = cx.db.entry(key);
    let old = entry.string()?.map_or(Ok(0), integer)?;
    let new = old.checked_add(increment).ok_or(CommandError::OVERFLOW)?;
    entry.set_string(itoa::Buffer::new().format(new).as_bytes(), Ttl::Keep);
    cx.changed(key, EventClass::String, "incrby");
    cx.reply.integer(new);
    Ok(())
}

pub fn incrbyfloat(cx: &mut Context, arguments: Arguments) -> Outcome {
    let key = arguments[1];
    let mut entry = cx.db.entry(key);
    let new =
        add_floats(entry.string()?.unwrap_or(b"0"), arguments[2]).map_err(|error| match error {
            FloatError::NotFinite => {
                CommandError::fixed("ERR increment would produce NaN or Infinity")
            }
            FloatError::BadCurrent | FloatError::BadIncrement => CommandError::NOT_A_FLOAT,
        })?;
    entry.set_string(&new, Ttl::Keep);
    cx.changed(key, EventClass::String, "incrbyfloat");
    // A replica might round differently, so it gets the result.
    journal_set(cx, key, &new, Ttl::Keep);
    cx.reply.bulk(new);
    Ok(())
}
