//! Finds the scalars of binary formats by their grammar. Records that are written as arrays have
//! no member names for marks to be learned from.

use serde::{Deserialize, Serialize};

use super::Cutter;

/// New formats go at the end.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Grammar {
    Pickle,
    MessagePack,
    Cbor,
}

/// One step through a value, and its length.
enum Item {
    Scalar(usize),
    /// Opens, closes or annotates a container.
    Glue(usize),
}

use Item::{Glue, Scalar};

/// The number in the `bytes` after the tag.
fn count(text: &[u8], bytes: usize, big_endian: bool) -> Option<usize> {
    let (field, append) = (text.get(1..=bytes)?, |sum: u64, &byte: &u8| {
        sum << 8 | u64::from(byte)
    });
    let count = if big_endian {
        field.iter().fold(0, append)
    } else {
        field.iter().rev().fold(0, append)
    };
    usize::try_from(count).ok().filter(|&it| it < text.len())
}

fn pickle(text: &[u8]) -> Option<Item> {
    let counted = |bytes: usize| Some(Scalar(1 + bytes + count(text, bytes, false)?));
    match text[0] {
        b'N' | 0x88 | 0x89 => Some(Scalar(1)),
        b'K' | b'h' => Some(Scalar(2)),
        b'M' => Some(Scalar(3)),
        b'J' | b'j' => Some(Scalar(5)),
        b'G' => Some(Scalar(9)),
        b'C' | b'U' | 0x8A | 0x8C => counted(1),
        b'B' | b'T' | b'X' => counted(4),
        0x80 | b'q' => Some(Glue(2)),
        b'r' => Some(Glue(5)),
        b'(' | b')' | b'.' | b']' | b'}' | b'R' | b'a' | b'b' | b'e' | b's' | b't' | b'u' => {
            Some(Glue(1))
        }
        0x81 | 0x85..=0x87 | 0x8F..=0x94 => Some(Glue(1)),
        _ => None,
    }
}

fn message_pack(text: &[u8]) -> Option<Item> {
    let counted =
        |bytes: usize, more: usize| Some(Scalar(1 + bytes + more + count(text, bytes, true)?));
    match usize::from(text[0]) {
        ..0x80 | 0xC0 | 0xC2 | 0xC3 | 0xE0.. => Some(Scalar(1)),
        0x80..0xA0 => Some(Glue(1)),
        tag @ 0xA0..0xC0 => Some(Scalar(1 + tag - 0xA0)),
        tag @ 0xC4..=0xC6 => counted(1 << (tag - 0xC4), 0),
        tag @ 0xC7..=0xC9 => counted(1 << (tag - 0xC7), 1),
        tag @ 0xCA..=0xD3 => Some(Scalar(1 + (1 << (tag % 4)))),
        tag @ 0xD4..=0xD8 => Some(Scalar(2 + (1 << (tag - 0xD4)))),
        tag @ 0xD9..=0xDB => counted(1 << (tag - 0xD9), 0),
        0xDC | 0xDE => Some(Glue(3)),
        0xDD | 0xDF => Some(Glue(5)),
        _ => None,
    }
}

fn cbor(text: &[u8]) -> Option<Item> {
    let (major, minor) = (text[0] >> 5, usize::from(text[0] & 31));
    let bytes = match minor {
        ..24 => 0,
        24..28 => 1 << (minor - 24),
        // Opens or closes an item of indefinite length.
        31 => return Some(Glue(1)),
        _ => return None,
    };
    Some(match major {
        2 | 3 if bytes == 0 => Scalar(1 + minor),
        2 | 3 => Scalar(1 + bytes + count(text, bytes, true)?),
        4..=6 => Glue(1 + bytes),
        _ => Scalar(1 + bytes),
    })
}

impl Grammar {
    pub const ALL: [Self; 3] = [Self::Pickle, Self::MessagePack, Self::Cbor];

    pub(super) fn cut(self, cutter: &mut Cutter) -> Option<()> {
        let (text, mut at) = (cutter.text, 0);
        while at < text.len() {
            let item = match self {
                Self::Pickle => pickle(&text[at..]),
                Self::MessagePack => message_pack(&text[at..]),
                Self::Cbor => cbor(&text[at..]),
            };
            match item? {
                Glue(length) => at += length,
                // A record starts with a container.
                Scalar(length) if at > 0 && length <= text.len() - at => {
                    cutter.bounded_value(at, at + length)?;
                    at += length;
                }
                Scalar(_) => return None,
            }
        }
        (at == text.len()).then_some(())
    }
}
