//! Moves collections to new allocations, so that resident memory follows removals and recoding.
//!
//! Their pages shrink in place and leave holes, and the allocator cannot give back a memory page
//! that is partly in use. It does keep a heap for each thread, so copies made by a thread that serves
//! no request lie close together, and the old heap becomes free in one piece.

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Instant;

use parking_lot::MutexGuard;

use super::Shard;
use crate::collections::Step;
use crate::store::Store;

/// Small collections, or chunks of large ones, moved under one hold of a shard's lock.
const SLICE_STEPS: usize = 8;
const SLICES_UNFREED_MAX: usize = 8;

/// How far a pass has got. Keys that move meanwhile may be missed, which costs only memory.
#[derive(Default)]
pub struct Relocation {
    shard: usize,
    database: usize,
    held: usize,
    step: Step,
}

impl Store {
    /// Carries a pass on until `deadline`, and returns whether it has ended.
    pub fn relocate(&self, pass: &mut Relocation, deadline: Instant) -> bool {
        thread::scope(|scope| {
            let (sender, replaced) = mpsc::sync_channel(SLICES_UNFREED_MAX);
            // Without the thread, a send fails and frees the blocks here.
            let _ =
                thread::Builder::new().spawn_scoped(scope, || replaced.into_iter().for_each(drop));
            while pass.shard < self.shard_count()
                && Instant::now() < deadline
                && self.relocate_slice(pass)
            {
                let _ = sender.send(std::mem::take(&mut pass.step.replaced));
            }
        });
        pass.shard == self.shard_count()
    }

    /// False if the pass must wait.
    fn relocate_slice(&self, pass: &mut Relocation) -> bool {
        let mut shard = self.shards[pass.shard].lock();
        // The copies would be kept beside the pages that the snapshot has yet to write.
        if shard.workspace.snapshot.is_some() {
            return false;
        }
        if !(0..SLICE_STEPS).all(|_| shard.relocate_step(pass)) {
            (pass.shard, pass.database) = (pass.shard + 1, 0);
        }
        MutexGuard::unlock_fair(shard);
        true
    }
}

impl Shard {
    /// False once the shard is done.
    fn relocate_step(&mut self, pass: &mut Relocation) -> bool {
        let Some(partition) = self.partitions.get_mut(pass.database) else {
            return false;
        };
        let step = &mut pass.step;
        let Some(held) = partition.as_mut().and_then(|it| it.held.get_mut(pass.held)) else {
            (pass.database, pass.held, step.number) = (pass.database + 1, 0, 0);
            return true;
        };
        let is_movable =
            held.value.contents().elements().is_some() && Arc::strong_count(&held.value) == 1;
        if is_movable && step.number == 0 {
            step.replace(&mut held.value, |it| Arc::new((**it).clone()));
        }
        let elements =
            Arc::get_mut(&mut held.value).and_then(|it| it.contents_mut().elements_mut());
        (pass.held, step.number) = match elements.is_some_and(|it| it.relocate(step)) {
            true => (pass.held, step.number + 1),
            false => (pass.held + 1, 0),
        };
        true
    }
}
