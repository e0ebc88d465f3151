//! Keeps each record's access byte: the period of its last use, or a count of its uses.

use std::sync::atomic::Ordering::Relaxed;

use super::periods::Relabelling;
use super::{Busy, soon};
use crate::store::shard::record::Head;
use crate::store::{Entry, Store, unix_time_ms};

/// A new key gets time to be used before it is the least frequent. The value is Redis's.
const FREQUENCY_OF_NEW_KEY: u8 = 5;
/// A period ends after this long, or once its uses reach this fraction of the keys.
const PERIOD_MS: u64 = 1000;
const KEYS_PER_USE_IN_PERIOD: usize = 64;
/// Buckets relabelled at a time, and in one round of upkeep.
const SLICE_BUCKETS: usize = 256;
const ROUND_BUCKETS: usize = 64 * SLICE_BUCKETS;

/// What the access byte records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AccessMetric {
    #[default]
    Recency,
    /// Redis's logarithmic counter. All counters drop by one every `decay_ms`, unless that is 0.
    Frequency { log_factor: u32, decay_ms: u64 },
}

/// A shard's copy of what a use writes, so that uses share nothing between threads.
#[derive(Default)]
pub(in crate::store) struct Stamp {
    pub(super) metric: AccessMetric,
    label: u8,
    uses: usize,
}

impl Stamp {
    #[inline]
    pub fn for_new_key(&self) -> u8 {
        match self.metric {
            AccessMetric::Recency => self.label,
            AccessMetric::Frequency { .. } => FREQUENCY_OF_NEW_KEY,
        }
    }

    #[inline]
    fn after_use(&self, access: u8) -> u8 {
        let AccessMetric::Frequency { log_factor, .. } = self.metric else {
            return self.label;
        };
        let odds = u64::from(access.saturating_sub(FREQUENCY_OF_NEW_KEY)) * u64::from(log_factor);
        access.saturating_add(u8::from(fastrand::u64(..=odds) == 0))
    }
}

impl Entry<'_> {
    #[inline]
    pub(in crate::store) fn touch(&mut self) {
        self.workspace.stamp.uses += 1;
        if let Some(access) = self.access() {
            self.set_access(self.workspace.stamp.after_use(access));
        }
    }

    #[inline]
    pub fn set_access(&mut self, access: u8) {
        if let Some(found) = self
            .found
            .as_mut()
            .filter(|found| found.head.access != access)
        {
            found.head.access = access;
            found
                .head
                .overwrite(self.partition.table.record_mut(found.position));
        }
    }

    /// A count of uses, or a label for [`Store::idle_ms`].
    pub fn access(&self) -> Option<u8> {
        Some(self.found?.head.access)
    }
}

#[derive(Default)]
pub(super) struct Ageing {
    metric: AccessMetric,
    /// When the present period saw its first use, or the counters last dropped.
    since_ms: u64,
    uses: usize,
    pass: Option<Pass>,
}

/// A walk over all records that changes their access bytes.
struct Pass {
    relabelling: Relabelling,
    /// Counts partitions: shards times databases.
    place: usize,
    cursor: u64,
}

impl Pass {
    fn new(relabelling: Relabelling) -> Self {
        Self {
            relabelling,
            place: 0,
            cursor: 0,
        }
    }
}

impl Store {
    /// A change between recency and frequency makes all keys start out equal.
    pub fn set_access_metric(&self, metric: AccessMetric) {
        let ageing = &mut *self.eviction.ageing.lock();
        let before = std::mem::replace(&mut ageing.metric, metric);
        while self.restamp(metric).is_err() {}
        if (before == AccessMetric::Recency) != (metric == AccessMetric::Recency) {
            let mut periods = self.eviction.periods.lock();
            ageing.since_ms = unix_time_ms();
            periods.note_use(ageing.since_ms);
            let access = Stamp {
                metric,
                label: periods.present(),
                uses: 0,
            }
            .for_new_key();
            drop(periods);
            ageing.pass = Some(Pass::new([access; 256]));
            // Upkeep does what is left.
            let _ = self.continue_pass(ageing, ROUND_BUCKETS);
        }
    }

