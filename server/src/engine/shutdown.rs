//! How far a shutdown has come. It first waits for replicas, which can be aborted, and then saves.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::watch;

use super::{PauseScope, Server};

#[derive(Default)]
pub struct Shutdown {
    state: Mutex<State>,
    aborted: watch::Sender<()>,
}

#[derive(Default)]
struct State {
    /// Signals and commands that are being acted on.
    requests: usize,
    /// A `CLIENT PAUSE` that was in force before the first of them.
    earlier_pause: Option<(PauseScope, Instant)>,
    /// When the wait for replicas ends.
    deadline: Option<Instant>,
    is_saving: bool,
    leaves_replicas: bool,
}

impl Shutdown {
    /// Pauses writes. The receiver hears of an abort.
    pub fn begin(&self, server: &Server, wait: Duration) -> watch::Receiver<()> {
        let (mut state, pause) = (self.state.lock(), &server.clients.pause);
        let now = Instant::now();
        if state.requests == 0 {
            state.earlier_pause = pause.remaining().map(|(scope, left)| (scope, now + left));
        }
        state.requests += 1;
        state.deadline = state.deadline.max(Some(now + wait));
        pause.begin(&server.conditions, PauseScope::Writes, Duration::MAX);
        self.aborted.subscribe()
    }

    /// Ends the wait for replicas, unless it has been aborted.
    pub fn begin_saving(&self, aborted: &watch::Receiver<()>, leaves_replicas: bool) -> bool {
        let mut state = self.state.lock();
        let goes_on = !aborted.has_changed().unwrap_or(true);
        if goes_on {
            (state.is_saving, state.leaves_replicas) = (true, leaves_replicas);
        }
        goes_on
    }

    pub fn saving_failed(&self) {
        self.state.lock().is_saving = false;
    }

    /// Undoes [`Self::begin`].
    pub fn give_up(&self, server: &Server) {
        let (mut state, pause) = (self.state.lock(), &server.clients.pause);
        state.requests -= 1;
        if state.requests > 0 {
            return;
        }
        pause.end(&server.conditions);
        if let Some((scope, end)) = std::mem::take(&mut *state).earlier_pause {
            let left = end.saturating_duration_since(Instant::now());
            pause.begin(&server.conditions, scope, left);
        }
    }

    /// Returns false if no shutdown waits for replicas.
    pub fn abort(&self) -> bool {
        let mut state = self.state.lock();
        let is_waiting = !state.is_saving && state.deadline.take().is_some();
        if is_waiting {
            self.aborted.send_replace(());
        }
        is_waiting
    }

    /// How much longer a shutdown will wait for replicas.
    pub fn time_left(&self) -> Option<Duration> {
        let deadline = self.state.lock().deadline?;
        Some(deadline.saturating_duration_since(Instant::now()))
    }

    /// Whether the last writes are being put on the disk.
    pub fn is_saving(&self) -> bool {
        self.state.lock().is_saving
    }

    /// Whether the server stops with no further wait for its replicas.
    pub fn leaves_replicas(&self) -> bool {
        self.state.lock().leaves_replicas
    }
}
