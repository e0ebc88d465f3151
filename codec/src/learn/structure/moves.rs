//! The moves of the search: what they gain, whether they are still possible, and making them.

use super::choice::{
    Choice, Edge, best_ending, extend_contexts, follows, groupings, may_switch, parent,
};
use crate::learn::contexts::{Counts, Grouping};
use crate::learn::sequence::chain::Trial;
use crate::learn::{Terms, cheapest};

/// A difference is preferred to a parent that gains a little more: it holds beyond the sample's
/// range, and may itself predict other columns.
pub(super) const DIFFERENCE_FAVOUR: f64 = 1.15;

/// The cost, in bits, charged for the time to find a context by hashing.
const HASHING_BITS: f64 = 0.25;

/// A new state for one column.
pub(super) struct Move {
    pub gain_bits: f64,
    pub view: usize,
    /// Each with the view of it that was assumed.
    pub parents: Vec<(Edge, usize)>,
    pub cost_bits: f64,
    /// The Markov chain that it adds.
    pub chain: Option<Trial>,
}

impl Move {
    /// The moves that turn a column, which is still alone, into a difference.
    pub fn differences(own: &Choice) -> impl Iterator<Item = Self> {
        own.views
            .iter()
            .enumerate()
            .filter(|(_, view)| view.base.is_some())
            .map(|(index, view)| Self {
                gain_bits: DIFFERENCE_FAVOUR * (own.cost_bits - view.cost_bits),
                view: index,
                parents: Vec::new(),
                cost_bits: view.cost_bits,
                chain: None,
            })
    }

    /// Whether what other columns have done since leaves the move possible and its gain valid.
    pub fn holds(&self, columns: &[Choice], column: usize) -> bool {
        let parent_fits = |&(edge, view): &(Edge, usize)| {
            let parent = &columns[edge.column];
            let can_adopt = || parent.parents.is_empty() && may_switch(columns, edge.column, view);
            view == parent.view
                || (parent.family().contains(&view) && (edge.grouping != 0 || can_adopt()))
        };
        let mut needs = self
            .parents
            .iter()
            .map(|parent| parent.0.column)
            .chain(columns[column].views[self.view].base);
        may_switch(columns, column, self.view)
            && self.parents.iter().all(parent_fits)
            && needs.all(|other| !follows(columns, other, column))
    }

    /// What the move costs by leaving a worse column to end the row with.
    pub fn ending_loss_bits(&self, columns: &[Choice], column: usize, ends_stream: bool) -> f64 {
        let Some((before, _)) = best_ending(columns, |_| true).filter(|_| ends_stream) else {
            return 0.0;
        };
        let own = &columns[column];
        let stays_leaf = |other| {
            other != column
                && Some(other) != own.views[self.view].base
                && self.parents.iter().all(|parent| parent.0.column != other)
        };
        let others = best_ending(columns, stays_leaf).map_or(0.0, |best| best.0);
        let itself = best_ending(columns, |other| other == column)
            .map_or(0.0, |_| own.ending_bits(self.view, self.cost_bits));
        (before - others.max(itself)).max(0.0)
    }

    /// Returns whether the column has a new base.
    pub fn make(self, columns: &mut [Choice], column: usize) -> bool {
        for &(edge, view) in &self.parents {
            let parent = &mut columns[edge.column];
            if edge.grouping == 0 && view != parent.view {
                (parent.view, parent.cost_bits) = (view, parent.views[view].cost_bits);
            }
        }
        let own = &mut columns[column];
        let rebased = !own.family().contains(&self.view);
        (own.view, own.cost_bits) = (self.view, self.cost_bits);
        own.parents = self.parents.into_iter().map(|parent| parent.0).collect();
        own.chain.taken = self.chain.or(own.chain.taken.take());
        rebased
    }
}

/// Prices moves on all the seen rows.
pub(super) struct Judge {
    pub terms: Terms,
    pub rows: usize,
    pub counts: Counts,
    /// Row visits so far.
    pub work: usize,
}

impl Judge {
    pub fn new(terms: Terms, rows: usize) -> Self {
        Self {
            terms,
            rows,
            counts: Counts::default(),
            work: 0,
        }
    }

