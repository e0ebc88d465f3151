use std::time::{Duration, Instant};

use super::policy::{History, Urgency};
use crate::store::RowUsage;

const THRESHOLD: u64 = 1 << 16;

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
        self.history.review(&self.usage, 0, THRESHOLD, self.now)
    }

    fn train(&mut self, is_kept: bool) {
        self.history
            .record(&self.usage, &self.usage, is_kept, self.now, self.now);
    }

    fn trained(rows: u64) -> Self {
        let mut scene = Self::new(rows);
        scene.write(0, rows, 10);
        scene.train(true);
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
        assert_eq!(
            history.review(&usage, THRESHOLD + 1, THRESHOLD, now),
            expected
        );
    }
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
            scene.train(false);
            attempts.push(rewrite);
        }
    }
    let gaps: Vec<_> = attempts.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(gaps.is_sorted() && gaps.last() >= Some(&256), "{gaps:?}");
}
