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
    static SCRATCH: Cell<Option<ScratchUse>> = const { Cell::new(None) };
    /// What this thread has added to the totals, less what it has taken off.
    static REPORTED: Cell<isize> = const { Cell::new(0) };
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
    REPORTED.set(REPORTED.get() + delta);
}

/// What this thread has allocated, less what it has freed. Only differences mean anything.
pub fn thread_bytes() -> isize {
    REPORTED.get() + UNREPORTED.try_with(|it| it.0.get()).unwrap_or(0)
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

#[derive(Clone, Copy)]
struct ScratchUse {
    reserved_bytes: isize,
    bytes: isize,
    peak_bytes: isize,
}

impl ScratchUse {
    fn counted_bytes(self) -> isize {
        self.bytes.max(self.reserved_bytes)
    }
}

impl Scratch {
    /// `reserved_bytes` count as used at once, and the thread's allocations fill them first.
    pub fn begin(reserved_bytes: usize) -> Self {
        let reserved_bytes = reserved_bytes as isize;
        SCRATCH.set(Some(ScratchUse {
            reserved_bytes,
            bytes: 0,
            peak_bytes: 0,
        }));
        SCRATCH_BYTES.fetch_add(reserved_bytes, Relaxed);
        HEAP_BYTES.fetch_add(reserved_bytes, Relaxed);
        Self(std::marker::PhantomData)
    }

    pub fn peak_bytes(&self) -> usize {
        SCRATCH
            .get()
            .map_or(0, |scratch| scratch.peak_bytes as usize)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if let Some(scratch) = SCRATCH.take() {
            HEAP_BYTES.fetch_add(scratch.bytes - scratch.counted_bytes(), Relaxed);
            SCRATCH_BYTES.fetch_sub(scratch.counted_bytes(), Relaxed);
        }
    }
}

#[cold]
fn report(mut delta: isize) {
    REPORTED.set(REPORTED.get() + delta);
    if let Some(before) = SCRATCH.get() {
        let bytes = before.bytes + delta;
        let after = ScratchUse {
            bytes,
            peak_bytes: before.peak_bytes.max(bytes),
            ..before
        };
        SCRATCH.set(Some(after));
        delta = after.counted_bytes() - before.counted_bytes();
        SCRATCH_BYTES.fetch_add(delta, Relaxed);
    }
    HEAP_BYTES.fetch_add(delta, Relaxed);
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
            report(sum);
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
    fn the_total_follows_large_blocks_and_reservations() {
        // Never touched, and far above what other tests allocate meanwhile.
        const BYTES: u64 = 2 << 30;
        let block = || std::hint::black_box(Vec::<u8>::with_capacity(BYTES as usize));
        let blocks = || (used_bytes() + BYTES / 2) / BYTES;
        let first = block();
        assert_eq!(blocks(), 1);
        let scratch = Scratch::begin(BYTES as usize);
        assert_eq!(blocks(), 2);
        let reserved = block();
        assert_eq!(blocks(), 2);
        let beyond = block();
        assert_eq!((blocks(), (scratch_bytes() + BYTES / 2) / BYTES), (3, 2));
        drop((reserved, beyond, scratch));
        assert_eq!(blocks(), 1);
        drop(first);
        assert_eq!(blocks(), 0);
    }
}
