//! A stream's entries, and the counts that outlive them.

use std::fmt;
use std::ops::{Range, RangeInclusive};

use blitzkv_codec::Field;
use smallvec::SmallVec;

use super::{Id, Known, Node, Packed, PagedMap, Sums};
use crate::collections::{Coding, End, Step};

/// About what Redis spends on an entry besides its values. It counts towards
/// [`NodeLimits::bytes`].
const ENTRY_OVERHEAD_BYTES: usize = 10;

#[derive(Clone, Default)]
pub struct Entries {
    /// Each under the first ID that it got. None is empty.
    nodes: PagedMap<Id, Node>,
    totals: Totals,
    pub coding: Coding,
    /// No entry has a higher ID, and the next must have one.
    pub last_id: Id,
    /// The highest ID that was deleted, as opposed to trimmed.
    pub max_deleted_id: Id,
    /// How many entries it ever got.
    pub added: u64,
}

/// When a node is full. Zero sets no limit.
#[derive(Clone, Copy)]
pub struct NodeLimits {
    pub entries: usize,
    pub bytes: usize,
}

/// What is to remain.
#[derive(Clone, Copy, Debug)]
pub enum Limit {
    Length(usize),
    FirstId(Id),
}

#[derive(Clone, Copy, Debug)]
pub enum Trim {
    Exact,
    /// Only whole nodes go, with no more than so many entries in all.
    Nodes {
        entries_max: usize,
    },
}

impl Entries {
    pub fn len(&self) -> usize {
        self.totals.sums.entries
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().map(|(_, node)| node)
    }

    pub fn sums(&self) -> Sums {
        self.totals.sums
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.nodes.heap_bytes() + self.totals.heap_bytes
    }

    /// Zero if there is no entry.
    pub fn first_id(&self) -> Id {
        let first = self.nodes.first().and_then(|(_, node)| node.iter().next());
        first.map_or(Id::ZERO, |entry| entry.id)
    }

    /// The ID of the last entry that is still there, or zero.
    pub fn top_id(&self) -> Id {
        self.nodes.last().map_or(Id::ZERO, |(_, node)| node.last_id)
    }

    pub fn contains(&self, id: Id) -> bool {
        self.locate(id).is_some()
    }

    /// The key of the node that holds `id`, and its index there.
    fn locate(&self, id: Id) -> Option<(Id, usize)> {
        let (key, node) = self.nodes.down_from(id).next()?;
        let (index, entry) = node.iter().enumerate().find(|(_, entry)| entry.id >= id)?;
        (entry.id == id).then_some((*key, index))
    }

    /// Visits up to `count` entries among `ids`, starting at one end. Returns how many.
    pub fn read(
        &self,
        ids: RangeInclusive<Id>,
        from: End,
        count: usize,
        mut visit: impl FnMut(Id, &[Field]),
    ) -> usize {
        let (start, end) = ids.into_inner();
        let mut left = count;
        let mut read_node = |(key, node): &(Id, Node)| {
            let entries = node.iter().skip_while(|entry| entry.id < start);
            let entries = entries.take_while(|entry| entry.id <= end);
            let mut chosen = SmallVec::<[Packed; 16]>::new();
            match from {
                End::Front => chosen.extend(entries.take(left)),
                End::Back => {
                    chosen.extend(entries);
                    chosen.reverse();
                    chosen.truncate(left);
                }
            }
            left -= chosen.len();
            node.unpack(&chosen, &self.coding, |entry, fields| {
                visit(entry.id, fields)
            });
            let has_more = match from {
                End::Front => node.last_id < end,
                End::Back => *key > start,
            };
            has_more && left > 0
        };
        match from {
            End::Front => {
                let first = self.nodes.down_from(start).next();
                let key = first.map_or(Id::ZERO, |&(key, _)| key);
                self.nodes.up_from(key).all(&mut read_node)
            }
            End::Back => self.nodes.down_from(end).all(&mut read_node),
        };
        count - left
    }

    /// Adds an entry, whose `id` is above [`last_id`](Self::last_id).
    pub fn push(&mut self, id: Id, fields: &[Field], limits: NodeLimits) {
        let is_full = |(_, node): &(Id, Node)| {
            let new_bytes = Sums::of(fields).tally.raw_bytes;
            let bytes = node.added_bytes + node.added * ENTRY_OVERHEAD_BYTES + new_bytes;
            (1..=node.added).contains(&limits.entries) || (1..=bytes).contains(&limits.bytes)
        };
        let names = fields.iter().map(|field| field.0);
        let new_node = (self.nodes.last().is_none_or(is_full)).then(|| Node::new(names));
        self.append(new_node, id, fields, Known::Nothing);
    }

    /// Adds an entry to the last node, or to a new one that is empty.
    pub(super) fn append(
        &mut self,
        new_node: Option<Node>,
        id: Id,
        fields: &[Field],
        known: Known,
    ) {
        if let Some(node) = new_node {
            if let Some(full) = self.nodes.last_mut() {
                self.totals.edit(full, Node::close);
            }
            self.totals.add(&node);
            self.nodes.insert(id, node);
        }
        let last = self
            .nodes
            .last_mut()
            .expect("the first entry starts a node");
        (self.totals).edit(last, |node| node.push(id, fields, known, &self.coding));
        self.added = (self.added + 1).min(i64::MAX as u64);
        self.last_id = id;
    }