    /// The rows by their context; `None` if contexts would overflow. The last parent's values
    /// are taken from `shift` rows further on.
    fn group(
        &mut self,
        columns: &[Choice],
        own: &Choice,
        parents: &[(Edge, usize)],
        shift: usize,
    ) -> Option<(Grouping, f64)> {
        let (mut contexts, mut context_count, mut map_bytes) = (vec![0; self.rows], 1u32, 0);
        for (index, &(edge, view)) in parents.iter().enumerate() {
            let view = &columns[edge.column].views[view];
            let (parent, (early, late)) = (
                parent(view, edge.grouping),
                view.heads
                    .split_at(if index + 1 == parents.len() { shift } else { 0 }),
            );
            context_count = context_count.checked_mul(parent.radix)?;
            map_bytes += parent.groups.len();
            extend_contexts(&mut contexts, &parent, late);
            extend_contexts(&mut contexts[late.len()..], &parent, early);
        }
        context_count.checked_mul(own.chain.extend(own.view(), &mut contexts))?;
        self.work += self.rows;
        let rows = Grouping::new(&contexts);
        let hashing_bits = if rows.is_dense() {
            0.0
        } else {
            HASHING_BITS * self.rows as f64
        };
        Some((rows, map_bytes as f64 * self.terms.byte_bits + hashing_bits))
    }

    fn cost_bits(&mut self, own: &Choice, view: usize, (rows, map_bits): &(Grouping, f64)) -> f64 {
        self.work += self.rows;
        let view = &own.views[view];
        let counts = self.counts.fill(rows, &view.heads, view.alphabet());
        view.cost_bits + map_bits - counts.gain(&view.head_bits, self.terms.byte_bits, |_| {})
    }

    /// The best way to make `other` a parent of `column`.
    pub fn add_parent(&mut self, columns: &[Choice], column: usize, other: usize) -> Option<Move> {
        let own = &columns[column];
        let mut views: Vec<usize> = own
            .family()
            .filter(|&view| may_switch(columns, column, view))
            .collect();
        let known: Vec<_> = own
            .parents
            .iter()
            .map(|&edge| (edge, columns[edge.column].view))
            .collect();
        let mut kept = vec![known.clone()];
        if !known.is_empty() {
            // With one more parent, the others and the column itself may have to be seen more coarsely.
            views = views
                .into_iter()
                .filter(|&view| view >= own.view)
                .take(2)
                .collect();
            let coarser = |edge: Edge| {
                groupings(columns[edge.column].view()).find(|&grouping| grouping > edge.grouping)
            };
            kept.push(
                known
                    .iter()
                    .map(|&(edge, view)| {
                        (
                            Edge {
                                grouping: coarser(edge).unwrap_or(edge.grouping),
                                ..edge
                            },
                            view,
                        )
                    })
                    .collect(),
            );
            kept.dedup();
        }
        let moves = kept
            .iter()
            .flat_map(|parents| self.ways(columns, column, &views, parents, other));
        let mut best = cheapest(moves.map(|way| (-way.gain_bits, way)))?.1;
        if best.gain_bits > 0.0 {
            // Among thousands of small contexts some look informative by chance, as they do when
            // the parent's values come from the wrong rows.
            let shuffled = self.group(columns, own, &best.parents, self.rows * 3 / 7)?;
            best.gain_bits -= (own.cost_bits - self.cost_bits(own, best.view, &shuffled)).max(0.0);
        }
        Some(best)
    }

    /// Tries `other` after `parents`: from coarse to fine for as long as that helps, and then with
    /// all its heads told apart.
    fn ways(
        &mut self,
        columns: &[Choice],
        column: usize,
        views: &[usize],
        parents: &[(Edge, usize)],
        other: usize,
    ) -> Vec<Move> {
        let (own, new) = (&columns[column], &columns[other]);
        let finest = new.family().start;
        let may_refine =
            new.view != finest && new.parents.is_empty() && may_switch(columns, other, finest);
        let mut moves: Vec<Move> = Vec::new();
        for (grouping, parent_view) in groupings(new.view())
            .rev()
            .map(|grouping| (grouping, new.view))
            .chain(may_refine.then_some((0, finest)))
        {
            if grouping != 0
                && matches!(&moves[..], [.., before, last] if last.gain_bits < before.gain_bits)
            {
                continue;
            }
            let parents = [
                parents,
                &[(
                    Edge {
                        column: other,
                        grouping,
                    },
                    parent_view,
                )],
            ]
            .concat();
            let Some(rows) = self.group(columns, own, &parents, 0) else {
                continue;
            };
            let Some((cost_bits, view)) = cheapest(
                views
                    .iter()
                    .map(|&view| (self.cost_bits(own, view, &rows), view)),
            ) else {
                continue;
            };
            let gain_bits = own.cost_bits
                - cost_bits
                - (new.views[parent_view].cost_bits - new.view().cost_bits);
            moves.push(Move {
                gain_bits,
                view,
                parents,
                cost_bits,
                chain: None,
            });
        }
        moves
    }
}
