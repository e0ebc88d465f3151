//! Decimal digits, read and written.

use std::hint::select_unpredictable;

use crate::output::Output;

const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);

/// The most digits of a number, so that any fits an `i64`.
pub(crate) const DIGITS_MAX: usize = 19;

pub(crate) const POWERS_OF_TEN: [u64; DIGITS_MAX + 1] = {
    let mut powers = [1; DIGITS_MAX + 1];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

/// Continues the number `value` with `digits`. The caller bounds their count.
#[inline(always)]
pub(super) fn parse(value: u64, digits: &[u8]) -> Option<u64> {
    digits.iter().try_fold(value, |value, byte| {
        let digit = byte.wrapping_sub(b'0');
        (digit < 10).then(|| value * 10 + u64::from(digit))
    })
}

/// The ordinary integer in a literal's `cell`, read without a branch on its length or its sign.
#[inline(always)]
pub(super) fn parse_cell(cell: u64) -> Option<i64> {
    const ONES: u64 = u64::MAX / 255;
    let (length, sign_bytes) = (cell >> 56, u64::from(cell as u8 == b'-'));
    let text = cell >> (8 * sign_bytes);
    let digits = (text ^ ZEROS) << (64 - 8 * (length - sign_bytes).max(1));
    let are_digits = (digits.wrapping_add(ONES * (128 - 10)) | digits) & (ONES << 7) == 0;
    let is_padded = (text as u8 == b'0') & (length > 1);
    let pairs = (digits.wrapping_mul(10).wrapping_add(digits >> 8)) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs.wrapping_mul(100).wrapping_add(pairs >> 16)) & 0x0000_FFFF_0000_FFFF;
    let magnitude = i64::from(fours.wrapping_mul(10_000).wrapping_add(fours >> 32) as u32);
    (are_digits & !is_padded).then_some(select_unpredictable(
        sign_bytes == 1,
        -magnitude,
        magnitude,
    ))
}

/// The eight digits of a number below 10^8, one a byte, the leading digit lowest.
#[inline(always)]
fn spread(value: u64) -> u64 {
    let fours = (value / 10_000) | (value % 10_000) << 32;
    let high_pairs = ((fours * 10_486) >> 20) & 0x0000_007F_0000_007F;
    let pairs = high_pairs | (fours - high_pairs * 100) << 16;
    let tens = ((pairs * 103) >> 10) & 0x000F_000F_000F_000F;
    tens | (pairs - tens * 10) << 8
}

/// The same for a number below 10^4.
#[inline(always)]
fn spread_four(value: u32) -> u32 {
    let high_pair = (value * 10_486) >> 20;
    let pairs = high_pair | (value - high_pair * 100) << 16;
    let tens = ((pairs * 103) >> 10) & 0x000F_000F;
    tens | (pairs - tens * 10) << 8
}

#[inline(always)]
fn write_short(value: u64, width: usize, out: &mut Output) {
    let digits = spread(value);
    let skipped = (digits.trailing_zeros() as usize / 8).min(8 - width.max(1));
    out.push_block(
        &((digits | ZEROS) >> (8 * skipped)).to_le_bytes(),
        8 - skipped,
    );
}

/// Writes `value`, padded with zeros to `width` digits.
#[inline(always)]
pub(super) fn write(value: u64, width: usize, out: &mut Output) {
    if value < POWERS_OF_TEN[4] && width <= 4 {
        let digits = spread_four(value as u32);
        let skipped = (digits | 1 << (32 - 8 * width.max(1))).trailing_zeros() / 8;
        out.push_block(
            &((digits | 0x3030_3030) >> (8 * skipped)).to_le_bytes(),
            4 - skipped as usize,
        );
    } else {
        write_wide(value, width, out);
    }
}

/// Writes `value` with its sign and no padding.
#[inline(always)]
pub(super) fn write_integer(value: i64, out: &mut Output) {
    let (magnitude, sign_bytes) = (value.unsigned_abs(), u32::from(value < 0));
    if magnitude < POWERS_OF_TEN[4] {
        let digits = spread_four(magnitude as u32);
        let skipped = (digits | 1 << 24).trailing_zeros() / 8;
        let text = u64::from((digits | 0x3030_3030) >> (8 * skipped));
        let text = select_unpredictable(value < 0, text << 8 | u64::from(b'-'), text);
        out.push_block(&text.to_le_bytes(), (4 - skipped + sign_bytes) as usize);
    } else {
        out.push_block(b"-", sign_bytes as usize);
        write_wide(magnitude, 1, out);
    }
}

/// Writes `value` with `scale` digits after a point and at least `width` before it.
#[inline(always)]
pub(super) fn write_decimal(value: u64, width: usize, scale: usize, out: &mut Output) {
    if value < POWERS_OF_TEN[8] && width + scale <= 8 {
        let digits = spread(value);
        let skipped = (digits.trailing_zeros() as usize / 8).min(8 - width - scale);
        let text = digits | ZEROS;
        out.push_block(&(text >> (8 * skipped)).to_le_bytes(), 8 - scale - skipped);
        let fraction = text >> (64 - 8 * scale) << 8 | u64::from(b'.');
        out.push_block(&fraction.to_le_bytes(), 1 + scale);
    } else {
        write(value / POWERS_OF_TEN[scale], width, out);
        out.push_block(b".", 1);
        write(value % POWERS_OF_TEN[scale], scale, out);
    }
}

#[inline(never)]
fn write_wide(value: u64, width: usize, out: &mut Output) {
    if value < POWERS_OF_TEN[8] && width <= 8 {
        return write_short(value, width, out);
    }
    write(value / POWERS_OF_TEN[8], width.saturating_sub(8), out);
    write_short(value % POWERS_OF_TEN[8], 8, out);
}

#[test]
fn digits_agree_with_the_standard_library() {
    let edges = POWERS_OF_TEN[..DIGITS_MAX]
        .iter()
        .flat_map(|&power| [power - 1, power, power * 9 / 7]);
    let mut out = Output::default();
    for value in (0..20_000).chain(edges).map(|value| value as i64) {
        let width = value as usize % DIGITS_MAX + 1;
        out.reset(0);
        write(value as u64, width, &mut out);
        write_integer(value, &mut out);
        write_integer(-value, &mut out);
        assert_eq!(
            out.get(out.since(0)),
            format!("{value:0width$}{value}{}", -value).as_bytes()
        );
        let (width, scale) = (value as usize % 3 + 1, value as usize % 11 + 1);
        out.reset(0);
        write_decimal(value as u64, width, scale, &mut out);
        let mut expected = format!("{value:00$}", width + scale);
        expected.insert(expected.len() - scale, '.');
        assert_eq!(out.get(out.since(0)), expected.as_bytes());
    }
}

#[test]
fn a_cell_is_an_integer_only_if_that_is_written_the_same() {
    let (mut random, mut integers) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..100_000 {
        let byte = |_| b"00112345678999-/:+\0\xB1"[random.usize(..20)];
        let text: Vec<u8> = (0..7).map(byte).collect();
        let text = &text[..random.usize(..=7)];
        let expected = String::from_utf8_lossy(text).parse::<i64>().ok();
        let expected = expected.filter(|it| it.to_string().as_bytes() == text);
        assert_eq!(
            crate::literals::inline_cell(text).and_then(parse_cell),
            expected
        );
        integers += usize::from(expected.is_some());
    }
    assert!(integers > 10_000);
}
