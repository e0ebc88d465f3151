//! The paper's categorical distribution: any word finds its symbol in constant time.

use std::hint::select_unpredictable;

use super::{Reader, Streams, WORD_BITS, WORDS, Writer};
use crate::memory::heap_bytes;

/// A run of consecutive words of one symbol.
#[derive(Clone, Copy, Debug)]
pub(super) struct Segment {
    first_option: u16,
    first_word: u16,
}

impl Segment {
    /// The word that is number `option` among those of `segments`.
    #[inline(always)]
    pub(super) fn word(segments: &[Self], option: u16) -> u16 {
        let segment =
            segments[segments.partition_point(|segment| segment.first_option <= option) - 1];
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

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(16))]
struct Bucket {
    low: Share,
    high: Share,
    /// The first word of `high`.
    cut: u16,
}

#[derive(Clone, Copy, Debug)]
struct Symbol {
    width: u32,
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
            table.buckets.push(Bucket {
                low,
                high,
                cut: cut as u16,
            });
        }
        for (&width, own) in widths.iter().zip(segments) {
            let segments_start = table.segments.len() as u16;
            table.segments.extend(own);
            table.symbols.push(Symbol {
                width,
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
            width,
            segments_start,
            segments_end,
        } = self.symbols[usize::from(symbol)];
        match &self.segments[segments_start.into()..segments_end.into()] {
            [only] => writer.interval(only.first_word, width),
            several => writer.segments(several, width),
        }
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

    #[inline(always)]
    pub(crate) fn decode_lane(&self, streams: &mut Streams, lane: usize) -> u16 {
        let word = streams.next_word(lane);
        let share = self.share_of(word);
        streams.advance(
            lane,
            true,
            u32::from(share.width_less_one) + 1,
            word.wrapping_sub(share.bias),
        );
        share.symbol
    }

    #[inline(always)]
    fn share_of(&self, word: u16) -> &Share {
        let bucket = &self.buckets[usize::from(word) >> self.bucket_bits];
        select_unpredictable(word < bucket.cut, &bucket.low, &bucket.high)
    }

    pub(crate) fn widths(&self) -> impl Iterator<Item = u32> {
        self.symbols.iter().map(|symbol| symbol.width)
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
