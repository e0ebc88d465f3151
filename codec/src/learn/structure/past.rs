//! The steps of the search that only blocks have, where a column may depend on its own past.
//! Without an offer of a chain they do nothing.

use super::choice::{Choice, Edge, extend_contexts, may_switch};
use super::moves::{DIFFERENCE_FAVOUR, Move};
use super::search::{Prospect, Search, WORK_MAX};
use crate::learn::cheapest;
use crate::learn::sequence::chain::Trial;

/// A column that costs less for each value is not worth a second look.
const RECONSIDERED_BITS_MIN: f64 = 1.5;

/// All that moves change in a column.
struct State {
    view: usize,
    parents: Vec<Edge>,
    chain: Option<Trial>,
    cost_bits: f64,
}

impl State {
    fn of(column: &Choice) -> Self {
        Self {
            view: column.view,
            parents: column.parents.clone(),
            chain: column.chain.taken.clone(),
            cost_bits: column.cost_bits,
        }
    }

    fn alone(column: &Choice, view: usize) -> Self {
        Self {
            view,
            parents: Vec::new(),
            chain: None,
            cost_bits: column.views[view].cost_bits,
        }
    }
}

impl Search<'_, '_> {
    /// Offers the moves that give `column` a Markov chain. A chain fixes the column's view, so one
    /// without parents tries all the views that it may take.
    pub fn offer_chains(&mut self, column: usize) {
        let own = &self.columns[column];
        if !own.chain.is_open() || own.is_constant() {
            return;
        }
        let is_free = |view: usize| {
            own.parents.is_empty()
                && (own.family().contains(&view) || own.views[view].base == Some(column))
                && may_switch(self.columns, column, view)
        };
        let views = (0..own.views.len()).filter(|&view| view == own.view || is_free(view));
        let views: Vec<usize> = views.collect();
        let (mut contexts, mut context_count, mut parents) =
            (vec![0; self.judge.rows], 1u32, vec![]);
        for &edge in &own.parents {
            let (known, parent) = (
                &self.columns[edge.column],
                self.columns[edge.column].as_parent(edge),
            );
            extend_contexts(&mut contexts, &parent, &known.view().heads);
            context_count = context_count.saturating_mul(parent.radix);
            parents.push((edge, known.view));
        }
        for view in views {
            let (own, judge) = (&mut self.columns[column], &mut self.judge);
            let (tried, given) = ((view, &own.views[view]), (&contexts[..], context_count));
            let Some(trial) = own.chain.best(tried, given, &mut judge.counts, judge.terms) else {
                continue;
            };
            // A chain competes mainly with the forecast, which gets the preference given to
            // differences.
            let gain_bits = DIFFERENCE_FAVOUR * (own.cost_bits - trial.cost_bits);
            let priced = Move {
                gain_bits,
                view,
                parents: parents.clone(),
                cost_bits: trial.cost_bits,
                chain: Some(trial),
            };
            let prospect = Prospect {
                gain_bits,
                parent: None,
                priced: Some(priced),
            };
            self.offer(column, prospect);
        }
    }

    /// Lets a column that took its past start again with its parents first, and keeps the better
    /// outcome. Its past may beat any one parent and yet lose to two, as with a humidity that
    /// follows from the temperature and the dew point.
    pub fn reconsider_past(&mut self, column: usize) {
        let own = &self.columns[column];
        let is_forecast = own.view().base == Some(column);
        if !(is_forecast || own.chain.taken.is_some())
            || own.cost_bits < RECONSIDERED_BITS_MIN * own.view().present as f64
            || self.judge.work >= WORK_MAX
        {
            return;
        }
        let mut edges = self.columns.iter().flat_map(|child| &child.parents);
        let view = match edges.any(|edge| edge.column == column) {
            true if is_forecast => return,
            true => own.view,
            false => {
                let plain = own.views.iter().take_while(|view| view.base.is_none());
                cheapest(plain.map(|view| view.cost_bits).zip(0..)).map_or(0, |best| best.1)
            }
        };
        let before: Vec<State> = self.columns.iter().map(State::of).collect();
        self.set_state(column, State::alone(own, view));
        self.columns[column].chain.barred = true;
        self.list_prospects(column);
        self.prospects[column].retain(|prospect| prospect.parent.is_some());
        self.settle();
        self.columns[column].chain.barred = false;
        self.list_prospects(column);
        self.settle();

        let changes =
            (self.columns.iter().zip(&before)).map(|(now, was)| now.cost_bits - was.cost_bits);
        if changes.sum::<f64>() >= 0.0 {
            for (column, state) in before.into_iter().enumerate() {
                self.set_state(column, state);
            }
        }
    }

    fn set_state(&mut self, column: usize, state: State) {
        let own = &mut self.columns[column];
        let rebased = !own.family().contains(&state.view);
        (own.view, own.cost_bits) = (state.view, state.cost_bits);
        (own.parents, own.chain.taken) = (state.parents, state.chain);
        if rebased {
            self.screen.refresh(self.columns, column);
            self.screen_parents(column);
        }
    }
}
