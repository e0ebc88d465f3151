//! Structure learning: a greedy search for the Bayesian network over a row's columns.
//!
//! Every column starts alone. The search then keeps making the one move that saves most, be it a
//! new parent or a base to subtract, while no cycle results. Only parents that look promising on
//! a part of the rows are tried in full, which keeps the work linear in the number of columns.

use super::contexts::{Counts, Grouping};
use super::profile::Profile;
use super::view::{ABSENT, View};
use super::{Part, Terms, cheapest};
use crate::row::{PARENTS_MAX, Parent};

/// How many groups a parent's heads are sorted into, from fine to coarse; 0 for no grouping.
const GROUPINGS: [u32; 4] = [0, 32, 10, 4];
const CANDIDATES: usize = 7;
const BASES_TRIED: usize = 2;
/// Parents are sought among this many columns to either side.
const REACH: usize = 48;
/// What a move must save on each row to be worth its decoding time.
const MOVE_BITS_MIN: f64 = 0.06;
/// Row visits for the first screening, and for the whole search.
const SCREENING_WORK: usize = 6_000_000;
const WORK_MAX: usize = 150_000_000;

/// A parent and how coarsely its heads are seen.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Edge {
    pub column: usize,
    grouping: usize,
}

pub(super) struct Choice<'a> {
    pub profile: Profile<'a>,
    views: Vec<View>,
    view: usize,
    pub parents: Vec<Edge>,
    pub reference: Option<usize>,
    cost_bits: f64,
}

impl<'a> Choice<'a> {
    /// The column by itself.
    pub fn alone(profile: Profile<'a>, terms: Terms) -> Self {
        let views = View::plain(&profile, terms);
        let (cost_bits, view) = cheapest(views.iter().map(|view| view.cost_bits).zip(0..))
            .expect("a column has a view");
        Self {
            profile,
            views,
            view,
            parents: Vec::new(),
            reference: None,
            cost_bits,
        }
    }

    pub fn view(&self) -> &View {
        &self.views[self.view]
    }

    /// The columns that must be coded first.
    pub fn needs(&self) -> impl Iterator<Item = usize> {
        self.parents
            .iter()
            .map(|edge| edge.column)
            .chain(self.view().base)
            .chain(self.reference)
    }

    pub fn bits_a_row(&self) -> f64 {
        self.cost_bits / self.profile.seen.len().max(1) as f64
    }

    /// Whether all rows have one head.
    fn is_constant(&self) -> bool {
        self.view()
            .counts
            .iter()
            .any(|&count| count as usize == self.profile.seen.len())
    }

    /// This column as the parent that `edge` describes, with its number left for the caller.
    pub fn as_parent(&self, edge: Edge) -> Parent {
        parent(self.view(), edge.grouping)
    }
}

fn parent(view: &View, grouping: usize) -> Parent {
    match GROUPINGS[grouping] {
        0 => Parent {
            column: 0,
            groups: Vec::new(),
            radix: view.alphabet() as u32,
        },
        wanted => {
            let groups = view.groups(wanted);
            Parent {
                column: 0,
                radix: u32::from(groups[groups.len() - 1]) + 1,
                groups,
            }
        }
    }
}

/// The groupings that differ enough from finer ones to be tried.
fn groupings(view: &View) -> impl Iterator<Item = usize> + use<> {
    let used = view.counts.iter().filter(|&&count| count > 0).count() as u32;
    (0..GROUPINGS.len()).filter(move |&grouping| GROUPINGS[grouping] * 3 < used * 2)
}

fn extend_contexts(contexts: &mut [u32], parent: &Parent, heads: impl Iterator<Item = u16>) {
    for (context, head) in contexts.iter_mut().zip(heads) {
        *context = parent.extend(*context, if head == ABSENT { 0 } else { head });
    }
}

#[derive(Clone)]
struct Move {
    gain_bits: f64,
    view: usize,
    parents: Vec<Edge>,
    /// The view that each of those parents must have.
    parent_views: Vec<usize>,
    cost_bits: f64,
}

struct Search<'s, 'a> {
    columns: &'s mut [Choice<'a>],
    terms: Terms,
    rows: usize,
    screened: Part,
    /// For each column, how much each of the others seems to tell about it.
    promise: Vec<Vec<(f64, usize)>>,
    counts: Counts,
    work: usize,
}

