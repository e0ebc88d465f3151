//! The layouts in which Redis packs a small collection into one string.

use super::Error;
use crate::value::Strings;

pub(super) const END: u8 = 0xff;
/// Stands in a header for any count that does not fit it.
pub(super) const COUNT_UNKNOWN: u16 = u16::MAX;

#[derive(Clone, Copy)]
pub(super) enum Layout {
    Listpack,
    /// The listpack's forerunner, written until Redis 6.2.
    Ziplist,
    /// A small hash until Redis 2.4.
    Zipmap,
    IntegerSet,
}

impl Layout {
    /// Appends the elements of `packed` to `out`, integers as decimal text.
    pub fn unpack(self, packed: &[u8], out: &mut Strings) -> Result<(), Error> {
        let (unpacked, complaint) = match self {
            Self::Listpack => (
                entries(packed, 0, out, listpack_entry),
                "a listpack is malformed",
            ),
            Self::Ziplist => (
                entries(packed, 4, out, ziplist_entry),
                "a ziplist is malformed",
            ),
            Self::Zipmap => (zipmap(packed, out), "a zipmap is malformed"),
            Self::IntegerSet => (integer_set(packed, out), "a set of integers is malformed"),
        };
        unpacked.ok_or(Error::Damaged(complaint))
    }
}

enum Element<'a> {
    Text(&'a [u8]),
    Integer(i64),
}

/// The total length, `unused_bytes`, the count, the entries, and an end mark.
fn entries<'a>(
    packed: &'a [u8],
    unused_bytes: usize,
    out: &mut Strings,
    entry: impl Fn(&mut &'a [u8]) -> Option<Element<'a>>,
) -> Option<()> {
    let mut rest = packed.strip_suffix(&[END])?;
    let total_bytes = u32::from_le_bytes(take(&mut rest)?);
    rest.split_off(..unused_bytes)?;
    let count = u16::from_le_bytes(take(&mut rest)?);
    let count_before = out.len();
    while !rest.is_empty() {
        match entry(&mut rest)? {
            Element::Text(text) => out.push(text),
            Element::Integer(integer) => push_integer(out, integer),
        }
    }
    let counted = count == COUNT_UNKNOWN || usize::from(count) == out.len() - count_before;
    (counted && total_bytes as usize == packed.len()).then_some(())
}

fn listpack_entry<'a>(rest: &mut &'a [u8]) -> Option<Element<'a>> {
    let bytes_before = rest.len();
    let [tag] = take(rest)?;
    let element = match tag {
        0..0x80 => Element::Integer(tag.into()),
        0x80..0xc0 => text(usize::from(tag & 0x3f), rest)?,
        0xc0..0xe0 => {
            let thirteen_bits = i16::from_be_bytes([tag, take::<1>(rest)?[0]]);
            Element::Integer((thirteen_bits << 3 >> 3).into())
        }
        0xe0..0xf0 => text(
            u16::from_be_bytes([tag & 0x0f, take::<1>(rest)?[0]]).into(),
            rest,
        )?,
        0xf0 => text(u32::from_le_bytes(take(rest)?) as usize, rest)?,
        0xf1 => Element::Integer(signed(rest, 2)?),
        0xf2 => Element::Integer(signed(rest, 3)?),
        0xf3 => Element::Integer(signed(rest, 4)?),
        0xf4 => Element::Integer(signed(rest, 8)?),
        _ => return None,
    };
    // The entry's length follows it, seven bits a byte. Servers differ in how many bytes they spend
    // on some lengths, so read until the value is reached.
    let entry_bytes = (bytes_before - rest.len()) as u64;
    let mut stated_bytes = 0;
    while stated_bytes < entry_bytes {
        stated_bytes = stated_bytes << 7 | u64::from(take::<1>(rest)?[0] & 0x7f);
    }
    (stated_bytes == entry_bytes).then_some(element)
}

fn ziplist_entry<'a>(rest: &mut &'a [u8]) -> Option<Element<'a>> {
    // The length of the entry before, which only a backward walk needs.
    match take(rest)? {
        [END] => return None,
        [0xfe] => _ = take::<4>(rest)?,
        _ => {}
    }
    let [tag] = take(rest)?;
    Some(match tag {
        0..0x40 => text(tag.into(), rest)?,
        0x40..0x80 => text(
            u16::from_be_bytes([tag & 0x3f, take::<1>(rest)?[0]]).into(),
            rest,
        )?,
        0x80 => text(u32::from_be_bytes(take(rest)?) as usize, rest)?,
        0xc0 => Element::Integer(signed(rest, 2)?),
        0xd0 => Element::Integer(signed(rest, 4)?),
        0xe0 => Element::Integer(signed(rest, 8)?),
        0xf0 => Element::Integer(signed(rest, 3)?),
        0xf1..0xfe => Element::Integer((tag - 0xf1).into()),
        0xfe => Element::Integer(signed(rest, 1)?),
        _ => return None,
    })
}

/// The count of fields, each field and value after its length, and an end mark. A value's length is
/// followed by the number of unused bytes that follow the value.
fn zipmap(packed: &[u8], out: &mut Strings) -> Option<()> {
    const LONG: u8 = 254;
    let length = |rest: &mut &[u8]| match take(rest)? {
        [END] => None,
        [LONG] => Some(u32::from_le_bytes(take(rest)?) as usize),
        [short] => Some(usize::from(short)),
    };
    let mut rest = packed.strip_suffix(&[END])?;
    let ([stated_count], mut count) = (take(&mut rest)?, 0);
    while !rest.is_empty() {
        let field_bytes = length(&mut rest)?;
        out.push(rest.split_off(..field_bytes)?);
        let (value_bytes, [unused_bytes]) = (length(&mut rest)?, take(&mut rest)?);
        out.push(rest.split_off(..value_bytes)?);
        rest.split_off(..usize::from(unused_bytes))?;
        count += 1;
    }
    (stated_count >= LONG || usize::from(stated_count) == count).then_some(())
}

fn integer_set(mut rest: &[u8], out: &mut Strings) -> Option<()> {
    let width = u32::from_le_bytes(take(&mut rest)?) as usize;
    let count = u32::from_le_bytes(take(&mut rest)?);
    if !matches!(width, 2 | 4 | 8) {
        return None;
    }
    for _ in 0..count {
        push_integer(out, signed(&mut rest, width)?);
    }
    rest.is_empty().then_some(())
}

fn push_integer(out: &mut Strings, integer: i64) {
    out.push(itoa::Buffer::new().format(integer).as_bytes());
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}

fn text<'a>(length: usize, rest: &mut &'a [u8]) -> Option<Element<'a>> {
    rest.split_off(..length).map(Element::Text)
}

/// A little-endian two's-complement integer of `width` bytes.
fn signed(rest: &mut &[u8], width: usize) -> Option<i64> {
    let mut bytes = [0; 8];
    bytes[8 - width..].copy_from_slice(rest.split_off(..width)?);
    Some(i64::from_le_bytes(bytes) >> (64 - 8 * width))
}
