//! The tier's chores: compaction, filters, and the cold keys that expire or are evicted. The caller
//! must hold no shard, and none is locked while the disk works.

use std::sync::atomic::Ordering::Relaxed;

use super::cold::{ColdKeys, Due, position_in};
use super::filter::Filter;
use super::volume::{Volume, Work};
use super::{DiskError, Obstacle, SHARDS, Tier};
use crate::store::keys::KeyBuffer;
use crate::store::{Locked, OnExpiry, ShardSet, Store, unix_time_ms};

/// Keys of one partition that expire or are evicted in one go.
const BATCH_KEYS: usize = 128;
/// While keys move, less garbage than this in a volume is not worth a compaction.
const GARBAGE_BYTES_MIN: u64 = 256 << 10;

impl Store {
    /// One round over the volumes. While no keys move, they are left with no garbage to speak of.
    pub fn compact_tier(&self, is_at_rest: bool) -> Result<(), DiskError> {
        let Some(tier) = self.tier() else {
            return Ok(());
        };
        let mut outcome = Ok(());
        for (shard, volume) in tier.volumes() {
            let work = volume.work.lock();
            let compacted = match tier.has_much_garbage(volume, is_at_rest) {
                true => volume.compact_fully(&work),
                false if volume.has_new_run.load(Relaxed) => volume.compact(&work),
                false => Ok(()),
            };
            let is_unfit = |cold: &ColdKeys| cold.filter.is_unfit_for(cold.keys);
            outcome = (outcome.and(compacted)).and(self.rebuild_filters(shard, &work, is_unfit));
        }
        outcome.inspect_err(|error| tier.note(error))
    }

    /// Keeps the write buffers within their size while memory is not short.
    pub fn rest_tier(&self) {
        let Some(tier) = self.tier() else { return };
        let _hand = tier.hand.lock();
        let error = tier.trim_buffers().inspect_err(|it| tier.note(it)).err();
        *tier.obstacle.lock() = error.map(Obstacle::Failing);
    }

    /// With `work` held no key is added meanwhile, so the new filter misses none.
    pub(super) fn rebuild_filters(
        &self,
        shard: usize,
        _: &Work,
        is_due: impl Fn(&ColdKeys) -> bool,
    ) -> Result<(), DiskError> {
        for database in self.databases_where(shard, is_due) {
            let locked = self.lock(ShardSet::only(shard), database);
            let Some(cold) = locked.cold_keys(shard) else {
                continue;
            };
            let (owner, keys, records) = (cold.owner, cold.keys, cold.records_from(0));
            drop(locked);
            let mut filter = Filter::for_keys(keys);
            for entry in records {
                filter.add(position_in(&entry?.0));
            }
            self.with_owner(shard, owner, |it| {
                std::mem::swap(&mut it.filter, &mut filter)
            });
        }
        Ok(())
    }

    /// As [`Self::sweep_expired`], for cold keys.
    pub fn sweep_cold(
        &self,
        may_expire: impl Fn() -> bool,
        mut report: impl FnMut(&mut Locked),
    ) -> Result<bool, DiskError> {
        let Some(tier) = self.tier() else {
            return Ok(false);
        };
        let (now_ms, mut has_swept, mut outcome) = (unix_time_ms(), false, Ok(()));
        for (shard, _) in tier.volumes() {
            for database in self.databases_where(shard, |cold| cold.due_ms < now_ms) {
                has_swept = true;
                let swept =
                    self.take_earliest(tier, (shard, database), Some(now_ms), |locked, key| {
                        // Looking a key up removes what has expired.
                        if may_expire() {
                            locked.peek(key);
                            report(locked);
                        }
                    });
                outcome = outcome.and(swept.map(drop));
            }
        }
        outcome.map(|()| has_swept)
    }

    /// Makes room on a full disk, and returns whether it found keys that may go. All cold keys are
    /// colder than those in memory, so it takes any, or else those that expire first. `may_evict`
    /// and `report` are as for [`Self::evict`].
    pub fn evict_cold(
        &self,
        only_expiring: bool,
        may_evict: impl Fn() -> bool,
        mut report: impl FnMut(&mut Locked, &[u8]),
    ) -> Result<bool, DiskError> {
        let Some(tier) = self.tier() else {
            return Ok(false);
        };
        let mut evict = |locked: &mut Locked, key: &[u8]| {
            locked.clock.on_expiry = OnExpiry::Ignore;
            let mut entry = locked.peek(key);
            let may_go = !only_expiring || entry.expiry_ms().is_some();
            if may_go && may_evict() && entry.remove() {
                report(locked, key);
            }
        };
        let (first, mut found) = (fastrand::usize(..SHARDS), 0);
        for shard in (first..first + SHARDS).map(|it| it % SHARDS) {
            let has_victims = |cold: &ColdKeys| match only_expiring {
                true => cold.expiries.keys > 0,
                false => cold.keys > 0,
            };
            for database in self.databases_where(shard, has_victims) {
                if tier.has_spare_room() {
                    return Ok(true);
                }
                found += match only_expiring {
                    true => self.take_earliest(tier, (shard, database), None, &mut evict)?,
                    false => self.take_any(tier, (shard, database), &mut evict)?,
                };
            }
        }
        Ok(found > 0)
    }

