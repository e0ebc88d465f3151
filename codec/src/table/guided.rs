//! Many small distributions in one allocation.
//!
//! Conditional models are most of a model's memory, so they trade the alias table's 35 bytes a
//! symbol for 7: intervals are contiguous, and a guide indexed by a word's leading bits points
//! at or just before its interval.
//!
//! ```text
//! | guide: 2^bits cells | 0xFFFF, count | last word, symbol | ... | 0xFFFF, ESCAPE |
//! ```

use super::{ESCAPE, Interval, Weights};
use crate::coder::{Reader, WORDS, Writer, round_down};
use crate::memory::heap_bytes;

/// Names a table among [`Tables`].
///
/// ```text
/// | 0 | root | offset of the guide: 25 bits | 16 less the guide's bits: 5 bits |
/// | 1 | root | unused | width / 128: 9 bits | symbol: 16 bits |   one symbol needs no cells
/// ```
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Handle(pub u32);

pub(super) const SINGLE: u32 = 1 << 31;
pub(super) const ROOT: u32 = 1 << 30;
/// The widths of lone symbols that fit a handle are multiples of this.
pub(crate) const SINGLE_WIDTH_UNIT: u32 = 128;

impl Handle {
    pub const NONE: Self = Self(SINGLE);

    pub fn into_root(self) -> Self {
        Self(self.0 | ROOT)
    }

    pub fn is_root(self) -> bool {
        self.0 & ROOT != 0
    }

    #[inline(always)]
    fn single(self) -> Option<(u16, u32)> {
        (self.0 & SINGLE != 0).then_some(self.as_single())
    }

    #[inline(always)]
    fn as_single(self) -> (u16, u32) {
        (self.0 as u16, (self.0 >> 16 & 511) * SINGLE_WIDTH_UNIT)
    }

    #[inline(always)]
    fn offset(self) -> usize {
        ((self.0 & !ROOT) >> 5) as usize
    }

    /// The guide's cell for a word.
    #[inline(always)]
    fn slot(self, word: u32) -> usize {
        (word >> (self.0 & 31)) as usize
    }
}

#[derive(Default)]
pub(super) struct Tables {
    pub cells: Vec<u16>,
}

impl Tables {
    /// The most symbols of one table, whose cells a guide must be able to count.
    pub const SYMBOLS_MAX: usize = 32_000;
    /// The most symbols of all tables together, whose cells a handle must be able to count.
    pub const TOTAL_MAX: usize = 1 << 22;

    pub fn add(&mut self, weights: &Weights) -> Handle {
        if let &[(symbol, width)] = &weights[..]
            && u32::from(width) % SINGLE_WIDTH_UNIT == 0
        {
            return Handle(
                SINGLE | (u32::from(width) / SINGLE_WIDTH_UNIT) << 16 | u32::from(symbol),
            );
        }
        let guide_bits = (weights.len() + 1)
            .next_power_of_two()
            .trailing_zeros()
            .max(1);
        let handle = Handle((self.cells.len() as u32) << 5 | (16 - guide_bits));
        let mut entries = vec![[u16::MAX, weights.len() as u16]];
        let mut last = u16::MAX;
        for &(symbol, width) in weights {
            last = last.wrapping_add(width);
            entries.push([last, symbol]);
        }
        entries.push([u16::MAX, ESCAPE]);
        let mut index = 0;
        for slot in 0..1u32 << guide_bits {
            while u32::from(entries[index + 1][0]) < slot << (16 - guide_bits) {
                index += 1;
            }
            self.cells.push(((1 << guide_bits) / 2 + index) as u16);
        }
        self.cells.extend(entries.as_flattened());
        handle
    }

    /// The header, the symbols in order and the escape.
    #[inline(always)]
    fn entries(&self, handle: Handle) -> &[[u16; 2]] {
        let cells = &self.cells[handle.offset() + handle.slot(WORDS)..];
        &cells.as_chunks().0[..usize::from(cells[1]) + 2]
    }

    pub fn weights(&self, handle: Handle) -> Weights {
        match handle.single() {
            Some((symbol, width)) => vec![(symbol, width as u16)],
            None => (self.entries(handle).windows(2))
                .map(|pair| (pair[1][1], pair[1][0].wrapping_sub(pair[0][0])))
                .take_while(|&(symbol, _)| symbol != ESCAPE)
                .collect(),
        }
    }

    /// Writes `symbol` and returns true, or writes the escape if the table lacks it.
    #[inline(always)]
    pub fn encode(&self, handle: Handle, symbol: u16, writer: &mut Writer) -> bool {
        let escape_start = if let Some((only, width)) = handle.single() {
            if only == symbol {
                writer.interval(0, width);
                return true;
            }
            width as u16
        } else {
            let entries = self.entries(handle);
            let count = entries.len() - 2;
            let index = match entries[1..].get(usize::from(symbol)) {
                Some(entry) if entry[1] == symbol => usize::from(symbol),
                _ => entries[1..=count].partition_point(|entry| entry[1] < symbol),
            };
            let (before, [last, found]) = (entries[index][0], entries[index + 1]);
            if found == symbol {
                writer.interval(before.wrapping_add(1), last.wrapping_sub(before).into());
                return true;
            }
            entries[count][0].wrapping_add(1)
        };
        writer.interval(escape_start, escape_width(escape_start));
        false
    }

    /// The symbol or the escape that owns `word`, with the start and the width of its interval.
    #[inline(always)]
    fn locate(&self, handle: Handle, word: u16) -> (u16, u16, u32) {
        let escape_start = if let Some((symbol, width)) = handle.single() {
            if u32::from(word) < width {
                return (symbol, 0, width);
            }
            width as u16
        } else {
            let offset = handle.offset();
            let mut at = offset + 2 * usize::from(self.cells[offset + handle.slot(word.into())]);
            let (before, last, symbol) = loop {
                // One step on is common and unpredictable; more are rare.
                let window = &self.cells[at..at + 6];
                let entry = &window[2 * usize::from(window[2] < word)..][..4];
                if word <= entry[2] {
                    break (entry[0], entry[2], entry[3]);
                }
                at += 4;
            };
            let start = before.wrapping_add(1);
            if symbol != ESCAPE {
                return (symbol, start, last.wrapping_sub(before).into());
            }
            start
        };
        (ESCAPE, escape_start, escape_width(escape_start))
    }

    /// Reads a symbol, or returns `None` after reading the escape.
    #[inline(always)]
    pub fn decode(&self, handle: Handle, reader: &mut Reader) -> Option<u16> {
        reader.word();
        self.take_word(handle, reader).map(|found| found.0)
    }

    /// Finishes reading the reader's last word. Returns the symbol, or `None` for the escape.
    #[inline(always)]
    pub fn take_word(&self, handle: Handle, reader: &mut Reader) -> Option<(u16, Interval)> {
        let word = reader.last_word();
        let (symbol, start, width) = self.locate(handle, word);
        reader.advance(width, word.wrapping_sub(start));
        (symbol != ESCAPE).then_some((symbol, Interval::new(start.into(), width)))
    }

    /// Ends the adding of tables. The decoder may look at two entries past the last.
    pub fn close(&mut self) {
        if !self.cells.is_empty() {
            self.cells.extend([u16::MAX, ESCAPE, u16::MAX, ESCAPE]);
        }
        self.cells.shrink_to_fit();
    }

    pub fn memory_bytes(&self) -> usize {
        heap_bytes(&self.cells)
    }
}

#[inline(always)]
fn escape_width(start: u16) -> u32 {
    round_down(WORDS - u32::from(start))
}
