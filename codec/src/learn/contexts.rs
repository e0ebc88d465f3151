//! What conditioning on a context gains, and which contexts and symbols earn their tables.
//!
//! Each observation is priced as if it had been left out of the counts, so a table that only
//! memorises the sample gains nothing.

use std::sync::LazyLock;

use crate::table::is_dense;

const ENTRY_BYTES: f32 = 7.0;
const TABLE_BYTES: f32 = 10.0;
const DENSE_HANDLE_BYTES: f32 = 4.0;
const SPARSE_HANDLE_BYTES: f32 = 16.0;
/// Contexts with up to this many observations are estimated from all contexts of their size.
const SMALL_CONTEXT: u32 = 8;

static LOGARITHMS: LazyLock<Vec<f32>> =
    LazyLock::new(|| (0..4096).map(|count| (count as f32).log2()).collect());

/// Rows sorted by their context.
pub(super) struct Grouping {
    rows: Vec<u32>,
    /// Each context that occurs, and where its rows end.
    ends: Vec<(u32, u32)>,
}

impl Grouping {
    /// Groups rows by `contexts`, with a radix sort.
    pub fn new(contexts: &[u32]) -> Self {
        const DIGIT_BITS: u32 = 11;
        let digit =
            |row: u32, shift: u32| (contexts[row as usize] >> shift) as usize % (1 << DIGIT_BITS);
        let used_bits = u32::BITS
            - contexts
                .iter()
                .fold(0, |all, context| all | context)
                .leading_zeros();
        let (mut rows, mut sorted): (Vec<u32>, _) = (
            (0..contexts.len() as u32).collect(),
            vec![0; contexts.len()],
        );
        for shift in (0..used_bits).step_by(DIGIT_BITS as usize) {
            let mut starts = vec![0u32; 1 << (used_bits - shift).min(DIGIT_BITS)];
            (0..contexts.len() as u32).for_each(|row| starts[digit(row, shift)] += 1);
            starts
                .iter_mut()
                .fold(0, |start, count| start + std::mem::replace(count, start));
            for &row in &rows {
                let start = &mut starts[digit(row, shift)];
                sorted[*start as usize] = row;
                *start += 1;
            }
            std::mem::swap(&mut rows, &mut sorted);
        }
        let mut ends: Vec<(u32, u32)> = Vec::new();
        for (&row, end) in rows.iter().zip(1..) {
            match ends.last_mut() {
                Some(last) if last.0 == contexts[row as usize] => last.1 = end,
                _ => ends.push((contexts[row as usize], end)),
            }
        }
        Self { rows, ends }
    }

    /// Whether tables for these contexts would be found without hashing.
    pub fn is_dense(&self) -> bool {
        is_dense(
            self.ends.len(),
            self.ends.last().map_or(0, |last| last.0.into()),
        )
    }
}

/// A table that pays for its memory.
pub(super) struct Kept<'a> {
    pub context: u32,
    pub entries: &'a [(u16, u32)],
    /// Its observations that fall through to the root.
    pub dropped: u32,
    /// The chance of the escape, if the context has only ever had one symbol.
    pub pure_escape: Option<f32>,
}

/// How often each symbol occurs in each context. Reusable.
#[derive(Default)]
pub(super) struct Counts {
    entries: Vec<(u16, u32)>,
    /// Each context, where its entries end, and its observations.
    contexts: Vec<(u32, u32, u32)>,
    /// Zero between uses.
    tallies: Vec<u32>,
}

impl Counts {
    /// Counts each row's symbol, leaving out those that are not below `alphabet`.
    pub fn fill(&mut self, grouping: &Grouping, symbols: &[u16], alphabet: usize) -> &Self {
        self.contexts.clear();
        self.entries.clear();
        self.tallies.resize(self.tallies.len().max(alphabet + 1), 0);
        let (tallies, mut seen, mut start) =
            (&mut self.tallies[..=alphabet], vec![0u16; alphabet + 2], 0);
        for &(context, end) in &grouping.ends {
            let (rows, mut distinct) = (&grouping.rows[start..end as usize], 0);
            for &row in rows {
                let symbol = usize::from(symbols[row as usize]).min(alphabet);
                seen[distinct] = symbol as u16;
                distinct += usize::from(tallies[symbol] == 0);
                tallies[symbol] += 1;
            }
            let total = rows.len() as u32 - std::mem::take(&mut tallies[alphabet]);
            let present = seen[..distinct]
                .iter()
                .filter(|&&symbol| usize::from(symbol) < alphabet);
            self.entries.extend(
                present.map(|&symbol| (symbol, std::mem::take(&mut tallies[usize::from(symbol)]))),
            );
            if total > 0 {
                self.contexts
                    .push((context, self.entries.len() as u32, total));
            }
            start = end as usize;
        }
        self
    }

