//! Reading and changing parts of a string.

use std::ops::Range;

use crate::commands::arguments::{check_allocation, integer};
use crate::commands::types::shared::index_range;
use crate::engine::{Arguments, CommandError, Context, EventClass, Outcome};
use crate::store::{Entry, OnExpiry};

const TOO_LONG: CommandError =
    CommandError::fixed("ERR string exceeds maximum allowed size (proto-max-bulk-len)");
/// A growing string reserves a quarter more than it needs, up to this.
const SPARE_BYTES_MAX: usize = 1 << 20;

/// The longest string that a command may build.
pub fn string_bytes_max(cx: &Context) -> usize {
    // A replayed write was accepted once, perhaps before the setting was lowered.
    let replayed_max = if cx.client.on_expiry == OnExpiry::Ignore {
        isize::MAX as usize >> 4
    } else {
        0
    };
    (cx.server.config.load().proto_max_bulk_len as usize).max(replayed_max)
}

/// Like [`index_range`], but a range that ends before the start still holds the first index.
pub fn clamped_range(first: i64, last: i64, len: usize) -> Range<usize> {
    index_range(first, last.max(-(len as i64)), len)
}

/// Edits a string after padding it with zeros to at least `length` bytes.
pub fn edit_padded<T>(
    entry: &mut Entry,
    length: usize,
    edit: impl FnOnce(&mut [u8]) -> T,
) -> Outcome<T> {
    // A compressed string is made plain first.
    let plain_bytes = length.max(entry.string_len()?);
    check_allocation(plain_bytes.saturating_sub(entry.memory_bytes().unwrap_or(0)))?;
    let existed = entry.exists();
    let result = entry.edit_string(|bytes| {
        if length > bytes.capacity() {
            let spare = (bytes.len() / 4).min(SPARE_BYTES_MAX);
            bytes.try_reserve_exact(length + spare - bytes.len()).ok()?;
        }
        bytes.resize(length.max(bytes.len()), 0);
        Some(edit(bytes))
    })?;
    if result.is_none() && !existed {
        entry.remove();
    }
    result.ok_or(CommandError::fixed(
        "OOM not enough memory for a string of that size",
    ))
}

pub fn strlen(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.count(cx.db.entry(arguments[1]).string_len()?);
    Ok(())
}

pub fn getrange(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (first, last) = (integer(arguments[2])?, integer(arguments[3])?);
    let mut entry = cx.db.entry(arguments[1]);
    let is_backwards = last < first && first < 0;
    let pick = |len| {
        if is_backwards {
            0..0
        } else {
            clamped_range(first, last, len)
        }
    };
    cx.reply.bulk(entry.string_part(pick)?.bytes);
    Ok(())
}

pub fn append(cx: &mut Context, arguments: Arguments) -> Outcome {
    overwrite(cx, arguments[1], None, arguments[2], "append")
}

pub fn setrange(cx: &mut Context, arguments: Arguments) -> Outcome {
    let offset = usize::try_from(integer(arguments[2])?)
        .map_err(|_| CommandError::fixed("ERR offset is out of range"))?;
    match arguments[3] {
        [] => strlen(cx, arguments),
        part => overwrite(cx, arguments[1], Some(offset), part, "setrange"),
    }
}

/// Writes `part` at `offset`, or else at the end, and replies with the new length.
fn overwrite(
    cx: &mut Context,
    key: &[u8],
    offset: Option<usize>,
    part: &[u8],
    event: &'static str,
) -> Outcome {
    let bytes_max = string_bytes_max(cx);
    let mut entry = cx.db.entry(key);
    let old_length = entry.string_len()?;
    let start = offset.unwrap_or(old_length);
    let end = start
        .checked_add(part.len())
        .filter(|&end| end <= bytes_max)
        .ok_or(TOO_LONG)?;
    edit_padded(&mut entry, end, |bytes| {
        bytes[start..end].copy_from_slice(part)
    })?;
    cx.changed(key, EventClass::String, event);
    cx.reply.count(end.max(old_length));
    Ok(())
}
