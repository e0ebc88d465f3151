//! A large sorted set. Each member is stored once, in a leaf; a rank tree orders the leaves, and
//! a hash index names the leaf of each member.

use std::ops::{Deref, DerefMut, Range};
use std::sync::Arc;

use smallvec::SmallVec;

use super::Boundary;
use super::leaf::{Leaf, Speller};
use super::rank_tree::{Place, RankTree, Span};
use crate::collections::coding::Coding;
use crate::collections::element::Packed;
use crate::collections::hash_index::{HashIndex, hash_of};
use crate::collections::shared_vec::SharedVec;
use crate::collections::tally::Tally;
use crate::collections::{End, Step};

/// Leaves are searched from their start, so this trades speed for memory. Only a leaf with a
/// single member outweighs it.
const LEAF_WEIGHT_MAX: usize = 768;
const HUGE_WEIGHT: usize = 4096;
/// An estimate of one leaf's share of the rank tree.
const BRANCH_BYTES: usize = 40;

fn weight(leaf: &Leaf) -> usize {
    leaf.packed_bytes() + 4 * leaf.len()
}

/// A leaf that is one huge member is shared between clones, where its neighbours are copied.
#[derive(Clone)]
enum Kept {
    Light(Leaf),
    Huge(Arc<Leaf>),
}

impl Default for Kept {
    fn default() -> Self {
        Self::Light(Leaf::default())
    }
}

impl Deref for Kept {
    type Target = Leaf;

    #[inline]
    fn deref(&self) -> &Leaf {
        match self {
            Self::Light(leaf) => leaf,
            Self::Huge(leaf) => leaf,
        }
    }
}

impl DerefMut for Kept {
    #[inline]
    fn deref_mut(&mut self) -> &mut Leaf {
        match self {
            Self::Light(leaf) => leaf,
            Self::Huge(leaf) => Arc::make_mut(leaf),
        }
    }
}

impl From<Leaf> for Kept {
    fn from(leaf: Leaf) -> Self {
        match leaf.len() == 1 && weight(&leaf) > HUGE_WEIGHT {
            true => Self::Huge(Arc::new(leaf)),
            false => Self::Light(leaf),
        }
    }
}

