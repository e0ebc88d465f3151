//! Strings as arrays of bits. Bit 0 is the highest bit of the first byte.

mod bitfield;

use std::ops::Range;

use super::strings::{clamped_range, edit_padded, string_bytes_max};
use crate::commands::arguments::{integer, is};
use crate::commands::types::shared::declared;
use crate::engine::{
    Arguments, CommandError, Context, EventClass, Flags, KeyUse, Keys, Outcome, Spec,
};
use crate::store::{StringPart, Ttl};
use crate::text::number::parse_i64;
use crate::value::Value;

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("bitcount", -2, Flags::READONLY, Keys::FIRST, bitcount, "Counts the set bits of a string.")
        .syntax("key [start [end [BYTE|BIT]]]"),
    Spec::new("bitfield", -2, Flags::GROW, Keys::FIRST, bitfield::bitfield, "Reads and changes integers of any width within a string.")
        .syntax("key [GET encoding offset|SET encoding offset value|INCRBY encoding offset increment|OVERFLOW (WRAP|SAT|FAIL)]...").uses_by_options(declared::bitfield_use),
    Spec::new("bitfield_ro", -2, Flags::READ_FAST, Keys::FIRST, bitfield::bitfield_ro, "Reads integers of any width within a string.")
        .syntax("key [GET encoding offset]..."),
    Spec::new("bitop", -4, Flags::GROW, Keys::between(2, -1), bitop, "Combines strings bit by bit and stores the result.")
        .syntax("(AND|OR|XOR|NOT) destination key...").uses(&[KeyUse::OW_UPDATE, KeyUse::READ]),
    Spec::new("bitpos", -3, Flags::READONLY, Keys::FIRST, bitpos, "Finds the first set or clear bit of a string.")
        .syntax("key bit [start [end [BYTE|BIT]]]"),
    Spec::new("getbit", 3, Flags::READ_FAST, Keys::FIRST, getbit, "Returns one bit of a string.")
        .syntax("key offset"),
    Spec::new("setbit", 4, Flags::GROW, Keys::FIRST, setbit, "Sets one bit of a string and returns its old value.")
        .syntax("key offset bit"),
];

/// The bit at which item number `text` starts, for items of `unit_bits`.
fn bit_offset(cx: &Context, text: &[u8], unit_bits: usize) -> Outcome<usize> {
    (parse_i64(text).and_then(|number| usize::try_from(number).ok()?.checked_mul(unit_bits)))
        .filter(|offset| offset / 8 < string_bytes_max(cx))
        .ok_or(CommandError::fixed(
            "ERR bit offset is not an integer or out of range",
        ))
}

fn mask(offset: usize) -> u8 {
    0x80 >> (offset % 8)
}

/// Bits beyond the end are clear. `offset` counts from the start of the whole string.
fn bit_at(part: &StringPart, offset: usize) -> bool {
    (part.bytes)
        .get(offset / 8 - part.start)
        .is_some_and(|byte| byte & mask(offset) != 0)
}

fn getbit(cx: &mut Context, arguments: Arguments) -> Outcome {
    let offset = bit_offset(cx, arguments[2], 1)?;
    cx.reply.flag(bit_at(
        &cx.db
            .entry(arguments[1])
            .string_part(|_| offset / 8..offset / 8 + 1)?,
        offset,
    ));
    Ok(())
}

fn setbit(cx: &mut Context, arguments: Arguments) -> Outcome {
    let offset = bit_offset(cx, arguments[2], 1)?;
    let new = match arguments[3] {
        b"0" => false,
        b"1" => true,
        _ => {
            return Err(CommandError::fixed(
                "ERR bit is not an integer or out of range",
            ));
        }
    };
    let mut entry = cx.db.entry(arguments[1]);
    let part = entry.string_part(|_| offset / 8..offset / 8 + 1)?;
    let old = bit_at(&part, offset);
    if old != new || part.bytes.is_empty() {
        let flip = if old == new { 0 } else { mask(offset) };
        edit_padded(&mut entry, offset / 8 + 1, |bytes| {
            bytes[offset / 8] ^= flip
        })?;
        cx.changed(arguments[1], EventClass::String, "setbit");
    }
    cx.reply.flag(old);
    Ok(())
}

/// `[first [last [BYTE | BIT]]]`.
struct Window {
    first: i64,
    last: Option<i64>,
    unit_bits: usize,
}

impl Window {
    fn parse(words: Arguments) -> Outcome<Self> {
        if words.len() > 3 {
            return Err(CommandError::SYNTAX);
        }
        let first = words.first().map_or(Ok(0), |text| integer(text))?;
        let unit_bits = match words.get(2) {
            Some(unit) if is(unit, "bit") => 1,
            Some(unit) if !is(unit, "byte") => return Err(CommandError::SYNTAX),
            _ => 8,
        };
        let last = words.get(1).map(|text| integer(text)).transpose()?;
        Ok(Self {
            first,
            last,
            unit_bits,
        })
    }

