//! Finds the tables of contexts that are few among many possible.

use std::hash::BuildHasher;
use std::hint::select_unpredictable;

use foldhash::fast::RandomState;

use super::guided::Handle;
use crate::coder::LANES;
use crate::memory::heap_bytes;

/// An open-addressing table, half full.
pub(super) struct Sparse {
    slots: Vec<(u32, Handle)>,
    hasher: RandomState,
}

impl Sparse {
    pub fn new(contexts: impl ExactSizeIterator<Item = (u32, Handle)>) -> Self {
        let mut sparse = Self {
            slots: vec![(0, Handle::NONE); 2 * contexts.len() + 1],
            hasher: RandomState::default(),
        };
        for (context, handle) in contexts {
            let slot = sparse.slot(context);
            sparse.slots[slot] = (context, handle);
        }
        sparse
    }

    #[inline(always)]
    fn home(&self, context: u32) -> usize {
        (((self.hasher.hash_one(context) >> 32) * self.slots.len() as u64) >> 32) as usize
    }

    /// The context's slot, or the vacant one that it would take.
    #[inline(always)]
    fn slot(&self, context: u32) -> usize {
        let mut slot = self.home(context);
        while self.slots[slot].0 != context && self.slots[slot].1 != Handle::NONE {
            slot = slot.checked_sub(1).unwrap_or(self.slots.len() - 1);
        }
        slot
    }

    #[inline(always)]
    pub fn get(&self, context: u32) -> Option<Handle> {
        Some(self.slots[self.slot(context)].1).filter(|&handle| handle != Handle::NONE)
    }

    /// Replaces the tables of those contexts that have one. The first two slots of each are tried
    /// without a branch, so that their cache misses overlap.
    #[inline(always)]
    pub fn get_lanes(&self, contexts: &[u32], tables: &mut [Handle; LANES]) {
        let mut unsettled = 0u32;
        for (table, &context) in tables.iter_mut().zip(contexts).rev() {
            let home = self.home(context);
            let (first, second) = (self.slots[home], self.slots[home.saturating_sub(1)]);
            let ends = |slot: (u32, Handle)| (slot.0 == context) | (slot.1 == Handle::NONE);
            let slot = select_unpredictable(ends(first), first, second);
            *table = select_unpredictable(ends(slot) & (slot.1 != Handle::NONE), slot.1, *table);
            unsettled = 2 * unsettled + u32::from(!ends(slot));
        }
        while unsettled != 0 {
            let lane = unsettled.trailing_zeros() as usize;
            unsettled &= unsettled - 1;
            tables[lane] = self.get(contexts[lane]).unwrap_or(tables[lane]);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, Handle)> {
        self.slots
            .iter()
            .copied()
            .filter(|slot| slot.1 != Handle::NONE)
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + heap_bytes(&self.slots)
    }
}
