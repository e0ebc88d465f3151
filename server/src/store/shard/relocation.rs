//! Moves collections to new allocations, so that resident memory follows removals and recoding.
//!
//! Their pages shrink in place and leave holes, and the allocator cannot give back a memory page
//! that is partly in use. It does keep a heap for each thread, so copies made by a thread that serves
//! no request lie close together, and the old heap becomes free in one piece.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::MutexGuard;

use super::Shard;
use crate::store::{SHARDS, Store};

/// Small collections, or chunks of large ones, moved under one hold of a shard's lock.
const SLICE_STEPS: usize = 8;

/// How far a pass has got. Keys that move meanwhile may be missed, which costs only memory.
#[derive(Default)]
pub struct Relocation {
    shard: usize,
    database: usize,
    held: usize,
    step: usize,
}

impl Store {
    /// Carries a pass on until `deadline`, and returns whether it has ended.
    pub fn relocate(&self, pass: &mut Relocation, deadline: Instant) -> bool {
        while pass.shard < SHARDS && Instant::now() < deadline {
            let mut shard = self.shards[pass.shard].lock();
            // The copies would be kept beside the pages that the snapshot has yet to write.
            if shard.workspace.snapshot.is_some() {
                break;
            }
            if !(0..SLICE_STEPS).all(|_| shard.relocate_step(pass)) {
                *pass = Relocation {
                    shard: pass.shard + 1,
                    ..Relocation::default()
                };
            }
            MutexGuard::unlock_fair(shard);
        }
        pass.shard == SHARDS
    }
}

impl Shard {
    /// False once the shard is done.
    fn relocate_step(&mut self, pass: &mut Relocation) -> bool {
        let Some(partition) = self.partitions.get_mut(pass.database) else {
            return false;
        };
        let Some(held) = partition.as_mut().and_then(|it| it.held.get_mut(pass.held)) else {
            (pass.database, pass.held, pass.step) = (pass.database + 1, 0, 0);
            return true;
        };
        let is_movable =
            held.value.contents().elements().is_some() && Arc::strong_count(&held.value) == 1;
        if is_movable && pass.step == 0 {
            held.value = Arc::new((*held.value).clone());
        }
        let elements =
            Arc::get_mut(&mut held.value).and_then(|it| it.contents_mut().elements_mut());
        (pass.held, pass.step) = match elements.is_some_and(|it| it.relocate(pass.step)) {
            true => (pass.held, pass.step + 1),
            false => (pass.held + 1, 0),
        };
        true
    }
}
