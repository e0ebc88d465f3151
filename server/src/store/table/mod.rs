//! A linear-hashing table of records, which are opaque bytes here.
//!
//! It grows and shrinks a bucket at a time, so it never pauses to rehash. Short records lie in
//! their bucket. A long one is spilled to a block of its own, and its bucket holds the block's
//! number, so that a write never copies much more than its own record.

mod arena;
mod bucket;
mod chunk;

use smallvec::SmallVec;

use arena::{Arena, List};
use bucket::Item;

const SPLIT_ABOVE_LOAD: usize = 12;
const MERGE_BELOW_LOAD: usize = 8;
const INLINE_BYTES_MAX: usize = 160;
/// The first byte of an item that stands for a spilled record. No record starts with it.
pub(super) const SPILLED: u8 = 0xff;

/// Recovers the hash of a record's key. The table keeps only a byte of it.
pub(super) trait Rehash {
    fn hash_of(&self, record: &[u8]) -> u64;
}

/// Where a record is. It holds until another record is inserted, replaced or removed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Position {
    bucket: u32,
    item: Item,
}

pub(super) struct Table {
    arena: Arena,
    len: usize,
    /// The next version of the bucket being changed.
    draft: Vec<u8>,
}

impl Default for Table {
    fn default() -> Self {
        let mut arena = Arena::default();
        arena.push(List::Buckets, &[]);
        Self {
            arena,
            len: 0,
            draft: Vec::new(),
        }
    }
}

impl Table {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bucket_count(&self) -> usize {
        self.arena.len(List::Buckets)
    }

    pub fn used_bytes(&self) -> usize {
        self.arena.used_bytes()
    }

    pub fn slack_bytes(&self) -> usize {
        self.arena.slack_bytes()
    }

    /// While `is_loose`, writes leave up to an eighth of the memory unused, and are faster for it.
    pub fn set_loose(&mut self, is_loose: bool) {
        self.arena.is_loose = is_loose;
    }

    /// Gives unused memory back, a bounded amount of work at a time. True if more is left.
    pub fn tidy(&mut self, work_bytes: usize) -> bool {
        self.draft = Vec::new();
        self.arena.tidy(work_bytes)
    }

    /// The first record with this hash's tag for which `inspect` returns something.
    #[inline]
    pub fn find<T>(
        &self,
        hash: u64,
        mut inspect: impl FnMut(Position, &[u8]) -> Option<T>,
    ) -> Option<T> {
        let records = self.records_in(self.bucket_of(hash));
        records
            .filter(|(position, _)| position.item.tag == tag_of(hash))
            .find_map(|(position, record)| inspect(position, record))
    }

    /// The first record with this hash's tag, which is nearly always the one that is sought.
    #[inline(always)]
    pub fn likely_record(&self, hash: u64) -> Option<(Position, &[u8])> {
        let number = self.bucket_of(hash);
        let bytes = self.arena.get(List::Buckets, number);
        let item = bucket::first_with(bytes, tag_of(hash))?;
        Some((
            Position {
                bucket: number as u32,
                item,
            },
            self.resolve(&bytes[item.range()]),
        ))
    }

    /// What says where the hash's bucket is.
    #[inline]
    pub fn address_at(&self, hash: u64) -> &u32 {
        self.arena.address(List::Buckets, self.bucket_of(hash))
    }

    #[inline]
    pub fn bucket_at(&self, hash: u64) -> &[u8] {
        self.arena.get(List::Buckets, self.bucket_of(hash))
    }

    /// The memory that starts with the hash's bucket, found without reading it.
    #[inline]
    pub fn memory_at(&self, hash: u64) -> &[u8] {
        self.arena.memory_at(List::Buckets, self.bucket_of(hash))
    }

    pub fn records_in(&self, bucket: usize) -> impl Iterator<Item = (Position, &[u8])> {
        let bytes = self.arena.get(List::Buckets, bucket);
        bucket::items(bytes).map(move |item| {
            (
                Position {
                    bucket: bucket as u32,
                    item,
                },
                self.resolve(&bytes[item.range()]),
            )
        })
    }

