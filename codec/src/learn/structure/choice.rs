//! What has been decided about each column.

use crate::learn::profile::Profile;
use crate::learn::sequence::chain;
use crate::learn::view::{ABSENT, View};
use crate::learn::{Terms, cheapest};
use crate::row::{FIRST_BODY, Parent};

/// How many groups a parent's heads are sorted into, from fine to coarse; 0 for no grouping.
const GROUPINGS: [u32; 4] = [0, 32, 10, 4];

/// A parent and how coarsely its heads are seen.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::learn) struct Edge {
    pub column: usize,
    pub(super) grouping: usize,
}

pub(in crate::learn) struct Choice<'a> {
    pub profile: Profile<'a>,
    pub views: Vec<View>,
    pub(super) view: usize,
    pub parents: Vec<Edge>,
    pub reference: Option<usize>,
    /// In blocks, its own last value as one more parent.
    pub chain: chain::Offer,
    /// The cost of the seen rows as things stand.
    pub(super) cost_bits: f64,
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
            chain: chain::Offer::default(),
            cost_bits,
        }
    }

    pub fn view(&self) -> &View {
        &self.views[self.view]
    }

    /// The views with the present one's base, from fine to coarse.
    pub(super) fn family(&self) -> std::ops::Range<usize> {
        let same = |view: &View| view.base == self.view().base;
        let first = self.views.iter().position(same).unwrap_or(self.view);
        first
            ..first
                + self.views[first..]
                    .iter()
                    .take_while(|view| same(view))
                    .count()
    }

    /// The columns that must be coded first.
    pub fn needs(&self) -> impl Iterator<Item = usize> {
        self.parents
            .iter()
            .map(|edge| edge.column)
            .chain(self.view().base)
            .chain(self.reference)
    }

    /// The bits that the seen rows would save by ending in this column, were this its view and cost.
    ///
    /// The last symbol of a stream takes nearly a whole word however likely it is, so it had best
    /// be an unlikely one. The place of a number within its bucket adds to it.
    pub(super) fn ending_bits(&self, view: usize, cost_bits: f64) -> f64 {
        const WORD_WASTE_BITS: f64 = 15.0;
        let view = &self.views[view];
        let unspelled = view.present as f64 - f64::from(view.counts[usize::from(FIRST_BODY)]);
        let ends_in_form = self.profile.spelling.forms.len() > 1 && !view.lists_numbers;
        let bits = if ends_in_form {
            view.place_bits
        } else {
            (cost_bits - view.overhead_bits).max(0.0)
        };
        (bits * unspelled / view.present.max(1) as f64).min(WORD_WASTE_BITS * unspelled)
    }

    /// Whether all rows have one head.
    pub(super) fn is_constant(&self) -> bool {
        self.views[0].used == 1 && self.views[0].present == self.profile.seen.len()
    }

    /// This column as the parent that `edge` describes, with its number left for the caller.
    pub fn as_parent(&self, edge: Edge) -> Parent {
        parent(self.view(), edge.grouping)
    }
}

pub(in crate::learn) fn parent(view: &View, grouping: usize) -> Parent {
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
pub(in crate::learn) fn groupings(view: &View) -> impl DoubleEndedIterator<Item = usize> {
    (0..GROUPINGS.len()).filter(|&grouping| GROUPINGS[grouping] as usize * 3 < view.used * 2)
}

/// Appends each row's digit for `parent` to its context.
pub(super) fn extend_contexts<'h>(
    contexts: &mut [u32],
    parent: &Parent,
    heads: impl IntoIterator<Item = &'h u16>,
) {
    for (context, &head) in contexts.iter_mut().zip(heads) {
        *context = parent.extend(*context, if head == ABSENT { 0 } else { head });
    }
}

/// Whether `column` must be coded after `earlier`.
pub(super) fn follows(columns: &[Choice], column: usize, earlier: usize) -> bool {
    let (mut pending, mut visited) = (vec![column], vec![false; columns.len()]);
    while let Some(next) = pending.pop() {
        if !std::mem::replace(&mut visited[next], true) {
            pending.extend(columns[next].needs());
        }
    }
    // A column that is its own base is forecast from earlier rows.
    visited[earlier] && earlier != column
}

/// Whether the column's children would still learn the same from it in `view`.
pub(super) fn may_switch(columns: &[Choice], column: usize, view: usize) -> bool {
    let own = &columns[column];
    let mut uses = columns
        .iter()
        .flat_map(|child| &child.parents)
        .filter(|edge| edge.column == column);
    let fine_enough = |edge: &Edge| {
        edge.grouping != 0 && own.views[view].used >= GROUPINGS[edge.grouping] as usize
    };
    let fits_children = uses.all(|edge| own.family().contains(&view) && fine_enough(edge));
    view == own.view || (fits_children && own.chain.taken.is_none())
}

/// The best of the `eligible` columns that no other needs to end a row with, and what it saves.
pub(super) fn best_ending(
    columns: &[Choice],
    eligible: impl Fn(usize) -> bool,
) -> Option<(f64, usize)> {
    let mut needed = vec![false; columns.len()];
    columns
        .iter()
        .flat_map(Choice::needs)
        .for_each(|column| needed[column] = true);
    let leaves = columns
        .iter()
        .zip(0..)
        .filter(|&(_, column)| !needed[column] && eligible(column));
    let (bits, column) = cheapest(
        leaves.map(|(leaf, column)| (-leaf.ending_bits(leaf.view, leaf.cost_bits), column)),
    )?;
    Some((-bits, column))
}

/// An order in which each column follows those it needs: close to the order of the fields, but
/// with the best ending last.
pub(in crate::learn) fn coding_order(columns: &[Choice]) -> Vec<usize> {
    fn place(columns: &[Choice], column: usize, placed: &mut [bool], order: &mut Vec<usize>) {
        if !std::mem::replace(&mut placed[column], true) {
            columns[column]
                .needs()
                .for_each(|needed| place(columns, needed, placed, order));
            order.push(column);
        }
    }
    let last = best_ending(columns, |_| true).map(|best| best.1);
    let (mut placed, mut order) = (vec![false; columns.len()], Vec::new());
    for column in (0..columns.len())
        .filter(|&column| Some(column) != last)
        .chain(last)
    {
        place(columns, column, &mut placed, &mut order);
    }
    order
}
