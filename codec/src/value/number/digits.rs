//! Decimal digits, read and written.

use crate::output::Output;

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

/// The eight digits of a number below 10^8, one a byte, the leading digit lowest.
#[inline(always)]
fn spread(value: u64) -> u64 {
    let fours = (value / 10_000) | (value % 10_000) << 32;
    let high_pairs = ((fours * 10_486) >> 20) & 0x0000_007F_0000_007F;
    let pairs = high_pairs | (fours - high_pairs * 100) << 16;
    let tens = ((pairs * 103) >> 10) & 0x000F_000F_000F_000F;
    tens | (pairs - tens * 10) << 8
}

#[inline(always)]
fn write_short(value: u64, width: usize, out: &mut Output) {
    let digits = spread(value);
    let skipped = (digits.trailing_zeros() as usize / 8).min(8 - width.max(1));
    out.push_block(
        &((digits | 0x3030_3030_3030_3030) >> (8 * skipped)).to_le_bytes(),
        8 - skipped,
    );
}

/// Writes `value`, padded with zeros to `width` digits.
#[inline(always)]
pub(super) fn write(value: u64, width: usize, out: &mut Output) {
    if value < POWERS_OF_TEN[8] && width <= 8 {
        write_short(value, width, out);
    } else {
        write_long(value, width, out);
    }
}

fn write_long(value: u64, width: usize, out: &mut Output) {
    write(value / POWERS_OF_TEN[8], width.saturating_sub(8), out);
    write_short(value % POWERS_OF_TEN[8], 8, out);
}
