//! The spellings of numbers. A form accepts only text that it writes back byte for byte.

use serde::{Deserialize, Serialize};

use super::calendar::{self, DATE_BYTES, DAY_SECONDS, TIME_BYTES};
use super::digits::{self, DIGITS_MAX, POWERS_OF_TEN};
use super::tagged::{Tagging, sign_extend};
use crate::output::Output;
use crate::varint;

pub(crate) const FLOAT_SCALE_MAX: u8 = 9;
/// Up to here, every integer is a float and no two decimals are the same float.
const FLOAT_MANTISSA_MAX: f64 = 1e15;

/// How an integer, the mantissa, is written. New notations go at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Notation {
    /// An optional minus, at least `width` digits, and `scale` more after a point.
    Decimal { width: u8, scale: u8 },
    /// `YYYY-MM-DD` with `mark` for the hyphens; counts days.
    Date { mark: u8 },
    /// A date, `separator`, `hh:mm:ss` and `scale` digits after a point; counts the last digit.
    Timestamp { mark: u8, separator: u8, scale: u8 },
    /// Protobuf's base-128 integer, in as few bytes as it needs.
    Varint,
    /// An integer of 1 to 8 bytes, as in Java serialization.
    BigEndian { bytes: u8 },
    /// An integer of 1 to 8 bytes, or the bits of a float, as in protobuf.
    LittleEndian { bytes: u8 },
    /// An integer of 1 to 8 bytes in two's complement.
    Signed { big_endian: bool, bytes: u8 },
    /// An integer whose first byte tells its width.
    Tagged(Tagging),
    /// A base-128 integer with its sign in the lowest bit, as in Avro and Thrift.
    Zigzag,
    /// The 64-bit float nearest to a decimal with `scale` digits after its point, the last not 0.
    Float { big_endian: bool, scale: u8 },
}

/// The bits of the float nearest to a decimal. IEEE 754 fixes the result on every machine.
fn float_bits(mantissa: i64, scale: u8) -> i64 {
    (mantissa as f64 / POWERS_OF_TEN[usize::from(scale)] as f64).to_bits() as i64
}

/// Splits `scale` digits and their point off the end of `text`.
#[inline(always)]
fn split_fraction(text: &[u8], scale: u8) -> Option<(&[u8], &[u8])> {
    if scale == 0 {
        return Some((text, &[]));
    }
    let (whole, fraction) = text.split_at(text.len().checked_sub(scale.into())?);
    Some((whole.strip_suffix(b".")?, fraction))
}

#[inline(always)]
fn write_fraction(fraction: u64, scale: u8, out: &mut Output) {
    out.push_block(b".", 1);
    digits::write(fraction, scale.into(), out);
}

impl Notation {
    fn unsigned(big_endian: bool, bytes: u8) -> Self {
        if big_endian {
            Self::BigEndian { bytes }
        } else {
            Self::LittleEndian { bytes }
        }
    }

    pub fn is_binary(self) -> bool {
        !matches!(
            self,
            Self::Decimal { .. } | Self::Date { .. } | Self::Timestamp { .. }
        )
    }

    /// How many bytes at the front of `text` would be a binary number or a natural one in digits.
    pub fn length_in(self, text: &[u8]) -> Option<usize> {
        match self {
            Self::Decimal { .. } => Some(text.iter().take_while(|it| it.is_ascii_digit()).count()),
            Self::Date { .. } | Self::Timestamp { .. } => None,
            Self::Varint | Self::Zigzag => varint::read(text).map(|read| read.1),
            Self::Tagged(tagging) => tagging.read(text).map(|read| read.1),
            Self::Float { .. } => Some(size_of::<f64>()),
            Self::BigEndian { bytes }
            | Self::LittleEndian { bytes }
            | Self::Signed { bytes, .. } => Some(bytes.into()),
        }
    }

