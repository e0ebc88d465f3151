//! `CLIENT PAUSE`.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use crate::engine::conditions::{Condition, Conditions};

/// What `CLIENT PAUSE` holds up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PauseScope {
    Writes,
    All,
}

const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);

#[derive(Default)]
pub struct Pause {
    current: Mutex<Option<(PauseScope, Instant)>>,
    /// `FAILOVER` pauses writes too, and `CLIENT UNPAUSE` does not end that. Changes under `current`.
    is_failing_over: AtomicBool,
    lifted: watch::Sender<()>,
}

impl Pause {
    /// While this holds the data must not change, not even by expiry or eviction.
    pub fn is_active(&self) -> bool {
        self.remaining().is_some()
    }

    pub fn remaining(&self) -> Option<(PauseScope, Duration)> {
        let (scope, end) = self.in_force(*self.current.lock())?;
        Some((scope, end.checked_duration_since(Instant::now())?))
    }

    fn in_force(&self, current: Option<(PauseScope, Instant)>) -> Option<(PauseScope, Instant)> {
        let (now, is_failing_over) = (Instant::now(), self.is_failing_over.load(Relaxed));
        let failover = is_failing_over.then(|| (PauseScope::Writes, now + CENTURY));
        current.filter(|&(_, end)| end > now).max(failover)
    }

    pub fn set_failover(&self, conditions: &Conditions, is_failing_over: bool) {
        let current = self.current.lock();
        self.is_failing_over.store(is_failing_over, Relaxed);
        conditions.set(Condition::PAUSED, self.in_force(*current).is_some());
        self.lifted.send_replace(());
    }

    /// A pause in force is only ever widened and lengthened.
    pub fn begin(&self, conditions: &Conditions, scope: PauseScope, duration: Duration) {
        let now = Instant::now();
        let mut current = self.current.lock();
        let (old_scope, old_end) = current
            .filter(|&(_, end)| end > now)
            .unwrap_or((scope, now));
        *current = Some((
            scope.max(old_scope),
            old_end.max(now + duration.min(CENTURY)),
        ));
        conditions.set(Condition::PAUSED, true);
    }

    pub fn end(&self, conditions: &Conditions) {
        let mut current = self.current.lock();
        *current = None;
        conditions.set(Condition::PAUSED, self.is_failing_over.load(Relaxed));
        self.lifted.send_replace(());
    }

    /// If a pause holds up a command that `writes` or not, a wait until it may have ended.
    pub fn wait(
        &self,
        conditions: &Conditions,
        writes: bool,
    ) -> Option<impl Future<Output = ()> + use<>> {
        let mut current = self.current.lock();
        let Some((scope, end)) = self.in_force(*current) else {
            *current = None;
            conditions.set(Condition::PAUSED, false);
            return None;
        };
        let mut lifted = self.lifted.subscribe();
        (writes || scope == PauseScope::All).then_some(async move {
            let _ = tokio::time::timeout_at(end, lifted.changed()).await;
        })
    }
}
