//! Exact decimal arithmetic for the lossy mode.

use std::io::Write;

/// `mantissa` × 10^-`scale`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Decimal {
    mantissa: i128,
    scale: u32,
}

impl Decimal {
    /// Reads numbers such as `-12.5`, `.5` and `1e-3` that fit 38 digits. `mark` is their point.
    pub fn parse(text: &[u8], mark: u8) -> Option<Self> {
        let (digits, exponent) = match text.iter().position(|byte| b"eE".contains(byte)) {
            Some(at) => (&text[..at], str::from_utf8(&text[at + 1..]).ok()?),
            None => (text, "0"),
        };
        let (sign, digits) = match digits {
            [b'-', digits @ ..] => (-1, digits),
            [b'+', digits @ ..] | digits => (1, digits),
        };
        let mut parts = digits.splitn(2, |&byte| byte == mark);
        let (whole, fraction) = (parts.next()?, parts.next().unwrap_or_default());
        if whole.is_empty() && fraction.is_empty() {
            return None;
        }
        let mantissa = (whole.iter().chain(fraction)).try_fold(0i128, |number, &byte| {
            let digit = char::from(byte).to_digit(10)?;
            number.checked_mul(10)?.checked_add(digit.into())
        })?;
        let scale = fraction.len() as i64 - i64::from(exponent.parse::<i16>().ok()?);
        let unit = 10i128.checked_pow((-scale).max(0) as u32)?;
        Some(Self {
            mantissa: sign * mantissa.checked_mul(unit)?,
            scale: scale.max(0) as u32,
        })
    }

    pub fn is_positive(self) -> bool {
        self.mantissa > 0 && self.mantissa_at(0).is_some()
    }

    /// The mantissa with at least `scale` decimals, if that number of them can be written.
    fn mantissa_at(self, scale: u32) -> Option<i128> {
        10i128.checked_pow(self.scale)?;
        let unit = 10i128.checked_pow(scale.saturating_sub(self.scale))?;
        self.mantissa.checked_mul(unit)
    }

    /// The nearest multiple of `step`, with as many decimals as that has. Halves go to the even
    /// multiple, so that sums do not drift.
    pub fn round(self, step: Self) -> Option<Self> {
        let (number, width) = (self.mantissa_at(step.scale)?, step.mantissa_at(self.scale)?);
        let (steps, rest) = (number.div_euclid(width), number.rem_euclid(width));
        let up = rest > width - rest || (rest == width - rest && steps % 2 != 0);
        Some(Self {
            mantissa: (steps + i128::from(up)).checked_mul(step.mantissa)?,
            scale: step.scale,
        })
    }

    pub fn write(self, mark: u8, text: &mut Vec<u8>) {
        let sign = if self.mantissa < 0 { "-" } else { "" };
        let (magnitude, decimals) = (self.mantissa.unsigned_abs(), self.scale as usize);
        write!(text, "{sign}{magnitude:00$}", decimals + 1).expect("writing to memory");
        if decimals > 0 {
            text.insert(text.len() - decimals, mark);
        }
    }
}
