//! What a column's values are, before any other column is looked at.

use foldhash::{HashMap, HashSet};

use super::fit::ROOT_ENTRY_BYTES;
use super::forms::{self, Spelling};
use super::{Terms, entropy_bits, spread, tally};
use crate::Sample;
use crate::literals::{INLINE_BYTES_MAX, LITERAL_BYTES_MAX};
use crate::value::number;

/// The text from which the cost of a byte is estimated.
const TEXT_BYTES_MAX: usize = 32 << 10;
/// Bytes that cost more are taken for random. A vector of floats is among them: its exponents are
/// predictable, but no model here makes use of that.
pub(super) const RANDOM_BITS_MIN: f64 = 7.0;
/// Of a long value only this much counts, so that a few do not speak for all.
pub(super) const VALUE_BYTES_MAX: usize = 1 << 10;
/// From this length on a value counts as long.
const LONG_BYTES_MIN: usize = 96;
const WORDS_MAX: usize = 20_000;
const NUMBERS_MAX: usize = 8_000;
/// A literal's cell, index slots and symbol.
const LITERAL_BYTES: f64 = 13.0 + ROOT_ENTRY_BYTES;

pub(super) fn literal_bytes(text: &[u8]) -> f64 {
    LITERAL_BYTES
        + if text.len() > INLINE_BYTES_MAX {
            text.len() as f64
        } else {
            0.0
        }
}

/// A value as the structure learner sees it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Seen {
    Absent,
    /// Needs a body.
    Text,
    Word(u16),
    Number {
        number: i64,
        form: u16,
        /// Its place among the repeated numbers.
        repeated: Option<u16>,
    },
}

impl Seen {
    pub fn number(self) -> Option<i64> {
        if let Self::Number { number, .. } = self {
            Some(number)
        } else {
            None
        }
    }
}

/// The values of the rows from which structure is learned. Most columns have few distinct ones.
pub(super) struct SeenValues {
    distinct: Vec<Seen>,
    /// For each row, its place among them.
    places: Vec<u16>,
}

impl FromIterator<Seen> for SeenValues {
    /// There are at most 2^16 `values`.
    fn from_iter<I: IntoIterator<Item = Seen>>(values: I) -> Self {
        let (mut distinct, mut known) = (Vec::new(), HashMap::default());
        let places = values.into_iter().map(|value| {
            *known.entry(value).or_insert_with(|| {
                distinct.push(value);
                (distinct.len() - 1) as u16
            })
        });
        let places = places.collect();
        distinct.shrink_to_fit();
        Self { distinct, places }
    }
}

impl SeenValues {
    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Seen> {
        (0..self.len()).map(|row| &self[row])
    }
}

impl std::ops::Index<usize> for SeenValues {
    type Output = Seen;

    fn index(&self, row: usize) -> &Seen {
        &self.distinct[usize::from(self.places[row])]
    }
}

pub(super) struct Profile<'a> {
    pub spelling: Spelling,
    /// The values other than numbers that earn a place in the dictionary, the most frequent first.
    pub words: Vec<&'a [u8]>,
    /// The numbers that repeat, in rising order, if a dictionary of them would cover the most.
    pub repeated: Vec<&'a [u8]>,
    pub seen: SeenValues,
    /// How many values the column has in the whole sample.
    pub count: usize,
}