    #[inline(always)]
    pub fn record(&self, position: Position) -> &[u8] {
        self.resolve(self.item(position))
    }

    #[inline]
    pub fn record_mut(&mut self, position: Position) -> &mut [u8] {
        match spill_number(self.item(position)) {
            Some(number) => self.arena.get_mut(List::Spills, number),
            None => self.item_mut(position),
        }
    }

    pub fn insert(&mut self, hash: u64, record: &[u8], keys: &impl Rehash) -> Position {
        self.len += 1;
        if self.len > self.bucket_count() * SPLIT_ABOVE_LOAD {
            self.split(keys);
        }
        let stub = self.spill_if_long(record);
        let number = self.bucket_of(hash);
        let bytes = stub.as_ref().map_or(record, |stub| stub);
        let item = bucket::appended(
            self.arena.get(List::Buckets, number),
            tag_of(hash),
            bytes,
            &mut self.draft,
        );
        self.arena.set(List::Buckets, number, &self.draft);
        Position {
            bucket: number as u32,
            item,
        }
    }

    pub fn replace(
        &mut self,
        mut position: Position,
        record: &[u8],
        keys: &impl Rehash,
    ) -> Position {
        let old_spill = spill_number(self.item(position));
        match old_spill {
            Some(number) if record.len() > INLINE_BYTES_MAX => {
                self.arena.set(List::Spills, number, record)
            }
            None if record.len() == position.item.range().len() => {
                self.item_mut(position).copy_from_slice(record)
            }
            _ => {
                let stub = self.spill_if_long(record);
                let bytes = stub.as_ref().map_or(record, |stub| stub);
                let number = position.bucket as usize;
                let old_bytes = self.arena.get(List::Buckets, number).len();
                let new_bytes = old_bytes - position.item.range().len() + bytes.len();
                if let Some(room) = self.arena.resize_in_place(List::Buckets, number, new_bytes) {
                    position.item = bucket::replace_within(room, old_bytes, position.item, bytes);
                } else {
                    position.item = bucket::replaced(
                        self.arena.get(List::Buckets, number),
                        position.item,
                        bytes,
                        &mut self.draft,
                    );
                    self.arena.set(List::Buckets, number, &self.draft);
                }
                self.drop_spill(old_spill, keys);
            }
        }
        position
    }

    pub fn remove(&mut self, position: Position, keys: &impl Rehash) {
        let spill = spill_number(self.item(position));
        let number = position.bucket as usize;
        bucket::without(
            self.arena.get(List::Buckets, number),
            position.item,
            &mut self.draft,
        );
        self.arena.set(List::Buckets, number, &self.draft);
        self.drop_spill(spill, keys);
        self.len -= 1;
        if self.len < (self.bucket_count() - 1) * MERGE_BELOW_LOAD {
            self.merge();
        }
    }

    /// The bucket that a scan at `cursor` visits, and the cursor after it, which is 0 at the end.
    ///
    /// Cursors count with their bits reversed. In that order every bucket covers one unbroken range
    /// of hashes at any table size, so a scan misses no key however the table changes meanwhile.
    pub fn scan_step(&self, cursor: u64) -> (usize, u64) {
        let (count, unsplit) = (self.bucket_count(), self.unsplit_count());
        let number = self.bucket_of(cursor);
        let is_split = number >= unsplit || number < count - unsplit;
        let mask = (unsplit << usize::from(is_split)) as u64 - 1;
        (
            number,
            (cursor | !mask)
                .reverse_bits()
                .wrapping_add(1)
                .reverse_bits(),
        )
    }

    /// The number of buckets when the current round of splits began.
    #[inline]
    fn unsplit_count(&self) -> usize {
        1 << self.bucket_count().ilog2()
    }

