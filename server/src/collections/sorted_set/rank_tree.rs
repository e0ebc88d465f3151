//! The order of a sorted set's leaves: a B-tree that counts the members under each branch.

use std::sync::Arc;

const SPANS_MAX: usize = 32;
const SPANS_MIN: usize = SPANS_MAX / 4;

/// What a node knows of one leaf, or of all the leaves under one child.
#[derive(Clone, Copy)]
pub struct Span {
    pub members: usize,
    pub first_score: f64,
    pub first_leaf: usize,
}

/// A leaf, and the rank of its first member.
#[derive(Clone, Copy)]
pub struct Place {
    pub leaf: usize,
    pub start: usize,
}

#[derive(Clone, Default)]
pub struct RankTree {
    spans: Vec<Span>,
    /// One for each span; none in the lowest nodes, whose spans are single leaves.
    /// A clone shares them, so a write copies only the nodes on its path.
    children: Vec<Arc<RankTree>>,
}

impl RankTree {
    /// The leaf that holds `rank`.
    pub fn find_rank(&self, rank: usize) -> Place {
        self.descend(|node, start| node.slot_of(rank - start).0)
    }

    /// The last leaf whose first member is accepted, or else the first leaf.
    pub fn find_last(&self, accepts: impl Fn(&Span) -> bool) -> Place {
        self.descend(|node, _| node.spans[1..].partition_point(&accepts))
    }

    /// Replaces the leaf that holds `rank` with any few leaves. An empty tree just takes them.
    pub fn replace(&mut self, rank: usize, leaves: &[Span]) {
        if self.spans.is_empty() {
            return self.spans.extend(leaves);
        }
        self.replace_below(rank, leaves);
        if self.spans.len() > SPANS_MAX {
            let root = std::mem::take(self);
            self.adopt(0, root);
        } else if self.children.len() == 1 {
            *self = Arc::unwrap_or_clone(self.children.remove(0));
        }
    }

    /// A copy that shares no allocation.
    pub fn relocated(&self) -> Self {
        Self {
            spans: self.spans.clone(),
            children: self
                .children
                .iter()
                .map(|it| Arc::new(it.relocated()))
                .collect(),
        }
    }

    fn descend(&self, choose: impl Fn(&Self, usize) -> usize) -> Place {
        let (mut node, mut start) = (self, 0);
        loop {
            let slot = choose(node, start);
            start += count_members(&node.spans[..slot]);
            match node.children.get(slot) {
                Some(child) => node = child,
                None => {
                    let leaf = node.spans[slot].first_leaf;
                    return Place { leaf, start };
                }
            }
        }
    }

    /// The span that holds `rank`, and the rank within it.
    fn slot_of(&self, mut rank: usize) -> (usize, usize) {
        let mut slot = 0;
        while rank >= self.spans[slot].members {
            rank -= self.spans[slot].members;
            slot += 1;
        }
        (slot, rank)
    }

    /// Leaves this node too full or too empty for its parent to mend.
    fn replace_below(&mut self, rank: usize, leaves: &[Span]) {
        let (slot, rank) = self.slot_of(rank);
        let Some(child) = self.children.get_mut(slot).map(Arc::make_mut) else {
            match leaves {
                [leaf] => self.spans[slot] = *leaf,
                _ => drop(self.spans.splice(slot..=slot, leaves.iter().copied())),
            }
            return;
        };
        child.replace_below(rank, leaves);
        if (SPANS_MIN..=SPANS_MAX).contains(&child.spans.len()) {
            self.spans[slot] = child.summary();
        } else if child.spans.len() > SPANS_MAX {
            let child = self.disown(slot);
            self.adopt(slot, child);
        } else {
            let slot = slot.saturating_sub(1);
            let (mut left, right) = (self.disown(slot), self.disown(slot));
            left.spans.extend(right.spans);
            left.children.extend(right.children);
            self.adopt(slot, left);
        }
    }

    fn disown(&mut self, slot: usize) -> Self {
        self.spans.remove(slot);
        Arc::unwrap_or_clone(self.children.remove(slot))
    }

    /// Inserts a child, as two if it is too full.
    fn adopt(&mut self, slot: usize, mut child: Self) {
        if child.spans.len() > SPANS_MAX {
            let half = child.spans.len() / 2;
            let later = Self {
                spans: child.spans.split_off(half),
                children: child.children.split_off(half.min(child.children.len())),
            };
            self.adopt(slot, later);
        }
        child.spans.shrink_to_fit();
        child.children.shrink_to_fit();
        self.spans.insert(slot, child.summary());
        self.children.insert(slot, Arc::new(child));
    }

    fn summary(&self) -> Span {
        Span {
            members: count_members(&self.spans),
            ..self.spans[0]
        }
    }
}

fn count_members(spans: &[Span]) -> usize {
    spans.iter().map(|span| span.members).sum()
}
