//! Decides where [patches](crate::store::row::patch) are allowed, and folds them where they are not.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::MutexGuard;

use super::Shard;
use crate::memory;
use crate::store::Store;
use crate::store::row::buffers::Buffers;

/// The patched rows of one shard that a round folds.
const FOLDED_ROWS: usize = 256;

#[derive(Default)]
pub struct Patches {
    /// 0 for none.
    memory_limit_bytes: AtomicU64,
    /// Spares a full cache a look at every shard for each write.
    may_exist: AtomicBool,
}

impl Store {
    /// Near this limit no memory is spent on patches.
    pub fn expect_memory_limit(&self, bytes: u64) {
        self.patches.memory_limit_bytes.store(bytes, Relaxed);
    }

    /// One round of upkeep. Patching begins and ends well below the limit.
    pub(super) fn review_patches(&self) {
        let (limit, used) = (
            self.patches.memory_limit_bytes.load(Relaxed),
            memory::used_bytes(),
        );
        let (mut buffers, mut may_exist) = (self.buffers.lend(), false);
        for shard in &self.shards {
            let mut shard = shard.lock();
            let has_cache = shard.workspace.cache_bytes != Some(0);
            for partition in shard.partitions.iter_mut().flatten() {
                let (table, patching) = (&mut partition.table, &mut partition.patching);
                let eighths = if patching.is_on() { 6 } else { 5 };
                let has_room = has_cache && (limit == 0 || used < limit / 8 * eighths);
                patching.advance(table.len(), table.used_bytes(), has_room);
                table.set_loose(patching.is_on());
                may_exist |= patching.is_on() || patching.bytes > 0;
            }
            fold_some(&mut shard, &mut buffers);
        }
        if self.patches.may_exist.load(Relaxed) != may_exist {
            self.patches.may_exist.store(may_exist, Relaxed);
        }
    }

    /// Ends patching and folds some patches, for a caller that would otherwise evict or refuse a
    /// write. False if that frees nothing. The caller must hold no shard.
    pub fn free_patches(&self) -> bool {
        if !self.patches.may_exist.load(Relaxed) {
            return false;
        }
        let (mut buffers, first) = (self.buffers.lend(), fastrand::usize(..self.shards.len()));
        let shards = self.shards[first..].iter().chain(&self.shards[..first]);
        // A shard that a script holds is not waited for.
        shards.filter_map(|it| it.try_lock()).any(|mut shard| {
            (shard.partitions.iter_mut().flatten()).for_each(|it| it.patching.budget_bytes = 0);
            fold_some(&mut shard, &mut buffers)
        })
    }
}

/// Works on the partitions where patching has ended, and returns whether that freed any bytes.
fn fold_some(shard: &mut MutexGuard<Shard>, buffers: &mut Buffers) -> bool {
    let (mut rows, mut has_freed) = (0, false);
    while rows < FOLDED_ROWS
        && let Shard {
            partitions,
            workspace,
        } = &mut **shard
        && let Some(partition) = (partitions.iter_mut().flatten())
            .find(|it| it.patching.bytes > 0 && !it.patching.is_on())
    {
        let bytes = partition.patching.bytes;
        rows += partition.fold_patches(workspace, buffers);
        has_freed |= partition.patching.bytes < bytes;
        MutexGuard::bump(shard);
    }
    has_freed
}
