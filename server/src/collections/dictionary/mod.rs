//! Records that are found by hash or by position: the body of large sets and large hashes.

mod pages;

use super::hash_index::HashIndex;
use pages::Pages;

/// Records are opaque bytes at positions `0..len`. The owner says how they hash and compare.
#[derive(Clone, Default)]
pub struct Dictionary {
    records: Pages,
    index: HashIndex,
}

impl Dictionary {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn memory_bytes(&self) -> usize {
        self.records.memory_bytes() + self.index.memory_bytes()
    }

    #[inline]
    pub fn get(&self, position: usize) -> &[u8] {
        self.records.get(position)
    }

    #[inline]
    pub fn find(&self, hash: u32, is_wanted: impl Fn(&[u8]) -> bool) -> Option<(usize, &[u8])> {
        (self.index.places(hash))
            .map(|position| (position, self.get(position)))
            .find(|(_, record)| is_wanted(record))
    }

    pub fn push(&mut self, hash: u32, record: &[u8]) {
        self.index.insert(hash, self.len());
        self.records.push(record);
    }

    /// Replaces a record with one of the same hash.
    pub fn replace(&mut self, position: usize, record: &[u8]) {
        self.records.set(position, record);
    }

    /// Removes a record in constant time, by moving the last one to its position.
    pub fn swap_remove(&mut self, position: usize, hash: impl Fn(&[u8]) -> u32) {
        let last = self.len() - 1;
        self.index.remove(hash(self.get(position)), position);
        if position != last {
            self.index.repoint(hash(self.get(last)), last, position);
        }
        self.records.swap_remove(position);
    }

    /// Removes a record in linear time, keeping the order of the others.
    pub fn shift_remove(&mut self, position: usize, hash: impl Fn(&[u8]) -> u32) {
        self.index.remove(hash(self.get(position)), position);
        self.index.close_gap(position);
        self.records.shift_remove(position);
    }

    /// Visits about `count` records and returns the next cursor, or 0 at the end.
    pub fn scan(&self, cursor: u64, count: usize, mut visit: impl FnMut(&[u8])) -> u64 {
        if cursor == 0 && self.len() <= count {
            (0..self.len()).for_each(|position| visit(self.get(position)));
            return 0;
        }
        (self.index).scan(cursor, count, |_, position| visit(self.get(position)))
    }
}
