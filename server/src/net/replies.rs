//! What the connections of one thread share in sending their replies.
//!
//! A send wakes its client, which costs the sender more than a small command does. So a busy thread
//! first runs the requests of every connection that is ready, and then sends their replies in one
//! burst, which finds the clients awake.

use std::cell::{Cell, RefCell};

/// Longer replies are sent at once: their wake-up is a small part of their cost.
const DEFERRED_BYTES_MAX: usize = 32 << 10;
const SPARE_BYTES_MAX: usize = 512 << 10;

#[derive(Default)]
struct Spares {
    buffers: Vec<Vec<u8>>,
    bytes: usize,
}

thread_local! {
    static SPARES: RefCell<Spares> = RefCell::default();
    static HAS_REPLIED: Cell<bool> = const { Cell::new(false) };
}

/// For the runtime to call when a thread has run out of work.
pub fn note_idle() {
    HAS_REPLIED.set(false);
}

/// Whether new replies should wait for the thread's other connections. The first after a rest do
/// not, so a client that is alone never waits.
pub(super) fn should_defer(bytes: usize) -> bool {
    HAS_REPLIED.replace(true) && bytes <= DEFERRED_BYTES_MAX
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
