//! Operations on a whole database. Each needs every shard locked, unless it says otherwise.

use crate::store::keys::KeyBuffer;
use crate::store::shard::partition::Partition;
use crate::store::{Locked, ShardSet};
use crate::value::Kind;

/// What a flush took out of the store. Freeing it takes time, and needs no lock.
#[must_use]
pub struct Flushed(#[expect(dead_code, reason = "held only to be dropped")] Vec<Partition>);

/// `cursor`, and then that of each later shard's start.
fn cursors_from(cursor: u64, shards: usize) -> impl Iterator<Item = u64> {
    std::iter::once(cursor).chain(cursor % shards as u64 + 1..shards as u64)
}

impl Locked<'_> {
    /// Expired keys count until they are removed.
    pub fn key_count(&self) -> usize {
        (0..self.shard_count())
            .filter_map(|shard| self.partition(shard))
            .map(Partition::key_count)
            .sum()
    }

    pub fn flush(&mut self, database: usize) -> Flushed {
        let partitions = (0..self.shard_count())
            .filter_map(|shard| self.shard_mut(shard).remove_partition(database))
            .map(|partition| *partition)
            .collect();
        self.store.registries.lock()[database] = Default::default();
        Flushed(partitions)
    }

    pub fn swap_databases(&mut self, first: usize, second: usize) {
        (0..self.shard_count())
            .for_each(|shard| self.shard_mut(shard).partitions.swap(first, second));
        self.store.registries.lock().swap(first, second);
    }

    /// Visits about `count` live keys from `cursor` on and returns the next cursor, 0 at the end.
    /// A key that exists throughout a scan is visited at least once. Cursors stay below 2^40.
    pub fn scan(&self, cursor: u64, count: usize, mut visit: impl FnMut(&[u8], Kind)) -> u64 {
        let mut wanted = count.max(1);
        let mut cursors = cursors_from(cursor, self.shard_count());
        (cursors.find_map(|cursor| self.scan_shard(cursor, &mut wanted, &mut visit))).unwrap_or(0)
    }

    /// Like [`Self::scan`], but it begins with only the cursor's shard locked, and holds one at a
    /// time. It stops early rather than take another when it should `give_up`.
    pub fn scan_in_turn(
        &mut self,
        (cursor, count): (u64, usize),
        give_up: impl Fn() -> bool,
        mut visit: impl FnMut(&[u8], Kind),
    ) -> u64 {
        let mut wanted = count.max(1);
        let next = cursors_from(cursor, self.shard_count()).find_map(|at| {
            let shard = ShardSet::at_cursor(at);
            match at == cursor || self.relock_unless(shard, &give_up) && !give_up() {
                true => self.scan_shard(at, &mut wanted, &mut visit),
                false => Some(at),
            }
        });
        next.unwrap_or(0)
    }

    /// The next cursor, unless it gets to the end of the shard.
    fn scan_shard(
        &self,
        cursor: u64,
        wanted: &mut usize,
        mut visit: impl FnMut(&[u8], Kind),
    ) -> Option<u64> {
        let shards = self.shard_count() as u64;
        let (shard, mut within) = (cursor % shards, cursor / shards);
        let partition = (self.partition(shard as usize)).filter(|it| it.key_count() > 0)?;
        while *wanted > 0 {
            let mut seen = 0;
            if let Some(cold) = partition.cold.as_ref().filter(|cold| cold.keys > 0) {
                let step = (within, *wanted);
                (seen, within) = partition.scan_both(cold, &self.clock, step, &mut visit);
            } else {
                let bucket;
                (bucket, within) = partition.table.scan_step(within);
                for (position, record) in partition.table.records_in(bucket) {
                    let found = partition.parse(position, record);
                    if !self.clock.has_passed(found.head.expiry_ms) {
                        visit(&partition.key(&found), partition.kind(&found));
                    }
                    seen += 1;
                }
            }
            *wanted = wanted.saturating_sub(seen);
            if within == 0 {
                return None;
            }
        }
        Some(within * shards + shard)
    }

    /// A key chosen about evenly. It may have expired.
    pub fn random_key(&self) -> Option<KeyBuffer> {
        let total = self.key_count();
        let mut rank = (total > 0).then(|| fastrand::usize(..total))?;
        let mut partitions = (0..self.shard_count()).filter_map(|shard| self.partition(shard));
        let partition = partitions.find(|partition| {
            rank.checked_sub(partition.key_count())
                .map(|rest| rank = rest)
                .is_none()
        })?;
        if rank >= partition.table.len() {
            return partition.cold.as_ref()?.random_key();
        }
        let buckets = partition.table.bucket_count();
        let first = fastrand::usize(..buckets);
        (first..first + buckets).find_map(|bucket| {
            let records: Vec<_> = partition.table.records_in(bucket % buckets).collect();
            fastrand::choice(records).map(|(_, record)| partition.keyspaces.key_of(record))
        })
    }
}
