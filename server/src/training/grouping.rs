//! When a database's keys are worth a new look: before its first training, and as keyspaces grow.

use std::time::{Duration, Instant};

use super::policy::{DEFERRAL_MAX, Urgency};

/// The next regrouping waits this many times as long as the last one ran. The wait doubles with each
/// one in a row that moves no key.
const REST_FACTOR: u32 = 3;
const MISSES_MAX: u32 = 7;
/// A longer rest does not count as a job that is due.
const REST_AWAITED_MAX: Duration = Duration::from_secs(5);
/// How long to wait for the snapshot that kept keys from moving.
const RETRY: Duration = Duration::from_millis(250);

/// How a database's keyspaces have grown since it was last regrouped. Sizes are in units of the
/// least that is worth a model.
#[derive(Default)]
pub(super) struct Growth {
    has_doubled: bool,
    has_grown: bool,
    /// The sums, now and then, of the keyspaces that are too small for a model.
    rare: (f64, f64),
    is_busy: bool,
}

impl Growth {
    pub fn add(&mut self, now: f64, then: f64, is_quiet: bool) {
        self.has_doubled |= now >= 2.0 * then + 1.0;
        self.has_grown |= now >= 1.25 * then + 0.5;
        if now < 1.0 {
            self.rare = (self.rare.0 + now, self.rare.1 + then);
        }
        self.is_busy |= !is_quiet;
    }
}

#[derive(Default)]
pub(super) struct Grouping {
    deferred_at: Option<Instant>,
    rest_until: Option<Instant>,
    misses: u32,
    is_unfinished: bool,
}

impl Grouping {
    pub fn review(&mut self, growth: &Growth, now: Instant) -> Urgency {
        let (rare, rare_then) = growth.rare;
        let is_urgent = self.is_unfinished || growth.has_doubled || rare >= 2.0 * rare_then + 1.0;
        if !(is_urgent || growth.has_grown || rare >= 1.25 * rare_then + 1.0) {
            self.deferred_at = None;
            return Urgency::Never;
        }
        let has_waited = now - *self.deferred_at.get_or_insert(now) >= DEFERRAL_MAX;
        match self
            .rest_until
            .and_then(|it| it.checked_duration_since(now))
        {
            Some(rest) if rest > REST_AWAITED_MAX => Urgency::Never,
            None if is_urgent || has_waited || !growth.is_busy => Urgency::Now,
            _ => Urgency::WhenQuiet,
        }
    }

    pub fn record(
        &mut self,
        has_moved: bool,
        is_unfinished: bool,
        started: Instant,
        ended: Instant,
    ) {
        let rest = (ended - started) * (REST_FACTOR << self.misses);
        *self = Self {
            deferred_at: None,
            rest_until: Some(ended + rest + RETRY * u32::from(is_unfinished)),
            misses: match has_moved || is_unfinished {
                true => 0,
                false => MISSES_MAX.min(self.misses + 1),
            },
            is_unfinished,
        };
    }
}
