//! Reads and spells the numbers of all lanes at once.

use super::Numbers;
use super::lanes::{NumberLanes, SEVERAL_STEPS};
use crate::coder::Streams;
use crate::lanes::{LANES, Mask, each};
use crate::vector::{Narrow, Vectors, Wide};

#[inline(always)]
fn load(cpu: Vectors, numbers: &[i64; LANES]) -> Wide {
    cpu.wide(&each(|lane| numbers[lane] as u64))
}

#[inline(always)]
pub(crate) fn signed(numbers: Wide) -> [i64; LANES] {
    let numbers = numbers.to_array();
    each(|lane| numbers[lane] as i64)
}

impl Numbers {
    /// Reads the lanes whose buckets are not the open ones, and returns them.
    #[inline(always)]
    pub(super) fn read_vector(
        &self,
        cpu: Vectors,
        (lanes, buckets): (Mask, Narrow),
        bases: &[i64; LANES],
        streams: &mut Streams,
        own: &mut NumberLanes,
    ) -> Mask {
        let (edges, lower) = (&self.edges.0[..], buckets - 1);
        let lanes = lanes.within(lower.below(lower.all(edges.len() as u32 - 1)));
        let [low, low_top, high, high_top] = lower.or_else(lanes, lower.all(0)).pick_four(edges);
        let (lows, highs) = (
            low.widen() | low_top.widen() << 32,
            high.widen() | high_top.widen() << 32,
        );
        let (mut firsts, mut lasts) = (lows + load(cpu, bases), highs - lows - 1);
        match &self.spelling {
            Some(spelling) => {
                spelling.decode_lanes(lanes, &buckets.to_array(), streams, &mut own.forms)
            }
            None => own.forms = [0; LANES],
        }
        let mut units = firsts.all(1);
        if self.has_steps {
            let (mut starts, mut counts, mut steps) =
                (signed(firsts), lasts.to_array(), [1; LANES]);
            for lane in lanes.iter() {
                let step = self.forms[usize::from(own.forms[lane])].step();
                starts[lane] = starts[lane] / step + i64::from(starts[lane] % step > 0);
                (counts[lane], steps[lane]) = (counts[lane] / step as u64, step);
            }
            (firsts, lasts, units) = (load(cpu, &starts), cpu.wide(&counts), load(cpu, &steps));
        }
        let places = streams.uniform(cpu, lasts.or_else(lanes, lasts.all(0)));
        own.steps = signed(firsts + places);
        own.values = signed(((firsts + places) * units).or_else(lanes, load(cpu, &own.values)));
        let fitting = lasts
            .below(lasts.all(self.packed_places_max()))
            .without(lasts.below(places));
        let packed = (lasts << 16 | places).narrow();
        own.places = packed
            .or_else(fitting, packed.all(SEVERAL_STEPS))
            .to_array();
        lanes
    }
}

/// The four digits of numbers below 10^4, one a byte, the leading digit lowest.
#[inline(always)]
fn spread_four(values: Narrow) -> Wide {
    let high_pairs = (values * 10_486) >> 20;
    let pairs = high_pairs | (values - high_pairs * 100) << 16;
    let tens = ((pairs * 103) >> 10) & 0x000F_000F;
    (tens | (pairs - tens * 10) << 8).widen()
}

impl NumberLanes {
    /// Each number as an ordinary integer in a literal's cell, and the lanes where it fits one.
    #[inline(always)]
    pub fn integer_cells(&self, cpu: Vectors) -> (Wide, Mask) {
        let values = load(cpu, &self.values);
        let (fitting, values) = (
            (values + 999_999).below(values.all(10_999_999)),
            values.narrow(),
        );
        let magnitudes = values.min(values.all(0) - values);
        let high = magnitudes.scaled((1u64 << 45).div_ceil(10_000) as u32) >> 13;
        let digits = spread_four(high) | spread_four(magnitudes - high * 10_000) << 32;
        // The zeros below the lowest bit that is set are the leading ones. The last digit always stays.
        let marked = digits | 1 << 56;
        let skipped = ((marked & (marked.all(0) - marked)).bits() - 1) & 56;
        let (text, lengths) = (
            (digits | 0x3030_3030_3030_3030) >> skipped,
            skipped.all(8) - (skipped >> 3),
        );
        let with_sign = text << 8 | u64::from(b'-') | (lengths + 1) << 56;
        (
            (text | lengths << 56).or_else(magnitudes.equals(values), with_sign),
            fitting,
        )
    }
}
