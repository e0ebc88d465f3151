//! What the connections of one thread share, so that each kind of work is done in a burst.
//!
//! A send wakes its client, which costs the sender more than a small command does. So a busy thread
//! first runs the requests of every connection that is ready, and then sends their replies together,
//! which finds the clients awake.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

const BUSY_REPLIES_MIN: usize = 6;
/// Longer replies are sent at once: their wake-up is a small part of their cost.
const DEFERRED_BYTES_MAX: usize = 32 << 10;
/// For all connections together, in equal parts for the threads.
const DEFERRED_TOTAL_BYTES_MAX: usize = 2 << 20;
const SPARE_BYTES_MAX: usize = 512 << 10;

/// How many threads have a [`Share`].
static SHARES: CachePadded<AtomicUsize> = CachePadded::new(AtomicUsize::new(0));

/// The bytes that one thread has deferred. Another may send them, if it takes over the connection.
struct Share(Arc<CachePadded<AtomicUsize>>);

impl Share {
    fn new() -> Self {
        SHARES.fetch_add(1, Relaxed);
        Self(Arc::default())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        SHARES.fetch_sub(1, Relaxed);
    }
}

#[derive(Default)]
struct Spares {
    buffers: Vec<Vec<u8>>,
    bytes: usize,
}

thread_local! {
    static SHARE: Share = Share::new();
    static SPARES: RefCell<Spares> = RefCell::default();
    /// How many times the thread has replied since it last ran out of work, and in the round before.
    static REPLIES: Cell<[usize; 2]> = const { Cell::new([0; 2]) };
}

/// For the runtime to call when a thread has run out of work.
pub fn note_idle() {
    REPLIES.set([0, REPLIES.get()[0]]);
}

/// Whether enough connections are ready at once for batching them to save time.
pub(super) fn is_busy() -> bool {
    REPLIES
        .get()
        .iter()
        .any(|&replies| replies >= BUSY_REPLIES_MIN)
}

/// Lets replies wait until the thread has served its other connections, so that they go out in one
/// burst. The bytes count towards a total until this is dropped.
pub(super) struct Deferral {
    total: Arc<CachePadded<AtomicUsize>>,
    bytes: usize,
}

impl Deferral {
    /// `None` if the replies should go now. Call it for every batch, since it also measures the load.
    pub fn of(bytes: usize) -> Option<Self> {
        let [replies, earlier] = REPLIES.get();
        REPLIES.set([replies.saturating_add(1), earlier]);
        if !is_busy() || bytes > DEFERRED_BYTES_MAX {
            return None;
        }
        let total = SHARE.with(|share| share.0.clone());
        let (before, deferral) = (total.fetch_add(bytes, Relaxed), Self { total, bytes });
        (before * SHARES.load(Relaxed) < DEFERRED_TOTAL_BYTES_MAX).then_some(deferral)
    }
}

impl Drop for Deferral {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, Relaxed);
    }
}

pub(super) fn take_buffer() -> Vec<u8> {
    SPARES.with_borrow_mut(|spares| {
        let buffer = spares.buffers.pop().unwrap_or_default();
        spares.bytes -= buffer.capacity();
        buffer
    })
}

pub(super) fn return_buffer(mut buffer: Vec<u8>) {
    SPARES.with_borrow_mut(|spares| {
        if buffer.capacity() > 0 && spares.bytes + buffer.capacity() <= SPARE_BYTES_MAX {
            buffer.clear();
            spares.bytes += buffer.capacity();
            spares.buffers.push(buffer);
        }
    });
}