    /// Fetches and visits some keys that are due at `now_ms`, or without it some that may be
    /// evicted for having an expiry. Returns their number.
    fn take_earliest(
        &self,
        tier: &Tier,
        (shard, database): (usize, usize),
        now_ms: Option<u64>,
        mut visit: impl FnMut(&mut Locked, &[u8]),
    ) -> Result<usize, DiskError> {
        // No key may go cold between reading the times and noting the next one.
        let _hand = tier.hand.lock();
        let locked = self.lock(ShardSet::only(shard), database);
        let Some((owner, entries)) = (locked.cold_keys(shard)).map(|it| (it.owner, it.by_expiry()))
        else {
            return Ok(0);
        };
        drop(locked);
        let (mut taken, mut next_ms) = (0, u64::MAX);
        for entry in entries {
            let Due {
                at_ms,
                key,
                is_by_fields_only,
            } = entry.inspect_err(|error| tier.note(error))?;
            let is_enough = now_ms.map_or_else(|| tier.has_spare_room(), |now_ms| at_ms >= now_ms);
            if is_enough || taken == BATCH_KEYS {
                next_ms = next_ms.min(at_ms);
                break;
            }
            if now_ms.is_none() && is_by_fields_only {
                next_ms = next_ms.min(at_ms);
                continue;
            }
            let mut locked = self.lock_fetched(database, &key)?;
            // The databases may have been swapped or flushed.
            if locked.cold_keys(shard).is_none_or(|it| it.owner != owner) {
                return Ok(taken);
            }
            visit(&mut locked, &key);
            taken += 1;
        }
        self.with_owner(shard, owner, |cold| cold.due_ms = next_ms);
        Ok(taken)
    }

    fn take_any(
        &self,
        tier: &Tier,
        (shard, database): (usize, usize),
        mut visit: impl FnMut(&mut Locked, &[u8]),
    ) -> Result<usize, DiskError> {
        let locked = self.lock(ShardSet::only(shard), database);
        let Some(cold) = locked.cold_keys(shard) else {
            return Ok(0);
        };
        let (records, patterns) = (cold.records_round(fastrand::u32(..)), cold.patterns.clone());
        let count = cold.keys.div_ceil(16).min(BATCH_KEYS);
        drop(locked);
        let keys = records.take(count).map(|it| Ok(patterns.key_in(&it?.0)));
        let keys: Result<Vec<KeyBuffer>, DiskError> = keys.collect();
        let keys = keys.inspect_err(|error| tier.note(error))?;
        for key in keys.iter().take_while(|_| !tier.has_spare_room()) {
            visit(&mut self.lock_fetched(database, key)?, key);
        }
        Ok(keys.len())
    }

    fn lock_fetched(&self, database: usize, key: &[u8]) -> Result<Locked<'_>, DiskError> {
        self.prefetch(database, key)?;
        let mut locked = self.lock(ShardSet::of(key), database);
        locked.fetch(key)?;
        Ok(locked)
    }

    fn databases_where(&self, shard: usize, holds: impl Fn(&ColdKeys) -> bool) -> Vec<usize> {
        let shard = self.shards[shard].lock();
        let partitions = shard.partitions.iter().enumerate();
        partitions
            .filter_map(|(database, it)| holds(it.as_ref()?.cold.as_ref()?).then_some(database))
            .collect()
    }

    fn with_owner(&self, shard: usize, owner: u64, change: impl FnOnce(&mut ColdKeys)) {
        let mut shard = self.shards[shard].lock();
        let partitions = shard.partitions.iter_mut().flatten();
        let mut all = partitions.filter_map(|it| it.cold.as_deref_mut());
        if let Some(cold) = all.find(|cold| cold.owner == owner) {
            change(cold);
        }
    }
}

impl Tier {
    fn has_spare_room(&self) -> bool {
        self.free_bytes() >= 2 * self.margin_bytes()
    }

    fn has_much_garbage(&self, volume: &Volume, is_at_rest: bool) -> bool {
        let [live, dead, added] = [&volume.live_bytes, &volume.dead_bytes, &volume.added_bytes]
            .map(|it| it.load(Relaxed));
        if is_at_rest {
            return dead > live / 32 || added > live / 4;
        }
        let is_oversized = self.sum(|volume| &volume.file_bytes) > self.size_bytes;
        dead > live.max(GARBAGE_BYTES_MIN) || is_oversized && dead > live / 4
    }
}