#[derive(Clone, Default)]
pub struct Tree {
    stem: Box<[u8]>,
    /// In no order, and never empty ones.
    leaves: SharedVec<Kept>,
    order: RankTree,
    index: HashIndex,
    pub packed_bytes: usize,
    pub tally: Tally,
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
        let leaves = self.leaves.memory_bytes() + self.leaves.len() * BRANCH_BYTES;
        size_of::<Self>() + self.packed_bytes + leaves + self.index.memory_bytes()
    }

    /// A member's index in its leaf, and its score.
    pub fn find(&self, member: &[u8], coding: &Coding) -> Option<(usize, f64)> {
        let member = Packed::new(&self.stem, member);
        (self.index.places(hash_of(member))).find_map(|leaf| self.leaves[leaf].find(member, coding))
    }

    /// The leaf that holds `rank`, and the rank of its first member.
    pub fn leaf_at_rank(&self, rank: usize) -> (&Leaf, usize) {
        let place = self.order.find_rank(rank);
        (&self.leaves[place.leaf], place.start)
    }

    /// The leaf in which `boundary` falls, and the rank of its first member. The tree must have one.
    pub fn leaf_at(&self, boundary: Boundary, coding: &Coding) -> (&Leaf, usize) {
        let place = self.place_of(boundary, coding);
        (&self.leaves[place.leaf], place.start)
    }

    /// Adds a member that is not in the set.
    pub fn insert(&mut self, member: &[u8], score: f64, coding: &Coding) {
        let speller = Speller {
            coding,
            stem: &self.stem,
        };
        let boundary = Boundary::AfterEntry(score, member);
        let packed = Packed::new(&self.stem, member);
        self.tally += Tally::of(packed, &self.stem);
        let place = (!self.leaves.is_empty()).then(|| self.place_of(boundary, coding));
        match place {
            Some(place) if weight(&self.leaves[place.leaf]) <= LEAF_WEIGHT_MAX => {
                let leaf = &mut self.leaves[place.leaf];
                self.packed_bytes -= leaf.packed_bytes();
                leaf.insert(boundary, speller, packed, score);
                self.packed_bytes += leaf.packed_bytes();
                self.index.insert(hash_of(packed), place.leaf);
                let mut pieces = SmallVec::new();
                self.split(place.leaf, &mut pieces, coding);
                self.order.replace(place.start, &pieces);
            }
            neighbour => {
                let mut leaf = Leaf::default();
                leaf.insert(boundary, speller, packed, score);
                self.packed_bytes += leaf.packed_bytes();
                self.index.insert(hash_of(packed), self.leaves.len());
                self.add_leaf_beside(neighbour, leaf, boundary, coding);
            }
        }
    }

    pub fn remove_range(&mut self, ranks: Range<usize>, coding: &Coding) {
        let mut remaining = ranks.len();
        while remaining > 0 {
            let place = self.order.find_rank(ranks.start);
            let leaf = &mut self.leaves[place.leaf];
            let from = ranks.start - place.start;
            let count = remaining.min(leaf.len() - from);
            for record in leaf.records().skip(from).take(count) {
                let (hash, tally) = Speller {
                    coding,
                    stem: &self.stem,
                }
                .measure(record);
                self.index.remove(hash, place.leaf);
                self.tally -= tally;
            }
            self.packed_bytes -= leaf.packed_bytes();
            leaf.remove(from..from + count);
            self.packed_bytes += leaf.packed_bytes();
            remaining -= count;
            if leaf.len() == 0 {
                self.drop_leaf(place, coding);
            } else {
                self.order.replace(place.start, &[self.span(place.leaf)]);
                self.merge_if_light(place, coding);
            }
        }
    }

    pub fn scan(
        &self,
        cursor: u64,
        count: usize,
        coding: &Coding,
        mut visit: impl FnMut(&[u8], f64),
    ) -> u64 {
        let speller = Speller {
            coding,
            stem: &self.stem,
        };
        self.index.scan(cursor, count, |hash, leaf| {
            // Members of one leaf that share a hash are each visited twice, which a scan allows.
            for record in self.leaves[leaf].records() {
                if record.may_have(hash) && speller.hash(record) == hash {
                    visit(&speller.spell(record), record.score());
                }
            }
        })
    }

    pub fn relocate(&mut self, step: &mut Step) -> bool {
        if step.number == 0 {
            step.replace(&mut self.order, |it| it.relocated());
        }
        self.leaves.relocate(step, Clone::clone) | self.index.relocate(step)
    }

    fn place_of(&self, boundary: Boundary, coding: &Coding) -> Place {
        let speller = Speller {
            coding,
            stem: &self.stem,
        };
        self.order.find_last(|span| {
            let first_member = || self.leaves[span.first_leaf].first();
            boundary.is_after(span.first_score, || speller.spell(first_member()))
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
    fn add_leaf_beside(
        &mut self,
        neighbour: Option<Place>,
        leaf: Leaf,
        boundary: Boundary,
        coding: &Coding,
    ) {
        let speller = Speller {
            coding,
            stem: &self.stem,
        };
        self.leaves.push(End::Back, leaf.into());
        let leaf = self.leaves.len() - 1;
        let Some(huge) = neighbour else {
            return self.order.replace(0, &[self.span(leaf)]);
        };
        let before = self.leaves[huge.leaf].count_before(boundary, speller);
        let mut pair = [self.span(leaf), self.span(huge.leaf)];
        pair.rotate_left(before);
        self.order.replace(huge.start, &pair);
        let start = huge.start + before;
        self.merge_if_light(Place { leaf, start }, coding);
    }

    /// Halves a leaf until no piece is too heavy, and lists the pieces in order.
    fn split(&mut self, leaf: usize, pieces: &mut SmallVec<[Span; 2]>, coding: &Coding) {
        if self.leaves[leaf].len() == 1 {
            self.leaves[leaf] = std::mem::take(&mut *self.leaves[leaf]).into();
        }
        if weight(&self.leaves[leaf]) <= LEAF_WEIGHT_MAX || self.leaves[leaf].len() == 1 {
            return pieces.push(self.span(leaf));
        }
        let (tail, later) = (self.leaves[leaf].split_off_half(), self.leaves.len());
        repoint(
            &mut self.index,
            &tail,
            leaf,
            later,
            Speller {
                coding,
                stem: &self.stem,
            },
        );
        self.leaves.push(End::Back, Kept::Light(tail));
        self.split(leaf, pieces, coding);
        self.split(later, pieces, coding);
    }

    fn merge_if_light(&mut self, place: Place, coding: &Coding) {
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
        repoint(
            &mut self.index,
            &moved,
            right.leaf,
            left.leaf,
            Speller {
                coding,
                stem: &self.stem,
            },
        );
        self.leaves[left.leaf].append(&moved);
        self.order.replace(left.start, &[self.span(left.leaf)]);
        let start = right.start + moved.len();
        self.drop_leaf(Place { start, ..right }, coding);
    }

    /// Forgets an emptied leaf. The last leaf takes its number, so that `leaves` can shrink.
    fn drop_leaf(&mut self, place: Place, coding: &Coding) {
        self.order.replace(place.start, &[]);
        let (speller, last) = (
            Speller {
                coding,
                stem: &self.stem,
            },
            self.leaves.len() - 1,
        );
        if place.leaf == last {
            self.leaves.pop(End::Back);
            return;
        }
        let first = self.leaves[last].first();
        let member = speller.spell(first);
        let start = self
            .place_of(Boundary::AfterEntry(first.score(), &member), coding)
            .start;
        self.leaves[place.leaf] = self.leaves.pop(End::Back).unwrap_or_default();
        repoint(
            &mut self.index,
            &self.leaves[place.leaf],
            last,
            place.leaf,
            speller,
        );
        self.order.replace(start, &[self.span(place.leaf)]);
    }
}

fn repoint(index: &mut HashIndex, members: &Leaf, from: usize, to: usize, speller: Speller) {
    for record in members.records() {
        index.repoint(speller.hash(record), from, to);
    }
}
