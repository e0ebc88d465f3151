//! Integers, scores and float increments.

use super::extended::Extended;

/// An integer in its one canonical spelling: no `+`, no leading zero, no space, no `-0`.
pub fn parse_i64(text: &[u8]) -> Option<i64> {
    let (negative, digits) = match text {
        b"0" => return Some(0),
        [b'-', digits @ ..] => (true, digits),
        digits => (false, digits),
    };
    if !matches!(digits.first(), Some(b'1'..=b'9')) || digits.len() > 19 {
        return None;
    }
    let magnitude = digits.iter().try_fold(0u64, |sum, byte| {
        byte.is_ascii_digit()
            .then(|| sum * 10 + u64::from(byte - b'0'))
    })?;
    if negative {
        0i64.checked_sub_unsigned(magnitude)
    } else {
        i64::try_from(magnitude).ok()
    }
}

/// A score: a decimal or an infinity. NaN and numbers beyond the range of `f64` are refused.
pub fn parse_f64(text: &[u8]) -> Option<f64> {
    let value = parse_f64_saturating(text)?;
    let out_of_range = (value == 0.0 || value.is_infinite())
        && (text.iter())
            .take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'))
            .any(|byte| matches!(byte, b'1'..=b'9'));
    (!out_of_range).then_some(value)
}

/// As [`parse_f64`], but a number beyond the range becomes zero or an infinity.
pub fn parse_f64_saturating(text: &[u8]) -> Option<f64> {
    let value: f64 = str::from_utf8(text).ok()?.parse().ok()?;
    (!value.is_nan()).then_some(value)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FloatError {
    BadCurrent,
    BadIncrement,
    NotFinite,
}

/// The sum as `INCRBYFLOAT` stores it, digit for digit what Redis gives on x86-64.
pub fn add_floats(current: &[u8], increment: &[u8]) -> Result<Vec<u8>, FloatError> {
    let current = Extended::parse(current).ok_or(FloatError::BadCurrent)?;
    let increment = Extended::parse(increment).ok_or(FloatError::BadIncrement)?;
    let sum = current.plus(increment).ok_or(FloatError::NotFinite)?;
    Ok(sum.to_string().into_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_have_one_spelling() {
        for value in [0, 7, -7, i64::MAX, i64::MIN] {
            assert_eq!(parse_i64(value.to_string().as_bytes()), Some(value));
        }
        let too_large = ["9223372036854775808", "-9223372036854775809"];
        let misspelt = ["", "-", "-0", "+1", "01", " 1", "1 ", "1.0", "1e3"];
        for text in misspelt.into_iter().chain(too_large) {
            assert_eq!(parse_i64(text.as_bytes()), None, "{text:?}");
        }
    }

    #[test]
    fn scores_are_decimals_or_infinite() {
        for (text, value) in [
            ("-1.23456789E9", -1234567890.0),
            ("1.", 1.0),
            ("+.5", 0.5),
            ("0e999", 0.0),
            ("4e-324", 5e-324),
            ("-INF", f64::NEG_INFINITY),
            ("infinity", f64::INFINITY),
        ] {
            assert_eq!(parse_f64(text.as_bytes()), Some(value), "{text:?}");
        }
        for text in ["", " 1", "1 ", "nan", "1e", "0x10", "1e400", "1e-400"] {
            assert_eq!(parse_f64(text.as_bytes()), None, "{text:?}");
        }
    }

    fn add(current: &str, increment: &str) -> Result<String, FloatError> {
        let sum = add_floats(current.as_bytes(), increment.as_bytes())?;
        Ok(String::from_utf8(sum).unwrap())
    }

    #[test]
    fn sums_match_valkey() {
        for (current, increment, sum) in [
            ("10.50", "0.1", "10.6"),
            ("0.1", "0.2", "0.3"),
            ("128", "0.1", "128.10000000000000001"),
            ("17179869184", "1.5", "17179869185.5"),
            ("5.0e3", "2.0e2", "5200"),
            ("1", "-1", "0"),
            ("0", "-1e-400", "0"),
            ("1", "-3.25", "-2.25"),
            ("0x10", "0x1.8p1", "19"),
            ("1e30", "1", "1000000000000000000024696061952"),
            ("0.1000000000000000000000000000000000000000001", "1", "1.1"),
        ] {
            assert_eq!(add(current, increment).as_deref(), Ok(sum));
        }
    }

    #[test]
    fn sums_name_what_is_wrong() {
        assert_eq!(add("x", "y"), Err(FloatError::BadCurrent));
        let long = "0".repeat(6000);
        for bad in ["", ".", "1e", "nan", "1e4933", "1e-4970", "0x", &long] {
            assert_eq!(add("1", bad), Err(FloatError::BadIncrement), "{bad:?}");
        }
        let huge = "1e99999999999999999999";
        assert_eq!(add("1", huge), Err(FloatError::BadIncrement));
        assert_eq!(add("1", "-inf"), Err(FloatError::NotFinite));
        assert_eq!(add("1e4932", "1e4932"), Err(FloatError::NotFinite));
    }
}
