//! Unusual states of the server, in one word, so that a command tests for all of them at once.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use super::Server;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Condition: u8 {
        const MONITORED = 1;
        /// Keyspace events are on for new keys or for misses.
        const LOOKUP_EVENTS = 1 << 1;
        /// `CLIENT PAUSE` is in force, or ran out and no command has noticed yet.
        const PAUSED = 1 << 2;
        /// A script has held the store for so long that threads should not wait for it.
        const SLOW_SCRIPT = 1 << 3;
    }
}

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

/// What `CLIENT PAUSE` holds up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PauseScope {
    Writes,
    All,
}

#[derive(Default)]
pub struct Pause {
    current: Mutex<Option<(PauseScope, Instant)>>,
    lifted: watch::Sender<()>,
}

impl Pause {
    /// While this holds the data must not change, not even by expiry or eviction.
    pub fn is_active(&self) -> bool {
        self.remaining().is_some()
    }

    pub fn remaining(&self) -> Option<(PauseScope, Duration)> {
        let (scope, end) = (*self.current.lock())?;
        Some((scope, end.checked_duration_since(Instant::now())?))
    }
}

impl Server {
    /// A pause in force is only ever widened and lengthened.
    pub fn begin_pause(&self, scope: PauseScope, duration: Duration) {
        const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);
        let now = Instant::now();
        let mut current = self.pause.current.lock();
        let (old_scope, old_end) = current
            .filter(|&(_, end)| end > now)
            .unwrap_or((scope, now));
        *current = Some((
            scope.max(old_scope),
            old_end.max(now + duration.min(CENTURY)),
        ));
        self.conditions.set(Condition::PAUSED, true);
    }

    pub fn end_pause(&self) {
        let mut current = self.pause.current.lock();
        *current = None;
        self.conditions.set(Condition::PAUSED, false);
        self.pause.lifted.send_replace(());
    }

    /// If a pause holds up a command that `writes` or not, a wait until it may have ended.
    pub fn wait_for_pause(&self, writes: bool) -> Option<impl Future<Output = ()> + use<>> {
        let mut current = self.pause.current.lock();
        let (scope, end) = (*current)?;
        if end <= Instant::now() {
            *current = None;
            self.conditions.set(Condition::PAUSED, false);
            return None;
        }
        let mut lifted = self.pause.lifted.subscribe();
        (writes || scope == PauseScope::All).then_some(async move {
            let _ = tokio::time::timeout_at(end, lifted.changed()).await;
        })
    }
}
