//! Decides when a database's keys are regrouped and when a keyspace gets a model, and does both.

mod budget;
mod grouping;
mod job;
mod policy;
#[cfg(test)]
mod policy_tests;
mod schedule;
mod status;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use blitzkv_codec::Model;
use parking_lot::Mutex;

pub use status::Status;

use crate::config::Config;
use crate::store::{Keyspace, Relocation, Store, StoreTotals};
use job::Job;
use policy::Terms;
use schedule::{Schedule, Work};

/// Near `maxmemory`, a keyspace trains as soon as it has this many rows.
const THRESHOLD_WHEN_SHORT: u64 = 256;
/// While first trainings are due, writers may add this much plain data, or this share of all data if
/// that is more.
const BACKLOG_BYTES_MIN: u64 = 16 << 20;
const BACKLOG_DIVISOR: u64 = 4;
const SURVEY_KEYS_MAX: u64 = 16_384;
/// The memory that learning patterns takes for each key of its sample.
const SURVEY_KEY_BYTES: u64 = 640;

pub struct Trainer {
    /// Never held while a shard is being locked.
    schedule: Mutex<Schedule>,
    /// How many keys each key of the store stands for.
    scale: f64,
    trainings: AtomicU64,
    /// The least untrained bytes that were due since there last were none.
    backlog_start_bytes: AtomicU64,
    is_outrun: AtomicBool,
}

impl Default for Trainer {
    fn default() -> Self {
        Self::for_sample(1.0)
    }
}

impl Trainer {
    /// Decides as if the store had `scale` times its keys.
    pub fn for_sample(scale: f64) -> Self {
        Self {
            schedule: Mutex::default(),
            scale,
            trainings: AtomicU64::new(0),
            backlog_start_bytes: AtomicU64::new(u64::MAX),
            is_outrun: AtomicBool::new(false),
        }
    }

    /// Trains `keyspace`, whatever its size, and keeps the model even if it does not pay.
    pub fn request(&self, keyspace: &Arc<Keyspace>) {
        self.schedule.lock().enqueue_training(keyspace, true);
    }

    /// Regroups a database, and then trains the keyspaces that keys have moved into as if requested.
    pub fn request_regrouping(&self, database: usize) {
        self.schedule.lock().enqueue_regrouping(database, true);
    }

    fn terms(&self, totals: &StoreTotals, config: &Config) -> Terms {
        let is_short =
            config.maxmemory > 0 && crate::memory::used_bytes() > config.maxmemory / 4 * 3;
        Terms {
            threshold: match is_short {
                true => config.blitz_train_threshold.min(THRESHOLD_WHEN_SHORT),
                false => config.blitz_train_threshold,
            },
            scale: self.scale,
            budget_bytes: budget::bytes(config, totals, self.scale),
        }
    }

    /// Queues what is due, and returns the number of jobs that are due, deferred or running.
    pub fn review(&self, totals: &StoreTotals, config: &Config) -> usize {
        self.review_in(&mut self.schedule.lock(), totals, config)
    }

    fn review_in(&self, schedule: &mut Schedule, totals: &StoreTotals, config: &Config) -> usize {
        let deferred = match config.blitz_compression {
            true => schedule.review(totals, &self.terms(totals, config)),
            false => 0,
        };
        let due_bytes = schedule.untrained_bytes_due(totals);
        let start_bytes = match due_bytes {
            0 => u64::MAX,
            _ => self.backlog_start_bytes.load(Relaxed).min(due_bytes),
        };
        let all_bytes: u64 = totals
            .keyspaces
            .iter()
            .map(|it| it.usage.stored_bytes)
            .sum();
        let backlog_bytes_max = BACKLOG_BYTES_MIN.max((all_bytes - due_bytes) / BACKLOG_DIVISOR);
        self.backlog_start_bytes.store(start_bytes, Relaxed);
        let is_outrun = due_bytes.saturating_sub(start_bytes) > backlog_bytes_max;
        self.is_outrun.store(is_outrun, Relaxed);
        deferred + schedule.len()
    }

    /// Whether writers should wait, because plain data arrives faster than it gets its first models.
    #[inline]
    pub fn is_outrun(&self) -> bool {
        self.is_outrun.load(Relaxed)
    }

    /// Runs the next job to its end, unless there is none that can start now. It gives up once
    /// `carry_on` is false. Several threads may call this, and their jobs share one budget.
    pub fn run_next(
        &self,
        store: &Store,
        config: &Config,
        carry_on: impl Fn() -> bool + Sync,
    ) -> bool {
        if !self.has_waiting_jobs() {
            return false;
        }
        let totals = store.totals();
        let mut terms = self.terms(&totals, config);
        let Some((work, bytes)) = self.schedule.lock().start_next(&totals, terms.budget_bytes)
        else {
            return false;
        };
        terms.budget_bytes = bytes;
        match &*work {
            Work::Train(job) => {
                // It holds every keyspace, and with them their models.
                drop(totals);
                self.train((&work, job), store, (config, &terms), &carry_on);
            }
            &Work::Regroup {
                database,
                is_requested,
            } => self.regroup(
                totals,
                (&work, database, is_requested),
                store,
                config,
                &carry_on,
            ),
        }
        true
    }

    pub fn has_waiting_jobs(&self) -> bool {
        !self.schedule.lock().is_idle()
    }

