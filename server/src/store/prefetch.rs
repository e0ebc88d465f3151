//! Starts loading the buckets of a pipeline's keys into the processor's cache. Their misses then
//! overlap, where one by one they would be most of a look-up.
#![allow(unsafe_code)]

use smallvec::SmallVec;

use super::locked::shard_of;
use super::{Store, keys};

const LINE_BYTES: usize = 64;
/// A bucket of compressed rows is about this long.
const LINES: usize = 4;

impl Store {
    /// Only a hint, so it never waits for a shard.
    #[inline]
    pub fn prefetch<'a>(&self, database: usize, keys: impl Iterator<Item = &'a [u8]>) {
        let bucket_of = |key| {
            let hash = keys::hash(key);
            let shard = self.shards[shard_of(hash)].try_lock()?;
            Some(
                shard.partitions[database]
                    .as_ref()?
                    .table
                    .memory_at(hash)
                    .as_ptr(),
            )
        };
        // Taking a lock waits for earlier misses, so every address is found first.
        let buckets: SmallVec<[*const u8; 16]> = keys.filter_map(bucket_of).collect();
        for line in 0..LINES {
            for bucket in &buckets {
                prefetch(bucket.wrapping_add(line * LINE_BYTES));
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[inline]
fn prefetch(address: *const u8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: the instruction never faults, whatever the address, and every x86-64 has it.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
}

/// Stable Rust has the instruction only for x86-64.
#[cfg(not(target_arch = "x86_64"))]
fn prefetch(_: *const u8) {}
