//! A large sorted set. Each member is stored once, in a leaf; a rank tree orders the leaves, and
//! a hash index names the leaf of each member.

use std::ops::Range;

use smallvec::SmallVec;

use super::Boundary;
use super::leaf::Leaf;
use super::rank_tree::{Place, RankTree, Span};
use crate::collections::element::Packed;
use crate::collections::hash_index::{HashIndex, hash_of};
use crate::collections::packing::release_spare;

/// Leaves are searched from their start, so this trades speed for memory. Only a leaf with a
/// single member outweighs it.
const LEAF_WEIGHT_MAX: usize = 768;
/// An estimate of one leaf's share of the rank tree.
const BRANCH_BYTES: usize = 40;

fn weight(leaf: &Leaf) -> usize {
    leaf.packed_bytes() + 4 * leaf.len()
}

#[derive(Clone, Default)]
pub struct Tree {
    stem: Box<[u8]>,
    /// In no order, and never empty ones.
    leaves: Vec<Leaf>,
    order: RankTree,
    index: HashIndex,
    packed_bytes: usize,
}

impl Tree {
    pub fn new(stem: Box<[u8]>) -> Self {
        Self {
            stem,
            ..Self::default()
        }
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    pub fn stem(&self) -> &[u8] {
        &self.stem
    }

    pub fn memory_bytes(&self) -> usize {
        let leaves = self.leaves.capacity() * size_of::<Leaf>() + self.leaves.len() * BRANCH_BYTES;
        size_of::<Self>() + self.packed_bytes + leaves + self.index.memory_bytes()
    }

    /// A member's index in its leaf, and its score.
    pub fn find(&self, member: &[u8]) -> Option<(usize, f64)> {
        let member = Packed::new(&self.stem, member);
        (self.index.places(hash_of(member))).find_map(|leaf| self.leaves[leaf].find(member))
    }

    /// The leaf that holds `rank`, and the rank of its first member.
    pub fn leaf_at_rank(&self, rank: usize) -> (&Leaf, usize) {
        let place = self.order.find_rank(rank);
        (&self.leaves[place.leaf], place.start)
    }

    /// The leaf in which `boundary` falls, and the rank of its first member. The tree must have one.
    pub fn leaf_at(&self, boundary: Boundary) -> (&Leaf, usize) {
        let place = self.place_of(boundary);
        (&self.leaves[place.leaf], place.start)
    }

    /// Adds a member that is not in the set.
    pub fn insert(&mut self, member: &[u8], score: f64) {
        let boundary = Boundary::AfterEntry(score, member);
        let packed = Packed::new(&self.stem, member);
        let place = (!self.leaves.is_empty()).then(|| self.place_of(boundary));
        match place {
            Some(place) if weight(&self.leaves[place.leaf]) <= LEAF_WEIGHT_MAX => {
                let leaf = &mut self.leaves[place.leaf];
                self.packed_bytes -= leaf.packed_bytes();
                leaf.insert(boundary, &self.stem, packed, score);
                self.packed_bytes += leaf.packed_bytes();
                self.index.insert(hash_of(packed), place.leaf);
                let mut pieces = SmallVec::new();
                self.split(place.leaf, &mut pieces);
                self.order.replace(place.start, &pieces);
            }
            neighbour => {
                let mut leaf = Leaf::default();
                leaf.insert(boundary, &self.stem, packed, score);
                self.packed_bytes += leaf.packed_bytes();
                self.index.insert(hash_of(packed), self.leaves.len());
                self.add_leaf_beside(neighbour, leaf, boundary);
            }
        }
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        let mut remaining = ranks.len();
        while remaining > 0 {
            let place = self.order.find_rank(ranks.start);
            let leaf = &mut self.leaves[place.leaf];
            let from = ranks.start - place.start;
            let count = remaining.min(leaf.len() - from);
            for record in leaf.records().skip(from).take(count) {
                self.index.remove(hash_of(record.member()), place.leaf);
            }
            self.packed_bytes -= leaf.packed_bytes();
            leaf.remove(from..from + count);
            self.packed_bytes += leaf.packed_bytes();
            remaining -= count;
            if leaf.len() == 0 {
                self.drop_leaf(place);
            } else {
                self.order.replace(place.start, &[self.span(place.leaf)]);
                self.merge_if_light(place);
            }
        }
    }

    pub fn scan(&self, cursor: u64, count: usize, mut visit: impl FnMut(&[u8], f64)) -> u64 {
        self.index.scan(cursor, count, |hash, leaf| {
            // Members of one leaf that share a hash are each visited twice, which a scan allows.
            for record in self.leaves[leaf].records() {
                if hash_of(record.member()) == hash {
                    visit(&record.member().spell(&self.stem), record.score());
                }
            }
        })
    }

    fn place_of(&self, boundary: Boundary) -> Place {
        self.order.find_last(|span| {
            let first_member = || self.leaves[span.first_leaf].first().member();
            boundary.is_after(span.first_score, || first_member().spell(&self.stem))
        })
    }

    fn span(&self, leaf: usize) -> Span {
        Span {
            members: self.leaves[leaf].len(),
            first_score: self.leaves[leaf].first().score(),
            first_leaf: leaf,
        }
    }

    /// Gives a new member its own leaf next to a huge member, which is thus never copied.
    fn add_leaf_beside(&mut self, neighbour: Option<Place>, leaf: Leaf, boundary: Boundary) {
        self.leaves.push(leaf);
        let leaf = self.leaves.len() - 1;
        let Some(huge) = neighbour else {
            return self.order.replace(0, &[self.span(leaf)]);
        };
        let before = self.leaves[huge.leaf].count_before(boundary, &self.stem);
        let mut pair = [self.span(leaf), self.span(huge.leaf)];
        pair.rotate_left(before);
        self.order.replace(huge.start, &pair);
        let start = huge.start + before;
        self.merge_if_light(Place { leaf, start });
    }

    /// Halves a leaf until no piece is too heavy, and lists the pieces in order.
    fn split(&mut self, leaf: usize, pieces: &mut SmallVec<[Span; 2]>) {
        if weight(&self.leaves[leaf]) <= LEAF_WEIGHT_MAX || self.leaves[leaf].len() == 1 {
            return pieces.push(self.span(leaf));
        }
        let (tail, later) = (self.leaves[leaf].split_off_half(), self.leaves.len());
        repoint(&mut self.index, &tail, leaf, later);
        self.leaves.push(tail);
        self.split(leaf, pieces);
        self.split(later, pieces);
    }

    fn merge_if_light(&mut self, place: Place) {
        let leaf = &self.leaves[place.leaf];
        if weight(leaf) > LEAF_WEIGHT_MAX / 3 {
            return;
        }
        let after = Some(place.start + leaf.len()).filter(|&rank| rank < self.len());
        let has_room = |other: &Place| {
            weight(leaf) + weight(&self.leaves[other.leaf]) <= LEAF_WEIGHT_MAX * 3 / 4
        };
        let neighbours = [place.start.checked_sub(1), after].into_iter().flatten();
        let Some(other) = (neighbours.map(|rank| self.order.find_rank(rank))).find(has_room) else {
            return;
        };
        let (left, right) = if other.start < place.start {
            (other, place)
        } else {
            (place, other)
        };
        let moved = std::mem::take(&mut self.leaves[right.leaf]);
        repoint(&mut self.index, &moved, right.leaf, left.leaf);
        self.leaves[left.leaf].append(&moved);
        self.order.replace(left.start, &[self.span(left.leaf)]);
        let start = right.start + moved.len();
        self.drop_leaf(Place { start, ..right });
    }

    /// Forgets an emptied leaf. The last leaf takes its number, so that `leaves` can shrink.
    fn drop_leaf(&mut self, place: Place) {
        self.order.replace(place.start, &[]);
        let last = self.leaves.len() - 1;
        if place.leaf == last {
            self.leaves.pop();
        } else {
            let first = self.leaves[last].first();
            let member = first.member().spell(&self.stem);
            let start = self
                .place_of(Boundary::AfterEntry(first.score(), &member))
                .start;
            self.leaves.swap_remove(place.leaf);
            repoint(&mut self.index, &self.leaves[place.leaf], last, place.leaf);
            self.order.replace(start, &[self.span(place.leaf)]);
        }
        release_spare(&mut self.leaves);
    }
}

fn repoint(index: &mut HashIndex, members: &Leaf, from: usize, to: usize) {
    for record in members.records() {
        index.repoint(hash_of(record.member()), from, to);
    }
}
