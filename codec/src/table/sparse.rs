//! Finds the tables of contexts that are few among many possible.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use super::guided::Handle;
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

    /// The context's slot, or the vacant one that it would take.
    #[inline(always)]
    fn slot(&self, context: u32) -> usize {
        let mut slot =
            (((self.hasher.hash_one(context) >> 32) * self.slots.len() as u64) >> 32) as usize;
        while self.slots[slot].0 != context && self.slots[slot].1 != Handle::NONE {
            slot = slot.checked_sub(1).unwrap_or(self.slots.len() - 1);
        }
        slot
    }

    #[inline(always)]
    pub fn get(&self, context: u32) -> Option<Handle> {
        Some(self.slots[self.slot(context)].1).filter(|&handle| handle != Handle::NONE)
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
