//! When a keyspace is worth training. Every reason needs writes or deletions since the last
//! attempt, and each attempt that does not pay makes the next wait for four times as many, so data
//! that cannot be compressed causes no loop.

use std::time::{Duration, Instant};

use super::Status;
use crate::store::{Keyspace, RowUsage};

/// A threshold in rows is also one in bytes, of this many for each row.
const ROW_BYTES: u64 = 256;
/// Field names count for less, since most tables are mostly names.
const NAME_BYTES_DIVISOR: u64 = 4;
/// A keyspace without writes for this long has probably finished loading.
const QUIET: Duration = Duration::from_millis(300);
/// One that is never quiet trains after this long all the same.
pub(super) const DEFERRAL_MAX: Duration = Duration::from_secs(20);
/// While writes go on, retraining rests this many times as long as it last ran.
const REST_FACTOR: u32 = 3;
const MISSES_MAX: i32 = 6;
/// Values that no model shrinks are tried again only once there are this many times as many.
const INCOMPRESSIBLE_GROWTH: f64 = 8.0;

/// What one review measures every keyspace against.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub threshold: u64,
    /// How many keys each key of the store stands for.
    pub scale: f64,
    /// What a training may take now.
    pub budget_bytes: u64,
}

impl Terms {
    pub fn is_passed_by(&self, count: u64) -> bool {
        count as f64 * self.scale > self.threshold as f64
    }

    /// Whether a database with these values trains every keyspace that is worth a model.
    pub fn is_crowded(&self, usage: &RowUsage) -> bool {
        let plain_tuples = usage.tuples() - usage.compressed_rows() - usage.compressed_elements;
        let bytes = usage.raw_bytes.saturating_sub(usage.name_bytes)
            + usage.name_bytes / NAME_BYTES_DIVISOR;
        self.is_passed_by(plain_tuples) || self.is_passed_by(bytes.div_ceil(ROW_BYTES))
    }

    /// 1 for the least that is worth a model.
    pub fn weight(&self, tuples: u64, raw_bytes: u64) -> f64 {
        let by_bytes = raw_bytes as f64 / Keyspace::MODEL_BYTES_MIN as f64;
        self.scale * by_bytes.max(tuples as f64 / Keyspace::MODEL_TUPLES_MIN as f64)
    }

    /// A low threshold lowers what is worth a model too.
    pub fn is_worth_a_model(&self, usage: &RowUsage) -> bool {
        let weight_min = (self.threshold as f64 / Keyspace::MODEL_TUPLES_MIN as f64).min(1.0);
        usage.tuples() > 0 && self.weight(usage.tuples(), usage.raw_bytes) >= weight_min
    }
}

/// How a training ended.
#[derive(Clone, Copy)]
pub(super) struct Outcome {
    /// [`Status::Compressed`] if its model was kept, and otherwise why not.
    pub status: Status,
    /// The budget, if that limited the sample.
    pub tight_budget_bytes: Option<u64>,
}

impl From<Status> for Outcome {
    fn from(status: Status) -> Self {
        Self {
            status,
            tight_budget_bytes: None,
        }
    }
}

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
    tuples: u64,
    changed_at: Option<Instant>,
    deferred_at: Option<Instant>,
    last: Option<Attempt>,
    /// Its [weight](Terms::weight) when its database was last regrouped.
    pub grouped_weight: f64,
}

struct Attempt {
    /// These two are from when the sample was drawn.
    tuples: u64,
    written_bytes: u64,
    outcome: Outcome,
    /// Stored bytes for each raw byte, once recoded.
    cost: f64,
    /// The data was moving, so the sample may not show where it ended up.
    was_busy: bool,
    /// Attempts in a row whose model did not pay.
    misses: i32,
    rest_until: Instant,
}

impl History {
    /// With `is_wanted`, a first training needs only enough data for a model.
    pub fn review(
        &mut self,
        usage: &RowUsage,
        is_wanted: bool,
        terms: &Terms,
        now: Instant,
    ) -> Urgency {
        if (usage.written_bytes, usage.tuples()) != (self.written_bytes, self.tuples) {
            (self.written_bytes, self.tuples, self.changed_at) =
                (usage.written_bytes, usage.tuples(), Some(now));
        }
        let has_enough = terms.is_worth_a_model(usage);
        let Some(last) = &self.last else {
            let is_due = terms.is_passed_by(usage.tuples()) || is_wanted && has_enough;
            return if is_due { Urgency::Now } else { Urgency::Never };
        };
        let is_compressed = usage.compressed_rows() + usage.compressed_elements > 0;
        let mut growth = usage.tuples() as f64 / last.tuples.max(1) as f64;
        if last.outcome.status == Status::Incompressible && !is_compressed {
            growth /= INCOMPRESSIBLE_GROWTH;
        }
        let drift = cost(usage) / last.cost;
        let written_share = usage.written_bytes.saturating_sub(last.written_bytes) as f64
            / usage.raw_bytes.max(1) as f64;
        let turnover = written_share / 4f64.powi(last.misses);

        let is_urgent = has_enough && (growth >= 2.0 || drift > 1.5 || turnover >= 4.0);
        let has_moved = growth >= 1.25
            || !(0.85..1.15).contains(&drift)
            || turnover >= if last.was_busy { 1.0 / 16.0 } else { 0.75 };
        // A model that was fitted to many rows can outweigh the few that are left.
        let has_shrunk =
            growth <= 0.25 && last.tuples >= Keyspace::MODEL_TUPLES_MIN && is_compressed;
        // The first model frees the memory for a larger sample.
        let has_more_room = last.outcome.status == Status::Compressed
            && (last.outcome.tight_budget_bytes).is_some_and(|it| terms.budget_bytes / 2 >= it);
        if !(is_urgent || has_enough && (has_moved || has_more_room) || has_shrunk) {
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
        outcome: Outcome,
        started: Instant,
        ended: Instant,
    ) {
        let misses = self.last.as_ref().map_or(0, |last| last.misses);
        self.deferred_at = None;
        self.last = Some(Attempt {
            tuples: before.tuples(),
            outcome,
            written_bytes: before.written_bytes,
            cost: cost(after),
            was_busy: !self.is_quiet(started) || after.written_bytes != before.written_bytes,
            misses: if outcome.status == Status::Compressed {
                0
            } else {
                MISSES_MAX.min(misses + 1)
            },
            rest_until: ended + (ended - started) * REST_FACTOR,
        });
    }

    /// How its last training ended, if it has had one.
    pub fn status(&self) -> Option<Status> {
        self.last.as_ref().map(|last| last.outcome.status)
    }

    pub fn is_quiet(&self, now: Instant) -> bool {
        self.changed_at
            .is_none_or(|changed_at| now.saturating_duration_since(changed_at) >= QUIET)
    }
}

fn cost(usage: &RowUsage) -> f64 {
    (usage.stored_bytes + 1) as f64 / (usage.raw_bytes + 1) as f64
}