    fn each(&self) -> impl Iterator<Item = (u32, &[(u16, u32)], u32)> {
        self.contexts
            .iter()
            .scan(0, |start, &(context, end, total)| {
                Some((
                    context,
                    &self.entries[std::mem::replace(start, end as usize)..end as usize],
                    total,
                ))
            })
    }

    /// How often a small context that has shown one symbol goes on to show another.
    fn miss_rate(&self) -> f32 {
        let (mut trials, mut misses) = (1, 0.5);
        for (_, entries, total) in self
            .each()
            .filter(|context| (2..=SMALL_CONTEXT).contains(&context.2))
        {
            let odd_ones = if entries.len() == 2 {
                entries.iter().filter(|entry| entry.1 == 1).count() as u32
            } else {
                0
            };
            trials += odd_ones + if entries.len() == 1 { total } else { 0 };
            misses += odd_ones as f32;
        }
        misses / trials as f32
    }

    /// The bits saved against coding every symbol at its `root_bits`, memory deducted. Calls
    /// `keep` with each table that contributes.
    pub fn gain(&self, root_bits: &[f32], byte_bits: f64, mut keep: impl FnMut(Kept)) -> f64 {
        let logarithms = &LOGARITHMS[..];
        let log = |count: u32| {
            logarithms
                .get(count as usize)
                .copied()
                .unwrap_or_else(|| (count as f32).log2())
        };
        let span = self.contexts.last().map_or(0.0, |last| last.0 as f32 + 1.0)
            / self.contexts.len() as f32;
        let handle_bits = byte_bits as f32 * SPARSE_HANDLE_BYTES.min(DENSE_HANDLE_BYTES * span);
        let (entry_bits, table_bits) = (
            byte_bits as f32 * ENTRY_BYTES,
            byte_bits as f32 * TABLE_BYTES + handle_bits,
        );
        let (miss_rate, mut kept, mut sum) = (self.miss_rate(), Vec::new(), 0.0);
        for (context, entries, total) in self.each() {
            if let [(symbol, _)] = *entries {
                let escape = miss_rate.min(0.6 / total as f32);
                let saved = total as f32
                    * (root_bits[usize::from(symbol)] - escape * std::f32::consts::LOG2_E * 1.5)
                    - handle_bits;
                // A context seen once would not have been there to help that one row, but where
                // contexts are pure it will help others.
                if saved > 0.0 && (total > 1 || miss_rate < 0.2) {
                    sum += if total > 1 { f64::from(saved) } else { 0.0 };
                    keep(Kept {
                        context,
                        entries,
                        dropped: 0,
                        pure_escape: Some(escape),
                    });
                }
                continue;
            }
            // What an entry saves depends on the price of the escape, and that on what is dropped.
            let (log_total, mut escape_bits) = (log(total), 1.0);
            let saves = |&(symbol, count): &(u16, u32)| {
                count as f32 * (root_bits[usize::from(symbol)] + log(count - 1) - log_total)
                    - entry_bits
            };
            let (mut saved, mut dropped) = (0.0, 0);
            for _ in 0..2 {
                kept.clear();
                (saved, dropped) = (-table_bits, total);
                for entry in entries.iter().filter(|entry| entry.1 > 1) {
                    let own = saves(entry);
                    if own + entry.1 as f32 * escape_bits > 0.0 {
                        kept.push(*entry);
                        saved += own;
                        dropped -= entry.1;
                    }
                }
                escape_bits = log_total - log(dropped.max(1));
            }
            saved -= dropped as f32 * (log_total - (dropped as f32 - 0.5).max(0.5).log2());
            if saved > 0.0 && !kept.is_empty() {
                sum += f64::from(saved);
                keep(Kept {
                    context,
                    entries: &kept,
                    dropped,
                    pure_escape: None,
                });
            }
        }
        sum
    }
}
