//! The paper's categorical distribution: any word finds its symbol in constant time.

use std::hint::select_unpredictable;

use super::{Reader, WORD_BITS, WORDS, Writer};
use crate::memory::heap_bytes;
#[cfg(target_arch = "x86_64")]
use crate::vector::Narrow;

/// A run of consecutive words of one symbol.
#[derive(Clone, Copy, Debug)]
pub(super) struct Segment {
    first_option: u16,
    first_word: u16,
    /// The segment that has the first option of the slot of this one's number.
    guide: u16,
}

impl Segment {
    /// The word that is number `option` among those of `segments`.
    #[inline(always)]
    pub(super) fn word(segments: &[Self], slot_bits: u16, option: u16) -> u16 {
        let last = segments.len() - 1;
        let is_passed =
            |at: usize| (at < last) & (segments[last.min(at + 1)].first_option <= option);
        let mut at = usize::from(segments[usize::from(option) >> slot_bits].guide);
        // Two steps on are common and unpredictable; more are rare.
        at += usize::from(is_passed(at));
        at += usize::from(is_passed(at));
        while is_passed(at) {
            at += 1;
        }
        let segment = segments[at];
        segment.first_word + (option - segment.first_option)
    }
}

/// One symbol's share of a bucket.
#[derive(Clone, Copy, Debug, Default)]
struct Share {
    symbol: u16,
    width_less_one: u16,
    /// A word less its option, modulo 2^16.
    bias: u16,
}

/// The low share, the first word of the high one, that share, and padding.
type Bucket = [u16; 8];

#[derive(Clone, Copy, Debug)]
struct Symbol {
    width_less_one: u16,
    /// Its options are cut into slots of 2^this, no more slots than it has segments.
    slot_bits: u16,
    segments_start: u16,
    segments_end: u16,
}

/// A distribution laid out by the alias method: the words are cut into a power of two of equal
/// buckets, each shared by at most two symbols. A symbol's interval is thus not contiguous.
#[derive(Debug)]
pub struct AliasTable {
    buckets: Vec<Bucket>,
    bucket_bits: u32,
    symbols: Vec<Symbol>,
    segments: Vec<Segment>,
}

impl AliasTable {
    /// The most symbols that a table can have.
    pub const SYMBOLS_MAX: usize = 1 << 14;

    /// Symbol `n` gets `widths[n]` words. `None` unless the widths are positive, few enough and
    /// add up to [`WORDS`].
    pub fn new(widths: &[u32]) -> Option<Self> {
        let total: u64 = widths.iter().map(|&width| u64::from(width)).sum();
        if total != u64::from(WORDS) || widths.contains(&0) || widths.len() > Self::SYMBOLS_MAX {
            return None;
        }
        let count = widths.len().next_power_of_two();
        let bucket_bits = WORD_BITS - count.trailing_zeros();
        let mut table = Self {
            buckets: Vec::with_capacity(count),
            bucket_bits,
            symbols: Vec::new(),
            segments: Vec::new(),
        };
        let mut segments = vec![Vec::<Segment>::new(); widths.len()];
        let mut options = vec![0u32; widths.len()];
        let mut word = 0u32;
        let mut share = |symbol: usize, words: u32| {
            if words == 0 {
                return (word, Share::default());
            }
            let segment = Segment {
                first_option: options[symbol] as u16,
                first_word: word as u16,
                guide: 0,
            };
            let bias = |segment: &Segment| segment.first_word - segment.first_option;
            if segments[symbol].last().map(bias) != Some(bias(&segment)) {
                segments[symbol].push(segment);
            }
            options[symbol] += words;
            word += words;
            let width_less_one = (widths[symbol] - 1) as u16;
            (
                word,
                Share {
                    symbol: symbol as u16,
                    width_less_one,
                    bias: bias(&segment),
                },
            )
        };
        for (light, words, heavy) in pair_up(widths, count) {
            let (cut, low) = share(light, words);
            let (_, high) = share(heavy, (1 << bucket_bits) - words);
            table.buckets.push([
                low.symbol,
                low.width_less_one,
                low.bias,
                cut as u16,
                high.symbol,
                high.width_less_one,
                high.bias,
                0,
            ]);
        }
        for (&width, mut own) in widths.iter().zip(segments) {
            let slot_bits = width.div_ceil(own.len() as u32).next_power_of_two().ilog2();
            for slot in 0..own.len() {
                let is_reached = |it: &Segment| usize::from(it.first_option) <= slot << slot_bits;
                own[slot].guide = own.partition_point(is_reached) as u16 - 1;
            }
            let segments_start = table.segments.len() as u16;
            table.segments.extend(own);
            table.symbols.push(Symbol {
                width_less_one: (width - 1) as u16,
                slot_bits: slot_bits as u16,
                segments_start,
                segments_end: table.segments.len() as u16,
            });
        }
        table.symbols.shrink_to_fit();
        table.segments.shrink_to_fit();
        Some(table)
    }

