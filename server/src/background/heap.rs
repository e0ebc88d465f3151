//! Gives the heap's free pages back to the system once much has been freed.

use std::time::{Duration, Instant};

use crate::memory::{self, thread_cache};
use crate::store::{Relocation, Store};

/// Walking the heap for free pages is worth it only once this much has been freed.
const FREED_BYTES_MIN: u64 = 64 << 10;
/// Collections are moved together once the heap has shrunk by this much, and by a quarter.
const RELOCATION_BYTES_MIN: u64 = 1 << 20;
const RELOCATION_TIME_MAX: Duration = Duration::from_millis(30);

#[derive(Default)]
pub(super) struct HeapWatch {
    /// The most that the heap has held since it was trimmed.
    peak_bytes: u64,
    /// The same since collections were moved, without a training's memory.
    data_peak_bytes: u64,
    data_bytes: u64,
    relocation: Option<Relocation>,
}

impl HeapWatch {
    pub fn observe(&mut self) {
        self.peak_bytes = self.peak_bytes.max(memory::heap_bytes());
    }

    pub fn trim(&mut self) {
        self.observe();
        let bytes = memory::heap_bytes();
        let freed_bytes = self.peak_bytes.saturating_sub(bytes);
        if thread_cache::take_renewed() || freed_bytes > FREED_BYTES_MIN.max(bytes / 32) {
            memory::release_free_heap();
            self.peak_bytes = bytes;
        }
    }

    /// One round's share of moving collections together.
    pub fn relocate(&mut self, store: &Store) {
        let bytes = memory::heap_bytes().saturating_sub(memory::scratch_bytes());
        let is_steady = bytes.abs_diff(std::mem::replace(&mut self.data_bytes, bytes)) < bytes / 64;
        self.data_peak_bytes = self.data_peak_bytes.max(bytes);
        let has_shrunk = self.data_peak_bytes - bytes > RELOCATION_BYTES_MIN.max(bytes / 3);
        if has_shrunk && is_steady && self.relocation.is_none() {
            (self.relocation, self.data_peak_bytes) = (Some(Relocation::default()), bytes);
        }
        let deadline = Instant::now() + RELOCATION_TIME_MAX;
        if self
            .relocation
            .take_if(|pass| store.relocate(pass, deadline))
            .is_some()
        {
            thread_cache::renew_all();
            memory::release_free_heap();
        }
    }
}
