//! When a keyspace is worth training. Every reason needs writes or deletions since the last
//! attempt, and each attempt that does not pay makes the next wait for four times as many, so data
//! that cannot be compressed causes no loop.

use std::time::{Duration, Instant};

use crate::store::RowUsage;

/// Fewer rows rarely pay for a model.
const ROWS_MIN: u64 = 1024;
/// A keyspace without writes for this long has probably finished loading.
const QUIET: Duration = Duration::from_millis(300);
/// One that is never quiet trains after this long all the same.
const DEFERRAL_MAX: Duration = Duration::from_secs(20);
/// While writes go on, retraining rests this many times as long as it last ran.
const REST_FACTOR: u32 = 3;
const MISSES_MAX: i32 = 6;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Urgency {
    Now,
    /// Worth doing, but better once the data has stopped moving.
    WhenQuiet,
    Never,
}

#[derive(Default)]
pub(super) struct History {
    written_bytes: u64,
    rows: u64,
    changed_at: Option<Instant>,
    deferred_at: Option<Instant>,
    last: Option<Attempt>,
}

struct Attempt {
    /// These two are from when the sample was drawn.
    rows: u64,
    written_bytes: u64,
    /// Stored bytes for each raw byte, once recoded.
    cost: f64,
    /// The data was moving, so the sample may not show where it ended up.
    was_busy: bool,
    /// Attempts in a row whose model did not pay.
    misses: i32,
    rest_until: Instant,
}

impl History {
    /// `plain_rows` is the number of uncompressed rows in the keyspace's database.
    pub fn review(
        &mut self,
        usage: &RowUsage,
        plain_rows: u64,
        threshold: u64,
        now: Instant,
    ) -> Urgency {
        if (usage.written_bytes, usage.rows()) != (self.written_bytes, self.rows) {
            (self.written_bytes, self.rows, self.changed_at) =
                (usage.written_bytes, usage.rows(), Some(now));
        }
        let has_enough_rows = usage.rows() >= ROWS_MIN.min(threshold).max(1);
        let Some(last) = &self.last else {
            let is_due = usage.rows() > threshold || plain_rows > threshold && has_enough_rows;
            return if is_due { Urgency::Now } else { Urgency::Never };
        };
        let growth = usage.rows() as f64 / last.rows.max(1) as f64;
        let drift = cost(usage) / last.cost;
        let written_share = usage.written_bytes.saturating_sub(last.written_bytes) as f64
            / usage.raw_bytes.max(1) as f64;
        let turnover = written_share / 4f64.powi(last.misses);

        let is_urgent = has_enough_rows && (growth >= 2.0 || drift > 1.5 || turnover >= 4.0);
        let has_moved = growth >= 1.25
            || !(0.85..1.15).contains(&drift)
            || turnover >= if last.was_busy { 1.0 / 16.0 } else { 0.75 };
        // A model that was fitted to many rows can outweigh the few that are left.
        let has_shrunk = growth <= 0.25 && last.rows >= ROWS_MIN && usage.compressed_rows() > 0;
        if !(is_urgent || has_enough_rows && has_moved || has_shrunk) {
            self.deferred_at = None;
            return Urgency::Never;
        }
        let has_waited = now - *self.deferred_at.get_or_insert(now) >= DEFERRAL_MAX;
        let is_due = self.is_quiet(now) || (is_urgent || has_waited) && now >= last.rest_until;
        if is_due {
            Urgency::Now
        } else {
            Urgency::WhenQuiet
        }
    }

    pub fn record(
        &mut self,
        before: &RowUsage,
        after: &RowUsage,
        is_kept: bool,
        started: Instant,
        ended: Instant,
    ) {
        let misses = self.last.as_ref().map_or(0, |last| last.misses);
        self.deferred_at = None;
        self.last = Some(Attempt {
            rows: before.rows(),
            written_bytes: before.written_bytes,
            cost: cost(after),
            was_busy: !self.is_quiet(started) || after.written_bytes != before.written_bytes,
            misses: if is_kept {
                0
            } else {
                MISSES_MAX.min(misses + 1)
            },
            rest_until: ended + (ended - started) * REST_FACTOR,
        });
    }

    pub fn is_untried(&self) -> bool {
        self.last.is_none()
    }

    fn is_quiet(&self, now: Instant) -> bool {
        self.changed_at
            .is_none_or(|changed_at| now.saturating_duration_since(changed_at) >= QUIET)
    }
}

fn cost(usage: &RowUsage) -> f64 {
    (usage.stored_bytes + 1) as f64 / (usage.raw_bytes + 1) as f64
}