    fn train(
        &self,
        (work, job): (&Arc<Work>, &Job),
        store: &Store,
        (config, terms): (&Config, &Terms),
        carry_on: &(impl Fn() -> bool + Sync),
    ) {
        let (started, before) = (Instant::now(), job.usage(store));
        let is_first = self
            .schedule
            .lock()
            .history(&job.keyspace)
            .status()
            .is_none();
        let outcome = on_own_thread(|| {
            let outcome = job.run(
                store,
                (config, terms),
                Model::try_train,
                &self.trainings,
                carry_on,
            );
            // A model that came with keys from elsewhere has yet to reach those that were here.
            if is_first && outcome.status != Status::Compressed && job.keyspace.model().is_some() {
                store.recode(&job.keyspace, carry_on);
            }
            outcome
        });
        // A panic is recorded too, so that the attempt is not repeated at once.
        let (outcome, after) = (outcome.unwrap_or(Status::Failed.into()), job.usage(store));
        if after.elements > 0 {
            give_back(
                store,
                before.stored_bytes.saturating_sub(after.stored_bytes),
            );
        }
        let mut schedule = self.schedule.lock();
        // One that was emptied while it waited has not been tried.
        if before.tuples() > 0 {
            let history = schedule.history(&job.keyspace);
            history.record(&before, &after, outcome, started, Instant::now());
        }
        schedule.finish(work);
    }

    fn regroup(
        &self,
        before: StoreTotals,
        (work, database, is_requested): (&Arc<Work>, usize, bool),
        store: &Store,
        config: &Config,
        carry_on: &(impl Fn() -> bool + Sync),
    ) {
        let (started, terms) = (Instant::now(), self.terms(&before, config));
        let keys = (before.databases[database].keys as u64)
            .min(SURVEY_KEYS_MAX)
            .min(terms.budget_bytes / SURVEY_KEY_BYTES / 2);
        let regrouped = on_own_thread(|| {
            let scratch = budget::reserve(config, (keys * SURVEY_KEY_BYTES) as usize);
            let regrouped = store.regroup(database, keys as usize, self.scale, carry_on);
            tracing::debug!("regrouping took {} bytes", scratch.peak_bytes());
            regrouped
        });
        let (regrouped, after) = (regrouped.unwrap_or_default(), store.totals());
        let has_moved = !regrouped.receivers.is_empty();
        if has_moved {
            let count = regrouped.receivers.len();
            let time = started.elapsed();
            tracing::info!(
                "moved keys of database {database} into {count} keyspaces in {time:.1?}"
            );
        }

        let mut schedule = self.schedule.lock();
        // Keys that came meanwhile were not in the sample, so they count as growth.
        let filled = (after.keyspaces.iter()).filter(|it| {
            (regrouped.receivers.iter()).any(|filled| Arc::ptr_eq(filled, &it.keyspace))
        });
        for it in before
            .keyspaces
            .iter()
            .filter(|it| it.database == database)
            .chain(filled)
        {
            schedule.note_grouped(it, &terms);
        }
        let grouping = schedule.groupings.entry(database).or_default();
        grouping.record(has_moved, regrouped.is_unfinished, started, Instant::now());
        schedule.finish(work);
        if has_moved {
            schedule.forget_unrequested();
        }
        for keyspace in regrouped.receivers.iter().filter(|_| is_requested) {
            schedule.enqueue_training(keyspace, true);
        }
        self.review_in(&mut schedule, &after, config);
    }

    /// Records the keyspaces loaded from a snapshot as just grouped and trained, so that a restart
    /// repeats neither.
    pub fn resume(&self, totals: &StoreTotals) {
        let (mut schedule, now) = (self.schedule.lock(), Instant::now());
        // An `INFO` during the load has taken them for untrained.
        schedule.forget_unrequested();
        let terms = self.terms(totals, &Config::default());
        for keyspaces in totals.keyspaces.chunk_by(|a, b| a.database == b.database) {
            let mut is_trained = false;
            for it in keyspaces.iter().filter(|it| it.keyspace.model().is_some()) {
                let outcome = Status::Compressed.into();
                (schedule.history(&it.keyspace)).record(&it.usage, &it.usage, outcome, now, now);
                is_trained = true;
            }
            for it in keyspaces.iter().filter(|_| is_trained) {
                schedule.note_grouped(it, &terms);
            }
        }
    }

    /// The stored bytes of the keyspaces whose first training is due or running.
    pub fn untrained_bytes_due(&self, totals: &StoreTotals) -> u64 {
        self.schedule.lock().untrained_bytes_due(totals)
    }

    /// For each keyspace of `totals`.
    pub fn statuses(&self, totals: &StoreTotals, config: &Config) -> Vec<Status> {
        let (mut schedule, terms) = (self.schedule.lock(), self.terms(totals, config));
        self.review_in(&mut schedule, totals, config);
        let status = |it| schedule.status(it, &terms, config.blitz_compression);
        totals.keyspaces.iter().map(status).collect()
    }

    pub fn trainings(&self) -> u64 {
        self.trainings.load(Relaxed)
    }
}

/// Recoded collections shrink in place, and the next training's budget counts on what they freed.
fn give_back(store: &Store, freed_bytes: u64) {
    const FREED_BYTES_MIN: u64 = 1 << 20;
    const TIME_MAX: Duration = Duration::from_secs(10);
    if freed_bytes > FREED_BYTES_MIN.max(crate::memory::heap_bytes() / 8) {
        store.relocate(&mut Relocation::default(), Instant::now() + TIME_MAX);
        crate::memory::thread_cache::renew_all();
        crate::memory::release_free_heap();
    }
}

/// The allocator keeps blocks for a thread until it ends, and those of a job pin half a megabyte of
/// pages. `None` after a panic, which leaves the rows unchanged.
fn on_own_thread<T: Send>(run: impl FnOnce() -> T + Send) -> Option<T> {
    let result = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new()
            .name("training".into())
            .spawn_scoped(scope, run);
        let thread = thread.inspect_err(|error| tracing::warn!("cannot start a training: {error}"));
        thread.ok()?.join().ok()
    });
    crate::memory::release_free_heap();
    result
}
