//! A column's dictionary of ready-made values.
//!
//! Most values are short, so each has an eight-byte cell that holds the text itself where it can.
//! Decoding one is then a single load and store, and finding one compares integers.
//!
//! ```text
//! | up to 7 bytes of text, zero padded      | length |
//! | offset: 4 bytes | length: 3 bytes       | 0xFF   |
//! ```

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use crate::dictionary::{Strings, hash};
use crate::memory::heap_bytes;
use crate::output::{BLOCK_BYTES, Output, Span};

pub(crate) const INLINE_BYTES_MAX: usize = 7;
const LONG: u8 = 0xFF;
pub(crate) const LITERAL_BYTES_MAX: usize = (1 << 24) - 1;
const VACANT: u16 = u16::MAX;

pub(crate) struct Literals {
    cells: Vec<[u8; 8]>,
    /// The texts that fit no cell, and a block of padding.
    long: Vec<u8>,
    /// An open-addressing table of cell numbers, less than half full.
    slots: Vec<u16>,
    hasher: RandomState,
}

/// The cell of a short text. Only its size class is branched on, as a column tends to keep to one.
#[inline(always)]
pub(crate) fn inline_cell(text: &[u8]) -> Option<u64> {
    let length = text.len();
    let byte = |at: usize| u64::from(text[at]) << (8 * at);
    let four =
        |bytes: Option<&[u8; 4]>| bytes.map_or(0, |&bytes| u64::from(u32::from_le_bytes(bytes)));
    let bytes = match length {
        1..=4 => byte(0) | byte((length - 1) / 2) | byte(length / 2) | byte(length - 1),
        5..=INLINE_BYTES_MAX => {
            four(text.first_chunk()) | four(text.last_chunk()) << (8 * (length - 4))
        }
        0 => 0,
        _ => return None,
    };
    Some(bytes | (length as u64) << 56)
}

#[inline(always)]
fn long_span(cell: [u8; 8]) -> Span {
    let cell = u64::from_le_bytes(cell);
    let start = cell as u32 as usize;
    Span {
        start,
        end: start + ((cell >> 32) as usize & LITERAL_BYTES_MAX),
    }
}

impl Literals {
    /// Fewer than 2^16 texts of at most [`LITERAL_BYTES_MAX`].
    pub fn new<'a>(texts: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut long = Vec::new();
        let cells = texts.into_iter().map(|text| {
            let cell = inline_cell(text).unwrap_or_else(|| {
                long.extend_from_slice(text);
                (long.len() - text.len()) as u64 | (text.len() as u64) << 32 | u64::from(LONG) << 56
            });
            cell.to_le_bytes()
        });
        let mut cells: Vec<_> = cells.collect();
        cells.shrink_to_fit();
        long.resize(
            if long.is_empty() {
                0
            } else {
                long.len() + BLOCK_BYTES
            },
            0,
        );
        long.shrink_to_fit();
        // Small tables can afford to be emptier, which spares most second probes.
        let slots = vec![VACANT; cells.len() * 5 / 2 + 8 * cells.len().min(32) + 1];
        let mut literals = Self {
            cells,
            long,
            slots,
            hasher: RandomState::default(),
        };
        for number in 0..literals.len() {
            if let Err(slot) = literals.probe(literals.get(number)) {
                literals.slots[slot] = number as u16;
            }
        }
        literals
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn get(&self, number: usize) -> &[u8] {
        let cell = &self.cells[number];
        let span = long_span(*cell);
        if cell[7] == LONG {
            &self.long[span.start..span.end]
        } else {
            &cell[..cell[7].into()]
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|number| self.get(number))
    }

    /// The first number from the hash's slot on that `matches`, or else the vacant slot.
    #[inline(always)]
    fn scan(&self, hash: u64, matches: impl Fn(usize, [u8; 8]) -> bool) -> Result<u16, usize> {
        let mut slot = (((hash >> 32) * self.slots.len() as u64) >> 32) as usize;
        loop {
            let number = self.slots[slot];
            if matches(
                number.into(),
                *self.cells.get(usize::from(number)).ok_or(slot)?,
            ) {
                return Ok(number);
            }
            slot = slot.checked_sub(1).unwrap_or(self.slots.len() - 1);
        }
    }

    #[inline(always)]
    fn probe(&self, text: &[u8]) -> Result<u16, usize> {
        match inline_cell(text) {
            Some(wanted) => self.scan(self.hasher.hash_one(wanted), |_, cell| {
                u64::from_le_bytes(cell) == wanted
            }),
            None => self.probe_long(text),
        }
    }

    #[inline(never)]
    fn probe_long(&self, text: &[u8]) -> Result<u16, usize> {
        self.scan(hash(&self.hasher, text), |number, _| {
            self.get(number) == text
        })
    }

    /// The number of the first literal equal to `text`.
    #[inline(always)]
    pub fn find(&self, text: &[u8]) -> Option<u16> {
        if text.len() > INLINE_BYTES_MAX && text.len() > self.long.len() {
            return None;
        }
        self.probe(text).ok()
    }

    /// Appends a literal, if there is one of this number.
    #[inline(always)]
    pub fn copy_to(&self, number: usize, out: &mut Output) -> Option<Span> {
        let (cell, start) = (self.cells.get(number)?, out.end());
        if cell[7] == LONG {
            self.copy_long(*cell, out);
            return Some(out.since(start));
        }
        // The whole cell stays, so that the next value's place does not wait for this load.
        out.push_block(cell, cell.len());
        Some(Span {
            start,
            end: start + usize::from(cell[7]),
        })
    }

    #[inline(always)]
    pub fn cells(&self) -> &[[u8; 8]] {
        &self.cells
    }

    #[inline(never)]
    fn copy_long(&self, cell: [u8; 8], out: &mut Output) {
        out.push_from(&self.long, long_span(cell));
    }

    pub fn to_strings(&self) -> Strings {
        Strings::new(self.iter())
    }

    pub fn memory_bytes(&self) -> usize {
        heap_bytes(&self.cells) + heap_bytes(&self.long) + heap_bytes(&self.slots)
    }
}
