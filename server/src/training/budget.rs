//! A training's memory under `maxmemory`. It is set aside before the learner starts, since the
//! learner allocates faster than eviction returns pages to the system.

use std::time::Duration;

use crate::config::Config;
use crate::memory::{self, Scratch};

/// The learner takes eight times a sample of a few megabytes, and twelve times a small one. The rest
/// is for pages that eviction has emptied but not yet returned.
const WORK_BYTES_BASE: u64 = 5 << 20;
const WORK_FACTOR: u64 = 10;
const SMALL_WORK_FACTOR: u64 = 20;
/// Longer than a round of upkeep, which does the evicting.
const POLL: Duration = Duration::from_millis(150);
const POLLS_MAX: usize = 20;

/// Returns the training's memory, and how many of the `wanted_bytes` of sample fit in it.
pub(super) fn reserve(config: &Config, wanted_bytes: usize, raw_bytes: u64) -> (Scratch, usize) {
    if config.maxmemory == 0 {
        return (Scratch::begin(0), wanted_bytes);
    }
    // Half of what is free, since writes go on meanwhile.
    let free_bytes = config.maxmemory.saturating_sub(memory::used_bytes());
    let room_bytes = config.training_bytes().max(free_bytes / 2);
    let sample_bytes_max = ((room_bytes - WORK_BYTES_BASE) / WORK_FACTOR).min(wanted_bytes as u64);
    let sample_bytes = sample_bytes_max.min(raw_bytes);
    let work_bytes =
        (WORK_BYTES_BASE + WORK_FACTOR * sample_bytes).min(SMALL_WORK_FACTOR * sample_bytes);
    let scratch = Scratch::begin(work_bytes as usize);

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
    (scratch, sample_bytes_max as usize)
}
