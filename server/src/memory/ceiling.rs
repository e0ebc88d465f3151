//! A hard bound for single allocations whose size a client chooses. Eviction runs between commands,
//! so it cannot save the process from one command that asks for a gigabyte.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::used_bytes;

static CEILING_BYTES: AtomicU64 = AtomicU64::new(u64::MAX);

pub fn set_ceiling(bytes: u64) {
    CEILING_BYTES.store(bytes, Relaxed);
}

/// Whether this much more can be allocated right now.
#[inline]
pub fn can_allocate(bytes: usize) -> bool {
    used_bytes().saturating_add(bytes as u64) <= CEILING_BYTES.load(Relaxed)
}
