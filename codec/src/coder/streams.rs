//! Several streams that are read side by side.
//!
//! A branch that depends on a row's data is often mispredicted, which throws away the loads already
//! begun for the next rows. So where a [`Reader`] branches, this computes both outcomes.

use std::hint::select_unpredictable;

use super::divide::divide;
use super::{Lambda, Reader, WORD_BITS};

/// The most streams that are read side by side.
pub(crate) const LANES: usize = 16;
/// What must follow each stream, so that a whole word can always be loaded.
pub(crate) const PADDING: [u8; 2] = [0; 2];

/// A [`Reader`] of rows in each lane.
pub(crate) struct Streams<'a> {
    bytes: &'a [u8],
    count: usize,
    positions: [usize; LANES],
    ends: [usize; LANES],
    spares: [u64; LANES],
    options: [u64; LANES],
}

impl<'a> Streams<'a> {
    /// Each of the `count` lanes must be [started](Self::start).
    #[inline]
    pub fn new(bytes: &'a [u8], count: usize) -> Self {
        Self {
            bytes,
            count,
            positions: [0; LANES],
            ends: [0; LANES],
            spares: [0; LANES],
            options: [0; LANES],
        }
    }

    /// Goes on from `reader`, whose bytes end at `end` and are followed by [`PADDING`].
    #[inline]
    pub fn start(&mut self, lane: usize, reader: &Reader, end: usize) {
        self.ends[lane] = end;
        self.store(lane, reader);
    }

    /// Drops the other lanes, and says whether any is left.
    #[inline(always)]
    pub fn keep_first(&mut self, count: usize) -> bool {
        self.count = self.count.min(count);
        self.count > 0
    }

    #[inline(always)]
    pub fn lanes(&self) -> std::ops::Range<usize> {
        0..self.count.min(LANES)
    }

    #[inline(always)]
    fn store(&mut self, lane: usize, reader: &Reader) {
        self.positions[lane] = self.ends[lane] - reader.bytes.len();
        (self.spares[lane], self.options[lane]) = (reader.spare, reader.options);
    }

    /// Reads from one lane in the ordinary way.
    #[inline(always)]
    pub fn detour<T>(&mut self, lane: usize, read: impl FnOnce(&mut Reader) -> T) -> T {
        let mut reader = Reader::new(
            &self.bytes[self.positions[lane]..self.ends[lane]],
            Lambda::ROWS,
        );
        (reader.spare, reader.options) = (self.spares[lane], self.options[lane]);
        let result = read(&mut reader);
        self.store(lane, &reader);
        result
    }

    /// Takes in a stored word if one is due and `wanted`. The options count only while bytes are left.
    #[inline(always)]
    fn refill(&mut self, lane: usize, wanted: bool) -> u64 {
        let (position, spare, options) =
            (self.positions[lane], self.spares[lane], self.options[lane]);
        let word = &self.bytes[position..position + 2];
        let word = u64::from(u16::from_le_bytes([word[0], word[1]]));
        let is_stored = wanted & (options < Lambda::ROWS.0);
        let taken = select_unpredictable(is_stored, (self.ends[lane] - position).min(2), 0);
        self.positions[lane] = position + taken;
        self.options[lane] = options << (8 * taken);
        self.spares[lane] = spare << (8 * taken) | select_unpredictable(is_stored, word, 0);
        self.spares[lane]
    }

    /// Moves to the lane's next word. A [`detour`](Self::detour) after this would take another.
    #[inline(always)]
    pub fn next_word(&mut self, lane: usize) -> u16 {
        self.refill(lane, true) as u16
    }

    #[inline(always)]
    pub fn word(&self, lane: usize) -> u16 {
        self.spares[lane] as u16
    }

    /// As [`Reader::advance`], if `applies`.
    #[inline(always)]
    pub fn advance(&mut self, lane: usize, applies: bool, width: u32, option: u16) {
        let (spare, options) = (self.spares[lane], self.options[lane]);
        let next = (spare >> WORD_BITS)
            .wrapping_mul(width.into())
            .wrapping_add(option.into());
        self.spares[lane] = select_unpredictable(applies, next, spare);
        self.options[lane] = select_unpredictable(
            applies,
            (options >> WORD_BITS).wrapping_mul(width.into()),
            options,
        );
    }

    /// As [`Reader::uniform`] of `radix - 1`, for a radix that needs no rounding.
    #[inline(always)]
    pub fn digit(&mut self, lane: usize, radix: u16) -> u64 {
        let spare = self.refill(lane, radix > 1);
        self.spares[lane] = divide(spare, radix.into());
        self.options[lane] = divide(self.options[lane], radix.into());
        spare.wrapping_sub(self.spares[lane].wrapping_mul(radix.into()))
    }
}
