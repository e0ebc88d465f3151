//! Division by multiplication. Models give their symbols widths of at most nine significant
//! bits, so 256 reciprocals serve every divisor.

pub(super) const SIGNIFICANT_BITS: u32 = 9;
/// Radices up to this need no rounding.
pub(crate) const EXACT_RADIX_MAX: u64 = 1 << SIGNIFICANT_BITS;

/// ⌊(2^64 - 1) / d⌋ for each odd d below 2^9.
static RECIPROCALS: [u64; 256] = {
    let mut table = [0; 256];
    let mut index = 0;
    while index < table.len() {
        table[index] = u64::MAX / (2 * index as u64 + 1);
        index += 1;
    }
    table
};

/// `dividend / divisor`, exact for dividends below 2^48. Only an addition and a product wait for the
/// dividend, even where the divisor has no reciprocal in the table.
#[inline(always)]
pub(super) fn divide(dividend: u64, divisor: u32) -> u64 {
    let twos = divisor.trailing_zeros();
    let reciprocal = match RECIPROCALS.get((divisor >> twos >> 1) as usize) {
        Some(&reciprocal) => reciprocal >> twos,
        None => u64::MAX / u64::from(divisor),
    };
    ((u128::from(dividend.wrapping_add(1)) * u128::from(reciprocal)) >> 64) as u64
}

#[inline(always)]
fn insignificant_mask(width: u32) -> u32 {
    (u32::MAX >> SIGNIFICANT_BITS) >> (width | 1).leading_zeros()
}

/// The greatest width up to `width` that needs no division.
#[inline(always)]
pub(crate) fn round_down(width: u32) -> u32 {
    width & !insignificant_mask(width)
}

/// The least width from `width` on that needs no division.
#[inline(always)]
pub(crate) fn round_up(width: u32) -> u32 {
    let mask = insignificant_mask(width);
    (width + mask) & !mask
}

#[test]
fn dividing_is_exact_for_every_width() {
    for width in 1..=super::WORDS {
        let (divisor, most) = (u64::from(width), (1 << 48) - 1);
        for dividend in [
            0,
            divisor - 1,
            divisor,
            most / divisor * divisor - 1,
            most / divisor * divisor,
            most,
        ] {
            assert_eq!(divide(dividend, width), dividend / divisor);
        }
        let (down, up) = (round_down(width), round_up(width));
        assert!(down <= width && width <= up && up - down <= width / 256);
        assert!(
            [down, up]
                .iter()
                .all(|width| width >> width.trailing_zeros() < 512)
        );
    }
}
