//! Learns the general compressor's dictionary: the pieces of the sample whose text recurs in most
//! values, each covering what those before it do not.
//!
//! Zstandard's own trainer takes 10 MB whatever the sample, which no allocator here would count.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Terms;
use super::column::Values;
use crate::value::{DICTIONARY_BYTES_MAX, General};

const TEXT_BYTES_MAX: usize = 4 << 20;
const VALUE_BYTES_MAX: usize = 32 << 10;
const PIECE_BYTES: usize = 1024;
const GRAM_BYTES: usize = 8;
const SLOT_BITS_MAX: u32 = 19;
/// A dictionary's copies and index take this many times its size.
const FOOTPRINT: f64 = 6.0;
/// What a gram saves in each value that has it.
const GRAM_BITS: f64 = 1.5;

/// How many values have each gram, by its hash.
struct Grams {
    /// A count, and the last text that was seen to have the gram.
    slots: Vec<(u16, u16)>,
    text: u16,
}

impl Grams {
    /// Calls `visit` with the count of each distinct gram of `text`.
    fn visit(&mut self, text: &[u8], mut visit: impl FnMut(&mut u16)) {
        self.text = self.text.wrapping_add(1);
        let shift = u64::BITS - self.slots.len().ilog2();
        for &gram in text.array_windows::<GRAM_BYTES>() {
            let hash = u64::from_le_bytes(gram).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            let (count, last) = &mut self.slots[(hash >> shift) as usize];
            if std::mem::replace(last, self.text) != self.text {
                visit(count);
            }
        }
    }

    /// How often the grams of `piece` occur in other values.
    fn worth(&mut self, piece: &[u8]) -> usize {
        let mut sum = 0;
        self.visit(piece, |count| sum += usize::from(count.saturating_sub(1)));
        sum
    }
}

pub(super) fn learn(values: &Values, is_quick: bool, terms: Terms) -> Option<General> {
    let part = values.part(usize::MAX, TEXT_BYTES_MAX);
    let texts = part.items().map(|index| {
        let text = values.texts[index];
        &text[..text.len().min(VALUE_BYTES_MAX)]
    });
    let bytes: usize = texts.clone().map(<[u8]>::len).sum();
    let slots = (bytes / 2).next_power_of_two().clamp(2, 1 << SLOT_BITS_MAX);
    let mut grams = Grams {
        slots: vec![(0, 0); slots],
        text: 0,
    };
    for text in texts.clone() {
        grams.visit(text, |count| *count = count.saturating_add(1));
    }
    let pieces: Vec<&[u8]> = texts.flat_map(|text| text.chunks(PIECE_BYTES)).collect();
    let worths = pieces.iter().map(|piece| grams.worth(piece));
    let mut ranked: BinaryHeap<_> = worths.zip((0..pieces.len()).map(Reverse)).collect();
    let byte_bits = terms.for_part(part.count, part.whole).byte_bits;
    let (mut chosen, mut room) = (Vec::new(), DICTIONARY_BYTES_MAX.min(bytes / 8));
    while let Some((_, Reverse(index))) = ranked.pop() {
        // What has been chosen since the piece was ranked may cover some of it.
        let (piece, worth) = (pieces[index], grams.worth(pieces[index]));
        if ranked
            .peek()
            .is_some_and(|next| next.0 > worth + worth / 16)
        {
            ranked.push((worth, Reverse(index)));
            continue;
        }
        if piece.len() > room
            || GRAM_BITS * worth as f64 <= FOOTPRINT * piece.len() as f64 * byte_bits
        {
            break;
        }
        room -= piece.len();
        chosen.push(index);
        grams.visit(piece, |count| *count = 0);
    }
    drop(grams);
    // In their first order, neighbours join up again.
    chosen.sort_unstable();
    // A first byte of zero keeps text from passing for the header of Zstandard's own dictionaries.
    let pieces = chosen.iter().flat_map(|&index| pieces[index]);
    General::new(
        [0].iter()
            .chain(pieces)
            .copied()
            .take(DICTIONARY_BYTES_MAX)
            .collect(),
        is_quick,
    )
}