    /// Lets time pass for the access bytes. Call it about ten times a second.
    pub fn age_keys(&self, now_ms: u64) -> Result<(), Busy> {
        self.age(&mut self.eviction.ageing.lock(), now_ms)?;
        // Slice by slice, so that writes that evict can end periods meanwhile.
        for _ in 0..ROUND_BUCKETS / SLICE_BUCKETS {
            let mut ageing = self.eviction.ageing.lock();
            self.continue_pass(&mut ageing, SLICE_BUCKETS)?;
            parking_lot::MutexGuard::unlock_fair(ageing);
        }
        Ok(())
    }

    /// The access byte of a key last used at about this time, or else the oldest that there is.
    pub fn access_at(&self, used_ms: u64) -> u8 {
        self.eviction.periods.lock().label_at(used_ms)
    }

    /// A lower bound on the time since a key with this access byte was used.
    pub fn idle_ms(&self, access: u8, now_ms: u64) -> u64 {
        let periods = self.eviction.periods.lock();
        if access == periods.present() {
            0
        } else {
            now_ms.saturating_sub(periods.get(access).last_use_ms)
        }
    }

    pub(super) fn age(&self, ageing: &mut Ageing, now_ms: u64) -> Result<(), Busy> {
        match ageing.metric {
            AccessMetric::Recency => self.end_period_if_due(ageing, now_ms)?,
            AccessMetric::Frequency { decay_ms, .. } => {
                if decay_ms > 0
                    && ageing.pass.is_none()
                    && now_ms.abs_diff(ageing.since_ms) >= decay_ms
                {
                    ageing.since_ms = now_ms;
                    ageing.pass = Some(Pass::new(std::array::from_fn(|count| {
                        (count as u8).saturating_sub(1)
                    })));
                }
            }
        }
        self.continue_pass(ageing, SLICE_BUCKETS)
    }

    fn end_period_if_due(&self, ageing: &mut Ageing, now_ms: u64) -> Result<(), Busy> {
        let (mut uses, mut keys) = (0, 0);
        for shard in &self.shards {
            let mut shard = soon(shard)?;
            uses += std::mem::take(&mut shard.workspace.stamp.uses);
            keys += shard
                .partitions
                .iter()
                .flatten()
                .map(|partition| partition.table.len())
                .sum::<usize>();
        }
        let mut periods = self.eviction.periods.lock();
        if uses > 0 {
            periods.note_use(now_ms);
        }
        if ageing.uses == 0 {
            ageing.since_ms = now_ms;
        }
        ageing.uses += uses;
        if ageing.uses * KEYS_PER_USE_IN_PERIOD > keys
            || now_ms.abs_diff(ageing.since_ms) >= PERIOD_MS
        {
            ageing.uses = 0;
            periods.advance();
            if ageing.pass.is_none() {
                ageing.pass = periods.merge().map(Pass::new);
            }
            self.eviction.periods_version.fetch_add(1, Relaxed);
            drop(periods);
            self.restamp(ageing.metric)?;
        }
        Ok(())
    }

    fn restamp(&self, metric: AccessMetric) -> Result<(), Busy> {
        let label = self.eviction.periods.lock().present();
        for shard in &self.shards {
            let stamp = &mut soon(shard)?.workspace.stamp;
            (stamp.metric, stamp.label) = (metric, label);
        }
        Ok(())
    }

    fn continue_pass(&self, ageing: &mut Ageing, mut work_buckets: usize) -> Result<(), Busy> {
        let Some(pass) = &mut ageing.pass else {
            return Ok(());
        };
        let mut changes = Vec::new();
        while pass.place < self.shard_count() * self.database_count {
            let mut shard = soon(&self.shards[pass.place / self.database_count])?;
            if let Some(partition) = &mut shard.partitions[pass.place % self.database_count] {
                if work_buckets == 0 {
                    return Ok(());
                }
                work_buckets -= 1;
                let (bucket, next) = partition.table.scan_step(pass.cursor);
                changes.extend(
                    partition
                        .table
                        .records_in(bucket)
                        .map(|(position, record)| (position, Head::read(record).0)),
                );
                for (position, head) in changes.drain(..) {
                    let access = pass.relabelling[usize::from(head.access)];
                    if access != head.access {
                        Head { access, ..head }.overwrite(partition.table.record_mut(position));
                    }
                }
                pass.cursor = next;
            } else {
                pass.cursor = 0;
            }
            pass.place += usize::from(pass.cursor == 0);
        }
        ageing.pass = None;
        self.eviction.periods.lock().free_merged();
        Ok(())
    }
}
