//! One training: draw a sample, learn a model, and recode the keyspace if the model pays.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use blitzkv_codec::{Encoder, Error, Model, Sample, TrainOptions};

use super::budget;
use crate::config::Config;
use crate::memory;
use crate::store::{Keyspace, RowUsage, Store};

const SAMPLE_ROWS_MAX: usize = 1 << 17;
const SAMPLE_BYTES_MAX: usize = 16 << 20;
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
}

impl Job {
    pub fn usage(&self, store: &Store) -> RowUsage {
        let mut keyspaces = store.totals().keyspaces.into_iter();
        keyspaces
            .find(|it| Arc::ptr_eq(&it.keyspace, &self.keyspace))
            .map(|it| it.usage)
            .unwrap_or_default()
    }

    /// Returns whether a new model is in use.
    pub fn run(
        &self,
        store: &Store,
        config: &Config,
        learn: Learner,
        trainings: &AtomicU64,
        carry_on: &impl Fn() -> bool,
    ) -> bool {
        let started = Instant::now();
        if self.keyspace.has_old_models() {
            store.recode(&self.keyspace, carry_on);
        }
        let (scratch, sample_bytes_max) =
            budget::reserve(config, SAMPLE_BYTES_MAX, self.usage(store).raw_bytes);
        let pattern = self.keyspace.pattern().escape_ascii();
        let model = match self.train(store, config, learn, sample_bytes_max) {
            Ok(Some(model)) => model,
            Ok(None) => return false,
            Err(error) => {
                tracing::error!(
                    "training {pattern} failed, so its rows and model stay as they are: {error}"
                );
                return false;
            }
        };
        trainings.fetch_add(1, Relaxed);
        let is_kept = (self.is_requested || self.pays(store, &model))
            && store.install_model(&self.keyspace, Arc::new(model));
        tracing::debug!("training {pattern} took {} bytes", scratch.peak_bytes());
        drop(scratch);
        if !is_kept {
            tracing::info!("a new model for {pattern} would not save memory");
            return false;
        }
        memory::release_free_heap();
        store.recode(&self.keyspace, carry_on);
        let usage = self.usage(store);
        tracing::info!(
            "trained {pattern} in {:.1?}: {} rows of {} bytes now take {}, and their model {}",
            started.elapsed(),
            usage.rows(),
            usage.raw_bytes,
            usage.stored_bytes,
            self.keyspace.model_bytes(),
        );
        true
    }

    /// `None` if the keyspace has no rows to learn from.
    fn train(
        &self,
        store: &Store,
        config: &Config,
        learn: Learner,
        bytes_max: usize,
    ) -> Result<Option<Model>, Error> {
        let usage = self.usage(store);
        // A sample stores each field name once, so the size of a row in it is measured on a small one.
        let probe_bytes_max = TRIAL_BYTES_MAX.min(bytes_max);
        let probe = self.draw(
            store,
            fraction_for(&usage, 256, probe_bytes_max),
            probe_bytes_max,
        );
        let rows_max =
            SAMPLE_ROWS_MAX.min(bytes_max / (probe.bytes() / probe.rows().max(1)).max(1));
        drop(probe);
        let sample = self.draw(store, fraction_for(&usage, rows_max, usize::MAX), bytes_max);
        tracing::debug!("sampled {} rows in {} bytes", sample.rows(), sample.bytes());
        let options = TrainOptions {
            learn_structure: config.blitz_learn_structure,
            population_rows: usage.rows(),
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

    fn pays(&self, store: &Store, model: &Model) -> bool {
        let usage = self.usage(store);
        let (mut encoder, mut code) = (Encoder::default(), Vec::new());
        let (mut rows, mut old_bytes, mut new_bytes) = (0usize, 0, 0);
        store.sample(
            &self.keyspace,
            fraction_for(&usage, TRIAL_ROWS_MAX, TRIAL_BYTES_MAX),
            |row| {
                code.clear();
                model.encode(row.fields, &mut encoder, &mut code);
                rows += 1;
                old_bytes += row.stored_bytes;
                new_bytes += code.len().min(row.plain_bytes);
                true
            },
        );
        let total = |row_bytes: usize, model_bytes: usize| {
            row_bytes as f64 / rows.max(1) as f64 * usage.rows() as f64 + model_bytes as f64
        };
        total(new_bytes, model.memory_bytes())
            < total(old_bytes, self.keyspace.model_bytes()) * (1.0 - SAVING_MIN)
    }
}

/// The share of a keyspace that holds at most this many rows and raw bytes.
fn fraction_for(usage: &RowUsage, rows_max: usize, bytes_max: usize) -> f64 {
    let by_rows = rows_max as f64 / usage.rows().max(1) as f64;
    by_rows
        .min(bytes_max as f64 / usage.raw_bytes.max(1) as f64)
        .min(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{ShardSet, Ttl};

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
        let job = Job {
            keyspace,
            is_requested: true,
        };
        let (config, trainings) = (Config::default(), AtomicU64::new(0));
        let run = |learn: Learner| job.run(&store, &config, learn, &trainings, &|| true);
        assert!(run(Model::try_train));
        let (model, usage) = (job.keyspace.model().unwrap(), job.usage(&store));
        assert!(usage.compressed_rows() > 0);

        let log = tempfile::NamedTempFile::new().unwrap();
        let subscriber = tracing_subscriber::fmt()
            .with_writer(log.reopen().unwrap())
            .finish();
        let is_kept = tracing::subscriber::with_default(subscriber, || {
            run(|_, _| Model::from_bytes(b"not a model"))
        });

        assert!(!is_kept);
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
