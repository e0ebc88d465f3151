//! Decides when a keyspace gets a model, and makes it.

mod budget;
mod job;
mod policy;
#[cfg(test)]
mod policy_tests;

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Instant;

use blitzkv_codec::Model;
use parking_lot::Mutex;

use crate::config::Config;
use crate::store::{DATABASES, Keyspace, Store, StoreTotals};
use job::Job;
use policy::{History, Urgency};

/// Near `maxmemory`, a keyspace trains as soon as it has this many rows.
const THRESHOLD_WHEN_SHORT: u64 = 256;

#[derive(Default)]
pub struct Trainer {
    /// Never held while a shard is being locked.
    schedule: Mutex<Schedule>,
    trainings: AtomicU64,
}

#[derive(Default)]
struct Schedule {
    /// By the keyspace's address, which the weak pointer keeps from being reused.
    histories: HashMap<usize, (Weak<Keyspace>, History)>,
    waiting: VecDeque<Job>,
    running: Option<Arc<Keyspace>>,
}

impl Schedule {
    fn history(&mut self, keyspace: &Arc<Keyspace>) -> &mut History {
        let entry = self.histories.entry(Arc::as_ptr(keyspace).addr());
        &mut entry
            .or_insert_with(|| (Arc::downgrade(keyspace), History::default()))
            .1
    }

    fn enqueue(&mut self, keyspace: &Arc<Keyspace>, is_requested: bool) {
        match self
            .waiting
            .iter_mut()
            .find(|job| Arc::ptr_eq(&job.keyspace, keyspace))
        {
            Some(job) => job.is_requested |= is_requested,
            None => self.waiting.push_back(Job {
                keyspace: keyspace.clone(),
                is_requested,
            }),
        }
    }

    fn is_running(&self, keyspace: &Arc<Keyspace>) -> bool {
        self.running
            .as_ref()
            .is_some_and(|running| Arc::ptr_eq(running, keyspace))
    }
}

impl Trainer {
    /// Trains `keyspace` next, whatever its size, and keeps the model even if it does not pay.
    pub fn request(&self, keyspace: &Arc<Keyspace>) {
        self.schedule.lock().enqueue(keyspace, true);
    }

    /// Queues what is due, and returns the number of jobs that are due, deferred or running.
    pub fn review(&self, totals: &StoreTotals, config: &Config) -> usize {
        let mut schedule = self.schedule.lock();
        schedule
            .histories
            .retain(|_, (keyspace, _)| keyspace.strong_count() > 0);
        let mut plain_rows = [0; DATABASES];
        for it in &totals.keyspaces {
            plain_rows[it.database] += it.usage.rows() - it.usage.compressed_rows();
        }
        let is_short =
            config.maxmemory > 0 && crate::memory::used_bytes() > config.maxmemory / 4 * 3;
        let threshold = config.blitz_train_threshold.min(if is_short {
            THRESHOLD_WHEN_SHORT
        } else {
            u64::MAX
        });
        let (now, mut deferred) = (Instant::now(), 0);
        for it in totals.keyspaces.iter().filter(|_| config.blitz_compression) {
            if schedule.is_running(&it.keyspace) {
                continue;
            }
            let history = schedule.history(&it.keyspace);
            match history.review(&it.usage, plain_rows[it.database], threshold, now) {
                Urgency::Now => schedule.enqueue(&it.keyspace, false),
                Urgency::WhenQuiet => deferred += 1,
                Urgency::Never => {}
            }
        }
        deferred + schedule.waiting.len() + usize::from(schedule.running.is_some())
    }

    /// Runs the next job to its end, unless there is none. It gives up once `carry_on` is false.
    pub fn run_next(
        &self,
        store: &Store,
        config: &Config,
        carry_on: impl Fn() -> bool + Sync,
    ) -> bool {
        let mut schedule = self.schedule.lock();
        let Some(job) = schedule.waiting.pop_front() else {
            return false;
        };
        schedule.running = Some(job.keyspace.clone());
        drop(schedule);

        let (started, before) = (Instant::now(), job.usage(store));
        let run = || job.run(store, config, Model::try_train, &self.trainings, &carry_on);
        // On a thread of its own, because the allocator keeps blocks for a thread until it ends, and
        // those of a training pin half a megabyte of pages. If the learner panics, the rows are
        // unchanged, and the attempt is still recorded so that it is not repeated at once.
        let is_kept = std::thread::scope(|scope| {
            let thread = std::thread::Builder::new()
                .name("training".into())
                .spawn_scoped(scope, run);
            let thread =
                thread.inspect_err(|error| tracing::warn!("cannot start a training: {error}"));
            thread.is_ok_and(|thread| thread.join().unwrap_or(false))
        });
        crate::memory::release_free_heap();
        let after = job.usage(store);

        let mut schedule = self.schedule.lock();
        schedule
            .history(&job.keyspace)
            .record(&before, &after, is_kept, started, Instant::now());
        schedule.running = None;
        true
    }

    /// Records the models loaded from a snapshot as just trained, so that a restart does not retrain.
    pub fn resume(&self, totals: &StoreTotals) {
        let (mut schedule, now) = (self.schedule.lock(), Instant::now());
        for it in totals
            .keyspaces
            .iter()
            .filter(|it| it.keyspace.model().is_some())
        {
            schedule
                .history(&it.keyspace)
                .record(&it.usage, &it.usage, true, now, now);
        }
    }

    /// The stored bytes of the keyspaces whose first training is due or running.
    pub fn untrained_bytes_due(&self, totals: &StoreTotals) -> u64 {
        let mut schedule = self.schedule.lock();
        let due = totals.keyspaces.iter().filter(|it| {
            let is_waiting = schedule
                .waiting
                .iter()
                .any(|job| Arc::ptr_eq(&job.keyspace, &it.keyspace));
            (is_waiting || schedule.is_running(&it.keyspace))
                && schedule.history(&it.keyspace).is_untried()
        });
        due.map(|it| it.usage.stored_bytes).sum()
    }

    pub fn trainings(&self) -> u64 {
        self.trainings.load(Relaxed)
    }
}
