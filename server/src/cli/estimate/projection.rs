//! Stores a sample, trains on it, and scales what it takes up to all the keys.

use std::collections::BTreeMap;
use std::iter::Sum;
use std::sync::Arc;
use std::time::Duration;

use blitzkv_codec::Model;

use super::sample::{Sample, SampledKey};
use super::{Failure, progress};
use crate::config::Config;
use crate::formats::rdb::{self, DumpError};
use crate::formats::snapshot::put_key;
use crate::store::{OnExpiry, ShardSet, Store};
use crate::training::{Status, Trainer};

/// What a keyspace, or several, would come to.
#[derive(Clone, Copy, Default)]
pub(super) struct Share {
    pub keys: f64,
    pub compressed_keys: f64,
    /// Keys and values as clients sent them.
    pub raw_bytes: f64,
    /// In the server that was sampled.
    pub present_bytes: f64,
    /// In BlitzKV.
    pub bytes: f64,
    /// The part of that which is models.
    pub model_bytes: f64,
}

impl Share {
    fn add(&mut self, other: Self, weight: f64) {
        self.keys += other.keys * weight;
        self.compressed_keys += other.compressed_keys * weight;
        self.raw_bytes += other.raw_bytes * weight;
        self.present_bytes += other.present_bytes * weight;
        self.bytes += other.bytes * weight;
        self.model_bytes += other.model_bytes * weight;
    }
}

impl Sum for Share {
    fn sum<I: Iterator<Item = Self>>(shares: I) -> Self {
        let mut total = Self::default();
        shares.for_each(|share| total.add(share, 1.0));
        total
    }
}

/// More than servers are usually given, and few enough to walk often.
const DATABASES: usize = 256;

pub(super) struct Projection {
    store: Box<Store>,
    /// By database and pattern.
    pub keyspaces: BTreeMap<(usize, Vec<u8>), Share>,
    /// Those that the server's policy leaves uncompressed.
    pub reasons: BTreeMap<(usize, Vec<u8>), Status>,
    pub models: BTreeMap<(usize, Vec<u8>), Arc<Model>>,
    /// What could not be stored, and in how many keys.
    pub unsupported: BTreeMap<String, f64>,
}

impl Default for Projection {
    fn default() -> Self {
        Self {
            store: Box::new(Store::new(DATABASES)),
            keyspaces: BTreeMap::new(),
            reasons: BTreeMap::new(),
            models: BTreeMap::new(),
            unsupported: BTreeMap::new(),
        }
    }
}

impl Projection {
    /// Counts a key with a weight of one, then removes it from the store to bound memory.
    pub fn add_exactly(&mut self, entry: &rdb::Entry) -> Result<(), Failure> {
        if let Some(raw_bytes) = self.put(entry, 1.0)? {
            let database = entry.database as usize;
            self.store.recode_collections(|| true);
            self.count(
                database,
                &entry.key,
                Share {
                    raw_bytes,
                    ..Share::default()
                },
                1.0,
            );
            self.store
                .lock(ShardSet::of(&entry.key), database)
                .peek(&entry.key)
                .remove();
        }
        Ok(())
    }

