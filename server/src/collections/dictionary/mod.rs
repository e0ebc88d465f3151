//! Records that are found by hash or by position: the body of large sets and large hashes.

mod pages;

use super::hash_index::HashIndex;
use super::packing::splice;
use crate::collections::Step;
use pages::Pages;

/// Up to this many records are found by a byte of their hash, which takes a tenth of an index's
/// memory. They keep their order too, as the fields of Redis's small hashes do.
const TAGGED_MAX: usize = 512;

/// Records are opaque bytes at positions `0..len`. The owner says how they hash and compare.
#[derive(Clone, Default)]
pub struct Dictionary {
    records: Pages,
    index: Index,
}

#[derive(Clone)]
enum Index {
    /// The low byte of each record's hash.
    Tags(Box<[u8]>),
    Table(Box<HashIndex>),
}

impl Default for Index {
    fn default() -> Self {
        Self::Tags(Box::default())
    }
}

impl Dictionary {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn packed_bytes(&self) -> usize {
        self.records.content_bytes()
    }

    pub fn memory_bytes(&self) -> usize {
        self.records.memory_bytes()
            + match &self.index {
                Index::Tags(tags) => tags.len(),
                Index::Table(table) => table.memory_bytes(),
            }
    }

    #[inline]
    pub fn get(&self, position: usize) -> &[u8] {
        self.records.get(position)
    }

    /// The position of a record with this hash, or perhaps another, that `is_wanted` accepts.
    #[inline]
    pub fn find(&self, hash: u32, is_wanted: impl Fn(&[u8]) -> bool) -> Option<usize> {
        let is_wanted = |&position: &usize| is_wanted(self.get(position));
        match &self.index {
            Index::Tags(tags) => memchr::memchr_iter(hash as u8, tags).find(is_wanted),
            Index::Table(table) => table.places(hash).find(is_wanted),
        }
    }

    /// `hash` is the record's, and `hash_of` gives that of any other.
    pub fn push(&mut self, hash: u32, record: &[u8], hash_of: impl Fn(&[u8]) -> u32) {
        let len = self.len();
        match &mut self.index {
            Index::Tags(tags) if len < TAGGED_MAX => splice(tags, len..len, &[hash as u8]),
            Index::Tags(_) => {
                let mut table = HashIndex::default();
                (0..len).for_each(|position| table.insert(hash_of(self.get(position)), position));
                table.insert(hash, len);
                self.index = Index::Table(Box::new(table));
            }
            Index::Table(table) => table.insert(hash, len),
        }
        self.records.push(record);
    }

    /// Replaces a record with one of the same hash.
    pub fn replace(&mut self, position: usize, record: &[u8]) {
        self.records.set(position, record);
    }

    /// Removes the record of this `hash` in bounded time. The last one takes its position, unless
    /// there are few and they must be `ordered`.
    pub fn remove(
        &mut self,
        position: usize,
        hash: u32,
        ordered: bool,
        hash_of: impl Fn(&[u8]) -> u32,
    ) {
        let last = self.len() - 1;
        match &mut self.index {
            Index::Tags(tags) if ordered => {
                splice(tags, position..position + 1, b"");
                return self.records.shift_remove(position);
            }
            Index::Tags(tags) => {
                tags[position] = tags[last];
                splice(tags, last..last + 1, b"");
            }
            Index::Table(table) => {
                table.remove(hash, position);
                if position != last {
                    table.repoint(hash_of(self.records.get(last)), last, position);
                }
                if last <= TAGGED_MAX / 2 {
                    let mut tags = vec![0; last].into_boxed_slice();
                    table
                        .iter()
                        .for_each(|(hash, position)| tags[position] = hash as u8);
                    self.index = Index::Tags(tags);
                }
            }
        }
        self.records.swap_remove(position);
    }

    /// Visits about `count` records and returns the next cursor, or 0 at the end.
    pub fn scan(&self, cursor: u64, count: usize, mut visit: impl FnMut(&[u8])) -> u64 {
        if cursor == 0 && self.len() <= count {
            (0..self.len()).for_each(|position| visit(self.get(position)));
            return 0;
        }
        let tags = match &self.index {
            Index::Table(table) => return table.scan(cursor, count, |_, at| visit(self.get(at))),
            Index::Tags(tags) => tags,
        };
        // The index's cursor is a hash with its bits reversed, so a tag is its top byte.
        let mut visited = 0;
        for top in cursor >> 24..256 {
            if visited >= count.max(1) {
                return top << 24;
            }
            for position in memchr::memchr_iter((top as u8).reverse_bits(), tags) {
                visit(self.get(position));
                visited += 1;
            }
        }
        0
    }

    pub fn relocate(&mut self, step: &mut Step) -> bool {
        self.records.relocate(step)
            | match &mut self.index {
                Index::Tags(_) => false,
                Index::Table(table) => table.relocate(step),
            }
    }
}
