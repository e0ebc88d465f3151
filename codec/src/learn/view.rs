//! The ways in which a column's values could be sorted into head symbols.
//!
//! Fine heads tell children more and leave fewer bits to the uniform second level; coarse heads
//! make small conditional tables. The structure search chooses among them.

use super::buckets::{BUCKET_BYTES, Sorted};
use super::fit::{histogram, root_bits};
use super::profile::{Profile, Seen, literal_bytes};
use super::{SYMBOL_BITS, Terms};
use crate::row::{FIRST_BODY, FIRST_LITERAL};
use crate::value::number::Edges;

/// The head of a row that lacks the column.
pub(super) const ABSENT: u16 = u16::MAX;
/// Quantiles and the most buckets, from fine to coarse.
const RESOLUTIONS: [(usize, usize); 4] = [(1536, 2560), (256, 512), (48, 112), (10, 32)];
/// What a literal gains in the estimate only because it was chosen for repeating.
const LITERAL_LUCK_BITS: f64 = 3.0;
/// Rendering a number's digits takes about as long as this many symbols.
const RENDER_SYMBOLS: f64 = 1.5;

pub(super) struct View {
    /// Whether the dictionary holds the repeated numbers after the words.
    pub lists_numbers: bool,
    pub edges: Option<Edges>,
    /// The column whose number is subtracted.
    pub base: Option<usize>,
    /// For the rows from which structure is learned.
    pub heads: Vec<u16>,
    pub counts: Vec<u32>,
    /// How many of the rows have the column, and how many heads they use.
    pub present: usize,
    pub used: usize,
    pub head_bits: Vec<f32>,
    /// The cost of those rows without a context, memory included, bodies not.
    pub cost_bits: f64,
    /// The part of it in the second level of numbers.
    pub place_bits: f64,
    /// The part of it that stands for memory and time.
    pub overhead_bits: f64,
    words: usize,
}

impl View {
    /// The views of a column by itself, from fine to coarse. `terms` are those of the seen rows.
    pub fn plain(profile: &Profile, terms: Terms) -> Vec<Self> {
        if profile.spelling.forms.is_empty() {
            return vec![Self::new(profile, false, None, None, terms)];
        }
        let mut views = Vec::new();
        if !profile.repeated.is_empty() {
            // The buckets span all numbers, so that outliers are measured from the true ends.
            let all = Sorted::new(
                profile.seen.iter().filter_map(|seen| seen.number()),
                profile.spelling.grain,
            );
            let rare = profile.seen.iter().filter_map(|seen| match *seen {
                Seen::Number {
                    number,
                    repeated: None,
                    ..
                } => Some(number),
                _ => None,
            });
            let ends = all.edges(1, 1, 0.0).0;
            let ends = [ends[0], ends[ends.len() - 1].saturating_sub(1).max(ends[0])];
            let edges =
                Sorted::new(rare.chain(ends), profile.spelling.grain).edges(1, 32, terms.byte_bits);
            views.push(Self::new(profile, true, Some(edges), None, terms));
        }
        views.extend(Self::bucketed(profile, None, terms));
        views
    }

    /// The views of a numeric column in buckets, of its difference from a base if there is one.
    pub fn bucketed(profile: &Profile, base: Option<(usize, &Profile)>, terms: Terms) -> Vec<Self> {
        let sorted = Self::differences(profile, base.map(|base| base.1), profile.seen.len());
        let mut views: Vec<Self> = Vec::new();
        for (index, &(quantiles, buckets_max)) in RESOLUTIONS.iter().enumerate() {
            let too_fine = |coarser: &(usize, usize)| {
                sorted.distinct() <= coarser.0 || profile.seen.len() < 12 * quantiles
            };
            if RESOLUTIONS.get(index + 1).is_some_and(too_fine) {
                continue;
            }
            let edges = sorted.edges(quantiles, buckets_max, terms.byte_bits);
            if views
                .last()
                .is_none_or(|finer| edges.buckets() * 3 < finer.counts.len() * 2)
            {
                views.push(Self::new(profile, false, Some(edges), base, terms));
            }
        }
        views
    }

    /// The numbers of up to `rows_max` rows, less those of `base`.
    pub fn differences(profile: &Profile, base: Option<&Profile>, rows_max: usize) -> Sorted {
        let difference = |row: usize| {
            Some(
                profile.seen[row]
                    .number()?
                    .wrapping_sub(base_number(base, row)),
            )
        };
        let grain = base.map_or(profile.spelling.grain, |base| {
            profile.spelling.grain.min(base.spelling.grain)
        });
        Sorted::new(
            super::Part::new(rows_max, profile.seen.len())
                .items()
                .filter_map(difference),
            grain,
        )
    }

