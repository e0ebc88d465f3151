//! Finds expired keys that nobody reads. There is no index of expiries, which would cost more than
//! a compressed row; the table is swept instead, and only once something in it is due.

pub mod clock;

use std::sync::Arc;

use smallvec::SmallVec;

use super::keys::KeyBuffer;
use super::shard::partition::Partition;
use super::shard::record::{Form, Head};
use super::{DATABASES, Locked, SHARDS, ShardSet, Store};

/// Buckets swept under one hold of a shard's lock.
const SLICE_BUCKETS: usize = 64;
/// A sweep that finds little takes this many rounds to cross the table.
const ROUNDS_PER_PASS: usize = 50;

/// Something that expired and was removed.
#[derive(Debug, PartialEq, Eq)]
pub struct ExpiredKey {
    pub database: usize,
    pub key: KeyBuffer,
    /// The hash fields that expired; none if the key itself did.
    pub fields: Vec<Vec<u8>>,
    pub key_is_gone: bool,
}

pub(super) struct Expiries {
    pub keys: usize,
    pub sum_ms: u128,
    /// No key or field expires before this.
    due_ms: u64,
    /// The same for what the pass in progress has seen, or has been written during it.
    next_due_ms: u64,
    cursor: u64,
}

impl Default for Expiries {
    fn default() -> Self {
        Self {
            keys: 0,
            sum_ms: 0,
            due_ms: u64::MAX,
            next_due_ms: u64::MAX,
            cursor: 0,
        }
    }
}

impl Expiries {
    #[inline]
    pub fn replace(&mut self, old_ms: Option<u64>, new_ms: Option<u64>) {
        if let Some(old_ms) = old_ms {
            self.keys -= 1;
            self.sum_ms -= u128::from(old_ms);
        }
        if let Some(new_ms) = new_ms {
            self.keys += 1;
            self.sum_ms += u128::from(new_ms);
            self.expect(new_ms);
        }
    }

    pub fn expect(&mut self, expiry_ms: u64) {
        self.due_ms = self.due_ms.min(expiry_ms);
        self.next_due_ms = self.next_due_ms.min(expiry_ms);
    }
}

impl Partition {
    /// Sweeps a slice. Returns the keys with something due and whether the pass has ended.
    fn sweep_slice(&mut self, now_ms: u64) -> (SmallVec<[KeyBuffer; 8]>, bool) {
        let mut due = SmallVec::new();
        for _ in 0..SLICE_BUCKETS {
            let (bucket, next) = self.table.scan_step(self.expiries.cursor);
            for (position, record) in self.table.records_in(bucket) {
                let (head, _) = Head::read(record);
                let held = (head.form == Form::Held)
                    .then(|| self.held_value(&self.parse(position, record)))
                    .flatten();
                let field_expiry_ms =
                    held.and_then(|value| value.contents().next_field_expiry_ms());
                let expiries_ms = || head.expiry_ms.into_iter().chain(field_expiry_ms);
                if expiries_ms().any(|expiry_ms| expiry_ms < now_ms) {
                    due.push(self.keyspaces.key_of(record));
                }
                let later_ms = expiries_ms().filter(|&expiry_ms| expiry_ms >= now_ms);
                self.expiries.next_due_ms = later_ms.fold(self.expiries.next_due_ms, u64::min);
            }
            self.expiries.cursor = next;
            if next == 0 {
                self.expiries.due_ms = std::mem::replace(&mut self.expiries.next_due_ms, u64::MAX);
                return (due, true);
            }
        }
        (due, false)
    }
}

impl Store {
    /// One round of the sweep. `report` gets each slice's expired keys under their shard's lock.
    /// Returns whether expired keys were so common that another round should follow at once.
    /// It ends early unless `may_expire` holds, which is asked with a shard locked.
    pub fn sweep_expired(
        &self,
        may_expire: impl Fn() -> bool,
        mut report: impl FnMut(&mut Locked),
    ) -> bool {
        let mut is_rich = false;
        for shard in 0..SHARDS {
            let mut databases = 0..DATABASES;
            let mut swept_buckets = 0;
            loop {
                let mut locked = self.lock(ShardSet::only(shard), 0);
                if !may_expire() {
                    return false;
                }
                let now_ms = locked.clock.now_ms();
                let partitions = &mut locked.shard_mut(shard).partitions;
                let is_due = |&database: &usize| {
                    partitions[database]
                        .as_ref()
                        .is_some_and(|it| it.expiries.due_ms < now_ms)
                };
                let Some(database) = databases.clone().find(is_due) else {
                    break;
                };
                let Some(partition) = &mut partitions[database] else {
                    break;
                };
                let (due, has_ended) = partition.sweep_slice(now_ms);
                swept_buckets += SLICE_BUCKETS;
                databases.start = database;
                if has_ended || swept_buckets * ROUNDS_PER_PASS >= partition.table.bucket_count() {
                    is_rich |= !has_ended && due.len() >= SLICE_BUCKETS;
                    (databases.start, swept_buckets) = (database + 1, 0);
                }
                locked.select(database);
                for key in &due {
                    // Looking a key up removes what has expired.
                    locked.peek(key);
                }
                report(&mut locked);
                locked.unlock_fairly();
            }
        }
        is_rich
    }
}

impl super::Entry<'_> {
    /// Removes what has expired of a key that was just looked up.
    #[cold]
    pub(super) fn expire(&mut self, key_has_expired: bool) {
        let mut fields = Vec::new();
        if key_has_expired {
            self.remove();
            self.workspace.activity.expired_keys += 1;
        } else {
            let now_ms = self.clock.now_ms();
            self.edit_held(|value| {
                if let crate::value::Value::Hash(hash) = Arc::make_mut(value) {
                    fields = hash.remove_expired(now_ms);
                }
            });
            self.workspace.activity.expired_fields += fields.len() as u64;
            if fields.is_empty() {
                return;
            }
        }
        let expired = ExpiredKey {
            database: self.database,
            key: self.key.into(),
            fields,
            key_is_gone: !self.exists(),
        };
        self.workspace.expired_keys.push(expired);
    }
}
