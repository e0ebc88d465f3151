//! Names and figures as a report spells them.

use std::fmt::Write;

use indicatif::{HumanBytes, HumanCount};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};

use super::Field;

/// A user's bytes as text that shows them all. What is not UTF-8, or would be invisible, drive a
/// terminal or turn the text around, is escaped as redis-cli does, so different bytes stay different.
pub(super) fn spelled(bytes: &[u8]) -> String {
    fn escape(text: &mut String, bytes: &[u8]) {
        let _ = write!(text, "{}", bytes.escape_ascii());
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match is_printable(character) && character != '\\' {
                true => text.push(character),
                false => escape(&mut text, character.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
        escape(&mut text, chunk.invalid());
    }
    text
}

pub(super) fn is_printable(character: char) -> bool {
    match character.is_ascii() {
        true => !character.is_ascii_control(),
        // The letter before it keeps a combining mark from being escaped.
        false => String::from_iter(['a', character]).escape_debug().count() == 2,
    }
}

pub(super) fn size(bytes: u64) -> String {
    HumanBytes(bytes).to_string()
}

pub(super) fn count(number: u64) -> String {
    HumanCount(number).to_string()
}

/// Such as `1 key` or `1,200 keys`.
pub(super) fn counted(number: u64, noun: &str) -> String {
    let ending = if number == 1 { "" } else { "s" };
    format!("{} {noun}{ending}", count(number))
}

pub(super) fn factor(factor: f64) -> String {
    match factor < 0.95 {
        true => format!("{factor:.2}×"),
        false => format!("{factor:.1}×"),
    }
}

pub(super) fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// Only the whole is rounded to 100%.
pub(super) fn percent(part: u64, whole: u64) -> String {
    let percent = (100.0 * share(part, whole)).round();
    format!(
        "{}%",
        if part < whole {
            percent.min(99.0)
        } else {
            percent
        }
    )
}

pub(super) fn duration(seconds: u64) -> String {
    match seconds {
        ..120 => counted(seconds, "second"),
        120..7200 => counted(seconds / 60, "minute"),
        7200..172_800 => counted(seconds / 3600, "hour"),
        _ => counted(seconds / 86_400, "day"),
    }
}

/// The log's clock, to the second.
pub(super) fn now() -> String {
    let mut text = String::new();
    let _ = SystemTime.format_time(&mut Writer::new(&mut text));
    text.truncate(text.find('.').unwrap_or(0));
    text + "Z"
}

impl Field {
    pub(super) fn label(&self) -> &str {
        match self.name.as_str() {
            "" => "(whole value)",
            name => name,
        }
    }
}
