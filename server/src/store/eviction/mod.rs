//! Chooses the keys to evict, from one byte in each record and no list.
//!
//! The same fraction of every table is sampled, so all keys of all shards and databases compete
//! evenly. The least valuable of the sample wait in the sampling thread's pool, and leave unless
//! they are used first.

mod access;
mod coldness;
mod periods;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};
use thread_local::ThreadLocal;

pub use access::AccessMetric;
pub(super) use access::Stamp;
pub(super) use coldness::Coldness;

use super::shard::record::Head;
use super::{Locked, ShardSet, Store, StoreTotals, unix_time_ms};
use access::Ageing;
use periods::Periods;

/// For each shard, since a sampling locks every one in turn.
const SAMPLE_KEYS: usize = 32;
/// Bounds one sampling where few keys can be evicted.
const SAMPLE_BUCKETS_MAX: usize = 128;

/// A shard is held for long, as by a script. Eviction runs on the threads that must stay free to
/// serve `SCRIPT KILL`, so it gives up instead of waiting.
#[derive(Debug, PartialEq, Eq)]
pub struct Busy;

fn soon<T>(lock: &Mutex<T>) -> Result<MutexGuard<'_, T>, Busy> {
    lock.try_lock_for(Duration::from_millis(100)).ok_or(Busy)
}

/// Which key goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    LeastRecent,
    LeastFrequent,
    NearestExpiry,
    Random,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Victims {
    pub order: Order,
    pub only_expiring: bool,
    /// Keys looked at for each one that is evicted.
    pub samples: usize,
}

/// A pool is locked first, then `ageing`, then any shard, and `periods` last.
#[derive(Default)]
pub(super) struct Eviction {
    pools: ThreadLocal<CachePadded<Mutex<Pool>>>,
    /// How far through every table the sampling has come, as a fraction of 2^64.
    phase: CachePadded<AtomicU64>,
    ageing: CachePadded<Mutex<Ageing>>,
    periods: CachePadded<Mutex<Periods>>,
    /// Grows, under `periods`, whenever a label gets another period.
    periods_version: CachePadded<AtomicU64>,
}

/// One thread's candidates.
#[derive(Default)]
struct Pool {
    /// The first to go is last.
    candidates: Vec<Candidate>,
    is_for: Option<Victims>,
    sampled_at_ms: u64,
    /// By label, as of `periods_version`.
    period_numbers: Vec<u64>,
    periods_version: Option<u64>,
}

impl Pool {
    /// Call it with a shard locked, whose records then have no newer label than the result knows.
    fn follow_periods(&mut self, eviction: &Eviction) {
        let version = Some(eviction.periods_version.load(Relaxed));
        if std::mem::replace(&mut self.periods_version, version) != version {
            let periods = eviction.periods.lock();
            self.period_numbers.clear();
            (self.period_numbers).extend((0..=u8::MAX).map(|label| periods.get(label).number));
        }
    }
}

/// A bucket in which a key of this worth was seen. The key itself is not kept.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    worth: u64,
    tie_break: u16,
    shard: u8,
    database: u16,
    bucket: u32,
}

impl Victims {
    /// `None` for a key that must stay.
    fn worth(self, record: &[u8], period_numbers: &[u64]) -> Option<u64> {
        let (head, _) = Head::read(record);
        (!self.only_expiring || head.expiry_ms.is_some()).then(|| match self.order {
            Order::LeastRecent => period_numbers[usize::from(head.access)],
            Order::LeastFrequent => head.access.into(),
            Order::NearestExpiry => head.expiry_ms.unwrap_or(u64::MAX),
            Order::Random => 0,
        })
    }
}

impl Store {
    /// Removes one key and returns its size, unless none may go. `report` gets the key while its
    /// shard is still locked and its database selected; `may_evict` is asked under the same lock.
    /// The caller must hold no shard.
    pub fn evict(
        &self,
        victims: Victims,
        may_evict: impl Fn() -> bool,
        report: impl FnOnce(&mut Locked, &[u8]),
    ) -> Result<Option<usize>, Busy> {
        let pool = &mut *self.eviction.pools.get_or_default().lock();
        while let Some(candidate) = self.next_candidate(pool, victims)? {
            let shard = candidate.shard.into();
            let mut locked = self.lock(ShardSet::NONE, candidate.database.into());
            if !locked.relock_unless(ShardSet::only(shard), || soon(&self.shards[shard]).is_err())
                || !may_evict()
            {
                return Err(Busy);
            }
            let bucket = candidate.bucket as usize;
            let Some(partition) = locked
                .partition(shard)
                .filter(|it| bucket < it.table.bucket_count())
            else {
                continue;
            };
            pool.follow_periods(&self.eviction);
            let records = partition
                .table
                .records_in(bucket)
                .filter_map(|(_, record)| {
                    let worth = victims.worth(record, &pool.period_numbers)?;
                    (worth <= candidate.worth).then(|| ((worth, fastrand::u16(..)), record))
                });
            let Some((_, record)) = records.min_by_key(|&(rank, _)| rank) else {
                continue;
            };
            let key = partition.keyspaces.key_of(record);
            // An expired key leaves the same way, so that there is one thing to report.
            locked.clock.on_expiry = super::OnExpiry::Ignore;
            let mut entry = locked.peek(&key);
            let bytes = entry.memory_bytes();
            entry.remove();
            report(&mut locked, &key);
            return Ok(bytes);
        }
        Ok(None)
    }

