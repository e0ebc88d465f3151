//! Operations on a whole database. Each needs every shard locked.

use crate::store::keys::KeyBuffer;
use crate::store::shard::partition::Partition;
use crate::store::{Locked, SHARDS};
use crate::value::Kind;

/// What a flush took out of the store. Freeing it takes time, and needs no lock.
#[must_use]
pub struct Flushed(#[expect(dead_code, reason = "held only to be dropped")] Vec<Partition>);

impl Locked<'_> {
    /// Expired keys count until they are removed.
    pub fn key_count(&self) -> usize {
        (0..SHARDS)
            .filter_map(|shard| self.partition(shard))
            .map(Partition::key_count)
            .sum()
    }

    pub fn flush(&mut self, database: usize) -> Flushed {
        let partitions = (0..SHARDS)
            .filter_map(|shard| self.shard_mut(shard).remove_partition(database))
            .map(|partition| *partition)
            .collect();
        self.store.registries.lock()[database] = Default::default();
        Flushed(partitions)
    }

    pub fn swap_databases(&mut self, first: usize, second: usize) {
        (0..SHARDS).for_each(|shard| self.shard_mut(shard).partitions.swap(first, second));
        self.store.registries.lock().swap(first, second);
    }

    /// Visits about `count` live keys from `cursor` on and returns the next cursor, 0 at the end.
    /// A key that exists throughout a scan is visited at least once. Cursors stay below 2^37.
    pub fn scan(&self, cursor: u64, count: usize, mut visit: impl FnMut(&[u8], Kind)) -> u64 {
        let shards = SHARDS as u64;
        let (mut shard, mut within) = (cursor % shards, cursor / shards);
        let mut seen = 0;
        while shard < shards {
            let Some(partition) = self
                .partition(shard as usize)
                .filter(|partition| partition.key_count() > 0)
            else {
                (shard, within) = (shard + 1, 0);
                continue;
            };
            if seen >= count.max(1) {
                return within * shards + shard;
            }
            if let Some(cold) = partition.cold.as_ref().filter(|cold| cold.keys > 0) {
                let step = (within, count.max(1) - seen);
                let (more, next) = partition.scan_both(cold, &self.clock, step, &mut visit);
                (seen, shard, within) = (seen + more, shard + u64::from(next == 0), next);
                continue;
            }
            let (bucket, next) = partition.table.scan_step(within);
            for (position, record) in partition.table.records_in(bucket) {
                let found = partition.parse(position, record);
                if !self.clock.has_passed(found.head.expiry_ms) {
                    visit(&partition.key(&found), partition.kind(&found));
                }
                seen += 1;
            }
            (shard, within) = (shard + u64::from(next == 0), next);
        }
        0
    }

    /// A key chosen about evenly. It may have expired.
    pub fn random_key(&self) -> Option<KeyBuffer> {
        let total = self.key_count();
        let mut rank = (total > 0).then(|| fastrand::usize(..total))?;
        let mut partitions = (0..SHARDS).filter_map(|shard| self.partition(shard));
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
