//! A sorted set: members ordered by score, then by their bytes.

mod leaf;
mod rank_tree;
mod tree;

use std::ops::Range;

use super::coding::{Coding, Stored, is_worth_coding};
use super::element::{Element, Packed, commonest_stem};
use super::packing::Scratch;
use super::tally::Tally;
use super::{LISTPACK_MEMBER_BYTES_MAX, fits_small};
use crate::collections::Step;
use leaf::{Leaf, Record, Speller};
use tree::Tree;

/// A point between two neighbours in a sorted set's order.
#[derive(Clone, Copy, Debug)]
pub enum Boundary<'a> {
    BeforeScore(f64),
    AfterScore(f64),
    /// Member cuts ignore scores, so they are well defined only where all scores are equal.
    BeforeMember(&'a [u8]),
    AfterMember(&'a [u8]),
    AfterEntry(f64, &'a [u8]),
}

impl Boundary<'_> {
    #[inline]
    fn is_after<'a>(self, score: f64, member: impl FnOnce() -> Element<'a>) -> bool {
        match self {
            Self::BeforeScore(limit) => score < limit,
            Self::AfterScore(limit) => score <= limit,
            Self::BeforeMember(limit) => *member() < *limit,
            Self::AfterMember(limit) => *member() <= *limit,
            Self::AfterEntry(limit, _) if score != limit => score < limit,
            Self::AfterEntry(_, limit) => *member() <= *limit,
        }
    }
}

/// Ranks count from 0 at the lowest score. A score is never NaN, and `-0` is stored as `0`.
#[derive(Clone, Default)]
pub struct SortedSet {
    form: Form,
    pub coding: Coding,
}

#[derive(Clone)]
enum Form {
    Small(Leaf),
    /// Never empty.
    Large(Box<Tree>),
}

impl Default for Form {
    fn default() -> Self {
        Self::Small(Leaf::default())
    }
}

impl SortedSet {
    pub fn len(&self) -> usize {
        match &self.form {
            Form::Small(leaf) => leaf.len(),
            Form::Large(tree) => tree.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Of the members alone.
    pub fn tally(&self) -> Tally {
        match &self.form {
            Form::Small(leaf) => leaf.tally(),
            Form::Large(tree) => tree.tally,
        }
    }

    pub fn packed_bytes(&self) -> usize {
        match &self.form {
            Form::Small(leaf) => leaf.packed_bytes(),
            Form::Large(tree) => tree.packed_bytes,
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let held = match &self.form {
            Form::Small(leaf) => leaf.packed_bytes(),
            Form::Large(tree) => tree.memory_bytes(),
        };
        size_of::<Self>() + held
    }

    /// The name that Redis gives to a sorted set of this size.
    pub fn encoding_name(&self) -> &'static str {
        match &self.form {
            Form::Small(leaf) if !leaf.has_long_member => "listpack",
            _ => "skiplist",
        }
    }

    pub fn score(&self, member: &[u8]) -> Option<f64> {
        self.find(member).map(|(_, score)| score)
    }

    pub fn rank_and_score(&self, member: &[u8]) -> Option<(usize, f64)> {
        let (index, score) = self.find(member)?;
        let (_, start) = self.leaf_at(Boundary::AfterEntry(score, member));
        Some((start + index, score))
    }

    /// The number of members before `boundary`.
    pub fn rank_at(&self, boundary: Boundary) -> usize {
        let (leaf, start) = self.leaf_at(boundary);
        start + leaf.count_before(boundary, self.speller())
    }

    /// The member and score at a rank below [`len`](Self::len).
    pub fn get_at(&self, rank: usize) -> (Element<'_>, f64) {
        let (leaf, start) = self.leaf_at_rank(rank);
        self.entry(leaf.records().nth(rank - start).expect("a rank in the set"))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Element<'_>, f64)> {
        self.range(0..self.len())
    }

    pub fn stored(&self) -> impl Iterator<Item = (Stored<'_>, f64)> {
        let Speller { coding, stem } = self.speller();
        (self.records(0..self.len())).map(|it| (coding.stored(it.member(), stem), it.score()))
    }

    /// The members and scores at `ranks`, lowest first.
    pub fn range(&self, ranks: Range<usize>) -> impl Iterator<Item = (Element<'_>, f64)> {
        self.records(ranks).map(|record| self.entry(record))
    }

    fn records(&self, mut ranks: Range<usize>) -> impl Iterator<Item = Record<'_>> {
        let runs = std::iter::from_fn(move || {
            let (leaf, start) = self.leaf_at_rank(ranks.clone().next()?);
            let run = leaf
                .records()
                .take(ranks.end - start)
                .skip(ranks.start - start);
            ranks.start = start + leaf.len();
            Some(run)
        });
        runs.flatten()
    }

    /// The members and scores at `ranks`, highest first.
    pub fn range_rev(&self, mut ranks: Range<usize>) -> impl Iterator<Item = (Element<'_>, f64)> {
        let runs = std::iter::from_fn(move || {
            let (leaf, start) = self.leaf_at_rank(ranks.clone().next_back()?);
            let run = leaf.records().take(ranks.end - start);
            let run: Vec<Record> = run.skip(ranks.start.saturating_sub(start)).collect();
            ranks.end = start;
            Some(run.into_iter().rev())
        });
        runs.flatten().map(|record| self.entry(record))
    }

    /// Adds or moves a member, and returns its former score.
    ///
    /// # Panics
    ///
    /// If `score` is NaN.
    pub fn insert(&mut self, member: &[u8], score: f64) -> Option<f64> {
        assert!(!score.is_nan(), "a score is never NaN");
        let old = self.find(member);
        if let Some((index, old_score)) = old {
            if old_score == score {
                return Some(old_score);
            }
            let rank = self.leaf_at(Boundary::AfterEntry(old_score, member)).1 + index;
            self.remove_range(rank..rank + 1);
        }
        self.coding.note_insertion();
        self.insert_new(member, score);
        old.map(|(_, score)| score)
    }

    /// Removes a member and returns its score.
    pub fn remove(&mut self, member: &[u8]) -> Option<f64> {
        let (rank, score) = self.rank_and_score(member)?;
        self.remove_range(rank..rank + 1);
        Some(score)
    }

    /// Removes the members at `ranks`, which lie below [`len`](Self::len).
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        if ranks.len() == self.len() {
            self.form = Form::default();
            return;
        }
        match &mut self.form {
            Form::Small(leaf) => {
                let speller = Speller {
                    coding: &self.coding,
                    stem: b"",
                };
                let removed = leaf.records().take(ranks.end).skip(ranks.start);
                leaf.set_tally(removed.fold(leaf.tally(), |sum, it| sum - speller.measure(it).1));
                leaf.remove(ranks);
            }
            Form::Large(tree) => tree.remove_range(ranks, &self.coding),
        }
    }