    /// A model codes the rows that it was trained on best. So unless the sample is all there is, a
    /// third of it is stored only after training, and that third stands for the keys not sampled.
    pub fn add_sample(&mut self, sample: &Sample) -> Result<(), Failure> {
        let population: f64 = sample.keys.iter().map(|key| key.weight).sum();
        let is_whole = sample.keys.iter().all(|key| key.weight == 1.0);
        let unseen_count = if is_whole {
            0
        } else {
            sample.keys.len().div_ceil(3)
        };
        let (unseen, seen) = sample.keys.split_at(unseen_count);

        let bar = progress("Training", 3);
        bar.enable_steady_tick(Duration::from_millis(500));
        let (seen_raw_bytes, large_raw_bytes) = (self.put_all(seen)?, self.put_all(&sample.large)?);
        bar.inc(1);
        self.train(population.max(1.0) / seen.len().max(1) as f64);
        bar.inc(1);
        let unseen_raw_bytes = self.put_all(unseen)?;
        self.store.recode_collections(|| true);

        // Keys that were trained on get a weight of one: a server also codes only its sample that well.
        let unseen_weight: f64 = unseen.iter().map(|key| key.weight).sum();
        let scale = (population - seen.len() as f64) / unseen_weight;
        let seen = seen.iter().zip(seen_raw_bytes).map(|pair| (pair, 1.0));
        let unseen = unseen
            .iter()
            .zip(unseen_raw_bytes)
            .map(|pair| (pair, pair.0.weight * scale));
        let large = sample.large.iter().zip(large_raw_bytes);
        let large = large.map(|pair| (pair, pair.0.weight));
        for ((key, raw_bytes), weight) in seen.chain(unseen).chain(large) {
            let Some(raw_bytes) = raw_bytes else { continue };
            let known = Share {
                raw_bytes,
                present_bytes: key.present_bytes as f64,
                ..Share::default()
            };
            self.count(key.database as usize, &key.key, known, weight);
        }
        for counted in self.store.totals().keyspaces {
            let name = (counted.database, counted.keyspace.pattern().to_vec());
            let share = self.keyspaces.entry(name.clone()).or_default();
            share.model_bytes = counted.keyspace.model_bytes() as f64;
            share.bytes += share.model_bytes;
            self.models
                .extend(counted.keyspace.model().map(|it| (name, it)));
        }
        Ok(())
    }

    /// Runs a server's trainer until it has come to rest, as if there were `scale` times the keys.
    fn train(&mut self, scale: f64) {
        let (trainer, config) = (Trainer::for_sample(scale), Config::default());
        while trainer.review(&self.store.totals(), &config) > 0 {
            if !trainer.run_next(&self.store, &config, || true) {
                std::thread::sleep(Duration::from_millis(20));
            }
        }
        let totals = self.store.totals();
        let statuses = totals
            .keyspaces
            .iter()
            .zip(trainer.statuses(&totals, &config));
        self.reasons = statuses
            .filter(|it| it.1 != Status::Compressed)
            .map(|(it, status)| ((it.database, it.keyspace.pattern().to_vec()), status))
            .collect();
    }

    /// Returns the raw size of each key that could be stored.
    fn put_all(&mut self, keys: &[SampledKey]) -> Result<Vec<Option<f64>>, Failure> {
        let put_one = |key: &SampledKey| match rdb::read_dump(&key.payload) {
            Ok(value) => {
                let SampledKey {
                    database,
                    expiry_ms,
                    ..
                } = *key;
                self.put(
                    &rdb::Entry {
                        database,
                        key: key.key.clone(),
                        expiry_ms,
                        value,
                    },
                    key.weight,
                )
            }
            Err(DumpError::Unsupported(what)) => {
                *self.unsupported.entry(what).or_default() += key.weight;
                Ok(None)
            }
            Err(_) => Err(
                "the server's DUMP payloads are of a version or form that BlitzKV cannot read"
                    .into(),
            ),
        };
        keys.iter().map(put_one).collect()
    }

    fn put(&mut self, entry: &rdb::Entry, weight: f64) -> Result<Option<f64>, Failure> {
        if entry.database >= DATABASES as u64 {
            *self
                .unsupported
                .entry(format!("a database above {}", DATABASES - 1))
                .or_default() += weight;
            return Ok(None);
        }
        put_key(&self.store, entry)?;
        Ok(Some((entry.key.len() + entry.value.total_bytes()) as f64))
    }

    /// Adds what a stored key takes to what is already `known` of it.
    fn count(&mut self, database: usize, key: &[u8], known: Share, weight: f64) {
        let mut db = self.store.lock(ShardSet::of(key), database);
        db.clock.on_expiry = OnExpiry::Ignore;
        let mut entry = db.peek(key);
        let is_compressed = entry.encoding_name() == Some("blitzcrank")
            || matches!(entry.value(), Ok(Some(value)) if value.contents().size().is_compressed);
        let Some((pattern, bytes)) = entry.keyspace_pattern().zip(entry.memory_bytes()) else {
            return;
        };
        let share = Share {
            keys: 1.0,
            compressed_keys: f64::from(is_compressed),
            bytes: bytes as f64,
            ..known
        };
        self.keyspaces
            .entry((database, pattern.to_vec()))
            .or_default()
            .add(share, weight);
    }
}