    /// [`Self::totals`], for a thread that serves requests.
    pub fn totals_unless_busy(&self) -> Result<StoreTotals, Busy> {
        let mut totals = StoreTotals::default();
        for shard in &self.shards {
            totals.add(&*soon(shard)?);
        }
        Ok(totals.finish())
    }

    fn next_candidate(&self, pool: &mut Pool, victims: Victims) -> Result<Option<Candidate>, Busy> {
        const POOL_MS_MAX: u64 = 1000;
        let now_ms = unix_time_ms();
        if pool.is_for.replace(victims) != Some(victims)
            || now_ms.abs_diff(pool.sampled_at_ms) > POOL_MS_MAX
        {
            pool.candidates.clear();
        }
        while pool.candidates.is_empty() {
            let (keys, buckets) = self.count_candidates(victims)?;
            if keys == 0 {
                return Ok(None);
            }
            // Evictions can come faster than rounds of upkeep. One thread at a time is enough.
            if let Some(mut ageing) = self.eviction.ageing.try_lock() {
                self.age(&mut ageing, now_ms)?;
            }
            let share = |each: usize, all: usize| (each * self.shard_count()) as f64 / all as f64;
            let fraction = share(SAMPLE_KEYS, keys).min(share(SAMPLE_BUCKETS_MAX, buckets));
            self.fill_pool(pool, victims, fraction.min(1.0))
                .inspect_err(|_| pool.candidates.clear())?;
            pool.sampled_at_ms = now_ms;
        }
        Ok(pool.candidates.pop())
    }

    /// The keys that may go, and the buckets of the tables that they are in.
    fn count_candidates(&self, victims: Victims) -> Result<(usize, usize), Busy> {
        let (mut all_keys, mut buckets) = (0, 0);
        for shard in &self.shards {
            for partition in soon(shard)?.partitions.iter().flatten() {
                let keys = if victims.only_expiring {
                    partition.expiries.keys
                } else {
                    partition.table.len()
                };
                all_keys += keys;
                buckets += if keys > 0 {
                    partition.table.bucket_count()
                } else {
                    0
                };
            }
        }
        Ok((all_keys, buckets))
    }

    /// Fills the pool from the next `fraction` of every table.
    fn fill_pool(&self, pool: &mut Pool, victims: Victims, fraction: f64) -> Result<(), Busy> {
        const WHOLE: f64 = u64::MAX as f64;
        let phase = (self.eviction.phase).fetch_add((fraction * WHOLE) as u64, Relaxed);
        let phase = phase as f64 / WHOLE;
        for shard in 0..self.shard_count() {
            let guard = soon(&self.shards[shard])?;
            pool.follow_periods(&self.eviction);
            for (database, partition) in guard.partitions.iter().enumerate() {
                let Some(partition) = partition else { continue };
                if victims.only_expiring && partition.expiries.keys == 0 {
                    continue;
                }
                // Staggered, or all small tables would have their turn at once.
                let start = phase + (shard * self.database_count + database) as f64 * 0.618_034;
                let count = partition.table.bucket_count();
                for step in
                    (start * count as f64) as usize..((start + fraction) * count as f64) as usize
                {
                    let bucket = step % count;
                    if victims.only_expiring && !partition.expiries.may_have(bucket, count) {
                        continue;
                    }
                    let records = partition.table.records_in(bucket);
                    pool.candidates.extend(records.filter_map(|(_, record)| {
                        Some(Candidate {
                            worth: victims.worth(record, &pool.period_numbers)?,
                            tie_break: fastrand::u16(..),
                            shard: shard as u8,
                            database: database as u16,
                            bucket: bucket as u32,
                        })
                    }));
                }
            }
        }
        let candidates = &mut pool.candidates;
        let kept = candidates.len().div_ceil(victims.samples);
        if kept < candidates.len() {
            candidates.select_nth_unstable(kept);
            candidates.truncate(kept);
        }
        candidates.sort_unstable_by(|left, right| right.cmp(left));
        Ok(())
    }
}
