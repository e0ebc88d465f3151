//! The Markov model as a move of the structure search.

use super::Past;
use crate::block::sequence::Chain;
use crate::learn::column::Values;
use crate::learn::contexts::{Counts, Grouping};
use crate::learn::fit::{Evidence, fit};
use crate::learn::structure::{groupings, parent};
use crate::learn::view::View;
use crate::learn::{Terms, cheapest};
use crate::row::Column;

/// A chain over the heads of one view, and what the seen rows cost with it.
#[derive(Clone)]
pub(in crate::learn) struct Trial {
    pub cost_bits: f64,
    chain: Chain,
}

/// What a column needs to try a chain, and the chain once it has one. The default offers none.
#[derive(Default)]
pub(in crate::learn) struct Offer {
    /// For each seen row, the seen row of the value before its own in the block.
    previous: Vec<Option<u32>>,
    /// The trial of each view without other parents, which no move changes.
    alone: Vec<(usize, Option<Trial>)>,
    pub taken: Option<Trial>,
    /// While the column is tried without its past.
    pub barred: bool,
}

impl Offer {
    /// `places` are those of the seen rows' values.
    pub(super) fn new(past: &Past, places: &[Option<u32>]) -> Self {
        let starts_block = |place: u32| {
            let found = (past.blocks).binary_search_by_key(&(place as usize), |block| block.start);
            found.is_ok()
        };
        let mut last = None;
        let previous = places.iter().zip(0..).map(|(&place, row)| {
            let place = place?;
            let (last_row, last_place) = last.replace((row, place))?;
            (last_place + 1 == place && !starts_block(place)).then_some(last_row)
        });
        Self {
            previous: previous.collect(),
            ..Self::default()
        }
    }

    pub fn is_open(&self) -> bool {
        !self.previous.is_empty() && self.taken.is_none() && !self.barred
    }

    fn extend_with(&self, chain: &Chain, view: &View, contexts: &mut [u32]) {
        for (context, previous) in contexts.iter_mut().zip(&self.previous) {
            *context = chain.extend(*context, previous.map(|row| view.heads[row as usize]));
        }
    }

    /// Adds the digit of the chain that was taken, if any; returns its radix.
    pub fn extend(&self, view: &View, contexts: &mut [u32]) -> u32 {
        self.taken.as_ref().map_or(1, |Trial { chain, .. }| {
            self.extend_with(chain, view, contexts);
            chain.states()
        })
    }

    /// The best chain for the view with this number, after parents that have `context_count`
    /// contexts.
    pub fn best(
        &mut self,
        (number, view): (usize, &View),
        (contexts, context_count): (&[u32], u32),
        counts: &mut Counts,
        terms: Terms,
    ) -> Option<Trial> {
        let known = self.alone.iter().find(|trial| trial.0 == number);
        if let Some((_, trial)) = known.filter(|_| context_count == 1) {
            return trial.clone();
        }
        let chains = groupings(view).map(|grouping| Chain(parent(view, grouping)));
        let chains = chains.filter(|chain| context_count.checked_mul(chain.states()).is_some());
        let costs = chains.map(|chain| {
            let mut contexts = contexts.to_vec();
            self.extend_with(&chain, view, &mut contexts);
            let counts = counts.fill(&Grouping::new(&contexts), &view.heads, view.alphabet());
            let gain = counts.gain(&view.head_bits, terms.byte_bits, |_| {});
            let memory_bits = chain.0.groups.len() as f64 * terms.byte_bits;
            (view.cost_bits - gain + memory_bits, chain)
        });
        let trial = cheapest(costs).map(|(cost_bits, chain)| Trial { cost_bits, chain });
        if context_count == 1 {
            self.alone.push((number, trial.clone()));
        }
        trial
    }

    /// Fits the column's heads again under the chain that was taken, if any, whose states are not
    /// known until the column has given every value a head.
    pub(super) fn fit(
        &self,
        column: &mut Column,
        heads: &[u16],
        past: &Past,
        values: &mut Values,
        terms: Terms,
    ) -> Option<Chain> {
        let chain = self.taken.as_ref()?.chain.clone();
        values.contexts.resize(heads.len(), 0);
        for (context, earlier) in values.contexts.iter_mut().zip(past.earlier()) {
            *context = chain.extend(*context, heads[earlier].last().copied());
        }
        let evidence = Evidence {
            alphabet: column.heads.alphabet(),
            symbols: heads,
            contexts: &values.contexts,
            complete: true,
            ..Evidence::default()
        };
        column.heads = fit(evidence, terms.byte_bits);
        Some(chain)
    }
}
