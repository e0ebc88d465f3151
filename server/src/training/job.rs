//! One training: draw a sample, learn a model, and recode the keyspace if the model pays.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use blitzkv_codec::{Encoder, Error, Model, Sample, TrainOptions};

use super::policy::{Outcome, Terms};
use super::{Status, budget};
use crate::config::Config;
use crate::memory;
use crate::store::{Keyspace, RowUsage, Store};

const SAMPLE_ROWS_MAX: usize = 1 << 17;
/// Between these, a sample is a share of its keyspace: more would improve the model very little.
const SAMPLE_BYTES_MIN: u64 = 4 << 20;
const SAMPLE_BYTES_MAX: u64 = 16 << 20;
const SAMPLE_DIVISOR: u64 = 3;
/// A first look at the values tells their size in a sample, and whether they are worth one.
const PROBE_ROWS_MAX: usize = 256;
const PROBE_BYTES_MAX: usize = 1 << 20;
/// A second, independent sample judges the model, so that memorising the first earns nothing.
const TRIAL_ROWS_MAX: usize = 4096;
const TRIAL_BYTES_MAX: usize = 4 << 20;
/// A smaller saving is not worth recoding every row.
const SAVING_MIN: f64 = 0.03;

/// [`Model::try_train`], except in tests of its failure.
pub(super) type Learner = fn(&Sample, &TrainOptions) -> Result<Model, Error>;

pub(super) struct Job {
    pub keyspace: Arc<Keyspace>,
    pub is_requested: bool,
    /// The most memory that it may still work with, while it runs.
    pub claimed_bytes: AtomicU64,
}

/// The size of a sample.
struct Plan {
    rows: usize,
    row_bytes: usize,
    /// The budget has made it smaller.
    is_tight: bool,
}

impl Plan {
    /// The largest that the budget allows.
    fn new(tuples: u64, raw_bytes: u64, row_bytes: usize, budget_bytes: u64) -> Self {
        let bytes = (raw_bytes / SAMPLE_DIVISOR).clamp(SAMPLE_BYTES_MIN, SAMPLE_BYTES_MAX);
        let wanted = (bytes as usize / row_bytes).min(SAMPLE_ROWS_MAX);
        let mut plan = Self {
            rows: wanted.min(tuples as usize).max(1),
            row_bytes,
            is_tight: false,
        };
        while plan.rows > 1 && plan.work_bytes() as u64 > budget_bytes {
            (plan.rows, plan.is_tight) = (plan.rows * 15 / 16, true);
        }
        plan
    }

    fn bytes(&self) -> usize {
        self.rows * self.row_bytes
    }

    fn work_bytes(&self) -> usize {
        self.bytes() + Model::training_bytes_max(self.bytes(), self.rows)
    }
}

impl Job {
    pub fn new(keyspace: Arc<Keyspace>, is_requested: bool) -> Self {
        Self {
            keyspace,
            is_requested,
            claimed_bytes: AtomicU64::new(0),
        }
    }

    /// About the budget that does not shrink a keyspace's sample, with a margin for the probe's error.
    pub fn wanted_bytes(usage: &RowUsage) -> u64 {
        let row_bytes = (usage.raw_bytes / usage.tuples().max(1)).max(1) as usize;
        let plan = Plan::new(usage.tuples(), usage.raw_bytes, row_bytes, u64::MAX);
        plan.work_bytes() as u64 * 3 / 2
    }

    pub fn usage(&self, store: &Store) -> RowUsage {
        let mut keyspaces = store.totals().keyspaces.into_iter();
        keyspaces
            .find(|it| Arc::ptr_eq(&it.keyspace, &self.keyspace))
            .map(|it| it.usage)
            .unwrap_or_default()
    }

