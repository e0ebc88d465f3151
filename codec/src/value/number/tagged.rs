//! The integers of published binary formats, whose first byte tells their sign and width.
//!
//! One notation for all widths keeps a column cheap when its numbers outgrow those of the sample.

use serde::{Deserialize, Serialize};

/// New formats go at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Tagging {
    Pickle,
    MessagePack,
    Cbor,
    /// Ruby's, after the type byte.
    Marshal,
    Igbinary,
}

/// A spelling in the low bytes, first byte lowest, and its length.
type Spelled = (u128, usize);

/// The `count` bytes after the first of `text` as a big-endian number, and where they end.
fn big_endian(text: &[u8], count: usize) -> Option<(i64, usize)> {
    let bytes = text.get(1..=count)?.iter();
    let value = bytes.fold(0, |value, &byte| value << 8 | i64::from(byte));
    Some((value, count + 1))
}

fn little_endian(text: &[u8], count: usize) -> Option<(i64, usize)> {
    let (value, end) = big_endian(text, count)?;
    Some((reverse(value, count) as i64, end))
}

/// The low `count` bytes in the opposite order.
fn reverse(value: i64, count: usize) -> u64 {
    (value as u64).swap_bytes() >> (64 - 8 * count)
}

/// The low `count` bytes in two's complement.
pub(super) fn sign_extend(value: i64, count: usize) -> i64 {
    value << (64 - 8 * count) >> (64 - 8 * count)
}

/// 0 to 3, for a magnitude that needs 1, 2, 4 or 8 bytes.
fn size_class(magnitude: u64) -> u8 {
    u8::from(magnitude >> 8 != 0) + u8::from(magnitude >> 16 != 0) + u8::from(magnitude >> 32 != 0)
}

fn with_big_endian(tag: u8, value: i64, class: u8) -> Spelled {
    with_little_endian(tag, reverse(value, 1 << class) as i64, 1 << class)
}

fn with_little_endian(tag: u8, value: i64, count: usize) -> Spelled {
    let bytes = u128::from(value as u64) & ((1 << (8 * count)) - 1);
    (bytes << 8 | u128::from(tag), count + 1)
}

fn alone(byte: i64) -> Spelled {
    (u128::from(byte as u8), 1)
}

impl Tagging {
    pub const ALL: [Self; 5] = [
        Self::Pickle,
        Self::MessagePack,
        Self::Cbor,
        Self::Marshal,
        Self::Igbinary,
    ];

    /// The shortest spelling of `value`, which is the one that serializers write.
    #[inline]
    pub(super) fn spell(self, value: i64) -> Spelled {
        // For a negative number, its distance from -1.
        let (negative, distance) = (value < 0, (value ^ value >> 63) as u64);
        let bits = (u64::BITS - distance.leading_zeros()) as usize;
        match self {
            Self::Pickle => match value {
                0..=0xFF => with_little_endian(b'K', value, 1),
                0x100..=0xFFFF => with_little_endian(b'M', value, 2),
                _ if bits < 32 => with_little_endian(b'J', value, 4),
                _ => {
                    let count = bits / 8 + 1;
                    let (rest, length) = with_little_endian(count as u8, value, count);
                    (rest << 8 | 0x8A, length + 1)
                }
            },
            Self::MessagePack if (-32..128).contains(&value) => alone(value),
            Self::MessagePack => {
                let class = size_class(distance << u8::from(negative));
                with_big_endian(if negative { 0xD0 } else { 0xCC } + class, value, class)
            }
            Self::Cbor => {
                let (major, class) = (u8::from(negative) << 5, size_class(distance));
                match distance {
                    0..24 => alone(i64::from(major) + distance as i64),
                    _ => with_big_endian(major + 24 + class, distance as i64, class),
                }
            }
            Self::Marshal if (-123..123).contains(&value) => alone(value + 5 * value.signum()),
            Self::Marshal => {
                let count = bits.div_ceil(8);
                with_little_endian((count as i64 * value.signum()) as u8, value, count)
            }
            Self::Igbinary => {
                let class = size_class(value.unsigned_abs());
                let tag = [0x06, 0x08, 0x0A, 0x20][usize::from(class)] + u8::from(negative);
                with_big_endian(tag, value.unsigned_abs() as i64, class)
            }
        }
    }

    /// The integer at the front of `text` and its length, if it is spelled as [`spell`](Self::spell)
    /// would.
    pub fn read(self, text: &[u8]) -> Option<(i64, usize)> {
        let (value, length) = self.read_any_spelling(text)?;
        let bytes = text[..length].iter().rev();
        let spelled = bytes.fold(0, |spelled, &byte| spelled << 8 | u128::from(byte));
        (self.spell(value) == (spelled, length)).then_some((value, length))
    }

