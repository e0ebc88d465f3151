//! What one lock guards.

mod collections;
pub mod partition;
pub mod patches;
pub mod record;
pub mod relocation;
mod upkeep;

use std::sync::Arc;

use super::expiry::ExpiredKey;
use super::keys::Pattern;
use super::snapshot::ShardSnapshot;
use super::totals::usage::Activity;
use partition::Partition;

pub(super) struct Shard {
    /// Made on first use.
    pub partitions: Box<[Option<Box<Partition>>]>,
    pub workspace: Workspace,
}

/// What a shard's partitions share.
#[derive(Default)]
pub(super) struct Workspace {
    pub activity: Activity,
    pub writes: u64,
    pub stamp: super::eviction::Stamp,
    pub change_count: u64,
    pub snapshot: Option<Box<ShardSnapshot>>,
    /// Expiries that the holder of the lock has yet to report.
    pub expired_keys: Vec<ExpiredKey>,
    pub declared: Arc<[Pattern]>,
    /// Strings that are too long to be rows are not compressed.
    pub keeps_strings_plain: bool,
    /// The shard's part of the row cache; `None` follows the data.
    pub cache_bytes: Option<usize>,
}
