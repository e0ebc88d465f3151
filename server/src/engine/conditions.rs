//! Unusual states of the server, in one word, so that a command tests for all of them at once.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Condition: u8 {
        /// `import-mode` is on.
        const IMPORTING = 1 << 7;
        const MONITORED = 1;
        /// Keyspace events are on for new keys or for misses.
        const LOOKUP_EVENTS = 1 << 1;
        /// `CLIENT PAUSE` is in force, or ran out and no command has noticed yet.
        const PAUSED = 1 << 2;
        /// A script has held the store for so long that threads should not wait for it.
        const SLOW_SCRIPT = 1 << 3;
        /// The default user may not do everything.
        const DEFAULT_USER_RESTRICTED = 1 << 6;
    }
}

const _: () = assert!(
    Condition::all().bits().count_ones() as usize == <Condition as bitflags::Flags>::FLAGS.len(),
    "two conditions share a bit"
);

#[derive(Default)]
pub struct Conditions(AtomicU8);

impl Conditions {
    #[inline]
    pub fn get(&self) -> Condition {
        Condition::from_bits_retain(self.0.load(Relaxed))
    }

    pub(super) fn set(&self, condition: Condition, holds: bool) {
        match holds {
            true => self.0.fetch_or(condition.bits(), Relaxed),
            false => self.0.fetch_and(!condition.bits(), Relaxed),
        };
    }
}