    /// The bytes that it touches in a string of this length.
    fn bytes(&self, len: usize) -> Range<usize> {
        let (head, _, tail) = self.cover(len);
        head.start / 8..tail.end.div_ceil(8)
    }

    /// The bits that it covers: those before its whole bytes, the bytes, and the bits after them.
    fn cover(&self, len: usize) -> (Range<usize>, Range<usize>, Range<usize>) {
        let units = clamped_range(
            self.first,
            self.last.unwrap_or(-1),
            len * 8 / self.unit_bits,
        );
        let (start, end) = (units.start * self.unit_bits, units.end * self.unit_bits);
        let head_end = start.next_multiple_of(8).min(end);
        let tail_start = (end / 8 * 8).max(head_end);
        (
            start..head_end,
            head_end / 8..tail_start / 8,
            tail_start..end,
        )
    }
}

fn bitcount(cx: &mut Context, arguments: Arguments) -> Outcome {
    let window = Window::parse(&arguments[2..])?;
    let mut entry = cx.db.entry(arguments[1]);
    let part = entry.string_part(|len| window.bytes(len))?;
    let is_backwards = window.first < 0 && window.last.is_some_and(|last| last < window.first);
    if is_backwards {
        cx.reply.count(0);
        return Ok(());
    }
    let (head, middle, tail) = window.cover(part.whole_len);
    let (words, rest) = part.bytes[middle.start - part.start..][..middle.len()].as_chunks();
    let counts = (words
        .iter()
        .map(|&word| u64::from_ne_bytes(word).count_ones()))
    .chain(rest.iter().map(|byte| byte.count_ones()))
    .chain(head.chain(tail).map(|offset| bit_at(&part, offset).into()));
    cx.reply.count(counts.map(|count| count as usize).sum());
    Ok(())
}

fn bitpos(cx: &mut Context, arguments: Arguments) -> Outcome {
    let wanted = match integer(arguments[2])? {
        bit @ (0 | 1) => bit == 1,
        _ => return Err(CommandError::fixed("ERR The bit argument must be 1 or 0.")),
    };
    let window = Window::parse(&arguments[3..])?;
    let mut entry = cx.db.entry(arguments[1]);
    if !entry.exists() {
        cx.reply.integer(if wanted { -1 } else { 0 });
        return Ok(());
    }
    let part = entry.string_part(|len| window.bytes(len))?;
    let (head, middle, tail) = window.cover(part.whole_len);
    // With no end given, the string counts as followed by zeros.
    let padding = (!wanted && window.last.is_none() && !middle.is_empty()).then_some(tail.end);
    let barren = [if wanted { 0 } else { u8::MAX }; 16];
    let blocks = part.bytes[middle.start - part.start..][..middle.len()]
        .as_chunks()
        .0
        .iter();
    let skipped = blocks.take_while(|&&block| block == barren).count() * barren.len();
    let mut candidates = head
        .chain((middle.start + skipped) * 8..middle.end * 8)
        .chain(tail);
    let found = candidates
        .find(|&offset| bit_at(&part, offset) == wanted)
        .or(padding);
    cx.reply.integer(found.map_or(-1, |offset| offset as i64));
    Ok(())
}

fn bitop(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (operation, destination, others) = (arguments[1], arguments[2], &arguments[4..]);
    let combine: fn(&mut [u8], &[u8]) = match operation {
        _ if is(operation, "and") => |result, other| {
            result[other.len()..].fill(0);
            result
                .iter_mut()
                .zip(other)
                .for_each(|(byte, other)| *byte &= other);
        },
        _ if is(operation, "or") => |result, other| {
            result
                .iter_mut()
                .zip(other)
                .for_each(|(byte, other)| *byte |= other)
        },
        _ if is(operation, "xor") => |result, other| {
            result
                .iter_mut()
                .zip(other)
                .for_each(|(byte, other)| *byte ^= other)
        },
        _ if !is(operation, "not") => return Err(CommandError::SYNTAX),
        _ if others.is_empty() => |result, _| result.iter_mut().for_each(|byte| *byte = !*byte),
        _ => {
            return Err(CommandError::fixed(
                "ERR BITOP NOT must be called with a single source key.",
            ));
        }
    };
    let mut result = cx
        .db
        .entry(arguments[3])
        .string()?
        .unwrap_or_default()
        .to_vec();
    if is(operation, "not") {
        combine(&mut result, b"");
    }
    for key in others {
        let mut entry = cx.db.entry(key);
        let other = entry.string()?.unwrap_or_default();
        result.resize(result.len().max(other.len()), 0);
        combine(&mut result, other);
    }
    cx.reply.count(result.len());
    let mut entry = cx.db.entry(destination);
    if !result.is_empty() {
        result.shrink_to_fit();
        entry.put(Value::String(result), Ttl::Set(None));
        cx.changed(destination, EventClass::String, "set");
    } else if entry.remove() {
        cx.changed(destination, EventClass::Generic, "del");
    }
    Ok(())
}
