//! glibc keeps a few freed blocks of each small size for the thread that freed them. Once the data
//! around them has moved, each pins a page of its own: some 2 MB a thread. There is no call that
//! empties that cache, but its blocks can be exchanged for ones that lie together.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// The cache's shape: this many blocks of each size from 24 bytes to 1,032.
const BLOCKS: usize = 7;
const SIZES: usize = 64;

static REQUESTS: AtomicU64 = AtomicU64::new(0);
static WAS_RENEWED: AtomicBool = AtomicBool::new(false);

thread_local! {
    static SERVED: Cell<u64> = const { Cell::new(0) };
}

/// Renews this thread's cache, and asks the same of those that call [`renew_if_asked`].
pub fn renew_all() {
    REQUESTS.fetch_add(1, Relaxed);
    renew_if_asked();
}

pub fn renew_if_asked() {
    let requests = REQUESTS.load(Relaxed);
    if SERVED.replace(requests) == requests {
        return;
    }
    let take = || -> [[Vec<u8>; BLOCKS]; SIZES] {
        let block = |size| black_box(Vec::with_capacity(24 + 16 * size));
        std::array::from_fn(|size| std::array::from_fn(|_| block(size)))
    };
    let (scattered, together) = (take(), take());
    // These fill the cache, so that the others go back to their heaps.
    drop(together);
    drop(scattered);
    WAS_RENEWED.store(true, Relaxed);
}

/// Whether a thread has let go of pages since the last call.
pub fn take_renewed() -> bool {
    WAS_RENEWED.swap(false, Relaxed)
}