    pub fn is_sound(self) -> bool {
        match self {
            Self::Decimal { width, scale } => {
                width > 0 && usize::from(width) + usize::from(scale) <= DIGITS_MAX
            }
            Self::Timestamp { scale, .. } => scale <= 9,
            Self::BigEndian { bytes }
            | Self::LittleEndian { bytes }
            | Self::Signed { bytes, .. } => (1..=8).contains(&bytes),
            Self::Float { scale, .. } => scale <= FLOAT_SCALE_MAX,
            Self::Date { .. } | Self::Varint | Self::Tagged(_) | Self::Zigzag => true,
        }
    }

    #[inline(always)]
    pub fn parse(self, text: &[u8]) -> Option<i64> {
        match self {
            Self::Decimal { width, scale } => {
                let (negative, text) = text
                    .strip_prefix(b"-")
                    .map_or((false, text), |text| (true, text));
                let (whole, fraction) = split_fraction(text, scale)?;
                let padded_right =
                    whole.len() == width.into() || (whole.len() > width.into() && whole[0] != b'0');
                if !padded_right || whole.len() + fraction.len() > DIGITS_MAX {
                    return None;
                }
                let magnitude =
                    i64::try_from(digits::parse(digits::parse(0, whole)?, fraction)?).ok()?;
                if negative {
                    (magnitude != 0).then_some(-magnitude)
                } else {
                    Some(magnitude)
                }
            }
            _ => self.parse_other(text),
        }
    }

    fn parse_other(self, text: &[u8]) -> Option<i64> {
        let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
        match self {
            Self::Decimal { .. } => self.parse(text),
            Self::Date { mark } => calendar::parse_date(text, mark),
            Self::Timestamp {
                mark,
                separator,
                scale,
            } => {
                let (whole, fraction) = split_fraction(text, scale)?;
                if whole.len() != DATE_BYTES + 1 + TIME_BYTES || whole[DATE_BYTES] != separator {
                    return None;
                }
                let days = calendar::parse_date(&whole[..DATE_BYTES], mark)?;
                let seconds = days * DAY_SECONDS + calendar::parse_time(&whole[DATE_BYTES + 1..])?;
                let ticks = seconds.checked_mul(POWERS_OF_TEN[usize::from(scale)] as i64)?;
                ticks.checked_add(digits::parse(0, fraction)? as i64)
            }
            Self::Varint => {
                let (value, length) = varint::read(text)?;
                let is_shortest = match length {
                    1 => true,
                    10 => text[9] == 1,
                    _ => text[length - 1] != 0,
                };
                (is_shortest && length == text.len()).then_some(value as i64)
            }
            Self::BigEndian { bytes } => {
                (text.len() == bytes.into()).then(|| text.iter().fold(0, append) as i64)
            }
            Self::LittleEndian { bytes } => {
                (text.len() == bytes.into()).then(|| text.iter().rev().fold(0, append) as i64)
            }
            Self::Signed { big_endian, bytes } => {
                let unsigned = Self::unsigned(big_endian, bytes).parse_other(text)?;
                Some(sign_extend(unsigned, bytes.into()))
            }
            Self::Tagged(tagging) => {
                let (value, length) = tagging.read(text)?;
                (length == text.len()).then_some(value)
            }
            Self::Zigzag => {
                let folded = Self::Varint.parse_other(text)?;
                Some((folded as u64 >> 1) as i64 ^ -(folded & 1))
            }
            Self::Float { big_endian, scale } => {
                let bits = Self::unsigned(big_endian, 8).parse_other(text)?;
                let scaled = f64::from_bits(bits as u64) * POWERS_OF_TEN[usize::from(scale)] as f64;
                let mantissa = (scaled + 0.5f64.copysign(scaled)) as i64;
                let is_exact =
                    scaled.abs() < FLOAT_MANTISSA_MAX && float_bits(mantissa, scale) == bits;
                (is_exact && (scale == 0 || mantissa % 10 != 0)).then_some(mantissa)
            }
        }
    }

