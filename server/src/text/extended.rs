//! The x87 80-bit float in software. Redis adds float increments in it and prints 17 decimals,
//! which is why `10.5 + 0.1` reads `10.6` there and `10.59999999999999964` with an `f64`.

use std::fmt;

use num_bigint::BigUint;

/// Redis refuses longer numbers; this also bounds the work of reading one.
const TEXT_BYTES_MAX: usize = 5119;
const EXPONENT_MIN: i64 = -16445;
const EXPONENT_MAX: i64 = 16320;
const DECIMALS: usize = 17;

/// `significand` × 2^`exponent`. An exponent above [`EXPONENT_MAX`] is an infinity.
#[derive(Clone, Copy)]
pub struct Extended {
    negative: bool,
    /// Its top bit is set unless the exponent is [`EXPONENT_MIN`].
    significand: u64,
    exponent: i64,
}

impl Extended {
    /// Reads what C's `strtold` reads, but for NaN, spaces and numbers out of range.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if text.len() > TEXT_BYTES_MAX {
            return None;
        }
        let (negative, text) = split_sign(text);
        let magnitude = match text {
            [b'0', b'x' | b'X', hexadecimal @ ..] => Self::parse_digits(hexadecimal, 16)?,
            _ if text.eq_ignore_ascii_case(b"inf") || text.eq_ignore_ascii_case(b"infinity") => {
                Self::round(1, 2 * EXPONENT_MAX)
            }
            decimal => Self::parse_digits(decimal, 10)?,
        };
        Some(Self {
            negative,
            ..magnitude
        })
    }

    /// The rounded sum, if it is finite.
    pub fn plus(self, other: Self) -> Option<Self> {
        let size = |number: Self| (number.exponent, number.significand);
        let (large, small) = if size(self) >= size(other) {
            (self, other)
        } else {
            (other, self)
        };
        let widen = |number: Self| u128::from(number.significand) << 63;
        let gap = (large.exponent - small.exponent).min(127) as u32;
        let inexact = widen(small) & ((1 << gap) - 1) != 0;
        let aligned = widen(small) >> gap | u128::from(inexact);
        let total = if large.negative == small.negative {
            widen(large) + aligned
        } else {
            widen(large) - aligned
        };
        let sum = Self {
            negative: large.negative,
            ..Self::round(total, large.exponent - 63)
        };
        (large.is_finite() && sum.is_finite()).then_some(sum)
    }

    fn is_finite(self) -> bool {
        self.exponent <= EXPONENT_MAX
    }

    fn parse_digits(text: &[u8], radix: u32) -> Option<Self> {
        let marker = if radix == 16 { b'p' } else { b'e' };
        let mut parts = text.splitn(2, |byte| byte.eq_ignore_ascii_case(&marker));
        let mut sides = parts.next()?.splitn(2, |&byte| byte == b'.');
        let (whole, fraction) = (sides.next()?, sides.next().unwrap_or_default());
        let power = parts.next().map_or(Some(0), parse_power)?;
        let digits = (whole.iter().chain(fraction))
            .map(|&byte| char::from(byte).to_digit(radix).map(|digit| digit as u8))
            .collect::<Option<Vec<u8>>>()
            .filter(|digits| !digits.is_empty())?;
        let Some(first) = digits.iter().position(|&digit| digit != 0) else {
            return Some(Self::round(0, 0));
        };
        let (digits, places) = (&digits[first..], fraction.len() as i64);
        let number = if radix == 16 {
            let integer = BigUint::from_radix_be(digits, 16)?;
            Self::from_ratio(integer, 1u8.into(), power - 4 * places)
        } else {
            Self::from_decimal(digits, power - places)?
        };
        (number.is_finite() && number.significand != 0).then_some(number)
    }

    /// `digits` × 10^`power`, where the first digit is not zero.
    fn from_decimal(digits: &[u8], power: i64) -> Option<Self> {
        if digits.len() <= 38 && (-18..=0).contains(&power) {
            let integer = (digits.iter()).fold(0, |sum, &digit| sum * 10 + u128::from(digit));
            let shift = integer.leading_zeros();
            let (dividend, divisor) = (integer << shift, 10u128.pow(-power as u32));
            let quotient = (dividend / divisor) | u128::from(dividend % divisor != 0);
            return Some(Self::round(quotient, -i64::from(shift)));
        }
        if (digits.len() as i64 + power).abs() > 5000 {
            return None;
        }
        let integer = BigUint::from_radix_be(digits, 10)?;
        let scale = BigUint::from(10u8).pow(power.unsigned_abs() as u32);
        Some(if power >= 0 {
            Self::from_ratio(integer * scale, 1u8.into(), 0)
        } else {
            Self::from_ratio(integer, scale, 0)
        })
    }

    /// `dividend` / `divisor` × 2^`exponent`.
    fn from_ratio(dividend: BigUint, divisor: BigUint, exponent: i64) -> Self {
        const QUOTIENT_BITS: i64 = 100;
        let shift = QUOTIENT_BITS + divisor.bits() as i64 - dividend.bits() as i64;
        let (dividend, divisor) = (dividend << shift.max(0), divisor << (-shift).max(0));
        let inexact = &dividend % &divisor != BigUint::ZERO;
        let quotient = u128::try_from(dividend / divisor).expect("scaled to about 100 bits");
        Self::round(quotient | u128::from(inexact), exponent - shift)
    }

    /// The number nearest to `value` × 2^`exponent`. A caller that has dropped bits sets the
    /// lowest bit of `value`, so that it cannot pass for a tie.
    fn round(value: u128, exponent: i64) -> Self {
        let (mut significand, mut exponent) = match value {
            0 => (0, EXPONENT_MIN),
            _ => {
                let excess = (64 - i64::from(value.leading_zeros())).max(EXPONENT_MIN - exponent);
                (scale_down(value, excess), exponent + excess)
            }
        };
        if significand > u64::MAX.into() {
            significand >>= 1;
            exponent += 1;
        }
        Self {
            negative: false,
            significand: significand as u64,
            exponent,
        }
    }
}

