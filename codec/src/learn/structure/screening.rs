//! Quick estimates, on part of the rows, of which columns are worth trying together.

use super::choice::{Choice, parent};
use crate::learn::contexts::{Counts, Grouping};
use crate::learn::fit::{histogram, root_bits};
use crate::learn::view::{ABSENT, View};
use crate::learn::{Part, Terms};

/// Parents are sought among this many columns to either side, and bases among fewer.
const PARENT_REACH: usize = 48;
const BASE_REACH: usize = 16;
const BASES_TRIED: usize = 2;
/// Row visits for screening all pairs.
const WORK: usize = 4_000_000;
/// The grouping at which both columns of a pair are seen coarsely.
const COARSE: usize = 2;

/// A column's heads in the screened rows, at one resolution.
struct Side {
    heads: Vec<u16>,
    head_bits: Vec<f32>,
    rows: Grouping,
}

pub(super) struct Screen {
    part: Part,
    /// Each column at its finest and coarsely.
    sides: Vec<[Side; 2]>,
    counts: Counts,
}

/// The columns within `reach` that could serve as predictors.
fn neighbours(columns: &[Choice], column: usize, reach: usize) -> Vec<usize> {
    let near = column.saturating_sub(reach)..columns.len().min(column + reach + 1);
    near.filter(|&other| {
        other != column && !columns[other].is_constant() && !columns[column].is_constant()
    })
    .collect()
}

pub(super) fn possible_parents(columns: &[Choice], column: usize) -> Vec<usize> {
    neighbours(columns, column, PARENT_REACH)
}

impl Screen {
    pub fn new(columns: &[Choice], rows: usize) -> Self {
        let pairs = columns.len() * columns.len().min(2 * PARENT_REACH);
        let part = Part::new((WORK / pairs).clamp(256, 8192), rows);
        Self {
            part,
            sides: columns.iter().map(|column| sides(column, part)).collect(),
            counts: Counts::default(),
        }
    }

    pub fn rows(&self) -> usize {
        self.part.count
    }

    /// Updates the screening after a column's view, and so its heads, has changed.
    pub fn refresh(&mut self, columns: &[Choice], column: usize) {
        self.sides[column] = sides(&columns[column], self.part);
    }

    /// The bits that `parent` seems to save `child`, over all rows, if tables were free.
    pub fn promise(&mut self, parent: usize, child: usize) -> f64 {
        let gains = self.sides[parent]
            .iter()
            .zip(&self.sides[child])
            .map(|(parent, child)| {
                self.counts
                    .fill(&parent.rows, &child.heads, child.head_bits.len())
                    .gain(&child.head_bits, 0.0, |_| {})
            });
        gains.fold(0.0, f64::max) * self.part.whole as f64 / self.part.count as f64
    }

    /// The views of `column` as a difference from the columns whose numbers are closest to its own.
    pub fn differences(&self, columns: &[Choice], column: usize, terms: Terms) -> Vec<View> {
        let profile = &columns[column].profile;
        let rows = (self.part.count / 4).clamp(128, 512).min(self.part.whole);
        let bits_a_row = |base| View::differences(profile, base, rows).cost_bits() / rows as f64;
        // Small numbers are better served by a parent.
        let Some(alone) = (!profile.spelling.forms.is_empty())
            .then(|| bits_a_row(None))
            .filter(|&bits| bits > 3.0)
        else {
            return Vec::new();
        };
        let mut bases = Vec::new();
        for other in neighbours(columns, column, BASE_REACH) {
            let base = &columns[other].profile;
            if !base.spelling.forms.is_empty() && base.spelling.measure == profile.spelling.measure
            {
                bases.push((bits_a_row(Some(base)), other));
            }
        }
        bases.retain(|base| base.0 < alone - 0.5);
        bases.sort_by(|a, b| a.0.total_cmp(&b.0));
        let views = |&(_, other): &(f64, usize)| {
            View::bucketed(profile, Some((other, &columns[other].profile)), terms)
        };
        bases.iter().take(BASES_TRIED).flat_map(views).collect()
    }
}

fn sides(column: &Choice, part: Part) -> [Side; 2] {
    let family = column.family();
    [(family.start, 0), (family.end - 1, COARSE)].map(|(view, grouping)| {
        let (view, groups) = (&column.views[view], parent(&column.views[view], grouping));
        let group = |head: u16| {
            if head == ABSENT {
                head
            } else {
                groups.extend(0, head) as u16
            }
        };
        let heads: Vec<u16> = part.items().map(|row| group(view.heads[row])).collect();
        let contexts: Vec<u32> = heads
            .iter()
            .map(|&head| head.wrapping_add(1).into())
            .collect();
        Side {
            head_bits: root_bits(&histogram(&heads, groups.radix as usize)).0,
            rows: Grouping::new(&contexts),
            heads,
        }
    })
}