    #[inline]
    fn bucket_of(&self, hash: u64) -> usize {
        let unsplit = self.unsplit_count();
        let number = hash as usize & (2 * unsplit - 1);
        if number < self.bucket_count() {
            number
        } else {
            number - unsplit
        }
    }

    #[inline(always)]
    fn item(&self, position: Position) -> &[u8] {
        &self.arena.get(List::Buckets, position.bucket as usize)[position.item.range()]
    }

    #[inline]
    fn item_mut(&mut self, position: Position) -> &mut [u8] {
        &mut self.arena.get_mut(List::Buckets, position.bucket as usize)[position.item.range()]
    }

    #[inline(always)]
    fn resolve<'a>(&'a self, item: &'a [u8]) -> &'a [u8] {
        match spill_number(item) {
            Some(number) => self.arena.get(List::Spills, number),
            None => item,
        }
    }

    fn spill_if_long(&mut self, record: &[u8]) -> Option<[u8; 5]> {
        (record.len() > INLINE_BYTES_MAX).then(|| stub_for(self.arena.push(List::Spills, record)))
    }

    /// Frees a spill that no item names any more. The last spill takes its number.
    fn drop_spill(&mut self, number: Option<usize>, keys: &impl Rehash) {
        let Some(number) = number else { return };
        let last = self.arena.len(List::Spills) - 1;
        if number != last {
            let hash = keys.hash_of(self.arena.get(List::Spills, last));
            let names_last = |position, _: &[u8]| {
                (spill_number(self.item(position)) == Some(last)).then_some(position)
            };
            let position = self
                .find(hash, names_last)
                .expect("every spill has an item");
            self.item_mut(position).copy_from_slice(&stub_for(number));
        }
        self.arena.swap_remove(List::Spills, number);
    }

    fn split(&mut self, keys: &impl Rehash) {
        let unsplit = self.unsplit_count();
        let number = self.bucket_count() - unsplit;
        let mut draft = std::mem::take(&mut self.draft);
        let mut moved_draft = Vec::new();
        {
            let (moved, kept): (TaggedItems, TaggedItems) = self
                .tagged_items(number)
                .partition(|(_, item)| keys.hash_of(self.resolve(item)) as usize & unsplit != 0);
            bucket::build(&kept, &mut draft);
            moved_draft.reserve(self.arena.get(List::Buckets, number).len());
            bucket::build(&moved, &mut moved_draft);
        }
        self.arena.set(List::Buckets, number, &draft);
        self.arena.push(List::Buckets, &moved_draft);
        self.draft = draft;
    }

    fn merge(&mut self) {
        let last = self.bucket_count() - 1;
        let partner = last - (1 << last.ilog2());
        let mut draft = std::mem::take(&mut self.draft);
        bucket::build(
            &self
                .tagged_items(partner)
                .chain(self.tagged_items(last))
                .collect::<TaggedItems>(),
            &mut draft,
        );
        self.arena.swap_remove(List::Buckets, last);
        self.arena.set(List::Buckets, partner, &draft);
        self.draft = draft;
    }

    fn tagged_items(&self, number: usize) -> impl Iterator<Item = (u8, &[u8])> {
        let bytes = self.arena.get(List::Buckets, number);
        bucket::items(bytes).map(|item| (item.tag, &bytes[item.range()]))
    }
}

type TaggedItems<'a> = SmallVec<[(u8, &'a [u8]); 32]>;

/// The low bits of a hash pick the bucket and the top bits the shard, so the tag uses neither.
#[inline]
fn tag_of(hash: u64) -> u8 {
    (hash >> 48) as u8
}

#[inline]
fn spill_number(item: &[u8]) -> Option<usize> {
    match *item {
        [SPILLED, a, b, c, d] => Some(u32::from_le_bytes([a, b, c, d]) as usize),
        _ => None,
    }
}

fn stub_for(number: usize) -> [u8; 5] {
    let [a, b, c, d] = (number as u32).to_le_bytes();
    [SPILLED, a, b, c, d]
}