/// Plain decimal notation, rounded to 17 places, without trailing zeros.
impl fmt::Display for Extended {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        const UNIT: u128 = 10u128.pow(DECIMALS as u32);
        let sign = if self.negative { "-" } else { "" };
        if self.exponent > 0 {
            let integer = BigUint::from(self.significand) << self.exponent;
            return write!(out, "{sign}{integer}");
        }
        let scaled = scale_down(u128::from(self.significand) * UNIT, -self.exponent);
        match (scaled / UNIT, scaled % UNIT) {
            (0, 0) => out.write_str("0"),
            (whole, 0) => write!(out, "{sign}{whole}"),
            (whole, fraction) => {
                let fraction = format!("{fraction:0DECIMALS$}");
                write!(out, "{sign}{whole}.{}", fraction.trim_end_matches('0'))
            }
        }
    }
}

/// `value` / 2^`bits`, with ties going to the even side.
fn scale_down(value: u128, bits: i64) -> u128 {
    match bits {
        ..=0 => value << -bits,
        1..128 => {
            let (kept, dropped, half) = (value >> bits, value & ((1 << bits) - 1), 1 << (bits - 1));
            kept + u128::from(dropped > half || (dropped == half && kept & 1 == 1))
        }
        128 => u128::from(value > 1 << 127),
        _ => 0,
    }
}

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [b'-', rest @ ..] => (true, rest),
        [b'+', rest @ ..] | rest => (false, rest),
    }
}

/// A signed exponent, capped far beyond the range of any finite number.
fn parse_power(text: &[u8]) -> Option<i64> {
    let (negative, digits) = split_sign(text);
    let power = digits.iter().try_fold(0i64, |sum, byte| {
        byte.is_ascii_digit()
            .then(|| (sum * 10 + i64::from(byte - b'0')).min(1 << 30))
    })?;
    (!digits.is_empty()).then_some(if negative { -power } else { power })
}
