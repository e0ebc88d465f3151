//! Several streams that are read side by side.

#[cfg(target_arch = "x86_64")]
mod vector;

use super::{Lambda, Reader};
use crate::lanes::{LANES, Mask, each};
use crate::output::Span;
use crate::vector::{Instructions, Vectors};

/// What must follow the last stream, so that a whole window can always be loaded.
pub(crate) const PADDING: [u8; 8] = [0; 8];
/// The most that all streams may come to.
pub(crate) const STREAMS_BYTES_MAX: usize = 1 << 30;

/// A [`Reader`] of rows in each lane.
#[derive(Clone)]
#[repr(C, align(64))]
pub(crate) struct Streams<'a> {
    spares: [u64; LANES],
    options: [u64; LANES],
    positions: [u32; LANES],
    ends: [u32; LANES],
    /// Each stream's next bytes, of which every lane still has `window_words`. Only for vectors.
    windows: [u64; LANES],
    window_words: u8,
    bytes: &'a [u8],
    pub instructions: Instructions,
}

impl<'a> Streams<'a> {
    /// The streams lie in `bytes`, which end in [`PADDING`].
    #[inline]
    pub fn new(bytes: &'a [u8], streams: &[Span; LANES], instructions: Instructions) -> Self {
        Self {
            spares: [0; LANES],
            options: [1; LANES],
            positions: each(|lane| streams[lane].start as u32),
            ends: each(|lane| streams[lane].end as u32),
            windows: [0; LANES],
            window_words: 0,
            bytes,
            instructions,
        }
    }

    /// The vectors to read `lanes` with, if that pays.
    #[inline(always)]
    pub fn vectors_for(&self, lanes: Mask) -> Option<Vectors> {
        self.instructions.0.filter(|_| !lanes.is_few())
    }

    /// A reader at the lane's present place.
    #[inline(always)]
    pub fn reader(&self, lane: usize) -> Reader<'a> {
        let bytes = &self.bytes[self.positions[lane] as usize..self.ends[lane] as usize];
        let mut reader = Reader::new(bytes, Lambda::ROWS);
        (reader.spare, reader.options) = (self.spares[lane], self.options[lane]);
        reader
    }

    /// Goes on from a [`reader`](Self::reader) of this lane.
    #[inline(always)]
    pub fn resume(&mut self, lane: usize, reader: &Reader) {
        (self.spares[lane], self.options[lane]) = (reader.spare, reader.options);
        self.positions[lane] = self.ends[lane] - reader.bytes.len() as u32;
        self.window_words = 0;
    }

    /// Reads from one lane in the ordinary way.
    #[inline(always)]
    pub fn detour<T>(&mut self, lane: usize, read: impl FnOnce(&mut Reader) -> T) -> T {
        let mut reader = self.reader(lane);
        let result = read(&mut reader);
        self.resume(lane, &reader);
        result
    }
}
