//! Stops a script that has run out of time or that another thread wants killed.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::Kind;

/// Once [`check`](Self::check) fails it fails until the next script starts, so a script gains
/// nothing by catching the error.
pub struct Watchdog {
    kind: Kind,
    /// The cheapest clock, since it is read for each command of a script.
    clock: quanta::Clock,
    epoch: u64,
    deadline_micros: AtomicU64,
    next_alert_micros: AtomicU64,
    killed: AtomicBool,
    alert: Box<dyn Fn() + Send + Sync>,
}

impl Watchdog {
    const MICROS_BETWEEN_ALERTS: u64 = 10_000;

    /// `alert` is called on the script's thread for every 10 ms that it runs.
    pub fn new(kind: Kind, alert: impl Fn() + Send + Sync + 'static) -> Self {
        let clock = quanta::Clock::new();
        Self {
            kind,
            epoch: clock.raw(),
            clock,
            deadline_micros: AtomicU64::new(u64::MAX),
            next_alert_micros: AtomicU64::new(u64::MAX),
            killed: AtomicBool::new(false),
            alert: Box::new(alert),
        }
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Stops every script until [`Self::revive`].
    pub fn kill(&self) {
        self.killed.store(true, Relaxed);
    }

    pub fn revive(&self) {
        self.killed.store(false, Relaxed);
    }

    pub fn is_killed(&self) -> bool {
        self.killed.load(Relaxed)
    }

    fn now_micros(&self) -> u64 {
        self.clock.delta_as_nanos(self.epoch, self.clock.raw()) / 1000
    }

    pub(super) fn arm(&self, limit: Option<Duration>) {
        let now = self.now_micros();
        self.deadline_micros
            .store(now.saturating_add(limit.map_or(u64::MAX, micros)), Relaxed);
        self.next_alert_micros
            .store(now + Self::MICROS_BETWEEN_ALERTS, Relaxed);
    }

    pub(super) fn is_overdue(&self) -> bool {
        self.now_micros() > self.deadline_micros.load(Relaxed)
    }

    pub(super) fn check(&self) -> mlua::Result<()> {
        let now = self.now_micros();
        if now > self.next_alert_micros.load(Relaxed) {
            self.next_alert_micros
                .store(now + Self::MICROS_BETWEEN_ALERTS, Relaxed);
            (self.alert)();
        }
        let reason = if self.is_killed() {
            format!("killed by user with {}.", self.kind.kill_command())
        } else if now > self.deadline_micros.load(Relaxed) {
            "ran for longer than script-time-limit".into()
        } else {
            return Ok(());
        };
        Err(super::native::reply_error(format!("ERR Script {reason}")))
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

    /// Walking a table costs the largest size that it ever had, however little it yields.
    pub fn walk_table(&mut self) -> mlua::Result<()> {
        self.spend(Self::STEPS_BETWEEN_CHECKS / 16)
    }

    /// The engine hashes a sample of a long string's bytes, so interning may compare it with many.
    pub fn intern_string(&mut self) -> mlua::Result<()> {
        self.spend(Self::STEPS_BETWEEN_CHECKS / 256)
    }

    /// Spends a step, and fails if a buffer of `bytes` is more than a script may hold.
    pub fn hold(&mut self, bytes: usize) -> mlua::Result<()> {
        if bytes > self.bytes_max {
            return Err(mlua::Error::MemoryError(String::new()));
        }
        self.spend(1)
    }
}
