use std::cell::Cell;
use std::time::{SystemTime, UNIX_EPOCH};

/// Milliseconds since 1970.
pub fn unix_time_ms() -> u64 {
    unix_time_micros() / 1000
}

fn unix_time_micros() -> u64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |elapsed| elapsed.as_micros() as u64)
}

/// What happens to a key, or a hash field, whose time has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnExpiry {
    #[default]
    Delete,
    /// Reads do not see it, and it stays until a primary deletes it.
    Hide,
    /// It counts as live: replayed commands must find what they found the first time.
    Ignore,
}

/// The time of one command or transaction. It is read on first use, since most commands need none,
/// and then stands still, so that no key expires halfway.
#[derive(Default)]
pub struct Clock {
    now_micros: Cell<Option<u64>>,
    pub on_expiry: OnExpiry,
}

impl Clock {
    #[inline]
    pub fn now_ms(&self) -> u64 {
        self.now_micros() / 1000
    }

    #[inline]
    pub fn now_micros(&self) -> u64 {
        let now = self.now_micros.get().unwrap_or_else(unix_time_micros);
        self.now_micros.set(Some(now));
        now
    }

    #[inline]
    pub(in crate::store) fn has_passed(&self, expiry_ms: Option<u64>) -> bool {
        expiry_ms.is_some_and(|expiry_ms| {
            self.on_expiry != OnExpiry::Ignore && expiry_ms < self.now_ms()
        })
    }

    #[cfg(test)]
    pub(in crate::store) fn set(&self, now_ms: u64) {
        self.now_micros.set(Some(now_ms * 1000));
    }
}
