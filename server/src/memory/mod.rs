//! How much memory the process holds, and how to give it back.
//!
//! Rows live in the store's own mapped arenas and everything else on the system allocator's heap.
//! Both are counted as they change, so [`used_bytes`] is cheap enough to ask before each write.

mod ceiling;
mod cgroup;
mod counter;
mod prefetch;
mod system;
pub mod thread_cache;

pub use ceiling::{can_allocate, set_ceiling};
pub use cgroup::cgroup_limit_bytes;
pub use counter::{Scratch, heap_bytes, note_mapped, scratch_bytes, thread_bytes, used_bytes};
pub use prefetch::prefetch;
pub use system::{release_free_heap, resident_bytes, tune_allocator};
