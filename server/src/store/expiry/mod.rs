//! Finds expired keys that nobody reads. An index of expiries would cost more than a compressed row,
//! so each [zone](zones) of a table knows only its earliest, and is swept when that has passed.

pub mod clock;
mod zones;

use std::time::{Duration, Instant};

use smallvec::SmallVec;

use super::keys::KeyBuffer;
use super::shard::partition::Partition;
use super::shard::record::{Form, Head};
use super::{Locked, ShardSet, Store};

pub(super) use zones::Expiries;

/// Buckets swept under one hold of a shard's lock.
const SLICE_BUCKETS: usize = 64;

/// Something that expired and was removed.
#[derive(Debug, PartialEq, Eq)]
pub struct ExpiredKey {
    pub database: usize,
    pub key: KeyBuffer,
    /// Hash fields expired, and not the key itself.
    pub is_by_fields: bool,
    /// Their names, unless they were very many and all that the hash had.
    pub fields: Vec<Vec<u8>>,
    pub key_is_gone: bool,
}

impl Partition {
    /// Sweeps some of the zones that are due, and returns their keys that are.
    fn sweep_slice(&mut self, now_ms: u64) -> SmallVec<[KeyBuffer; 8]> {
        let (mut due, mut swept_buckets) = (SmallVec::new(), 0);
        while swept_buckets < SLICE_BUCKETS
            && let Some((zone, buckets)) = self.expiries.next_due(now_ms, self.table.bucket_count())
        {
            let mut next_ms = u64::MAX;
            for bucket in buckets {
                swept_buckets += 1;
                for (position, record) in self.table.records_in(bucket) {
                    let (head, _) = Head::read(record);
                    let may_have_fields = head.form == Form::Held || head.has_deadlines;
                    let field_ms = may_have_fields
                        .then(|| self.next_field_expiry_ms(&self.parse(position, record)));
                    let expiries_ms = || head.expiry_ms.into_iter().chain(field_ms.flatten());
                    if expiries_ms().any(|expiry_ms| expiry_ms < now_ms) {
                        due.push(self.keyspaces.key_of(record));
                    }
                    next_ms = expiries_ms()
                        .filter(|&at| at >= now_ms)
                        .fold(next_ms, u64::min);
                }
            }
            self.expiries.swept(zone, next_ms);
        }
        due
    }
}

impl Store {
    /// Sweeps what is due, in slices that take turns, for about `time_max`. `report` gets the expired
    /// keys under their shard's lock. Returns whether some are left. It ends early unless `may_expire`
    /// holds, which is asked with a shard locked.
    pub fn sweep_expired(
        &self,
        time_max: Duration,
        may_expire: impl Fn() -> bool + Sync,
        report: impl Fn(&mut Locked) + Sync,
    ) -> bool {
        let (started, shards) = (Instant::now(), 0..self.shard_count());
        let sweep = |shard| self.sweep_shard(shard, &may_expire, &report);
        while shards.clone().filter(|&shard| sweep(shard)).count() > 0 {
            let Some(time_left) = time_max.checked_sub(started.elapsed()) else {
                return true;
            };
            if self.team_size > 1 && time_left < time_max - time_max / 4 {
                // Each shard gets an equal part of what time the team has.
                let share = time_left * self.team_size as u32 / shards.end as u32;
                self.share_shards(Duration::ZERO, |shard| {
                    let deadline = Instant::now() + share;
                    while sweep(shard) && Instant::now() < deadline {}
                });
            }
        }
        false
    }

    /// One slice for each of the shard's tables that has something due. False if there was none.
    fn sweep_shard(
        &self,
        shard: usize,
        may_expire: impl Fn() -> bool,
        report: impl Fn(&mut Locked),
    ) -> bool {
        let mut first_database = 0;
        loop {
            let mut locked = self.lock(ShardSet::only(shard), 0);
            if !may_expire() {
                return false;
            }
            let now_ms = locked.clock.now_ms();
            let partitions = locked.shard_mut(shard).partitions.iter_mut().enumerate();
            let mut partitions = partitions
                .skip(first_database)
                .filter_map(|(at, it)| Some((at, it.as_mut()?)));
            let Some((database, partition)) = partitions.find(|(_, it)| it.expiries.is_due(now_ms))
            else {
                return first_database > 0;
            };
            let due = partition.sweep_slice(now_ms);
            first_database = database + 1;
            locked.select(database);
            for key in &due {
                // Looking a key up removes what has expired.
                locked.peek(key);
            }
            report(&mut locked);
            locked.unlock_fairly();
        }
    }
}

impl super::Entry<'_> {
    #[cold]
    pub(super) fn expire_key(&mut self) {
        self.remove();
        self.workspace.activity.expired_keys += 1;
        self.report_expired(Vec::new());
    }

    /// Removes a hash whose fields have all expired, without listing them.
    pub(super) fn expire_all_fields(&mut self) {
        self.workspace.activity.expired_fields += self.hash_len().unwrap_or(0) as u64;
        self.remove();
        self.report_expired(Vec::new());
        if let Some(report) = self.workspace.expired_keys.last_mut() {
            report.is_by_fields = true;
        }
    }

    pub(super) fn report_expired_fields(&mut self, fields: Vec<Vec<u8>>) {
        self.workspace.activity.expired_fields += fields.len() as u64;
        if !fields.is_empty() {
            self.report_expired(fields);
        }
    }

    fn report_expired(&mut self, fields: Vec<Vec<u8>>) {
        let expired = ExpiredKey {
            database: self.database,
            key: self.key.into(),
            is_by_fields: !fields.is_empty(),
            fields,
            key_is_gone: !self.exists(),
        };
        self.workspace.expired_keys.push(expired);
    }
}
