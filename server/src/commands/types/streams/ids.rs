//! IDs as clients write them.

use std::ops::RangeInclusive;

use smallvec::SmallVec;

use crate::collections::stream::Id;
use crate::engine::{Arguments, CommandError, Outcome};

const INVALID: CommandError =
    CommandError::fixed("ERR Invalid stream ID specified as stream command argument");
const TEXT_BYTES_MAX: usize = 127;

/// `time-sequence`, or a time alone for its first ID.
pub fn exact(text: &[u8]) -> Outcome<Id> {
    completed(text, 0)
}

pub fn all_exact(words: Arguments) -> Outcome<SmallVec<[Id; 8]>> {
    words.iter().map(|word| exact(word)).collect()
}

/// An ID, `-` for the lowest or `+` for the highest.
pub fn exact_or_end(text: &[u8]) -> Outcome<Id> {
    bound(text, 0)
}

/// The time of `time-*`.
pub fn time_only(text: &[u8]) -> Option<u64> {
    number(
        text.strip_suffix(b"-*")
            .filter(|_| text.len() <= TEXT_BYTES_MAX)?,
    )
    .ok()
}

/// The first ID of a range. After `(` it is left out.
pub fn start(text: &[u8]) -> Outcome<Id> {
    match text.strip_prefix(b"(") {
        Some(text) => (exact(text)?.next())
            .ok_or(CommandError::fixed("ERR invalid start ID for the interval")),
        None => bound(text, 0),
    }
}

pub fn range(first: &[u8], last: &[u8]) -> Outcome<RangeInclusive<Id>> {
    let first = start(first)?;
    let last = match last.strip_prefix(b"(") {
        Some(text) => (completed(text, u64::MAX)?.previous())
            .ok_or(CommandError::fixed("ERR invalid end ID for the interval"))?,
        None => bound(last, u64::MAX)?,
    };
    Ok(first..=last)
}

fn bound(text: &[u8], missing_sequence: u64) -> Outcome<Id> {
    match text {
        b"-" => Ok(Id::ZERO),
        b"+" => Ok(Id::MAX),
        _ => completed(text, missing_sequence),
    }
}

fn completed(text: &[u8], missing_sequence: u64) -> Outcome<Id> {
    match text.iter().position(|&byte| byte == b'-') {
        _ if text.len() > TEXT_BYTES_MAX => Err(INVALID),
        Some(dash) => Ok(Id::new(number(&text[..dash])?, number(&text[dash + 1..])?)),
        None => Ok(Id::new(number(text)?, missing_sequence)),
    }
}

/// Spaces, a plus sign and zeros may lead, as in Redis.
fn number(text: &[u8]) -> Outcome<u64> {
    let text = str::from_utf8(text.trim_ascii_start()).or(Err(INVALID))?;
    text.parse().or(Err(INVALID))
}
