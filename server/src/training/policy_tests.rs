use std::time::{Duration, Instant};

use super::Status;
use super::grouping::{Grouping, Growth};
use super::policy::{History, Outcome, Terms, Urgency};
use crate::store::RowUsage;

const THRESHOLD: u64 = 1 << 16;
const TERMS: Terms = Terms {
    threshold: THRESHOLD,
    scale: 1.0,
    budget_bytes: 30 << 20,
};

/// A keyspace on a clock of its own, whose rows take 100 raw bytes.
struct Scene {
    history: History,
    usage: RowUsage,
    now: Instant,
}

impl Scene {
    fn new(rows: u64) -> Self {
        let mut scene = Self {
            history: History::default(),
            usage: RowUsage::default(),
            now: Instant::now(),
        };
        scene.write(rows, rows, 100);
        scene
    }

    /// Writes `written` rows, after which there are `rows` of `stored_bytes` each.
    fn write(&mut self, written: u64, rows: u64, stored_bytes: u64) {
        let written_bytes = self.usage.written_bytes + 100 * written;
        self.usage = RowUsage::of_coded_rows(rows, 100 * rows, stored_bytes * rows);
        self.usage.written_bytes = written_bytes;
    }

    fn review_after(&mut self, seconds: u64) -> Urgency {
        self.now += Duration::from_secs(seconds);
        self.history.review(&self.usage, false, &TERMS, self.now)
    }

    fn train(&mut self, outcome: impl Into<Outcome>) {
        self.history
            .record(&self.usage, &self.usage, outcome.into(), self.now, self.now);
    }

    fn trained(rows: u64) -> Self {
        let mut scene = Self::new(rows);
        scene.write(0, rows, 10);
        scene.train(Status::Compressed);
        scene
    }
}

#[test]
fn the_first_training_needs_one_row_more_than_the_threshold() {
    assert_eq!(Scene::new(THRESHOLD).review_after(60), Urgency::Never);
    assert_eq!(Scene::new(THRESHOLD + 1).review_after(0), Urgency::Now);
}

#[test]
fn a_crowded_database_trains_keyspaces_that_can_pay_for_a_model() {
    for (rows, expected) in [(100, Urgency::Never), (2000, Urgency::Now)] {
        let Scene {
            mut history,
            usage,
            now,
        } = Scene::new(rows);
        assert_eq!(history.review(&usage, true, &TERMS, now), expected);
    }
}

#[test]
fn bytes_crowd_a_database_but_ordinary_rows_and_field_names_do_not() {
    let usage = |rows, raw_bytes| RowUsage::of_coded_rows(rows, raw_bytes, raw_bytes);
    assert!(!TERMS.is_crowded(&usage(THRESHOLD, 256 * THRESHOLD)));
    assert!(TERMS.is_crowded(&usage(500, 256 * THRESHOLD + 1)));
    let mut table = usage(THRESHOLD, 400 * THRESHOLD);
    table.name_bytes = 300 * THRESHOLD;
    assert!(!TERMS.is_crowded(&table));
    assert!(TERMS.is_worth_a_model(&usage(30, 300_000)));
    assert!(!TERMS.is_worth_a_model(&usage(30, 200_000)));
}

#[test]
fn a_model_from_a_tight_budget_is_replaced_once_there_is_twice_the_room() {
    for (budget_bytes, expected) in [(16 << 20, Urgency::Never), (15 << 20, Urgency::Now)] {
        let mut scene = Scene::trained(100_000);
        scene.review_after(0);
        scene.train(Outcome {
            status: Status::Compressed,
            tight_budget_bytes: Some(budget_bytes),
        });
        assert_eq!(scene.review_after(1), expected);
    }
}

#[test]
fn keys_are_regrouped_as_they_grow_and_ever_more_rarely_in_vain() {
    let growth = |keyspaces: &[(f64, f64)], is_quiet| {
        let mut growth = Growth::default();
        (keyspaces.iter()).for_each(|&(now, then)| growth.add(now, then, is_quiet));
        growth
    };
    let (mut grouping, now) = (Grouping::default(), Instant::now());
    for (keyspaces, is_quiet, expected) in [
        (&[(70.0, 64.0)][..], true, Urgency::Never),
        (&[(90.0, 64.0)], false, Urgency::WhenQuiet),
        (&[(90.0, 64.0)], true, Urgency::Now),
        (&[(64.0, 64.0), (1.0, 0.0)], false, Urgency::Now),
        (&[(0.01, 0.0); 200], false, Urgency::Now),
    ] {
        assert_eq!(grouping.review(&growth(keyspaces, is_quiet), now), expected);
    }
    let (new, second) = (growth(&[(1.0, 0.0)], true), Duration::from_secs(1));
    let rests = [false, false, false, true, false].map(|has_moved| {
        grouping.record(has_moved, false, now, now + second);
        (1..)
            .find(|&it| grouping.review(&new, now + second * (it + 1) + second / 2) == Urgency::Now)
    });
    assert_eq!(rests, [3, 6, 12, 24, 3].map(Some));
}

#[test]
fn some_growth_waits_for_quiet_and_doubling_does_not() {
    let mut scene = Scene::trained(100_000);
    assert_eq!(scene.review_after(60), Urgency::Never);
    scene.write(30_000, 130_000, 10);
    assert_eq!(scene.review_after(1), Urgency::WhenQuiet);
    assert_eq!(scene.review_after(1), Urgency::Now);
    scene.write(70_000, 200_000, 10);
    assert_eq!(scene.review_after(0), Urgency::Now);
}

#[test]
fn rows_that_cost_more_retrain() {
    let mut scene = Scene::trained(100_000);
    scene.write(10_000, 100_000, 16);
    assert_eq!(scene.review_after(1), Urgency::Now);
}

#[test]
fn data_that_cannot_be_compressed_is_tried_ever_more_rarely() {
    let mut scene = Scene::new(100_000);
    let mut attempts = Vec::new();
    for rewrite in 0..1000 {
        scene.write(100_000, 100_000, 100);
        if scene.review_after(1) == Urgency::Now {
            scene.train(Status::Incompressible);
            attempts.push(rewrite);
        }
    }
    let gaps: Vec<_> = attempts.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(gaps.is_sorted() && gaps.last() >= Some(&256), "{gaps:?}");
}