/// Gives `columns` the parents and bases that pay. `terms` are those of the seen rows.
pub(super) fn search(columns: &mut [Choice], terms: Terms) {
    let (count, rows) = (
        columns.len(),
        columns
            .first()
            .map_or(0, |column| column.profile.seen.len()),
    );
    if count < 2 || rows == 0 {
        return;
    }
    let screened = Part::new(
        (SCREENING_WORK / (count * count.min(2 * REACH))).clamp(256, 8192),
        rows,
    );
    let mut search = Search {
        columns,
        terms,
        rows,
        screened,
        promise: vec![Vec::new(); count],
        counts: Counts::default(),
        work: 0,
    };
    (0..count).for_each(|column| search.add_bases(column));
    search.screen(|_, _| true);
    search.work = 0;
    let mut moves: Vec<Option<Move>> = (0..count).map(|column| search.best_move(column)).collect();
    while let Some((_, column)) = cheapest(
        moves
            .iter()
            .zip(0..)
            .filter_map(|(best, column)| Some((-best.as_ref()?.gain_bits, column))),
    ) {
        let best = moves[column].take().expect("it was just chosen");
        if search.allows(column, &best) {
            let rebased =
                search.columns[column].views[best.view].base != search.columns[column].view().base;
            search.apply(column, best);
            if rebased && search.work < WORK_MAX {
                // Its heads mean something else now.
                search.screen(|parent, child| parent == column || child == column);
                for other in search.neighbours(column) {
                    if search.candidates(other).contains(&column) {
                        moves[other] = search.best_move(other);
                    }
                }
            }
        }
        moves[column] = search.best_move(column);
    }
}

impl Search<'_, '_> {
    fn neighbours(&self, column: usize) -> Vec<usize> {
        let near = column.saturating_sub(REACH)..self.columns.len().min(column + REACH + 1);
        near.filter(|&other| other != column && !self.columns[other].is_constant())
            .collect()
    }

    /// Adds the views of `column` as a difference from the columns that are closest to it.
    fn add_bases(&mut self, column: usize) {
        let profile = &self.columns[column].profile;
        if profile.spelling.forms.is_empty() || self.columns[column].is_constant() {
            return;
        }
        let rows = (self.screened.count / 4).clamp(128, 512);
        let cost_bits = |base| View::differences(profile, base, rows).cost_bits();
        let (alone, mut bases) = (cost_bits(None), Vec::new());
        // Small numbers are better served by a parent.
        if alone < 3.0 * rows.min(self.rows) as f64 {
            return;
        }
        for other in self
            .neighbours(column)
            .into_iter()
            .filter(|other| other.abs_diff(column) <= REACH / 3)
        {
            let base = &self.columns[other].profile;
            if !base.spelling.forms.is_empty() && base.spelling.measure == profile.spelling.measure
            {
                bases.push((cost_bits(Some(base)), other));
            }
        }
        bases.retain(|base| base.0 < alone - 0.5 * rows.min(self.rows) as f64);
        bases.sort_by(|a, b| a.0.total_cmp(&b.0));
        let views = |&(_, other): &(f64, usize)| {
            View::bucketed(
                profile,
                Some((other, &self.columns[other].profile)),
                self.terms,
            )
        };
        let views: Vec<View> = bases.iter().take(BASES_TRIED).flat_map(views).collect();
        self.columns[column].views.extend(views);
    }

