//! What the commands of several data types have in common.

pub mod algebra;
pub mod declared;
pub mod partial_sort;
pub mod popping;
pub mod sampling;
pub mod write_options;

use std::ops::Range;

use blitzkv_protocol::ReplyWriter;

use crate::commands::arguments::{check_allocation, integer};
use crate::engine::{CommandError, Context, EventClass, Outcome};
use crate::formats::rdb;
use crate::memory;
use crate::store::Ttl;
use crate::text::number::parse_i64;
use crate::value::{Collection, Kind, Value};

pub const MUST_BE_POSITIVE: &str = "ERR value is out of range, must be positive";

/// An integer that is `least` or more. Anything else gets the one `complaint`.
pub fn at_least(least: usize, text: &[u8], complaint: &'static str) -> Outcome<usize> {
    (parse_i64(text).and_then(|number| usize::try_from(number).ok()))
        .filter(|&number| number >= least)
        .ok_or(CommandError::fixed(complaint))
}

/// An integer whose sign picks a direction, so that it must be possible to negate it.
pub fn signed_count(text: &[u8]) -> Outcome<i64> {
    match integer(text)? {
        i64::MIN => Err(CommandError::fixed(
            "ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807",
        )),
        count => Ok(count),
    }
}

/// The indexes from `first` to `last` that exist. Negative ones count from the end.
pub fn index_range(first: i64, last: i64, len: usize) -> Range<usize> {
    let len = len as i64;
    let absolute = |index: i64| if index < 0 { index + len } else { index };
    let start = absolute(first).clamp(0, len);
    let end = absolute(last).saturating_add(1).clamp(start, len);
    start as usize..end as usize
}

/// Takes members out of a collection. If it loses any, `event` is reported, and then `del` if they
/// were its last. `take` is not run on a missing key. Returns how many were taken.
pub fn shrink<C: Collection>(
    cx: &mut Context,
    key: &[u8],
    event: &'static str,
    take: impl FnOnce(&mut C, &mut ReplyWriter) -> usize,
) -> Outcome<usize> {
    let mut entry = cx.db.entry(key);
    if !entry.expect_kind(C::KIND)? {
        return Ok(0);
    }
    let taken = entry.edit(|collection| take(collection, cx.reply))?;
    let key_is_gone = !entry.exists();
    if taken > 0 {
        cx.changed(key, event_class(C::KIND), event);
    }
    if key_is_gone {
        cx.changed(key, EventClass::Generic, "del");
    }
    Ok(taken)
}

/// Replaces `key` with the result of a `…STORE` command, or removes it if the result is empty.
pub fn store<C: Collection>(
    cx: &mut Context,
    key: &[u8],
    event: &'static str,
    result: C,
    len: usize,
) {
    let mut entry = cx.db.entry(key);
    if len > 0 {
        entry.put(result.into_value(), Ttl::Set(None));
        cx.changed(key, event_class(C::KIND), event);
    } else if entry.remove() {
        cx.changed(key, EventClass::Generic, "del");
    }
    cx.reply.count(len);
}

fn event_class(kind: Kind) -> EventClass {
    match kind {
        Kind::String => EventClass::String,
        Kind::Hash => EventClass::Hash,
        Kind::List => EventClass::List,
        Kind::Set => EventClass::Set,
        Kind::SortedSet => EventClass::SortedSet,
        Kind::Stream => EventClass::Stream,
    }
}

/// Builds a result from a collection's members. Decoded, they can take many times the memory that
/// they are stored in, so it gives up at the server's ceiling.
pub fn collect_bounded<T, C: FromIterator<T>>(members: impl IntoIterator<Item = T>) -> Outcome<C> {
    let (start, mut outcome) = (memory::thread_bytes(), Ok(()));
    let result = (members.into_iter())
        .take_while(|_| {
            outcome = check_growth(start);
            outcome.is_ok()
        })
        .collect();
    outcome.map(|()| result)
}

/// Whether a command may go on, which began when this thread had allocated `start`.
pub fn check_growth(start: isize) -> Outcome {
    // As much again, since a growing vector or map doubles.
    check_allocation(usize::try_from(memory::thread_bytes() - start).unwrap_or(0))
}

/// A value as a `DUMP` payload. It is decoded whole, so it must fit under the server's ceiling.
pub fn dump_payload(value: &Value, dialect: rdb::Dialect) -> Outcome<Vec<u8>> {
    check_allocation(2 * value.contents().size().raw.bytes())?;
    Ok(rdb::write_dump(&value.to_plain(), dialect))
}