    pub fn run(
        &self,
        store: &Store,
        (config, terms): (&Config, &Terms),
        learn: Learner,
        trainings: &AtomicU64,
        carry_on: &(impl Fn() -> bool + Sync),
    ) -> Outcome {
        let started = Instant::now();
        if self.keyspace.has_old_models() {
            store.recode(&self.keyspace, carry_on);
        }
        let plan = match self.plan(store, terms) {
            Ok(plan) => plan,
            Err(status) => {
                trainings.fetch_add(u64::from(status == Status::Incompressible), Relaxed);
                return status.into();
            }
        };
        self.claimed_bytes.store(plan.work_bytes() as u64, Relaxed);
        let scratch = budget::reserve(config, plan.work_bytes());
        let pattern = self.keyspace.pattern().escape_ascii();
        let model = match self.train(store, (config, terms), learn, &plan) {
            Ok(Some(model)) => model,
            Ok(None) => return Status::Packed.into(),
            Err(error) => {
                tracing::error!(
                    "training {pattern} failed, so its rows and model stay as they are: {error}"
                );
                return Status::Failed.into();
            }
        };
        trainings.fetch_add(1, Relaxed);
        let status = match self.is_requested {
            true => Status::Compressed,
            false => self.judge(store, &model, terms),
        };
        if status != Status::Compressed {
            tracing::info!("a new model for {pattern} would not save memory");
            return status.into();
        }
        if !store.install_model(&self.keyspace, Arc::new(model)) {
            tracing::error!("{pattern} has no room for another model");
            return Status::Failed.into();
        }
        tracing::debug!("training {pattern} took {} bytes", scratch.peak_bytes());
        drop(scratch);
        memory::release_free_heap();
        self.claimed_bytes.store(0, Relaxed);
        store.recode(&self.keyspace, carry_on);
        let usage = self.usage(store);
        tracing::info!(
            "trained {pattern} in {:.1?}: {} values of {} bytes now take {}, and their model {}",
            started.elapsed(),
            usage.tuples(),
            usage.raw_bytes,
            usage.stored_bytes,
            self.keyspace.model_bytes(),
        );
        Outcome {
            status,
            tight_budget_bytes: plan.is_tight.then_some(terms.budget_bytes),
        }
    }

    /// The sample to draw, or why there should be none.
    fn plan(&self, store: &Store, terms: &Terms) -> Result<Plan, Status> {
        let usage = self.usage(store);
        let fraction = fraction_for(&usage, PROBE_ROWS_MAX, PROBE_BYTES_MAX);
        let mut probe = self.draw(store, fraction, PROBE_BYTES_MAX);
        // Values that no model codes may be most of the bytes.
        if probe.rows() == 0 {
            probe = self.draw(store, 1.0, PROBE_BYTES_MAX);
        }
        if probe.rows() == 0 {
            return Err(Status::Packed);
        }
        if !self.is_requested && probe.is_incompressible() {
            return Err(Status::Incompressible);
        }
        let row_bytes = probe.bytes().div_ceil(probe.rows());
        let raw_bytes = (usage.raw_bytes as f64 * terms.scale) as u64;
        Ok(Plan::new(
            usage.tuples(),
            raw_bytes,
            row_bytes,
            terms.budget_bytes,
        ))
    }

    /// `None` if the keyspace has nothing left to learn from.
    fn train(
        &self,
        store: &Store,
        (config, terms): (&Config, &Terms),
        learn: Learner,
        plan: &Plan,
    ) -> Result<Option<Model>, Error> {
        let usage = self.usage(store);
        // The probe's mean may be too low, and a small keyspace should still be drawn whole.
        let bytes_max = plan.bytes() + if plan.is_tight { 0 } else { plan.bytes() / 4 };
        let sample = self.draw(
            store,
            fraction_for(&usage, plan.rows, usize::MAX),
            bytes_max,
        );
        tracing::debug!("sampled {} rows in {} bytes", sample.rows(), sample.bytes());
        let options = TrainOptions {
            learn_structure: config.blitz_learn_structure,
            population_rows: (usage.tuples() as f64 * terms.scale) as u64,
            prefer: config.blitz_prefer.into(),
        };
        (sample.rows() > 0)
            .then(|| learn(&sample, &options))
            .transpose()
    }

    fn draw(&self, store: &Store, fraction: f64, bytes_max: usize) -> Sample {
        let mut sample = Sample::new();
        store.sample(&self.keyspace, fraction, |row| {
            let has_room = sample.bytes() < bytes_max;
            if has_room {
                sample.push(row.fields);
            }
            has_room
        });
        sample
    }