    #[inline(always)]
    fn write(self, mantissa: i64, out: &mut Output) {
        let Self::Decimal { width, scale } = self else {
            return self.write_other(mantissa, out);
        };
        out.push_block(b"-", usize::from(mantissa < 0));
        let magnitude = mantissa.unsigned_abs();
        if scale == 0 {
            digits::write(magnitude, width.into(), out);
        } else {
            digits::write_decimal(magnitude, width.into(), scale.into(), out);
        }
    }

    fn write_other(self, mantissa: i64, out: &mut Output) {
        match self {
            Self::Decimal { .. } => self.write(mantissa, out),
            Self::Date { mark } => calendar::write_date(mantissa, mark, out),
            Self::Timestamp {
                mark,
                separator,
                scale,
            } => {
                let one = POWERS_OF_TEN[usize::from(scale)] as i64;
                let seconds = if scale == 0 {
                    mantissa
                } else {
                    mantissa.div_euclid(one)
                };
                calendar::write_date(seconds.div_euclid(DAY_SECONDS), mark, out);
                out.push_block(&[separator], 1);
                calendar::write_time(seconds.rem_euclid(DAY_SECONDS) as u32, out);
                if scale > 0 {
                    write_fraction(mantissa.rem_euclid(one) as u64, scale, out);
                }
            }
            Self::Varint => varint::write(mantissa as u64, |byte| out.push_block(&[byte], 1)),
            Self::BigEndian { bytes } => {
                out.push_block(&(mantissa << (64 - 8 * bytes)).to_be_bytes(), bytes.into())
            }
            Self::LittleEndian { bytes } => out.push_block(&mantissa.to_le_bytes(), bytes.into()),
            Self::Signed { big_endian, bytes } => {
                Self::unsigned(big_endian, bytes).write_other(mantissa, out)
            }
            Self::Tagged(tagging) => {
                let (spelled, length) = tagging.spell(mantissa);
                out.push_block(&spelled.to_le_bytes(), length);
            }
            Self::Zigzag => Self::Varint.write_other(mantissa << 1 ^ mantissa >> 63, out),
            Self::Float { big_endian, scale } => {
                Self::unsigned(big_endian, 8).write_other(float_bits(mantissa, scale), out)
            }
        }
    }
}

/// One way in which a column spells its numbers: fixed text around a notation.
///
/// `1.5` and `1.50` are the same number, 150 hundredths, in two forms; the first has a `unit` of
/// 10. Times on the hour have a `stride` of 3,600.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Form {
    pub prefix: Vec<u8>,
    pub suffix: Vec<u8>,
    pub notation: Notation,
    /// What a mantissa of one is worth.
    pub unit: i64,
    /// Divides every mantissa of this form.
    pub stride: i64,
}

impl Form {
    pub const INTEGER: Self = Self {
        prefix: Vec::new(),
        suffix: Vec::new(),
        notation: Notation::Decimal { width: 1, scale: 0 },
        unit: 1,
        stride: 1,
    };

    pub fn is_sound(&self) -> bool {
        self.notation.is_sound()
            && self.unit > 0
            && self.stride > 0
            && self.unit.checked_mul(self.stride).is_some()
    }

    /// The distance between neighbouring numbers of this form.
    #[inline(always)]
    pub fn step(&self) -> i64 {
        self.unit * self.stride
    }

    /// The number that `text` spells, in steps.
    #[inline(always)]
    pub fn parse(&self, mut text: &[u8]) -> Option<i64> {
        if !self.prefix.is_empty() {
            text = text.strip_prefix(&self.prefix[..])?;
        }
        if !self.suffix.is_empty() {
            text = text.strip_suffix(&self.suffix[..])?;
        }
        let mantissa = self.notation.parse(text)?;
        mantissa.checked_mul(self.unit)?;
        if self.stride == 1 {
            Some(mantissa)
        } else {
            (mantissa % self.stride == 0).then(|| mantissa / self.stride)
        }
    }

    #[inline(always)]
    pub fn write(&self, steps: i64, out: &mut Output) {
        out.push(&self.prefix);
        self.notation.write(steps.wrapping_mul(self.stride), out);
        out.push(&self.suffix);
    }
}