    /// Stores the nodes at `positions` again under the current model.
    pub fn recode(&mut self, positions: Range<usize>) {
        for position in positions {
            if let Some(node) = self.nodes.nth_mut(position) {
                (self.totals).edit(node, |node| *node = node.recoded(&self.coding));
            }
        }
    }

    pub fn relocate(&mut self, step: &mut Step) -> bool {
        self.nodes.relocate(step, |node| {
            let mut copy = node.clone();
            self.totals.edit(&mut copy, Node::close);
            copy
        })
    }

    /// Shows `visit` the entries that a model would code and that `draws` picks, each with its
    /// stored size, for as long as it wants more.
    pub fn sample(&self, draws: impl Fn() -> bool, mut visit: impl FnMut(&[Field], usize) -> bool) {
        let mut wants_more = true;
        for node in self.nodes() {
            let drawn: Vec<Packed> = node.iter().filter(|_| draws()).collect();
            node.unpack(&drawn, &self.coding, |entry, fields| {
                if wants_more && Sums::of(fields).tally.codable > 0 {
                    wants_more = visit(fields, entry.body.len());
                }
            });
            if !wants_more {
                return;
            }
        }
    }

    pub fn delete(&mut self, id: Id) -> bool {
        let Some((key, index)) = self.locate(id) else {
            return false;
        };
        self.remove(key, index..index + 1);
        self.max_deleted_id = self.max_deleted_id.max(id);
        true
    }

    /// Removes entries from the front, and counts them.
    pub fn trim(&mut self, limit: Limit, trim: Trim) -> usize {
        let len_before = self.len();
        while let Some((key, node)) = self.nodes.first() {
            let excess = match (limit, trim) {
                (Limit::Length(length), _) => self.len().saturating_sub(length).min(node.len()),
                (Limit::FirstId(id), _) if node.highest_id < id => node.len(),
                (Limit::FirstId(_), Trim::Nodes { .. }) => 0,
                (Limit::FirstId(id), Trim::Exact) => {
                    node.iter().take_while(|entry| entry.id < id).count()
                }
            };
            let may_go = match trim {
                Trim::Exact => excess > 0,
                Trim::Nodes { entries_max } => {
                    excess == node.len() && len_before - self.len() + excess <= entries_max
                }
            };
            if !may_go {
                break;
            }
            self.remove(*key, 0..excess);
        }
        len_before - self.len()
    }

    fn remove(&mut self, key: Id, indexes: Range<usize>) {
        let node = self.nodes.get_mut(&key).expect("the caller has found it");
        if indexes.len() < node.len() {
            return (self.totals).edit(node, |node| node.remove(indexes, &self.coding));
        }
        self.totals.subtract(node);
        self.nodes.remove(&key);
    }

    /// Whether an entry at `id` or above may have been deleted.
    pub(super) fn has_gaps_from(&self, id: Id) -> bool {
        !self.is_empty() && self.max_deleted_id != Id::ZERO && id <= self.max_deleted_id
    }

    /// How many entries were added up to `id`, where the counts tell that without a search.
    pub fn added_up_to(&self, id: Id) -> Option<u64> {
        if self.added == 0 || self.is_empty() && id <= self.last_id {
            return Some(self.added);
        }
        if id != Id::ZERO && id < self.max_deleted_id || id > self.last_id {
            return None;
        }
        if id == self.last_id {
            return Some(self.added);
        }
        let (first_id, gone) = (
            self.first_id(),
            self.added.saturating_sub(self.len() as u64),
        );
        (self.max_deleted_id < first_id && id <= first_id).then(|| gone + u64::from(id == first_id))
    }
}

/// Sums over all nodes.
#[derive(Clone, Default)]
struct Totals {
    sums: Sums,
    heap_bytes: usize,
}

impl Totals {
    fn add(&mut self, node: &Node) {
        self.sums += node.sums;
        self.heap_bytes += node.heap_bytes();
    }

    fn subtract(&mut self, node: &Node) {
        self.sums -= node.sums;
        self.heap_bytes -= node.heap_bytes();
    }

    fn edit(&mut self, node: &mut Node, change: impl FnOnce(&mut Node)) {
        self.subtract(node);
        change(node);
        self.add(node);
    }
}

/// Equal entries and counts, however they are stored.
impl PartialEq for Entries {
    fn eq(&self, other: &Self) -> bool {
        format!("{self:?}") == format!("{other:?}")
    }
}

impl fmt::Debug for Entries {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut list = formatter.debug_list();
        list.entry(&(self.last_id, self.max_deleted_id, self.added));
        self.read(Id::ZERO..=Id::MAX, End::Front, usize::MAX, |id, fields| {
            list.entry(&(id, fields));
        });
        list.finish()
    }
}
