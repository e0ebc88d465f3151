//! Chores that keep memory following the data. Each holds a shard's lock only briefly.

use parking_lot::MutexGuard;

use super::Shard;
use super::partition::Partition;
use crate::store::keys::Pattern;
use crate::store::{ShardSet, Store};

/// By default the row cache may take this fraction of a table's size, so it never eats the saving.
const CACHE_SHARE_DIVISOR: usize = 8;
const CACHE_PARTITION_BYTES_MIN: usize = 8 << 10;
/// Rounds of upkeep after which an unused row leaves the cache.
const CACHE_IDLE_TICKS_MAX: u32 = 50;
const SLICE_ROWS: usize = 128;
const SLICE_BYTES: usize = 512 << 10;

impl Store {
    /// `cache_bytes` is the row cache's size, or `None` to follow the data. `patterns` are the
    /// keyspaces that the user declares; they apply to keys made from now on.
    pub fn configure(&self, cache_bytes: Option<usize>, patterns: &[String]) {
        let declared: std::sync::Arc<[Pattern]> = patterns
            .iter()
            .map(|pattern| Pattern::new(pattern.as_bytes()))
            .collect();
        for shard in &self.shards {
            let mut shard = shard.lock();
            shard.workspace.declared = declared.clone();
            shard.workspace.cache_bytes = cache_bytes.map(|bytes| bytes / self.shard_count());
            shard.share_cache();
        }
    }

    /// Applies to strings that are set from now on.
    pub fn compress_long_strings(&self, compresses: bool) {
        for shard in &self.shards {
            shard.lock().workspace.keeps_strings_plain = !compresses;
        }
    }

    /// One round: sizes and ages the row cache and the patches, and compacts tables that are at rest.
    pub fn upkeep(&self) {
        self.review_patches();
        let mut buffers = self.buffers.lend();
        for shard in &self.shards {
            let mut shard = shard.lock();
            shard.share_cache();

            for database in 0..self.database_count {
                let Some(partition) = &mut shard.partitions[database] else {
                    continue;
                };
                partition.cache.advance_tick();
                partition.recoding.forget_unused_models();
                let is_at_rest = !std::mem::take(&mut partition.was_written);
                while let Shard {
                    partitions,
                    workspace,
                } = &mut *shard
                    && let Some(partition) = &mut partitions[database]
                    && (partition.trim_cache(
                        workspace,
                        &mut buffers,
                        CACHE_IDLE_TICKS_MAX,
                        SLICE_ROWS,
                    ) || is_at_rest
                        && !partition.was_written
                        && partition.table.tidy(SLICE_BYTES))
                {
                    MutexGuard::bump(&mut shard);
                }
            }
        }
        drop(buffers);
        self.buffers.release();
    }

    /// Frees the numbers and the models of keyspaces that have no keys left.
    pub fn drop_empty_keyspaces(&self) {
        let mut locked = self.lock(ShardSet::ALL, 0);
        for database in 0..self.database_count {
            let mut is_used = [false; 256];
            let partitions = locked
                .guards
                .iter()
                .filter_map(|shard| shard.partitions[database].as_ref());
            for share in partitions.flat_map(|partition| partition.keyspaces.iter()) {
                is_used[usize::from(share.keyspace.id)] |= share.keys > 0;
            }
            let is_used = |id| is_used[usize::from(id)];
            for partition in locked
                .guards
                .iter_mut()
                .filter_map(|shard| shard.partitions[database].as_mut())
            {
                partition.keyspaces.retain(is_used);
            }
            self.registries.lock()[database].lock().retain(is_used);
        }
    }
}

impl Shard {
    /// Divides the shard's part of the row cache among its databases, by their size.
    pub(in crate::store) fn share_cache(&mut self) {
        let size = |partition: &Partition| partition.table.used_bytes();
        let total_bytes: usize = self
            .partitions
            .iter()
            .flatten()
            .map(|partition| size(partition))
            .sum();
        for partition in self.partitions.iter_mut().flatten() {
            partition
                .cache
                .set_budget(match self.workspace.cache_bytes {
                    Some(bytes) => {
                        (bytes as u128 * size(partition) as u128 / total_bytes.max(1) as u128)
                            as usize
                    }
                    None => (size(partition) / CACHE_SHARE_DIVISOR).max(CACHE_PARTITION_BYTES_MIN),
                });
        }
    }
}
