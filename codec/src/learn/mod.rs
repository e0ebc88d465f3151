//! The learner: from a sample to a model, with no schema.
//!
//! Every choice is made by one measure, bits: those of the sample's values, estimated so that a
//! value does not predict itself, plus the model's own memory at the [`Terms`]' price. Only the
//! learner uses floating point.

mod body;
mod buckets;
mod column;
mod contexts;
mod counted;
mod fit;
mod forms;
mod general;
mod layout;
mod marks;
mod mixture;
mod pattern;
mod phrases;
mod profile;
mod references;
mod rows;
pub(crate) mod sequence;
mod splitters;
mod structure;
mod text;
mod view;
mod widths;

use std::hash::Hash;

use foldhash::HashMap;

pub(crate) use profile::is_incompressible;

use crate::row::RowModel;
use crate::{Preference, Sample, TrainOptions};

/// Of a larger sample an even part is used, which bounds time, memory and the model's size.
const SAMPLE_BYTES_MAX: usize = 32 << 20;
const SAMPLE_ROWS_MAX: usize = 1 << 18;
/// More rows than this do not buy a larger model, which would fall out of the processor's cache.
const POPULATION_MAX: u64 = 1 << 19;
/// A model is expected to serve this many times the rows that exist when it is trained.
const GROWTH: f64 = 1.5;
/// The bits that the time to write and read one more symbol is worth.
const SYMBOL_BITS: f64 = 0.2;

/// What one step of learning, such as counting a text's tokens, may hold: this much, and this much
/// more for each byte of the sample.
const WORK_BYTES_MIN: usize = 1 << 20;
const WORK_PER_BYTE: usize = 2;

/// Mixtures nest no deeper, which leaves room for the bodies of their kinds.
const MIXTURES_MAX: u8 = 2;

/// The conditions under which a model is learned.
#[derive(Clone, Copy)]
struct Terms {
    /// What a byte of model costs, in bits of the values at hand.
    byte_bits: f64,
    structure: bool,
    prefer: Preference,
    /// The bodies around these values.
    depth: usize,
    /// Whether the values may be cut by their look alone, as opposed to a grammar.
    formats: bool,
    /// Whether nothing follows these values in a coded row.
    ends_stream: bool,
    /// Whether these are whole values and not parts of one, and so may be any serializer's output.
    whole: bool,
    /// How many more times they may be sorted into kinds.
    mixtures: u8,
    /// What the learner's working memory is kept in proportion to.
    sample_bytes: usize,
}

impl Terms {
    /// How many items of `item_bytes` of working memory each may be held at once.
    fn affordable(self, item_bytes: usize) -> usize {
        (WORK_BYTES_MIN + WORK_PER_BYTE * self.sample_bytes.min(SAMPLE_BYTES_MAX)) / item_bytes
    }

    /// The terms for `part` of `whole` values.
    fn for_part(self, part: usize, whole: usize) -> Self {
        Self {
            byte_bits: self.byte_bits * part as f64 / whole.max(1) as f64,
            ..self
        }
    }
}

/// Measured and not derived: `tests/memory.rs` holds the learner to it on the costliest shapes.
pub(crate) fn working_bytes_max(sample_bytes: usize, rows: usize) -> usize {
    (4 << 20) + 4 * sample_bytes.min(SAMPLE_BYTES_MAX) + 160 * rows.min(SAMPLE_ROWS_MAX)
}

pub(crate) fn train(sample: &Sample, options: &TrainOptions) -> RowModel {
    let all = sample.rows();
    let rows = (all as u128 * SAMPLE_BYTES_MAX as u128
        / sample.bytes().max(SAMPLE_BYTES_MAX) as u128) as usize;
    let part = Part::new(rows.min(SAMPLE_ROWS_MAX), all);
    let population = match options.population_rows {
        0 => all as u64,
        rows => rows,
    };
    let byte_bits = 8.0 * part.count as f64 / (GROWTH * population.clamp(1, POPULATION_MAX) as f64);
    let terms = Terms {
        byte_bits,
        structure: options.learn_structure,
        prefer: options.prefer,
        depth: 0,
        formats: true,
        ends_stream: true,
        whole: true,
        mixtures: MIXTURES_MAX,
        sample_bytes: sample.bytes(),
    };
    let mut row = 0;
    let table = layout::Table::gather(terms, |visit| {
        sample.for_each(|fields| {
            if part.index_of(row % all).is_some() {
                visit(fields);
            }
            row += 1;
        });
    });
    rows::learn(table, terms)
}

/// An evenly spread part of a sequence.
#[derive(Clone, Copy)]
struct Part {
    count: usize,
    whole: usize,
}

impl Part {
    fn new(count_max: usize, whole: usize) -> Self {
        Self {
            count: count_max.min(whole),
            whole,
        }
    }

    /// An item's place in the part, if it belongs to it.
    fn index_of(self, item: usize) -> Option<usize> {
        let (scaled, whole) = (item as u64 * self.count as u64, self.whole as u64);
        (scaled % whole < self.count as u64).then_some((scaled / whole) as usize)
    }

    fn items(self) -> impl Iterator<Item = usize> + Clone {
        (0..self.count as u64)
            .map(move |index| (index * self.whole as u64).div_ceil(self.count as u64) as usize)
    }
}

/// At most `count_max` of `items`, evenly spread.
fn spread<T: Copy>(items: &[T], count_max: usize) -> Vec<T> {
    Part::new(count_max, items.len())
        .items()
        .map(|index| items[index])
        .collect()
}

/// The distinct items with their counts, the most frequent first and equals in their own order.
fn tally<T: Hash + Ord>(items: impl IntoIterator<Item = T>, count_min: u32) -> Vec<(T, u32)> {
    let mut counts = HashMap::<T, u32>::default();
    for item in items {
        *counts.entry(item).or_default() += 1;
    }
    let mut counts: Vec<_> = counts
        .into_iter()
        .filter(|&(_, count)| count >= count_min)
        .collect();
    counts.sort_unstable_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
    counts
}

/// The bits of a sequence with these symbol counts, under those very frequencies.
fn entropy_bits(counts: impl IntoIterator<Item = u32>) -> f64 {
    let weigh = |count: f64| {
        if count > 0.0 {
            count * count.log2()
        } else {
            0.0
        }
    };
    let (total, sum) = counts
        .into_iter()
        .map(f64::from)
        .fold((0.0, 0.0), |(total, sum), count| {
            (total + count, sum + weigh(count))
        });
    weigh(total) - sum
}

/// The item of least cost; of equals, the first.
fn cheapest<T>(items: impl IntoIterator<Item = (f64, T)>) -> Option<(f64, T)> {
    items
        .into_iter()
        .reduce(|best, item| if item.0 < best.0 { item } else { best })
}
