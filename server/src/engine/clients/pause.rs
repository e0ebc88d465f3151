//! `CLIENT PAUSE`.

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

    /// A pause in force is only ever widened and lengthened.
    pub fn begin(&self, conditions: &Conditions, scope: PauseScope, duration: Duration) {
        const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);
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
        conditions.set(Condition::PAUSED, false);
        self.lifted.send_replace(());
    }

    /// If a pause holds up a command that `writes` or not, a wait until it may have ended.
    pub fn wait(
        &self,
        conditions: &Conditions,
        writes: bool,
    ) -> Option<impl Future<Output = ()> + use<>> {
        let mut current = self.current.lock();
        let (scope, end) = (*current)?;
        if end <= Instant::now() {
            *current = None;
            conditions.set(Condition::PAUSED, false);
            return None;
        }
        let mut lifted = self.lifted.subscribe();
        (writes || scope == PauseScope::All).then_some(async move {
            let _ = tokio::time::timeout_at(end, lifted.changed()).await;
        })
    }
}