    fn read_any_spelling(self, text: &[u8]) -> Option<(i64, usize)> {
        let signed = |(value, end): (i64, usize)| (sign_extend(value, end - 1), end);
        let tag = *text.first()?;
        match (self, tag) {
            (Self::Pickle, b'K') => little_endian(text, 1),
            (Self::Pickle, b'M') => little_endian(text, 2),
            (Self::Pickle, b'J') => little_endian(text, 4).map(signed),
            (Self::Pickle, 0x8A) => {
                let count = text.get(1).filter(|count| (1..=8).contains(*count))?;
                let (value, end) = little_endian(&text[1..], usize::from(*count)).map(signed)?;
                Some((value, end + 1))
            }
            (Self::MessagePack, ..0x80 | 0xE0..) => Some(((tag as i8).into(), 1)),
            (Self::MessagePack, 0xCC..=0xCF) => big_endian(text, 1 << (tag - 0xCC)),
            (Self::MessagePack, 0xD0..=0xD3) => big_endian(text, 1 << (tag - 0xD0)).map(signed),
            (Self::Cbor, ..0x40) => {
                let (distance, end) = match tag & 31 {
                    small @ ..24 => (small.into(), 1),
                    class @ ..28 => big_endian(text, 1 << (class - 24))?,
                    _ => return None,
                };
                Some((if tag < 0x20 { distance } else { !distance }, end))
            }
            (Self::Marshal, _) => match i64::from(tag as i8) {
                count @ 1..=4 => little_endian(text, count as usize),
                count @ -4..=-1 => {
                    let (value, end) = little_endian(text, -count as usize)?;
                    Some((value - (1 << (-8 * count)), end))
                }
                small => Some((small - 5 * small.signum(), 1)),
            },
            (Self::Igbinary, 0x06..=0x0B | 0x20 | 0x21) => {
                let (magnitude, end) = big_endian(text, 1 << ((tag - 6) / 2).min(3))?;
                let sign = 1 - 2 * i64::from(tag & 1);
                Some((magnitude.wrapping_mul(sign), end))
            }
            _ => None,
        }
    }
}

#[test]
fn integers_are_spelled_as_their_formats_specify() {
    use Tagging::*;
    let cases: [(Tagging, i64, &[u8]); 23] = [
        (Pickle, 255, b"K\xFF"),
        (Pickle, 2013, b"M\xDD\x07"),
        (Pickle, -5, b"J\xFB\xFF\xFF\xFF"),
        (Pickle, 1 << 31, b"\x8A\x05\0\0\0\x80\0"),
        (MessagePack, -32, b"\xE0"),
        (MessagePack, 128, b"\xCC\x80"),
        (MessagePack, -128, b"\xD0\x80"),
        (MessagePack, -129, b"\xD1\xFF\x7F"),
        (MessagePack, 65_536, b"\xCE\0\x01\0\0"),
        (Cbor, 23, b"\x17"),
        (Cbor, -10, b"\x29"),
        (Cbor, -1000, b"\x39\x03\xE7"),
        (Cbor, 1 << 32, b"\x1B\0\0\0\x01\0\0\0\0"),
        (Marshal, 0, b"\0"),
        (Marshal, 122, b"\x7F"),
        (Marshal, 123, b"\x01\x7B"),
        (Marshal, -123, b"\x80"),
        (Marshal, -256, b"\xFF\0"),
        (Marshal, -257, b"\xFE\xFF\xFE"),
        (Marshal, 65_536, b"\x03\0\0\x01"),
        (Igbinary, 0, b"\x06\0"),
        (Igbinary, -256, b"\x09\x01\0"),
        (Igbinary, 1 << 32, b"\x20\0\0\0\x01\0\0\0\0"),
    ];
    for (tagging, value, text) in cases {
        assert_eq!(tagging.read(text), Some((value, text.len())), "{text:?}");
    }
    for (tagging, wasteful) in [(Pickle, b"M\x01\0"), (MessagePack, b"\xCD\0\x01")] {
        assert_eq!(tagging.read(wasteful), None);
    }
    // A damaged row may ask for any number.
    for tagging in Tagging::ALL {
        for value in [i64::MIN, i64::MAX] {
            let (spelled, length) = tagging.spell(value);
            let read = tagging.read(&spelled.to_le_bytes()[..length]);
            assert!(tagging == Marshal || read == Some((value, length)));
        }
    }
}