    fn new(
        profile: &Profile,
        lists_numbers: bool,
        edges: Option<Edges>,
        base: Option<(usize, &Profile)>,
        terms: Terms,
    ) -> Self {
        let repeated = if lists_numbers {
            &profile.repeated[..]
        } else {
            &[]
        };
        let first_number = FIRST_LITERAL + profile.words.len() as u16;
        let first_bucket = first_number + repeated.len() as u16;
        let buckets = edges.as_ref().map_or(0, Edges::buckets);
        let range_bits = |edges: &Edges, bucket| {
            edges
                .range(bucket)
                .map_or(64.0, |(_, more)| (more as f64 + 1.0).log2())
        };
        let bucket_bits: Vec<f64> = edges
            .iter()
            .flat_map(|edges| (0..buckets).map(|bucket| range_bits(edges, bucket)))
            .collect();
        let step_bits: Vec<f64> = profile
            .spelling
            .forms
            .iter()
            .map(|form| (form.step() as f64).log2())
            .collect();
        let (mut place_bits, mut symbols, mut form_counts) = (0.0, 0.0, vec![0; step_bits.len()]);
        let heads = profile
            .seen
            .iter()
            .enumerate()
            .map(|(row, &seen)| match (seen, &edges) {
                (Seen::Absent, _) => ABSENT,
                (Seen::Word(place), _) => FIRST_LITERAL + place,
                (
                    Seen::Number {
                        repeated: Some(place),
                        ..
                    },
                    _,
                ) if lists_numbers => first_number + place,
                (Seen::Number { number, form, .. }, Some(edges)) => {
                    let bucket = edges
                        .bucket_of(number.wrapping_sub(base_number(base.map(|base| base.1), row)));
                    let bits = (bucket_bits[bucket] - step_bits[usize::from(form)]).max(0.0);
                    place_bits += bits;
                    symbols += RENDER_SYMBOLS + if bits > 0.0 { 0.5 } else { 0.0 };
                    // In a bucket of one number, the form is as good as known.
                    form_counts[usize::from(form)] += u32::from(bits > 0.0);
                    first_bucket + bucket as u16
                }
                _ => FIRST_BODY,
            });
        let heads: Vec<u16> = heads.collect();
        let counts = histogram(&heads, usize::from(first_bucket) + buckets);
        let (head_bits, all_head_bits) = root_bits(&counts);
        let memory_bytes = repeated.iter().map(|text| literal_bytes(text)).sum::<f64>()
            + buckets as f64 * BUCKET_BYTES;
        let (present, used) = (
            counts.iter().sum::<u32>() as usize,
            counts.iter().filter(|&&count| count > 0).count(),
        );
        let seen_share = present as f64 / profile.count.max(1) as f64;
        let luck_bits = repeated.len() as f64 * LITERAL_LUCK_BITS * seen_share + used as f64;
        let overhead_bits = memory_bytes * terms.byte_bits + symbols * SYMBOL_BITS;
        let cost_bits =
            all_head_bits + place_bits + root_bits(&form_counts).1 + luck_bits + overhead_bits;
        Self {
            lists_numbers,
            edges,
            base: base.map(|base| base.0),
            heads,
            counts,
            present,
            used,
            head_bits,
            cost_bits,
            place_bits,
            overhead_bits,
            words: profile.words.len(),
        }
    }

    pub fn alphabet(&self) -> usize {
        self.counts.len()
    }

    /// Sorts the heads into about `wanted` groups of neighbours with equal shares of the rows.
    /// Words such as `NA` are not grouped with numbers.
    pub fn groups(&self, wanted: u32) -> Vec<u8> {
        let share = (self.present as u32).div_ceil(wanted).max(1);
        let (mut group, mut filled) = (0u8, 0);
        let groups = self.counts.iter().enumerate().map(|(head, &count)| {
            let boundary = head == usize::from(FIRST_LITERAL) + self.words
                || (count > 0 && filled + count / 2 >= share);
            if boundary && filled > 0 {
                (group, filled) = (group.saturating_add(1), 0);
            }
            filled += count;
            group
        });
        groups.collect()
    }
}

fn base_number(base: Option<&Profile>, row: usize) -> i64 {
    base.and_then(|base| base.seen[row].number()).unwrap_or(0)
}
