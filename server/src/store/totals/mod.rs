//! The store's totals, summed over its shards.

pub mod usage;

use std::sync::Arc;

use super::keyspace::Keyspace;
use super::shard::Shard;
use super::{Locked, Store};
use usage::{Activity, RowUsage};

#[derive(Clone)]
pub struct KeyspaceTotals {
    pub database: usize,
    pub keyspace: Arc<Keyspace>,
    /// Keys of every type.
    pub keys: usize,
    pub usage: RowUsage,
}

#[derive(Clone, Copy, Default)]
pub struct DatabaseTotals {
    pub keys: usize,
    pub expiring_keys: usize,
    /// The sum of their expiry times, for an average.
    pub expiry_sum_ms: u128,
}

#[derive(Default)]
pub struct StoreTotals {
    pub databases: Vec<DatabaseTotals>,
    /// Those that have keys, by database and then by age.
    pub keyspaces: Vec<KeyspaceTotals>,
    pub activity: Activity,
    pub change_count: u64,
    /// The keys that are on the disk. The databases and keyspaces count them too.
    pub cold_keys: usize,
    pub cache_rows: usize,
    pub cache_bytes: usize,
    /// Records and their index.
    pub table_bytes: usize,
    /// The part of that which is patches.
    pub patch_bytes: usize,
    /// Resident in the tables but unused, until compaction gives it back.
    pub slack_bytes: usize,
}

impl StoreTotals {
    pub(super) fn add(&mut self, shard: &Shard) {
        self.databases
            .resize(shard.partitions.len(), DatabaseTotals::default());
        self.activity += shard.workspace.activity;
        self.change_count += shard.workspace.change_count;
        for (database, partition) in shard.partitions.iter().enumerate() {
            let Some(partition) = partition else { continue };
            let totals = &mut self.databases[database];
            totals.keys += partition.table.len();
            totals.expiring_keys += partition.expiries.keys;
            totals.expiry_sum_ms += partition.expiries.sum_ms;
            if let Some(cold) = &partition.cold {
                self.cold_keys += cold.keys;
                totals.keys += cold.keys;
                totals.expiring_keys += cold.expiries.keys;
                totals.expiry_sum_ms += cold.expiries.sum_ms;
            }
            self.cache_rows += partition.cache.len();
            self.cache_bytes += partition.cache.bytes();
            self.table_bytes += partition.table.used_bytes();
            self.patch_bytes += partition.patching.bytes;
            self.slack_bytes += partition.table.slack_bytes();
            for share in partition.keyspaces.iter() {
                let (keys, usage) = (share.keys, share.usage);
                match self
                    .keyspaces
                    .binary_search_by_key(&(database, share.keyspace.id), |it| {
                        (it.database, it.keyspace.id)
                    }) {
                    Ok(at) => {
                        self.keyspaces[at].keys += keys;
                        self.keyspaces[at].usage += usage;
                    }
                    Err(at) => self.keyspaces.insert(
                        at,
                        KeyspaceTotals {
                            database,
                            keyspace: share.keyspace.clone(),
                            keys,
                            usage,
                        },
                    ),
                }
            }
        }
    }

    pub(super) fn finish(mut self) -> Self {
        self.keyspaces.retain(|keyspace| keyspace.keys > 0);
        self
    }
}

impl Store {
    /// Locks one shard at a time, so the caller must hold none.
    pub fn totals(&self) -> StoreTotals {
        let mut totals = StoreTotals::default();
        self.shards
            .iter()
            .for_each(|shard| totals.add(&shard.lock()));
        totals.finish()
    }
}

impl Locked<'_> {
    /// The totals of the locked shards.
    pub fn totals(&self) -> StoreTotals {
        let mut totals = StoreTotals::default();
        self.guards.iter().for_each(|shard| totals.add(shard));
        totals.finish()
    }

    pub fn reset_activity(&mut self) {
        self.guards
            .iter_mut()
            .for_each(|shard| shard.workspace.activity = Activity::default());
    }
}
