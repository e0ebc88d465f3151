//! The keys and their values.
//!
//! [`Store`] is a fixed number of shards, each behind a lock. A shard has a partition for each
//! database, and a partition has a `table` of packed records, its `members` (the keyspaces that it
//! has keys in, with their models), the values held outside the table, and a row cache.
//!
//! A command locks its shards ([`Locked`]) and works on keys through [`Entry`].

mod admission;
mod buffers;
mod capture;
mod census;
mod clock;
mod database;
mod entry;
mod eviction;
mod expiry;
mod images;
mod keys;
mod keyspace;
mod locked;
mod look_ahead;
mod members;
mod partition;
mod recode;
mod record;
mod row;
mod row_cache;
mod shard;
mod table;
#[cfg(test)]
mod tests;
mod upkeep;
mod usage;
mod value;
mod varint;

use std::sync::Arc;

use parking_lot::Mutex;

pub use capture::{Capture, CapturedKeyspace, Overrun};
pub use census::{Census, KeyspaceCensus};
pub use clock::{Clock, OnExpiry, unix_time_ms};
pub use entry::{Entry, HashView, RawTotals, SavedModel, Ttl};
pub use eviction::{Busy, Order, Tracking, Victims};
pub use expiry::Lapse;
pub use images::{Content, Image};
pub use keys::KeyBuffer;
pub use keyspace::Keyspace;
pub use locked::{HashedKey, Locked, ShardSet};
pub use look_ahead::{LOOK_AHEAD_KEYS, Need, Upcoming};
pub use row::Row;
pub use usage::{RawSize, RowUsage};
pub use value::{Collection, Kind, Value};

use keyspace::Registry;
use partition::Partition;
use shard::Shard;

pub const DATABASES: usize = 16;
const SHARDS: usize = 32;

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
#[derive(Default)]
pub struct Store {
    shards: [Mutex<Shard>; SHARDS],
    buffers: buffers::ThreadBuffers,
    eviction: eviction::Eviction,
    registries: Mutex<[Arc<Mutex<Registry>>; DATABASES]>,
}

impl Store {
    #[cold]
    fn new_partition(&self, database: usize) -> Box<Partition> {
        Box::new(Partition::new(self.registries.lock()[database].clone()))
    }
}
