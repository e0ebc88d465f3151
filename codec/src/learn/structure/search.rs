//! The greedy loop.

use super::choice::{Choice, follows};
use super::moves::{Judge, Move};
use super::screening::{Screen, possible_parents};
use crate::learn::{Terms, cheapest};
use crate::row::PARENTS_MAX;

/// The most promising parents of a column that are considered, and those of each of its parents.
const CANDIDATES: usize = 8;
const RELATED_CANDIDATES: usize = 2;
/// What a move must save on each value to be worth its decoding time, and in all to be no fluke.
const MOVE_BITS_MIN: f64 = 0.2;
const FLUKE_BITS: f64 = 32.0;
/// The share of its promise that a further parent is expected to keep.
const FURTHER_SHARE: f64 = 0.4;
/// Row visits for the whole search, after which only moves already priced are made.
pub(super) const WORK_MAX: usize = 120_000_000;

/// A candidate move for one column.
pub(super) struct Prospect {
    /// The move's gain, or until it is priced a guess.
    pub gain_bits: f64,
    pub parent: Option<usize>,
    pub priced: Option<Move>,
}

pub(super) struct Search<'s, 'a> {
    pub columns: &'s mut [Choice<'a>],
    ends_stream: bool,
    pub screen: Screen,
    pub judge: Judge,
    /// For each column, the promise of its possible parents, the greatest first.
    promises: Vec<Vec<(f64, usize)>>,
    pub prospects: Vec<Vec<Prospect>>,
}

/// Gives `columns` the parents and bases that pay. `terms` are those of the seen rows.
pub(in crate::learn) fn search(columns: &mut [Choice], terms: Terms) {
    let (count, rows) = (
        columns.len(),
        columns
            .first()
            .map_or(0, |column| column.profile.seen.len()),
    );
    if rows == 0 || (count < 2 && !columns[0].chain.is_open()) {
        return;
    }
    let (screen, judge) = (Screen::new(columns, rows), Judge::new(terms, rows));
    let mut search = Search {
        columns,
        ends_stream: terms.ends_stream,
        screen,
        judge,
        promises: vec![Vec::new(); count],
        prospects: Vec::new(),
    };
    search.prospects.resize_with(count, Vec::new);
    for column in 0..count {
        let views = search.screen.differences(search.columns, column, terms);
        search.columns[column].views.extend(views);
        search.screen_parents(column);
        search.list_prospects(column);
    }
    search.settle();
    (0..count).for_each(|column| search.reconsider_past(column));
}

impl Search<'_, '_> {
    /// Makes moves until none pays.
    pub fn settle(&mut self) {
        while let Some((column, prospect)) = self.take_best() {
            self.pursue(column, prospect);
        }
    }

    pub fn screen_parents(&mut self, column: usize) {
        let parents = possible_parents(self.columns, column).into_iter();
        self.promises[column] = parents
            .map(|parent| (self.screen.promise(parent, column), parent))
            .collect();
        self.promises[column].sort_by(|a, b| b.0.total_cmp(&a.0));
    }

    fn least_gain_bits(&self, column: usize) -> f64 {
        MOVE_BITS_MIN * self.columns[column].view().present as f64 + FLUKE_BITS
    }

    /// Keeps a column's candidate moves in rising order, dropping those that cannot pay.
    pub fn offer(&mut self, column: usize, prospect: Prospect) {
        if prospect.gain_bits > self.least_gain_bits(column) {
            let place = self.prospects[column]
                .partition_point(|other| other.gain_bits < prospect.gain_bits);
            self.prospects[column].insert(place, prospect);
        }
    }

    fn offer_parent(&mut self, column: usize, parent: usize, promise_bits: f64) {
        let own = &self.columns[column];
        let listed = self.prospects[column]
            .iter()
            .any(|prospect| prospect.parent == Some(parent));
        if parent != column
            && !listed
            && own.parents.len() < PARENTS_MAX
            && own.parents.iter().all(|edge| edge.column != parent)
        {
            let share = if own.parents.is_empty() {
                1.0
            } else {
                FURTHER_SHARE
            };
            let gain_bits = (share * promise_bits).min(own.cost_bits);
            self.offer(
                column,
                Prospect {
                    gain_bits,
                    parent: Some(parent),
                    priced: None,
                },
            );
        }
    }

    pub fn list_prospects(&mut self, column: usize) {
        self.prospects[column].clear();
        let own = &self.columns[column];
        let best_of = |child: usize, count: usize| {
            let usable = |promise: &&(f64, usize)| !follows(self.columns, promise.1, column);
            self.promises[child]
                .iter()
                .filter(usable)
                .take(count)
                .copied()
        };
        // A column that tells nothing alone may do so beside a parent that it is related to, as a
        // quantity does for a total once the product is known.
        let related = own
            .parents
            .iter()
            .flat_map(|edge| best_of(edge.column, RELATED_CANDIDATES));
        let parents: Vec<_> = best_of(column, CANDIDATES).chain(related).collect();
        let is_alone = own.parents.is_empty() && own.view().base.is_none();
        for difference in Move::differences(own)
            .filter(|_| is_alone)
            .collect::<Vec<_>>()
        {
            self.offer(
                column,
                Prospect {
                    gain_bits: difference.gain_bits,
                    parent: None,
                    priced: Some(difference),
                },
            );
        }
        for (promise_bits, parent) in parents {
            self.offer_parent(column, parent, promise_bits);
        }
        self.offer_chains(column);
    }

    fn take_best(&mut self) -> Option<(usize, Prospect)> {
        let bests = self
            .prospects
            .iter()
            .zip(0..)
            .filter_map(|(prospects, column)| Some((-prospects.last()?.gain_bits, column)));
        let (_, column) = cheapest(bests)?;
        Some((column, self.prospects[column].pop()?))
    }

    /// Makes the move if its gain is known; else prices it, to compete again.
    fn pursue(&mut self, column: usize, prospect: Prospect) {
        if let Some(priced) = prospect
            .priced
            .filter(|priced| priced.holds(self.columns, column))
        {
            let gain_bits =
                priced.gain_bits - priced.ending_loss_bits(self.columns, column, self.ends_stream);
            if gain_bits < prospect.gain_bits {
                return self.offer(
                    column,
                    Prospect {
                        gain_bits,
                        parent: prospect.parent,
                        priced: Some(priced),
                    },
                );
            }
            if priced.make(self.columns, column) && self.judge.work < WORK_MAX {
                self.screen_again(column);
            }
            self.list_prospects(column);
        } else if let Some(parent) = prospect.parent
            && self.judge.work < WORK_MAX
            && !follows(self.columns, parent, column)
            && let Some(priced) = self.judge.add_parent(self.columns, column, parent)
        {
            self.offer(
                column,
                Prospect {
                    gain_bits: priced.gain_bits,
                    parent: Some(parent),
                    priced: Some(priced),
                },
            );
        }
    }

    /// A column that has become a difference has new heads, so it is screened again as parent and
    /// as child.
    fn screen_again(&mut self, column: usize) {
        self.screen.refresh(self.columns, column);
        self.screen_parents(column);
        for child in possible_parents(self.columns, column) {
            let promise_bits = self.screen.promise(column, child);
            self.promises[child].retain(|promise| promise.1 != column);
            let place = self.promises[child].partition_point(|promise| promise.0 > promise_bits);
            self.promises[child].insert(place, (promise_bits, column));
            self.prospects[child].retain(|prospect| prospect.parent != Some(column));
            self.offer_parent(child, column, promise_bits);
            self.judge.work += 4 * self.screen.rows();
        }
    }
}