    /// Writes `symbol`, which must be one of the table's.
    #[inline(always)]
    pub fn encode<'t>(&'t self, symbol: u16, writer: &mut Writer<'t>) {
        let Symbol {
            width_less_one,
            slot_bits,
            segments_start,
            segments_end,
        } = self.symbols[usize::from(symbol)];
        let segments = &self.segments[segments_start.into()..segments_end.into()];
        writer.segments(segments, slot_bits, u32::from(width_less_one) + 1);
    }

    /// Reads a symbol.
    #[inline(always)]
    pub fn decode(&self, reader: &mut Reader) -> u16 {
        let word = reader.word();
        let share = self.share_of(word);
        reader.advance(
            u32::from(share.width_less_one) + 1,
            word.wrapping_sub(share.bias),
        );
        share.symbol
    }

    /// The symbol of each word, its width, and the word's number among its words.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(crate) fn locate_vector(&self, words: Narrow) -> (Narrow, Narrow, Narrow) {
        let [low, low_bias, high, high_bias] = (words >> self.bucket_bits).pick_four(&self.buckets);
        let is_low = words.below(low_bias >> 16);
        let (share, bias) = (
            low.or_else(is_low, high),
            low_bias.or_else(is_low, high_bias),
        );
        (share & 0xFFFF, (share >> 16) + 1, (words - bias) & 0xFFFF)
    }

    #[inline(always)]
    fn share_of(&self, word: u16) -> Share {
        let (low, high) = self.buckets[usize::from(word) >> self.bucket_bits].split_at(4);
        let share = select_unpredictable(word < low[3], low, high);
        Share {
            symbol: share[0],
            width_less_one: share[1],
            bias: share[2],
        }
    }

    pub(crate) fn widths(&self) -> impl Iterator<Item = u32> {
        self.symbols
            .iter()
            .map(|symbol| u32::from(symbol.width_less_one) + 1)
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        heap_bytes(&self.buckets) + heap_bytes(&self.symbols) + heap_bytes(&self.segments)
    }
}

/// For each bucket: a symbol with less than a bucket left, how much that is, and the symbol that
/// fills the bucket up. The order is part of the format.
fn pair_up(widths: &[u32], buckets: usize) -> Vec<(usize, u32, usize)> {
    let capacity = WORDS / buckets as u32;
    let mut left = widths.to_vec();
    left.resize(buckets, 0);
    let (mut lights, mut heavies): (Vec<_>, Vec<_>) = (0..buckets)
        .rev()
        .partition(|&symbol| left[symbol] < capacity);
    let mut pairs = Vec::with_capacity(buckets);
    while let Some(heavy) = heavies.pop() {
        while left[heavy] >= capacity {
            // Without a light symbol, all that remain have exactly one bucket's worth.
            let (light, words) = lights
                .pop()
                .map_or((heavy, 0), |light| (light, left[light]));
            pairs.push((light, words, heavy));
            left[heavy] -= capacity - words;
        }
        lights.push(heavy);
    }
    pairs
}
