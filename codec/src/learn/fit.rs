//! From observations to the integer widths of a distribution.

use super::contexts::{Counts, Grouping, Kept};
use crate::coder::{WORDS, round_down, round_up};
use crate::table::{Distribution, SINGLE_WIDTH_UNIT, Weights};

/// The memory of one symbol in a root table.
pub(super) const ROOT_ENTRY_BYTES: f64 = 7.0;
/// What an alias table takes beyond that.
const ALIAS_ENTRY_BYTES: f64 = 36.0;
/// What its faster decoding is worth for each symbol read.
const ALIAS_WORTH_BITS: f64 = 0.05;

/// Widths in proportion to `masses`, with room for an escape of mass `escape`.
fn quantise(masses: &[(u16, f64)], escape: f64) -> Weights {
    let total = escape + masses.iter().map(|entry| entry.1).sum::<f64>();
    if let [(symbol, mass)] = *masses {
        let units = WORDS / SINGLE_WIDTH_UNIT;
        let width = ((mass / total * f64::from(units)).round() as u32).clamp(1, units - 1)
            * SINGLE_WIDTH_UNIT;
        return vec![(symbol, width as u16)];
    }
    let room = WORDS - ((escape / total * f64::from(WORDS)) as u32).clamp(1, WORDS / 2);
    let mut scale = f64::from(room) / (total - escape);
    let (mut widths, mut sum): (Vec<u32>, u32);
    loop {
        widths = masses
            .iter()
            .map(|entry| round_down(((entry.1 * scale).round() as u32).clamp(1, WORDS - 1)))
            .collect();
        sum = widths.iter().sum();
        if sum <= room {
            break;
        }
        scale *= (f64::from(room) / f64::from(sum)).min(0.998);
    }
    // What rounding left over goes to the widths that it cut most.
    let mut order: Vec<usize> = (0..widths.len()).collect();
    let shortfall =
        |index: usize| masses[index].1 / (f64::from(widths[index] + round_up(widths[index] + 1)));
    order.sort_by(|&a, &b| shortfall(b).total_cmp(&shortfall(a)));
    for index in order {
        let more = round_up(widths[index] + 1) - widths[index];
        if sum + more <= room {
            widths[index] += more;
            sum += more;
        }
    }
    masses
        .iter()
        .zip(widths)
        .map(|(entry, width)| (entry.0, width as u16))
        .collect()
}

fn table_weights(table: &Kept) -> Weights {
    if let Some(escape) = table.pure_escape {
        return quantise(
            &[(table.entries[0].0, f64::from(1.0 - escape))],
            escape.into(),
        );
    }
    // Rare entries are overcounted by chance, so part of their mass goes to unseen symbols.
    let discount = |count: u32| if count <= 3 { 0.5 } else { 0.0 };
    let mut masses: Vec<_> = table
        .entries
        .iter()
        .map(|&(symbol, count)| (symbol, f64::from(count) - discount(count)))
        .collect();
    masses.sort_unstable_by_key(|entry| entry.0);
    quantise(
        &masses,
        f64::from(table.dropped)
            + 0.3
            + table
                .entries
                .iter()
                .map(|entry| discount(entry.1))
                .sum::<f64>(),
    )
}

/// How often each symbol occurs; those beyond the alphabet are left out.
pub(super) fn histogram(symbols: &[u16], alphabet: usize) -> Vec<u32> {
    let mut counts = vec![0; alphabet + 1];
    symbols
        .iter()
        .for_each(|&symbol| counts[usize::from(symbol).min(alphabet)] += 1);
    counts.truncate(alphabet);
    counts
}

/// Each symbol's cost without a context, and the cost of all that were counted.
pub(super) fn root_bits(counts: &[u32]) -> (Vec<f32>, f64) {
    let log_total = (counts.iter().sum::<u32>().max(1) as f32).log2();
    let bits: Vec<f32> = counts
        .iter()
        .map(|&count| log_total - (count.max(1) as f32).log2())
        .collect();
    let sum = counts
        .iter()
        .zip(&bits)
        .map(|(&count, &bits)| f64::from(count) * f64::from(bits))
        .sum();
    (bits, sum)
}

/// What a distribution is fitted to.
#[derive(Default)]
pub(super) struct Evidence<'a> {
    pub alphabet: usize,
    pub symbols: &'a [u16],
    /// One for each symbol, or none at all.
    pub contexts: &'a [u32],
    /// Occurrences to expect beyond those seen.
    pub expected: &'a [(u16, f64)],
    /// Whether the root should list unseen symbols too, which makes it faster to encode with.
    pub complete: bool,
}

pub(super) fn fit(evidence: Evidence, byte_bits: f64) -> Distribution {
    let Evidence {
        alphabet,
        symbols,
        contexts,
        expected,
        complete,
    } = evidence;
    let counts = histogram(symbols, alphabet);
    let mut masses: Vec<f64> = counts.iter().map(|&count| count.into()).collect();
    let mut tables = Vec::new();
    if !contexts.is_empty() {
        let mut in_contexts = Counts::default();
        in_contexts
            .fill(&Grouping::new(contexts), symbols, alphabet)
            .gain(&root_bits(&counts).0, byte_bits, |table| {
                // The root serves what the tables miss, and contexts that are yet to appear.
                for &(symbol, count) in table.entries {
                    masses[usize::from(symbol)] -= 0.97 * f64::from(count - 1);
                }
                tables.push((table.context, table_weights(&table)));
            });
    }
    let seen = counts.iter().filter(|&&count| count > 0).count();
    let complete = complete && seen > 1;
    if seen > 1 {
        expected
            .iter()
            .for_each(|&(symbol, mass)| masses[usize::from(symbol)] += mass);
    }
    let listed = (0..)
        .zip(masses)
        .filter(|&(_, mass)| complete || mass > 0.0);
    let masses: Vec<(u16, f64)> = listed
        .map(|(symbol, mass)| (symbol, mass.max(0.4)))
        .collect();
    let unseen = if masses.len() == alphabet {
        0.0
    } else {
        0.5 + counts.iter().filter(|&&count| count == 1).count() as f64
    };
    let root = if masses.is_empty() {
        Weights::new()
    } else {
        quantise(&masses, unseen)
    };
    let alias_pays =
        alphabet as f64 * ALIAS_ENTRY_BYTES * byte_bits < ALIAS_WORTH_BITS * symbols.len() as f64;
    let aliased = (complete && tables.is_empty() && alias_pays)
        .then(|| Distribution::aliased(alphabet, &root));
    aliased
        .flatten()
        .unwrap_or_else(|| Distribution::new(alphabet, &root, &tables))
}