    /// Stores the members at `ranks` again, under the current model.
    pub fn recode(&mut self, ranks: Range<usize>) {
        for rank in ranks.rev() {
            let (member, score) = self.get_at(rank);
            if member.is_text() && is_worth_coding(member.len()) {
                let member = Scratch::from_slice(&member);
                self.remove_range(rank..rank + 1);
                self.insert_new(&member, score);
            }
        }
    }

    pub fn relocate(&mut self, step: &mut Step) -> bool {
        match &mut self.form {
            Form::Small(_) => false,
            Form::Large(tree) => tree.relocate(step),
        }
    }

    /// Visits about `count` members, or all of a small set. Returns the next cursor, or 0.
    pub fn scan(&self, cursor: u64, count: usize, mut visit: impl FnMut(&[u8], f64)) -> u64 {
        match &self.form {
            Form::Large(tree) if cursor != 0 || count < tree.len() => {
                tree.scan(cursor, count, &self.coding, visit)
            }
            _ => {
                self.iter()
                    .for_each(|(member, score)| visit(&member, score));
                0
            }
        }
    }

    fn insert_new(&mut self, member: &[u8], score: f64) {
        match &mut self.form {
            Form::Large(tree) => tree.insert(member, score, &self.coding),
            Form::Small(leaf) if fits_small(leaf.len(), leaf.packed_bytes(), member) => {
                let boundary = Boundary::AfterEntry(score, member);
                let packed = Packed::new(b"", member);
                leaf.insert(
                    boundary,
                    Speller {
                        coding: &self.coding,
                        stem: b"",
                    },
                    packed,
                    score,
                );
                leaf.set_tally(leaf.tally() + Tally::of(packed, b""));
                leaf.has_long_member |= member.len() > LISTPACK_MEMBER_BYTES_MAX;
            }
            Form::Small(_) => {
                let mut tree = Tree::new(commonest_stem(self.iter().map(|(member, _)| member)));
                self.iter()
                    .for_each(|(member, score)| tree.insert(&member, score, &self.coding));
                tree.insert(member, score, &self.coding);
                self.form = Form::Large(Box::new(tree));
            }
        }
    }

    /// A member's index in its leaf, and its score.
    fn find(&self, member: &[u8]) -> Option<(usize, f64)> {
        match &self.form {
            Form::Small(leaf) => leaf.find(Packed::new(b"", member), &self.coding),
            Form::Large(tree) => tree.find(member, &self.coding),
        }
    }

    #[inline]
    fn speller(&self) -> Speller<'_> {
        let stem = match &self.form {
            Form::Small(_) => b"",
            Form::Large(tree) => tree.stem(),
        };
        Speller {
            coding: &self.coding,
            stem,
        }
    }

    fn leaf_at_rank(&self, rank: usize) -> (&Leaf, usize) {
        match &self.form {
            Form::Small(leaf) => (leaf, 0),
            Form::Large(tree) => tree.leaf_at_rank(rank),
        }
    }

    fn leaf_at(&self, boundary: Boundary) -> (&Leaf, usize) {
        match &self.form {
            Form::Small(leaf) => (leaf, 0),
            Form::Large(tree) => tree.leaf_at(boundary, &self.coding),
        }
    }

    #[inline]
    fn entry<'a>(&self, record: Record<'a>) -> (Element<'a>, f64) {
        (self.speller().spell(record), record.score())
    }
}

impl<T: AsRef<[u8]>> FromIterator<(T, f64)> for SortedSet {
    fn from_iter<I: IntoIterator<Item = (T, f64)>>(entries: I) -> Self {
        let mut set = Self::default();
        for (member, score) in entries {
            set.insert(member.as_ref(), score);
        }
        set
    }
}
