//! Guesses from one key which of its parts vary. A wrong guess costs memory and nothing else.

use std::ops::Range;

use smallvec::SmallVec;

use super::KeyBuffer;
use super::packing::{self, UUID_BYTES};

const PARTS_MAX: usize = 6;
const FIXED_BYTES_MAX: usize = 128;
const WORD_BYTES_MAX: usize = 40;

/// The variable parts of one key, in order. The rest of the key holds no `*`.
#[derive(Default)]
pub(in crate::store) struct Split(SmallVec<[Range<usize>; PARTS_MAX]>);

impl Split {
    /// All of the key from `start` on is one part.
    pub fn tail(key: &[u8], start: usize) -> Self {
        let mut split = Self::default();
        split.push(start..key.len());
        split
    }

    pub(super) fn push(&mut self, part: Range<usize>) {
        self.0.push(part);
    }

    pub fn pattern_text(&self, key: &[u8]) -> KeyBuffer {
        let (mut text, mut start) = (KeyBuffer::new(), 0);
        for part in &self.0 {
            text.extend_from_slice(&key[start..part.start]);
            text.push(b'*');
            start = part.end;
        }
        text.extend_from_slice(&key[start..]);
        text
    }

    pub fn parts<'a>(&self, key: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        self.0.iter().map(|part| &key[part.clone()])
    }
}

/// Words between separators are fixed; numbers, UUIDs and tokens vary. If all are words, the last
/// one varies.
pub(in crate::store) fn detect(key: &[u8]) -> Split {
    if key.first().is_some_and(u8::is_ascii_control) {
        return detect_binary(key);
    }
    let mut split = Split::default();
    let (mut start, mut last_start, mut variable_bytes) = (0, 0, 0);
    for segment in key.split(|&byte| is_separator(byte)) {
        if split.0.len() == PARTS_MAX - 1 || start - variable_bytes > FIXED_BYTES_MAX {
            split.push(start..key.len());
            return split;
        }
        if let Some(part) = variable_part(segment, start == 0) {
            variable_bytes += part.len();
            split.push(start + part.start..start + part.end);
        }
        last_start = start;
        start += segment.len() + 1;
    }
    if split.0.is_empty() {
        split.push(last_start..key.len());
    }
    split
}

/// The second choice, for keys such as `user:alice:cart` whose own pattern is too rare: only the
/// first word is fixed.
pub(in crate::store) fn detect_prefix(key: &[u8]) -> Split {
    if key.first().is_some_and(u8::is_ascii_control) {
        return Split::tail(key, binary_prefix_bytes(key));
    }
    let word_end = key
        .iter()
        .take(WORD_BYTES_MAX)
        .position(|&byte| is_separator(byte));
    Split::tail(
        key,
        word_end
            .filter(|&end| is_word(&key[..end]))
            .map_or(0, |end| end + 1),
    )
}

fn variable_part(segment: &[u8], opens_key: bool) -> Option<Range<usize>> {
    if let Some(start) = segment.len().checked_sub(UUID_BYTES)
        && packing::is_uuid(&segment[start..])
        && is_word(&segment[..start])
    {
        return Some(start..segment.len());
    }
    if is_word(segment) {
        return None;
    }
    let (word, rest) = segment.split_at(run(segment, is_word_byte));
    let (digits, tail) = rest.split_at(run(rest, |byte| byte.is_ascii_digit()));
    // Inside a key, `ab12` is more likely a token than a name and a number.
    let leads_number = word
        .last()
        .is_some_and(|&last| is_joiner(last) || opens_key && tail.is_empty());
    if leads_number
        && !digits.is_empty()
        && is_word(word)
        && tail.first().is_none_or(|&first| is_joiner(first))
        && is_word(tail)
    {
        return Some(word.len()..word.len() + digits.len());
    }
    let name_bytes = run(word, |byte| byte.is_ascii_lowercase());
    let leads_token = opens_key
        && (3..WORD_BYTES_MAX).contains(&name_bytes)
        && word.get(name_bytes).is_some_and(|&next| is_joiner(next));
    Some(if leads_token { name_bytes + 1 } else { 0 }..segment.len())
}

/// Serialized keys, such as Feast's, open with lengths and a name, and may close with a name.
fn detect_binary(key: &[u8]) -> Split {
    let start = binary_prefix_bytes(key);
    let name_bytes = key[start..]
        .iter()
        .rev()
        .take_while(|&&byte| is_word_byte(byte))
        .count();
    let has_name = start > 0 && (3..=WORD_BYTES_MAX).contains(&name_bytes);
    let mut split = Split::default();
    split.push(start..key.len() - if has_name { name_bytes } else { 0 });
    split
}

fn binary_prefix_bytes(key: &[u8]) -> usize {
    let lengths = run(key, |byte| byte.is_ascii_control());
    let name = run(&key[lengths..], is_word_byte);
    if name >= 2 && lengths + name <= FIXED_BYTES_MAX {
        lengths + name
    } else {
        0
    }
}

/// Text that a person might have named something. Random tokens change case far more often.
fn is_word(text: &[u8]) -> bool {
    text.len() <= WORD_BYTES_MAX
        && text.iter().all(|&byte| is_word_byte(byte))
        && text
            .windows(2)
            .filter(|pair| pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase())
            .count()
            <= 3
}

fn run(text: &[u8], accepts: impl Fn(u8) -> bool) -> usize {
    text.iter().take_while(|&&byte| accepts(byte)).count()
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || is_joiner(byte)
}

fn is_joiner(byte: u8) -> bool {
    matches!(byte, b'_' | b'-' | b'.')
}

fn is_separator(byte: u8) -> bool {
    matches!(byte, b':' | b'/' | b'|' | b'#' | b'{' | b'}')
}