    /// [`Status::Compressed`] if the model pays.
    fn judge(&self, store: &Store, model: &Model, terms: &Terms) -> Status {
        let usage = self.usage(store);
        let (mut encoder, mut code) = (Encoder::default(), Vec::new());
        let (mut old_bytes, mut new_bytes) = (0, 0);
        let fraction = fraction_for(&usage, TRIAL_ROWS_MAX, TRIAL_BYTES_MAX);
        store.sample(&self.keyspace, fraction, |row| {
            code.clear();
            model.encode(row.fields, &mut encoder, &mut code);
            old_bytes += row.stored_bytes;
            new_bytes += code.len().min(row.plain_bytes);
            true
        });
        let pays = |new_model_bytes: usize, old_model_bytes: usize| {
            let total = |bytes: usize| bytes as f64 / fraction * terms.scale;
            total(new_bytes) + (new_model_bytes as f64)
                < (total(old_bytes) + old_model_bytes as f64) * (1.0 - SAVING_MIN)
        };
        if pays(model.memory_bytes(), self.keyspace.model_bytes()) {
            Status::Compressed
        } else if pays(0, 0) {
            Status::SmallKeyspace
        } else {
            Status::Incompressible
        }
    }
}

/// The share of a keyspace that holds at most this many rows and raw bytes.
fn fraction_for(usage: &RowUsage, rows_max: usize, bytes_max: usize) -> f64 {
    let by_rows = rows_max as f64 / usage.tuples().max(1) as f64;
    by_rows
        .min(bytes_max as f64 / usage.raw_bytes.max(1) as f64)
        .min(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{ShardSet, Ttl};

    #[test]
    fn a_sample_fills_its_budget_and_no_more() {
        for row_bytes in [8, 300, 50_000] {
            for budget_bytes in [8 << 20, 16 << 20] {
                let plan = Plan::new(1 << 30, 1 << 40, row_bytes, budget_bytes);
                let share = plan.work_bytes() as f64 / budget_bytes as f64;
                assert!(plan.is_tight && (0.85..=1.0).contains(&share), "{share}");
            }
        }
        assert!(!Plan::new(1000, 100_000, 100, 8 << 20).is_tight);
    }

    #[test]
    fn a_model_that_does_not_load_is_logged_and_the_old_one_stays() {
        let store = Box::<Store>::default();
        for number in 0..300 {
            let key = format!("user:{number}").into_bytes();
            let mut locked = store.lock(ShardSet::of(&key), 0);
            locked
                .entry(&key)
                .set_string(b"the same text in every row", Ttl::Set(None));
        }
        let mut keyspaces = store.totals().keyspaces.into_iter();
        let keyspace = keyspaces.find(|it| it.usage.rows() > 100).unwrap().keyspace;
        // A requested job installs whatever model it gets, even one that does not pay.
        let job = Job::new(keyspace, true);
        let (config, trainings) = (Config::default(), AtomicU64::new(0));
        let terms = Terms {
            threshold: 1,
            scale: 1.0,
            budget_bytes: u64::MAX,
        };
        let run = |learn| (job.run(&store, (&config, &terms), learn, &trainings, &|| true)).status;
        assert_eq!(run(Model::try_train), Status::Compressed);
        let (model, usage) = (job.keyspace.model().unwrap(), job.usage(&store));
        assert!(usage.compressed_rows() > 0);

        let log = tempfile::NamedTempFile::new().unwrap();
        let subscriber = tracing_subscriber::fmt()
            .with_writer(log.reopen().unwrap())
            .finish();
        let status = tracing::subscriber::with_default(subscriber, || {
            run(|_, _| Model::from_bytes(b"not a model"))
        });

        assert_eq!(status, Status::Failed);
        assert!(Arc::ptr_eq(&model, &job.keyspace.model().unwrap()));
        assert_eq!(job.usage(&store).stored_bytes, usage.stored_bytes);
        assert_eq!(trainings.load(Relaxed), 1);
        let log = std::fs::read_to_string(log.path()).unwrap();
        assert!(
            log.contains("training user:* failed") && log.contains("damaged"),
            "{log}"
        );
    }
}
