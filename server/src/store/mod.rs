//! The keys and their values.
//!
//! [`Store`] is a fixed number of shards, each behind a lock. A shard has a partition for each
//! database, and a partition has a `table` of packed records, its share of each keyspace that it
//! has keys in, the values held outside the table, and a row cache.
//!
//! A command locks its shards ([`Locked`]) and works on keys through [`Entry`].

mod entry;
mod eviction;
mod expiry;
mod keys;
mod keyspace;
mod locked;
mod row;
mod shard;
mod snapshot;
mod table;
mod teamwork;
#[cfg(test)]
mod tests;
mod tier;
mod totals;

use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

pub use entry::{Entry, HashView, RawTotals, SavedModel, StringPart, Ttl};
pub use eviction::{AccessMetric, Busy, Order, Victims};
pub use expiry::ExpiredKey;
pub use expiry::clock::{Clock, OnExpiry, unix_time_ms};
pub use keys::KeyBuffer;
pub use keyspace::Keyspace;
pub use locked::look_ahead::{LOOK_AHEAD_KEYS, Need, Upcoming};
pub use locked::{HashedKey, Locked, ShardSet};
pub use row::Row;
pub use shard::relocation::Relocation;
pub use snapshot::batch::{Content, SnapshotKey};
pub use snapshot::{SnapshotHeader, SnapshotKeyspace, SnapshotMemory};
pub use tier::{ColdSnapshot, DiskError, Obstacle, Tier};
pub use totals::usage::RowUsage;
pub use totals::{KeyspaceTotals, StoreTotals};

use keyspace::Registry;
use row::buffers;
use shard::Shard;
use shard::partition::Partition;
use tier::cold::ColdKeys;

/// The most that the setting `databases` allows.
pub const DATABASES_MAX: usize = 1 << 16;
/// Each shard costs a little memory, so there are more only where there are threads to need them.
const SHARDS_MIN: usize = 32;
const SHARDS_MAX: usize = 256;
const SHARDS_PER_THREAD: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StoreError {
    /// The key holds another type than the command works on.
    WrongType,
    /// A row does not decode under its model, which only a forged file or a bug can cause.
    Damaged,
}

impl From<blitzkv_codec::Error> for StoreError {
    fn from(_: blitzkv_codec::Error) -> Self {
        Self::Damaged
    }
}

/// Locks are taken in this order: shards by number, `registries`, a registry, a keyspace's models.
pub struct Store {
    /// A power of two of them.
    shards: Box<[CachePadded<Mutex<Shard>>]>,
    /// The most threads that one kind of background work may use.
    team_size: usize,
    buffers: buffers::ThreadBuffers,
    eviction: eviction::Eviction,
    patches: shard::patches::Patches,
    pub snapshot_memory: Arc<SnapshotMemory>,
    registries: Mutex<Box<[Arc<Mutex<Registry>>]>>,
    database_count: usize,
    tier: OnceLock<Box<Tier>>,
}

impl Default for Store {
    fn default() -> Self {
        Self::new(16)
    }
}

impl Store {
    pub fn new(database_count: usize) -> Self {
        Self::for_threads(database_count, 1, false)
    }

    /// A store for so many request threads. With a disk tier it has the fewest shards, since each
    /// has files of its own and a part of the tier's buffer.
    pub fn for_threads(database_count: usize, threads: usize, has_tier: bool) -> Self {
        let shard_count = match has_tier {
            true => SHARDS_MIN,
            false => (threads * SHARDS_PER_THREAD).clamp(SHARDS_MIN, SHARDS_MAX),
        };
        let shards = 0..shard_count.next_power_of_two();
        let shard = |_| Shard {
            partitions: (0..database_count).map(|_| None).collect(),
            workspace: Default::default(),
        };
        Self {
            shards: shards.map(|it| Mutex::new(shard(it)).into()).collect(),
            team_size: teamwork::team_size(threads),
            buffers: Default::default(),
            eviction: Default::default(),
            patches: Default::default(),
            snapshot_memory: Arc::default(),
            registries: Mutex::new((0..database_count).map(|_| Arc::default()).collect()),
            database_count,
            tier: OnceLock::new(),
        }
    }

    pub fn database_count(&self) -> usize {
        self.database_count
    }

    pub fn shard_count(&self) -> usize {
        self.shards.len()
    }

    #[cold]
    fn new_partition(&self, database: usize) -> Box<Partition> {
        Box::new(Partition::new(self.registries.lock()[database].clone()))
    }
}
