//! Reads the numbers of several streams side by side.

use std::hint::select_unpredictable;

use super::{Numbers, Parsed, digits};
use crate::coder::{Streams, Writer};
use crate::lanes::{LANES, Mask};
use crate::output::Output;

/// A number in each lane, and how it was coded after its bucket.
#[derive(Clone, Default)]
#[repr(C)]
pub(crate) struct NumberLanes {
    pub values: [i64; LANES],
    pub(super) steps: [i64; LANES],
    /// The place in the bucket, and above it the last place, or [`SEVERAL_STEPS`].
    pub(super) places: [u32; LANES],
    pub(super) forms: [u16; LANES],
}

/// Stands for a number whose place was not all there was to it, or does not fit.
pub(super) const SEVERAL_STEPS: u32 = u32::MAX;

impl NumberLanes {
    #[inline(always)]
    pub fn parsed(&self, lane: usize) -> Parsed {
        Parsed {
            form: self.forms[lane],
            steps: self.steps[lane],
            number: self.values[lane],
        }
    }

    #[inline(always)]
    pub fn has_place(&self, lane: usize) -> bool {
        self.places[lane] != SEVERAL_STEPS
    }

    /// Writes the lane's place again. It must [have one](Self::has_place).
    #[inline(always)]
    pub fn write_place(&self, lane: usize, writer: &mut Writer) {
        let place = u64::from(self.places[lane]);
        writer.uniform(place & 0xFFFF, place >> 16);
    }
}

impl Numbers {
    /// Reads what follows the buckets, which are the `heads` less `first_bucket`. Keeps the values
    /// of the other lanes.
    #[inline(never)]
    pub fn read_lanes(
        &self,
        lanes: Mask,
        (heads, first_bucket): (&[u16; LANES], u16),
        bases: &[i64; LANES],
        streams: &mut Streams,
        own: &mut NumberLanes,
    ) {
        let left = lanes;
        #[cfg(target_arch = "x86_64")]
        let left = match streams
            .vectors_for(lanes)
            .filter(|_| self.edges.0.len() > 1)
        {
            Some(cpu) => left.without(cpu.run(
                #[inline(always)]
                || {
                    self.read_vector(
                        cpu,
                        (lanes, cpu.halves(heads) - u32::from(first_bucket)),
                        bases,
                        streams,
                        own,
                    )
                },
            )),
            None => left,
        };
        for lane in left.iter() {
            let (bucket, base) = (usize::from(heads[lane] - first_bucket), bases[lane]);
            let (parsed, place) =
                streams.detour(lane, |reader| self.read_any(bucket, base, reader));
            (own.values[lane], own.steps[lane]) = (parsed.number, parsed.steps);
            own.forms[lane] = parsed.form;
            own.places[lane] = place.map_or(SEVERAL_STEPS, |(place, last)| self.pack(place, last));
        }
    }

    /// A damaged stream can yield a place above `last`, which could not be written again.
    #[inline(always)]
    fn pack(&self, place: u64, last: u64) -> u32 {
        let fits = (place <= last) & (last < self.packed_places_max());
        select_unpredictable(fits, (last << 16 | place) as u32, SEVERAL_STEPS)
    }

    /// The most places of a bucket whose numbers can be written again from their place alone.
    #[inline(always)]
    pub(super) fn packed_places_max(&self) -> u64 {
        if self.spelling.is_none() { 0xFFFF } else { 0 }
    }

    /// Appends the text of what [`read_lanes`](Self::read_lanes) found.
    #[inline(always)]
    pub fn spell(&self, own: &NumberLanes, lane: usize, out: &mut Output) {
        if self.plain {
            digits::write_integer(own.values[lane], out)
        } else {
            self.spell_any(own.parsed(lane), out)
        }
    }
}