    /// Estimates the promise of the pairs of parent and child that are `wanted`, once with both
    /// at their finest and once with both coarse.
    fn screen(&mut self, wanted: impl Fn(usize, usize) -> bool) {
        let rows: Vec<usize> = self.screened.items().collect();
        let sides = self.columns.iter().map(|column| {
            let family = || {
                column
                    .views
                    .iter()
                    .filter(|view| view.base == column.view().base)
            };
            let (fine, coarse) = (
                family().next().expect("its own view"),
                family().next_back().expect("its own view"),
            );
            [(fine, 0), (coarse, 2)].map(|(view, grouping)| {
                let groups = parent(view, grouping);
                let heads = rows.iter().map(|&row| view.heads[row]);
                let heads: Vec<u16> = heads
                    .map(|head| {
                        if head == ABSENT {
                            head
                        } else {
                            groups.extend(0, head) as u16
                        }
                    })
                    .collect();
                (
                    super::fit::root_bits(&super::fit::histogram(&heads, groups.radix as usize)).0,
                    heads,
                )
            })
        });
        let sides: Vec<_> = sides.collect();
        for parent in (0..self.columns.len()).filter(|&parent| !self.columns[parent].is_constant())
        {
            let contexts = |heads: &[u16]| {
                heads
                    .iter()
                    .map(|&head| u32::from(head.wrapping_add(1)))
                    .collect::<Vec<_>>()
            };
            let groupings = sides[parent]
                .each_ref()
                .map(|side| Grouping::new(&contexts(&side.1)));
            for child in self
                .neighbours(parent)
                .into_iter()
                .filter(|&child| wanted(parent, child))
            {
                let mut gain = |grouping, (bits, heads): &(Vec<f32>, Vec<u16>)| {
                    self.counts
                        .fill(grouping, heads, bits.len())
                        .gain(bits, 0.0, |_| {})
                };
                let gain = gain(&groupings[0], &sides[child][0])
                    .max(gain(&groupings[1], &sides[child][1]));
                self.promise[child].retain(|other| other.1 != parent);
                self.promise[child].push((gain, parent));
                self.work += 2 * rows.len();
            }
            self.work += 4 * rows.len();
        }
        self.promise
            .iter_mut()
            .for_each(|promise| promise.sort_by(|a, b| b.0.total_cmp(&a.0)));
    }

    /// Whether `column` must be coded after `earlier`.
    fn follows(&self, column: usize, earlier: usize) -> bool {
        let (mut pending, mut visited) = (vec![column], vec![false; self.columns.len()]);
        while let Some(next) = pending.pop() {
            if !std::mem::replace(&mut visited[next], true) {
                pending.extend(self.columns[next].needs());
            }
        }
        visited[earlier]
    }

    fn candidates(&self, column: usize) -> Vec<usize> {
        let least = 0.25 * MOVE_BITS_MIN * self.screened.count as f64;
        let promising = self.promise[column]
            .iter()
            .take_while(|promise| promise.0 > least)
            .map(|promise| promise.1);
        let new = |&other: &usize| {
            self.columns[column]
                .parents
                .iter()
                .all(|edge| edge.column != other)
        };
        promising
            .filter(new)
            .filter(|&other| !self.follows(other, column))
            .take(CANDIDATES)
            .collect()
    }

    /// Whether the column's children would still learn the same from it in `view`.
    fn may_switch(&self, column: usize, view: usize) -> bool {
        let own = &self.columns[column];
        let same_base = own.views[view].base == own.view().base;
        let mut uses = self
            .columns
            .iter()
            .flat_map(|child| &child.parents)
            .filter(|edge| edge.column == column);
        view == own.view
            || uses.all(|edge| {
                same_base
                    && edge.grouping != 0
                    && own.views[view].alphabet() > GROUPINGS[edge.grouping] as usize
            })
    }

    fn allows(&self, column: usize, best: &Move) -> bool {
        let parent_fits = |(edge, &view): (&Edge, &usize)| {
            let parent = &self.columns[edge.column];
            let same_base = parent.views[view].base == parent.view().base;
            view == parent.view
                || (same_base
                    && (edge.grouping != 0
                        || parent.parents.is_empty() && self.may_switch(edge.column, view)))
        };
        let mut needs = best
            .parents
            .iter()
            .map(|edge| edge.column)
            .chain(self.columns[column].views[best.view].base);
        self.may_switch(column, best.view)
            && best.parents.iter().zip(&best.parent_views).all(parent_fits)
            && needs.all(|other| !self.follows(other, column))
    }

    fn apply(&mut self, column: usize, best: Move) {
        for (edge, &view) in best.parents.iter().zip(&best.parent_views) {
            let parent = &mut self.columns[edge.column];
            if edge.grouping == 0 && view != parent.view {
                (parent.view, parent.cost_bits) = (view, parent.views[view].cost_bits);
            }
        }
        let own = &mut self.columns[column];
        (own.view, own.parents, own.cost_bits) = (best.view, best.parents, best.cost_bits);
    }

