//! A map from hashes to places, for collections that keep the members themselves elsewhere.

use std::hash::{BuildHasher, Hash};
use std::sync::LazyLock;

use foldhash::quality::RandomState;

use super::End;
use super::shared_vec::SharedVec;
use crate::collections::Step;

const BUCKET_ENTRIES_MAX: usize = 16;
const BUCKET_ENTRIES_MIN: usize = 8;

/// One seed for the whole process, so that a scan's cursor outlives a rebuilt collection.
static SEEDED: LazyLock<RandomState> = LazyLock::new(RandomState::default);

pub fn hash_of(member: impl Hash) -> u32 {
    SEEDED.hash_one(member) as u32
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Entry {
    hash: u32,
    place: u32,
}

/// A linear-hashing table: it grows and shrinks one bucket at a time, so it never pauses to rehash.
/// Several entries may share a hash, a place or both.
#[derive(Clone, Default)]
pub struct HashIndex {
    buckets: SharedVec<Box<[Entry]>>,
    len: usize,
}

impl HashIndex {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn memory_bytes(&self) -> usize {
        self.len * size_of::<Entry>() + self.buckets.memory_bytes()
    }

    /// The places where a member with this hash may be.
    #[inline]
    pub fn places(&self, hash: u32) -> impl Iterator<Item = usize> {
        let bucket = self.buckets.get(self.bucket_of(hash));
        (bucket.map_or(&[][..], |bucket| bucket).iter())
            .filter(move |entry| entry.hash == hash)
            .map(|entry| entry.place as usize)
    }

    pub fn insert(&mut self, hash: u32, place: usize) {
        if self.len >= self.buckets.len() * BUCKET_ENTRIES_MAX {
            self.add_bucket();
        }
        let place = u32::try_from(place).expect("a collection has fewer than 2^32 members");
        self.edit(self.bucket_of(hash), |bucket| {
            bucket.reserve_exact(1);
            bucket.push(Entry { hash, place });
        });
        self.len += 1;
    }

    pub fn remove(&mut self, hash: u32, place: usize) {
        let (bucket, slot) = self.locate(hash, place);
        self.edit(bucket, |bucket| {
            bucket.swap_remove(slot);
        });
        self.len -= 1;
        if self.buckets.len() > 1 && self.len < self.buckets.len() * BUCKET_ENTRIES_MIN {
            self.remove_bucket();
        }
    }

    pub fn repoint(&mut self, hash: u32, from: usize, to: usize) {
        let (bucket, slot) = self.locate(hash, from);
        self.buckets[bucket][slot].place = to as u32;
    }

    /// Each entry's hash and place.
    pub fn iter(&self) -> impl Iterator<Item = (u32, usize)> {
        let entries = (0..self.buckets.len()).flat_map(|bucket| &self.buckets[bucket]);
        entries.map(|entry| (entry.hash, entry.place as usize))
    }

    pub fn relocate(&mut self, step: &mut Step) -> bool {
        self.buckets.relocate(step, Clone::clone)
    }

    /// Visits the hash and place of about `count` entries and returns the next cursor, or 0.
    ///
    /// A cursor is a hash with its bits reversed. In that order each bucket is one interval,
    /// however the table is resized, so no entry that stays is missed or seen twice.
    pub fn scan(&self, mut cursor: u64, count: usize, mut visit: impl FnMut(u32, usize)) -> u64 {
        let mut visited = 0;
        while let Ok(from) = u32::try_from(cursor)
            && self.len > 0
        {
            if visited >= count.max(1) {
                return cursor;
            }
            let bucket = self.bucket_of(from.reverse_bits());
            for entry in &self.buckets[bucket] {
                if entry.hash.reverse_bits() >= from {
                    visit(entry.hash, entry.place as usize);
                    visited += 1;
                }
            }
            cursor = (cursor | u64::from(u32::MAX) >> self.address_bits(bucket)) + 1;
        }
        0
    }

    #[inline]
    fn bucket_of(&self, hash: u32) -> usize {
        let mask = self.buckets.len().next_power_of_two() - 1;
        let bucket = hash as usize & mask;
        if bucket < self.buckets.len() {
            bucket
        } else {
            bucket & (mask >> 1)
        }
    }

    /// How many low bits the hashes in a bucket share.
    fn address_bits(&self, bucket: usize) -> u32 {
        let span = self.buckets.len().next_power_of_two();
        let awaits_split = bucket | (span / 2) >= self.buckets.len();
        span.ilog2() - u32::from(awaits_split)
    }

    fn locate(&self, hash: u32, place: usize) -> (usize, usize) {
        let place = place as u32;
        let bucket = self.bucket_of(hash);
        let slot = (self.buckets[bucket].iter()).position(|&entry| entry == Entry { hash, place });
        (bucket, slot.expect("every member is indexed"))
    }

    fn edit(&mut self, bucket: usize, change: impl FnOnce(&mut Vec<Entry>)) {
        let mut entries = std::mem::take(&mut self.buckets[bucket]).into_vec();
        change(&mut entries);
        self.buckets[bucket] = entries.into_boxed_slice();
    }

    fn add_bucket(&mut self) {
        let Some(top_bit) = self.buckets.len().checked_ilog2().map(|log| 1 << log) else {
            return self.buckets.push(End::Back, Box::default());
        };
        let mut moved = Box::default();
        self.edit(self.buckets.len() - top_bit, |source| {
            let moves = |entry: &mut Entry| entry.hash as usize & top_bit != 0;
            moved = source.extract_if(.., moves).collect();
        });
        self.buckets.push(End::Back, moved);
    }

    fn remove_bucket(&mut self) {
        let last = self.buckets.pop(End::Back).unwrap_or_default();
        let top_bit = 1 << self.buckets.len().ilog2();
        self.edit(self.buckets.len() - top_bit, |target| target.extend(last));
    }
}
