//! Starts loading a key's bucket into the processor's cache. Done for a pipeline's keys at once,
//! their cache misses overlap, where one by one they would be most of a look-up.
#![allow(unsafe_code)]

use super::locked::shard_of;
use super::{Store, keys};

const LINE_BYTES: usize = 64;
/// A bucket of compressed rows is about this long.
const LINES: usize = 5;

impl Store {
    /// Only a hint, so it never waits for a shard.
    #[inline]
    pub fn prefetch(&self, database: usize, key: &[u8]) {
        let hash = keys::hash(key);
        if let Some(shard) = self.shards[shard_of(hash)].try_lock()
            && let Some(partition) = &shard.partitions[database]
        {
            let lines = partition.table.memory_at(hash).iter().step_by(LINE_BYTES);
            lines.take(LINES).for_each(prefetch);
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[inline]
fn prefetch(byte: &u8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: the instruction reads and writes nothing, and every x86-64 processor has it.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(byte).cast()) }
}

#[cfg(not(target_arch = "x86_64"))]
#[inline]
fn prefetch(byte: &u8) {
    std::hint::black_box(*byte);
}
