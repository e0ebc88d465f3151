//! Stops a script that has run out of time or that another thread wants killed.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// Once [`check`](Self::check) fails it fails until the next script starts, so a script gains
/// nothing by catching the error.
pub struct Watchdog {
    epoch: Instant,
    deadline_micros: AtomicU64,
    killed: AtomicBool,
}

impl Default for Watchdog {
    fn default() -> Self {
        Self {
            epoch: Instant::now(),
            deadline_micros: AtomicU64::new(u64::MAX),
            killed: AtomicBool::new(false),
        }
    }
}

impl Watchdog {
    /// Stops the running script.
    pub fn kill(&self) {
        self.killed.store(true, Relaxed);
    }

    pub(super) fn arm(&self, limit: Option<Duration>) {
        let deadline = limit.map_or(u64::MAX, |limit| micros(self.epoch.elapsed() + limit));
        self.deadline_micros.store(deadline, Relaxed);
        self.killed.store(false, Relaxed);
    }

    pub(super) fn check(&self) -> mlua::Result<()> {
        let reason = if self.killed.load(Relaxed) {
            "Script killed by user with SCRIPT KILL."
        } else if micros(self.epoch.elapsed()) > self.deadline_micros.load(Relaxed) {
            "Script ran for longer than script-time-limit"
        } else {
            return Ok(());
        };
        Err(super::native::reply_error(format!("ERR {reason}")))
    }
}

fn micros(duration: Duration) -> u64 {
    duration.as_micros().try_into().unwrap_or(u64::MAX)
}

/// What one library call may spend. The interpreter's hook and allocator do not see work done in
/// Rust, so every loop or buffer there that input can blow up draws on this.
pub(super) struct Budget<'a> {
    watchdog: &'a Watchdog,
    bytes_max: usize,
    steps_unchecked: usize,
}

impl<'a> Budget<'a> {
    const STEPS_BETWEEN_CHECKS: usize = 1 << 14;

    pub fn new(watchdog: &'a Watchdog, bytes_max: usize) -> Self {
        Self {
            watchdog,
            bytes_max,
            steps_unchecked: 0,
        }
    }

    #[inline]
    pub fn spend(&mut self, steps: usize) -> mlua::Result<()> {
        self.steps_unchecked += steps;
        if self.steps_unchecked < Self::STEPS_BETWEEN_CHECKS {
            return Ok(());
        }
        self.steps_unchecked = 0;
        self.watchdog.check()
    }

    /// Spends a step, and fails if a buffer of `bytes` is more than a script may hold.
    pub fn hold(&mut self, bytes: usize) -> mlua::Result<()> {
        if bytes > self.bytes_max {
            return Err(mlua::Error::MemoryError(String::new()));
        }
        self.spend(1)
    }
}