impl<'a> Profile<'a> {
    /// `chosen` are the values, if any, of the rows from which structure is learned.
    pub fn new(values: &[&'a [u8]], chosen: &[Option<&'a [u8]>], terms: Terms) -> Self {
        let spelling = forms::learn(values);
        let frequent = tally(values.iter().copied(), 2.min(values.len() as u32));
        let (mut words, mut numbers) = (Vec::new(), Vec::new());
        let mut spelled_bits = None;
        let listable: u32 = frequent.iter().map(|entry| entry.1).sum();
        let singles = values.len() as u32 - listable;
        // Among many rare values some repeat by chance, and a long one is costly to list in vain. Those
        // seen a few times recur as Good and Turing estimate, from how many were seen once more.
        let seen_times = |times| frequent.iter().filter(|it| it.1 == times).count() as f64;
        let recurrences =
            [2, 3, 4].map(|it| f64::from(it + 1) * (seen_times(it + 1) + 1.0) / seen_times(it));
        for &(text, count) in &frequent {
            if let Some(parsed) = number::parse(&spelling.forms, text) {
                numbers.push((parsed.number, text, count));
                continue;
            }
            let spelled_bits =
                6.0 + text.len() as f64 * *spelled_bits.get_or_insert_with(|| bits_a_byte(values));
            // Outside the dictionary, this value would share a head with at least the values that
            // occur once.
            let others = if spelling.forms.is_empty() {
                singles
            } else {
                0
            };
            let estimate = recurrences.get((count as usize).wrapping_sub(2));
            let estimate = estimate.filter(|_| text.len() >= LONG_BYTES_MIN);
            let saved = f64::from(count - 1).min(estimate.copied().unwrap_or(f64::MAX))
                * (spelled_bits - (f64::from(others + count) / f64::from(count)).log2());
            if words.len() < WORDS_MAX
                && text.len() <= LITERAL_BYTES_MAX
                && (saved > literal_bytes(text) * terms.byte_bits
                    || count as usize * 16 > values.len())
            {
                words.push(text);
            }
        }
        numbers.truncate(NUMBERS_MAX);
        let covered: usize = numbers.iter().map(|number| number.2 as usize).sum();
        numbers.sort_unstable();
        let repeated: Vec<_> = numbers
            .iter()
            .map(|number| number.1)
            .filter(|_| covered * 2 >= values.len())
            .collect();

        let places: HashMap<&[u8], u16> = [&words, &repeated]
            .into_iter()
            .flat_map(|list| list.iter().copied().zip(0..))
            .collect();
        let see = |text: &[u8]| match (
            number::parse(&spelling.forms, text),
            places.get(text).copied(),
        ) {
            (Some(parsed), repeated) => Seen::Number {
                number: parsed.number,
                form: parsed.form,
                repeated,
            },
            (None, Some(place)) => Seen::Word(place),
            (None, None) => Seen::Text,
        };
        let seen = chosen
            .iter()
            .map(|text| text.map_or(Seen::Absent, see))
            .collect();
        Self {
            spelling,
            words,
            repeated,
            seen,
            count: values.len(),
        }
    }
}

/// Whether nearly all the bytes of a sample are random, or the output of another compressor.
pub(crate) fn is_incompressible(sample: &Sample) -> bool {
    const PIECE_BYTES: usize = 256;
    // Every piece has the same chance, so that each field counts by its bytes.
    let stride = sample.bytes().div_ceil(TEXT_BYTES_MAX) as u64;
    let (mut text, mut pieces) = (Vec::new(), 0u64);
    // A dictionary would hold a repeated value once, however random it is.
    let (mut known, mut repeated_bytes) = (HashSet::default(), 0);
    sample.for_each(|fields| {
        for &(_, value) in fields {
            if value.len() >= PIECE_BYTES / 4 && !known.insert(value) {
                repeated_bytes += value.len();
            }
            for piece in value.chunks(PIECE_BYTES) {
                pieces += 1;
                if (pieces.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32).is_multiple_of(stride) {
                    text.extend_from_slice(piece);
                }
            }
        }
    });
    repeated_bytes * 16 < sample.bytes() && bits_a_byte_of(&text) >= RANDOM_BITS_MIN
}

/// Roughly what a byte costs when values like these are spelled out.
pub(super) fn bits_a_byte(values: &[&[u8]]) -> f64 {
    let mut distinct = tally(spread(values, 2048), 1);
    let bytes: usize = distinct
        .iter()
        .map(|it| it.0.len().min(VALUE_BYTES_MAX))
        .sum();
    if bytes >= LONG_BYTES_MIN * distinct.len().max(1) {
        distinct = spread(&distinct, distinct.len() * TEXT_BYTES_MAX / bytes);
    }
    let mut text = Vec::new();
    for (value, _) in distinct {
        text.extend(
            value
                .iter()
                .take(VALUE_BYTES_MAX.min(TEXT_BYTES_MAX - text.len())),
        );
    }
    bits_a_byte_of(&text)
}

fn bits_a_byte_of(text: &[u8]) -> f64 {
    let mut counts = [0; 256];
    text.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    let mut packed = Vec::with_capacity(zstd_safe::compress_bound(text.len()));
    let packed_bytes = zstd_safe::compress(&mut packed, text, 1).unwrap_or(text.len());
    entropy_bits(counts).min(8.0 * packed_bytes as f64).max(1.0) / text.len().max(1) as f64
}
