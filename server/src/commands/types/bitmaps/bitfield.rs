//! Integers of any width at any bit of a string.

use std::ops::Range;

use super::bit_offset;
use crate::commands::arguments::{integer, is};
use crate::commands::types::strings::edit_padded;
use crate::engine::{Arguments, CommandError, Context, EventClass, Outcome};
use crate::text::number::parse_i64;

#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Get,
    Set(i64),
    Add(i64),
}

struct Step {
    field: BitField,
    action: Action,
    overflow: Overflow,
}

pub fn bitfield(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, steps) = (arguments[1], parse_steps(cx, &arguments[2..])?);
    let writes = steps.iter().filter(|step| step.action != Action::Get);
    let Some(length) = writes.map(|step| step.field.bytes().end).max() else {
        return read_all(cx, key, &steps);
    };
    let mut entry = cx.db.entry(key);
    let mut has_changed = entry.string_len()? < length;
    cx.reply.array(steps.len());
    edit_padded(&mut entry, length, |bytes| {
        for step in &steps {
            let old = step.field.read(bytes);
            let Some(new) = step.outcome(old) else {
                cx.reply.null();
                continue;
            };
            if new != old {
                step.field.write(bytes, new);
                has_changed = true;
            }
            cx.reply.integer(if let Action::Add(_) = step.action {
                new
            } else {
                old
            });
        }
    })?;
    if has_changed {
        cx.changed(key, EventClass::String, "setbit");
    }
    Ok(())
}

pub fn bitfield_ro(cx: &mut Context, arguments: Arguments) -> Outcome {
    let steps = parse_steps(cx, &arguments[2..])?;
    if steps.iter().any(|step| step.action != Action::Get) {
        return Err(CommandError::fixed(
            "ERR BITFIELD_RO only supports the GET subcommand",
        ));
    }
    read_all(cx, arguments[1], &steps)
}

fn read_all(cx: &mut Context, key: &[u8], steps: &[Step]) -> Outcome {
    let mut entry = cx.db.entry(key);
    let ranges = || steps.iter().map(|step| step.field.bytes());
    let start = ranges().map(|range| range.start).min().unwrap_or(0);
    let part = entry.string_part(|_| start..ranges().map(|range| range.end).max().unwrap_or(0))?;
    cx.reply.array(steps.len());
    for Step { field, .. } in steps {
        let offset = field.offset - part.start * 8;
        cx.reply
            .integer(BitField { offset, ..*field }.read(part.bytes));
    }
    Ok(())
}

fn parse_steps(cx: &Context, mut words: Arguments) -> Outcome<Vec<Step>> {
    let (mut steps, mut overflow) = (Vec::new(), Overflow::Wrap);
    loop {
        let (field, action);
        (field, action, words) = match words {
            [] => return Ok(steps),
            [name, kind, offset, rest @ ..] if is(name, "get") => {
                (BitField::parse(cx, kind, offset)?, Action::Get, rest)
            }
            [name, kind, offset, value, rest @ ..] if is(name, "set") => (
                BitField::parse(cx, kind, offset)?,
                Action::Set(integer(value)?),
                rest,
            ),
            [name, kind, offset, value, rest @ ..] if is(name, "incrby") => (
                BitField::parse(cx, kind, offset)?,
                Action::Add(integer(value)?),
                rest,
            ),
            [name, policy, rest @ ..] if is(name, "overflow") => {
                overflow = match policy {
                    _ if is(policy, "wrap") => Overflow::Wrap,
                    _ if is(policy, "sat") => Overflow::Saturate,
                    _ if is(policy, "fail") => Overflow::Fail,
                    _ => return Err(CommandError::fixed("ERR Invalid OVERFLOW type specified")),
                };
                words = rest;
                continue;
            }
            _ => return Err(CommandError::SYNTAX),
        };
        steps.push(Step {
            field,
            action,
            overflow,
        });
    }
}

impl Step {
    /// The field's next value, or `None` if it overflows and may not.
    fn outcome(&self, old: i64) -> Option<i64> {
        let wanted = match self.action {
            Action::Get => old.into(),
            Action::Set(value) if self.field.is_signed => value.into(),
            // Redis takes a negative value for an unsigned field as a very large one.
            Action::Set(value) => i128::from(value as u64),
            Action::Add(increment) => i128::from(old) + i128::from(increment),
        };
        let wrapped = self.field.wrap(wanted as u64);
        let max = i64::MAX >> (64 - self.field.bits - usize::from(!self.field.is_signed));
        match self.overflow {
            _ if i128::from(wrapped) == wanted => Some(wrapped),
            Overflow::Wrap => Some(wrapped),
            Overflow::Saturate if wanted > 0 => Some(max),
            Overflow::Saturate => Some(if self.field.is_signed { !max } else { 0 }),
            Overflow::Fail => None,
        }
    }
}

/// A big-endian integer of 1 to 64 bits; at most 63 if it is unsigned.
#[derive(Clone, Copy)]
struct BitField {
    is_signed: bool,
    bits: usize,
    offset: usize,
}

impl BitField {
    fn parse(cx: &Context, kind: &[u8], offset: &[u8]) -> Outcome<Self> {
        let (is_signed, bits) = match (kind.first(), kind.get(1..).and_then(parse_i64)) {
            (Some(b'i'), Some(bits @ 1..=64)) => (true, bits as usize),
            (Some(b'u'), Some(bits @ 1..=63)) => (false, bits as usize),
            _ => {
                return Err(CommandError::fixed(
                    "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
                ));
            }
        };
        let offset = match offset {
            [b'#', index @ ..] => bit_offset(cx, index, bits)?,
            _ => bit_offset(cx, offset, 1)?,
        };
        Ok(Self {
            is_signed,
            bits,
            offset,
        })
    }

    /// The bytes that the field touches: nine at most.
    fn bytes(self) -> Range<usize> {
        self.offset / 8..(self.offset + self.bits).div_ceil(8)
    }

    /// The bits of the last byte that come after the field.
    fn trailing_bits(self) -> usize {
        self.bytes().end * 8 - self.offset - self.bits
    }

    /// What the lowest bits of `raw` mean in this field.
    fn wrap(self, raw: u64) -> i64 {
        let unused = 64 - self.bits;
        if self.is_signed {
            (raw << unused) as i64 >> unused
        } else {
            (raw << unused >> unused) as i64
        }
    }

    fn read(self, bytes: &[u8]) -> i64 {
        let touched = self.bytes().map(|at| bytes.get(at).copied().unwrap_or(0));
        let window = touched.fold(0u128, |window, byte| window << 8 | u128::from(byte));
        self.wrap((window >> self.trailing_bits()) as u64)
    }

    fn write(self, bytes: &mut [u8], value: i64) {
        let flips = (self.read(bytes) ^ value) as u64 & u64::MAX >> (64 - self.bits);
        let flips = (u128::from(flips) << self.trailing_bits()).to_le_bytes();
        bytes[self.bytes()]
            .iter_mut()
            .rev()
            .zip(flips)
            .for_each(|(byte, flip)| *byte ^= flip);
    }
}
