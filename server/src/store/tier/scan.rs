//! Lists a partition's cold keys together with those in memory.

use super::SHARDS;
use super::cold::{ColdKeys, position_in, position_of};
use super::record::ColdRecord;
use super::volume::Entries;
use crate::store::keys::{self, KeyBuffer};
use crate::store::shard::partition::Partition;
use crate::store::{Clock, Locked, ShardSet, Store};
use crate::value::Kind;

/// The position after the last.
const END: u64 = 1 << u32::BITS;
/// The most records that are read ahead of a scan. More would not stay in the engine's cache.
const READ_AHEAD_KEYS_MAX: usize = 4096;

impl Partition {
    /// Visits about `count` keys from `cursor` on. Returns their number and the next cursor.
    ///
    /// A step covers one range of positions in both tiers under one lock, so a key is met whichever
    /// way it moves between steps. The range may end within a bucket.
    pub(in crate::store) fn scan_both(
        &self,
        cold: &ColdKeys,
        clock: &Clock,
        (mut cursor, count): (u64, usize),
        mut visit: impl FnMut(&[u8], Kind),
    ) -> (usize, u64) {
        let records = cold.records_from(position_of(cursor));
        let mut records = (records.map(|it| it.unwrap_or_else(|it| it.unwind()))).peekable();
        let mut seen = 0;
        loop {
            let (bucket, next) = self.table.scan_step(cursor);
            let start = u64::from(position_of(cursor));
            let mut end = if next == 0 {
                END
            } else {
                position_of(next).into()
            };
            while let Some((name, bytes)) =
                records.next_if(|it| u64::from(position_in(&it.0)) < end)
            {
                let record = ColdRecord::read(&bytes);
                if !clock.has_passed(record.expiry_ms) {
                    visit(&cold.patterns.key_in(&name), cold.origin(&record).kind);
                }
                seen += 1;
                if seen >= count {
                    end = u64::from(position_in(&name)) + 1;
                }
            }
            for (position, record) in self.table.records_in(bucket) {
                let found = self.parse(position, record);
                let key = self.key(&found);
                if (start..end).contains(&position_of(keys::hash(&key)).into()) {
                    if !clock.has_passed(found.head.expiry_ms) {
                        visit(&key, self.kind(&found));
                    }
                    seen += 1;
                }
            }
            cursor = (end as u32).reverse_bits().into();
            if cursor == 0 || seen >= count {
                return (seen, cursor);
            }
        }
    }
}

impl ColdKeys {
    /// The records from `position` on, and then those before it.
    pub(super) fn records_round(&self, position: u32) -> Entries {
        let before = self.records_from(0).take_while(move |entry| {
            !(entry.as_ref()).is_ok_and(|(name, _)| position_in(name) >= position)
        });
        Box::new(self.records_from(position).chain(before))
    }

    pub fn random_key(&self) -> Option<KeyBuffer> {
        // The first after a random position would favour keys that follow a gap.
        let skipped = fastrand::usize(..self.keys.clamp(1, 8));
        let records = self.records_round(fastrand::u32(..));
        let read = records.map(|it| it.unwrap_or_else(|error| error.unwind()));
        let (name, _) = read.take(skipped + 1).last()?;
        Some(self.patterns.key_in(&name))
    }
}

impl Locked<'_> {
    pub(in crate::store) fn cold_keys(&self, shard: usize) -> Option<&ColdKeys> {
        self.partition(shard)?.cold.as_deref()
    }

    /// Whether the database has any, with every shard locked.
    pub fn has_cold_keys(&self, database: usize) -> bool {
        let partitions = (self.guards.iter()).filter_map(|it| it.partitions[database].as_ref());
        (partitions.filter_map(|it| it.cold.as_ref())).any(|cold| cold.keys > 0)
    }
}

impl Store {
    /// Reads what a step of a scan is about to, with no lock, so that the step finds it cached.
    pub fn read_ahead_of_scan(&self, database: usize, cursor: u64, count: usize) {
        let (first, mut within) = (cursor as usize % SHARDS, cursor / SHARDS as u64);
        let mut keys_left = count.min(READ_AHEAD_KEYS_MAX) + 1;
        for shard in first..SHARDS {
            let locked = self.lock(ShardSet::only(shard), database);
            let position = position_of(std::mem::take(&mut within));
            let records = locked.cold_keys(shard).map(|it| it.records_from(position));
            drop(locked);
            // The step itself reports an error.
            let read = records.into_iter().flatten().map_while(Result::ok);
            keys_left -= read.take(keys_left).count();
            if keys_left == 0 {
                return;
            }
        }
    }
}
