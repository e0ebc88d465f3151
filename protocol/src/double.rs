//! Floating-point numbers as Redis prints scores.

/// The shortest text that reads back as the same `f64`: `3`, `0.1`, `1.5e+30`, `-inf`.
#[derive(Clone, Copy)]
pub struct DoubleText {
    bytes: [u8; 32],
    length: usize,
}

impl DoubleText {
    pub fn new(value: f64) -> Self {
        let mut text = Self {
            bytes: [0; 32],
            length: 0,
        };
        if value.is_nan() {
            text.push(b"nan");
            return text;
        }
        if value.is_sign_negative() {
            text.push(b"-");
        }
        let magnitude = value.abs();
        if magnitude.is_infinite() {
            text.push(b"inf");
        } else if magnitude <= (1u64 << 62) as f64 && magnitude == (magnitude as u64) as f64 {
            text.push(itoa::Buffer::new().format(magnitude as u64).as_bytes());
        } else {
            let (significand, power) = decimal_parts(magnitude);
            text.push_decimal(itoa::Buffer::new().format(significand).as_bytes(), power);
        }
        text
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }

    /// Writes `digits` × 10^`power`, with an exponent where Redis uses one.
    fn push_decimal(&mut self, digits: &[u8], power: i32) {
        const ZEROS: &[u8] = b"00000000";
        let whole_digits = digits.len() as i32 + power;
        let exponent = whole_digits - 1;
        if (0..8).contains(&power) {
            self.push(digits);
            self.push(&ZEROS[..power as usize]);
        } else if power < 0 && (power > -7 || exponent.abs() < 4) {
            let (whole, fraction) = digits.split_at(whole_digits.max(0) as usize);
            self.push(if whole.is_empty() { b"0" } else { whole });
            self.push(b".");
            self.push(&ZEROS[..(-whole_digits).max(0) as usize]);
            self.push(fraction);
        } else {
            self.push(&digits[..1]);
            if digits.len() > 1 {
                self.push(b".");
                self.push(&digits[1..]);
            }
            self.push(if exponent < 0 { b"e-" } else { b"e+" });
            self.push(itoa::Buffer::new().format(exponent.abs()).as_bytes());
        }
    }

    fn push(&mut self, bytes: &[u8]) {
        self.bytes[self.length..][..bytes.len()].copy_from_slice(bytes);
        self.length += bytes.len();
    }
}

/// A positive finite number as significand × 10^power, with no trailing zero in the significand.
fn decimal_parts(value: f64) -> (u64, i32) {
    let mut buffer = ryu::Buffer::new();
    let text = buffer.format_finite(value);
    let (mantissa, exponent) = text.split_once('e').unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = whole.bytes().chain(fraction.bytes());
    let mut significand = digits.fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0'));
    let mut power = exponent.parse().unwrap_or(0) - fraction.len() as i32;
    while significand % 10 == 0 {
        significand /= 10;
        power += 1;
    }
    (significand, power)
}