    fn best_move(&mut self, column: usize) -> Option<Move> {
        let own = &self.columns[column];
        if own.parents.len() == PARENTS_MAX || own.is_constant() || self.work >= WORK_MAX {
            return None;
        }
        let (cost_bits, mut moves) = (own.cost_bits, Vec::new());
        let usable = (0..own.views.len()).filter(|&view| self.may_switch(column, view));
        let (mut views, rebased): (Vec<_>, Vec<_>) =
            usable.partition(|&view| own.views[view].base == own.view().base);
        if own.parents.is_empty() && own.view().base.is_none() {
            for view in rebased.into_iter().filter(|&view| {
                own.views[view]
                    .base
                    .is_some_and(|base| !self.follows(base, column))
            }) {
                let new_bits = own.views[view].cost_bits;
                moves.push(Move {
                    gain_bits: cost_bits - new_bits,
                    view,
                    parents: Vec::new(),
                    parent_views: Vec::new(),
                    cost_bits: new_bits,
                });
            }
        }
        // With one more parent, the others and the column itself may have to be seen more coarsely.
        let mut kept = vec![own.parents.clone()];
        if !own.parents.is_empty() {
            let at = views
                .iter()
                .position(|&view| view == own.view)
                .expect("its own view is usable");
            views = views.into_iter().skip(at).take(2).collect();
            let coarser = |edge: &Edge| {
                groupings(self.columns[edge.column].view())
                    .find(|&grouping| grouping > edge.grouping)
            };
            kept.push(
                own.parents
                    .iter()
                    .map(|edge| Edge {
                        grouping: coarser(edge).unwrap_or(edge.grouping),
                        ..*edge
                    })
                    .collect(),
            );
            kept.dedup();
        }
        let candidates = self.candidates(column);
        for parents in kept {
            for &other in &candidates {
                self.try_parent(column, &views, &parents, other, &mut moves);
            }
        }
        let best = cheapest(moves.into_iter().map(|best| (-best.gain_bits, best)))?.1;
        let present = f64::from(self.columns[column].view().counts.iter().sum::<u32>());
        (best.gain_bits > MOVE_BITS_MIN * present + 32.0).then_some(best)
    }

    /// Adds the moves that make `other` a parent of `column` after `parents`.
    fn try_parent(
        &mut self,
        column: usize,
        views: &[usize],
        parents: &[Edge],
        other: usize,
        moves: &mut Vec<Move>,
    ) {
        let (mut contexts, mut context_count) = (vec![0; self.rows], 1);
        for &edge in parents {
            let (known, parent) = (
                &self.columns[edge.column],
                self.columns[edge.column].as_parent(edge),
            );
            extend_contexts(&mut contexts, &parent, known.view().heads.iter().copied());
            context_count *= u64::from(parent.radix);
        }
        let (own, new) = (&self.columns[column], &self.columns[other]);
        // From coarse to fine, for as long as that helps; then with every number told apart.
        let mut ways: Vec<(usize, usize)> = groupings(new.view())
            .map(|grouping| (new.view, grouping))
            .collect();
        ways.reverse();
        if new.view != 0
            && new.parents.is_empty()
            && new.view().base.is_none()
            && self.may_switch(other, 0)
        {
            ways.push((0, 0));
        }
        let mut last_gain = f64::MIN;
        for (parent_view, grouping) in ways {
            let parent = parent(&new.views[parent_view], grouping);
            if context_count * u64::from(parent.radix) > u32::MAX.into()
                || (last_gain == f64::MAX && grouping != 0)
            {
                continue;
            }
            let mut contexts = contexts.clone();
            extend_contexts(
                &mut contexts,
                &parent,
                new.views[parent_view].heads.iter().copied(),
            );
            let rows = Grouping::new(&contexts);
            let costs = views.iter().map(|&index| {
                let view = &own.views[index];
                let gain = self.counts.fill(&rows, &view.heads, view.alphabet()).gain(
                    &view.head_bits,
                    self.terms.byte_bits,
                    |_| {},
                );
                (
                    view.cost_bits - gain + parent.groups.len() as f64 * self.terms.byte_bits,
                    index,
                )
            });
            let (cost_bits, view) = cheapest(costs).expect("its own view is usable");
            self.work += self.rows * (views.len() + 1);
            let gain_bits = own.cost_bits
                - cost_bits
                - (new.views[parent_view].cost_bits - new.view().cost_bits);
            last_gain = if gain_bits < last_gain {
                f64::MAX
            } else {
                gain_bits
            };
            let parent_views = parents
                .iter()
                .map(|edge| self.columns[edge.column].view)
                .chain([parent_view])
                .collect();
            let parents = [
                parents,
                &[Edge {
                    column: other,
                    grouping,
                }],
            ]
            .concat();
            moves.push(Move {
                gain_bits,
                view,
                parents,
                parent_views,
                cost_bits,
            });
        }
    }
}
