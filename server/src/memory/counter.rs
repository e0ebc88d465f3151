//! The global allocator: the system's, with a running total.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

/// A thread adds to the shared total in steps of this size, so that threads seldom contend for it.
const UNREPORTED_BYTES_MAX: usize = 16 << 10;

static HEAP_BYTES: AtomicIsize = AtomicIsize::new(0);
static MAPPED_BYTES: AtomicIsize = AtomicIsize::new(0);
static SCRATCH_BYTES: AtomicIsize = AtomicIsize::new(0);

#[global_allocator]
static ALLOCATOR: Counting = Counting;

thread_local! {
    /// What the thread has taken since its [`Scratch`] began, and the most that it had.
    static SCRATCH: Cell<Option<(isize, isize)>> = const { Cell::new(None) };
    static UNREPORTED: Unreported = const { Unreported(Cell::new(0)) };
}

struct Unreported(Cell<isize>);

impl Drop for Unreported {
    fn drop(&mut self) {
        HEAP_BYTES.fetch_add(self.0.take(), Relaxed);
    }
}

/// Live heap blocks with the allocator's overhead, to within 16 KiB for each thread.
#[inline]
pub fn heap_bytes() -> u64 {
    HEAP_BYTES.load(Relaxed).max(0) as u64
}

/// Reports pages outside the heap that were touched (positive) or given back (negative).
#[inline]
pub fn note_mapped(delta: isize) {
    MAPPED_BYTES.fetch_add(delta, Relaxed);
}

/// The heap and the mapped pages together.
#[inline]
pub fn used_bytes() -> u64 {
    heap_bytes() + MAPPED_BYTES.load(Relaxed).max(0) as u64
}

/// The part of [`used_bytes`] that is about to be given back.
#[inline]
pub fn scratch_bytes() -> u64 {
    SCRATCH_BYTES.load(Relaxed).max(0) as u64
}

/// While it lives, what its thread allocates counts as [`scratch_bytes`] too.
pub struct Scratch(std::marker::PhantomData<*const ()>);

impl Scratch {
    pub fn begin() -> Self {
        SCRATCH.set(Some((0, 0)));
        Self(std::marker::PhantomData)
    }

    pub fn peak_bytes(&self) -> usize {
        SCRATCH.get().map_or(0, |(_, peak)| peak as usize)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        SCRATCH_BYTES.fetch_sub(SCRATCH.take().map_or(0, |(bytes, _)| bytes), Relaxed);
    }
}

/// What glibc's malloc takes for a request: an 8-byte header, in steps of 16, and at least 32.
#[inline]
fn block_bytes(size: usize) -> isize {
    ((size + 8).next_multiple_of(16)).max(32) as isize
}

#[inline]
fn count(delta: isize) {
    let batched = UNREPORTED.try_with(|unreported| {
        let sum = unreported.0.take() + delta;
        if sum.unsigned_abs() < UNREPORTED_BYTES_MAX {
            unreported.0.set(sum);
        } else {
            HEAP_BYTES.fetch_add(sum, Relaxed);
            if let Some((bytes, peak)) = SCRATCH.get() {
                SCRATCH.set(Some((bytes + sum, peak.max(bytes + sum))));
                SCRATCH_BYTES.fetch_add(sum, Relaxed);
            }
        }
    });
    // A thread that is exiting has no batch any more.
    if batched.is_err() {
        HEAP_BYTES.fetch_add(delta, Relaxed);
    }
}

#[inline]
fn counted(block: *mut u8, delta: isize) -> *mut u8 {
    if !block.is_null() {
        count(delta);
    }
    block
}

struct Counting;

// SAFETY: each call goes to `System` with its arguments unchanged, and its result comes back
// unchanged. Counting does not unwind, and `thread_local!` never calls the global allocator.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        counted(unsafe { System.alloc(layout) }, block_bytes(layout.size()))
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let block = unsafe { System.alloc_zeroed(layout) };
        counted(block, block_bytes(layout.size()))
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let block = unsafe { System.realloc(block, layout, size) };
        counted(block, block_bytes(size) - block_bytes(layout.size()))
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) };
        count(-block_bytes(layout.size()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_costs_what_malloc_takes() {
        let costs = [1, 24, 25, 40, 41, 1000].map(block_bytes);
        assert_eq!(costs, [32, 32, 48, 48, 64, 1008]);
    }

    #[test]
    fn the_total_follows_a_large_block() {
        // Never touched, and far above what other tests allocate meanwhile.
        const BYTES: u64 = 2 << 30;
        let block = std::hint::black_box(Vec::<u8>::with_capacity(BYTES as usize));
        assert!(used_bytes() > BYTES);
        drop(block);
        assert!(heap_bytes() < BYTES);
    }
}
