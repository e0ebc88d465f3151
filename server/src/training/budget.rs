//! How much memory a job may work with. Under `maxmemory` it is set aside before the job starts,
//! since the learner allocates faster than eviction returns pages to the system.

use std::time::Duration;

use crate::config::Config;
use crate::memory::{self, Scratch};
use crate::store::{RowUsage, StoreTotals};

const BYTES_MIN: u64 = 12 << 20;
/// A job may take this share of the data's raw size.
const RAW_DIVISOR: u64 = 4;
/// Or what compression has saved so far, up to this much.
const SAVED_BYTES_MAX: u64 = 64 << 20;
/// What a compressed row saves besides its bytes, against a store with an allocation for each.
const ROW_OVERHEAD_BYTES: u64 = 64;
/// Longer than a round of upkeep, which does the evicting.
const POLL: Duration = Duration::from_millis(150);
const POLLS_MAX: usize = 20;

/// Each key of the store stands for `scale` keys.
pub(super) fn bytes(config: &Config, totals: &StoreTotals, scale: f64) -> u64 {
    let mut usage = RowUsage::default();
    totals.keyspaces.iter().for_each(|it| usage += it.usage);
    let scaled = |bytes: u64| (bytes as f64 * scale) as u64;
    let raw_bytes = scaled(usage.raw_bytes);
    let saved_bytes = raw_bytes.saturating_sub(scaled(usage.stored_bytes))
        + scaled(usage.compressed_rows() * ROW_OVERHEAD_BYTES);
    let bytes = (raw_bytes / RAW_DIVISOR).max(saved_bytes.clamp(BYTES_MIN, SAVED_BYTES_MAX));
    if config.maxmemory == 0 {
        return bytes;
    }
    // Half of what is free, since writes go on meanwhile.
    let free_bytes = config.maxmemory.saturating_sub(memory::used_bytes());
    bytes.min(config.training_bytes().max(free_bytes / 2))
}

/// Counts what this thread allocates as a job's, and waits for eviction to make room for `bytes`.
pub(super) fn reserve(config: &Config, bytes: usize) -> Scratch {
    if config.maxmemory == 0 {
        return Scratch::begin(0);
    }
    let scratch = Scratch::begin(bytes);
    let allowed_bytes = config
        .maxmemory
        .saturating_add(config.training_overdraft_bytes());
    for _ in 0..POLLS_MAX {
        let before = memory::used_bytes();
        if before <= allowed_bytes {
            break;
        }
        std::thread::sleep(POLL);
        // Nothing is evicted when keys wait for this very training, or when the policy forbids it.
        if memory::used_bytes() + (64 << 10) >= before {
            break;
        }
    }
    scratch
}
