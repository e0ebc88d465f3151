//! Division by multiplication. Models give their symbols widths of at most nine significant
//! bits, so 256 reciprocals serve every divisor.

const SIGNIFICANT_BITS: u32 = 9;
/// Radices up to this need no rounding.
pub(crate) const EXACT_RADIX_MAX: u64 = 1 << SIGNIFICANT_BITS;

/// ⌈2^63 / d⌉ for each odd d below 2^9.
static RECIPROCALS: [u64; 256] = {
    let mut table = [0; 256];
    let mut index = 0;
    while index < table.len() {
        table[index] = (1u64 << 63).div_ceil(2 * index as u64 + 1);
        index += 1;
    }
    table
};

/// `dividend / divisor`, exact for dividends below 2^54.
#[inline(always)]
pub(super) fn divide(dividend: u64, divisor: u32) -> u64 {
    let twos = divisor.trailing_zeros();
    match RECIPROCALS.get((divisor >> twos >> 1) as usize) {
        Some(&reciprocal) => {
            ((u128::from(dividend >> twos << 1) * u128::from(reciprocal)) >> 64) as u64
        }
        None => dividend / u64::from(divisor),
    }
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
