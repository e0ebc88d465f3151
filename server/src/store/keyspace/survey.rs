//! Draws the sample of keys that a database's routes are learned from.

use std::sync::Arc;

use blitzkv_codec::{Field, RowBuffer};
use parking_lot::MutexGuard;

use super::{KEYSPACES_MAX, Keyspace, KeyspaceId, SharedRegistry};
use crate::store::Store;
use crate::store::keys::learn::{SampledKey, Shape, Size};
use crate::store::keys::{Pattern, ROUTED_KEY_BYTES_MAX};
use crate::store::shard::partition::{Found, Partition};
use crate::store::shard::record::{Head, PLAIN};
use crate::value::{Sampler, Value};

/// Even a small keyspace shows this many keys.
const KEYSPACE_KEYS_MIN: f64 = 32.0;
/// A collection with this share of its database's bytes is always drawn, as several keys.
const HEAVY_DIVISOR: u64 = 64;
const HEAVY_DRAWS: usize = 16;
/// A longer code is not decoded just for its shape.
const DECODED_BYTES_MAX: usize = 512;
/// The work of one hold of a shard's lock: a record passed over is one, and a key drawn is more.
const SLICE_WORK: usize = 4096;
const DRAW_WORK: usize = 32;

#[derive(Default)]
pub(super) struct Survey {
    pub keys: Vec<SampledKey>,
    /// For each key its keyspace, and its size there.
    pub places: Vec<(Arc<Keyspace>, usize)>,
}

/// The part of the sample that one keyspace gives.
#[derive(Clone)]
struct Stratum {
    keyspace: Arc<Keyspace>,
    fraction: f64,
    raw_per_stored_byte: f64,
    may_have_heavy: bool,
    /// Both leave out heavy collections.
    keys: usize,
    drawn: usize,
}

struct Surveyor {
    strata: Vec<Option<Stratum>>,
    heavy_bytes_min: usize,
    survey: Survey,
    /// For each key of the survey, whether it stands for itself alone.
    is_heavy: Vec<bool>,
    /// Keys whose elements are read once the lock is gone.
    collections: Vec<(usize, Arc<Value>)>,
    decoded: RowBuffer,
}

impl Store {
    /// About `keys_max` keys, and more for small keyspaces. Each key of the store stands for `scale`.
    pub(super) fn survey(
        &self,
        (database, registry): (usize, &SharedRegistry),
        keys_max: usize,
        scale: f64,
    ) -> Survey {
        let mut surveyor = self.surveyor(database, keys_max);
        for shard in &self.shards {
            let mut shard = shard.lock();
            let declared = shard.workspace.declared.clone();
            let Some((partition, _)) = shard.partition_of(registry) else {
                continue;
            };
            let (mut quotas, mut cursor) = (surveyor.quotas(partition), 0);
            while let Some((partition, _)) = shard.partition_of(registry) {
                cursor = surveyor.read_slice(partition, &declared, &mut quotas, cursor);
                MutexGuard::unlocked_fair(&mut shard, || surveyor.read_collections());
                if cursor == 0 {
                    break;
                }
            }
        }
        surveyor.weigh(scale)
    }

    fn surveyor(&self, database: usize, keys_max: usize) -> Surveyor {
        let mut totals = self.totals();
        totals.keyspaces.retain(|it| it.database == database);
        let fraction = keys_max as f64 / totals.databases[database].keys.max(1) as f64;
        let raw_bytes: u64 = totals.keyspaces.iter().map(|it| it.usage.raw_bytes).sum();
        let heavy_bytes_min = (raw_bytes / HEAVY_DIVISOR).max(Keyspace::MODEL_BYTES_MIN);
        let mut strata = vec![None; KEYSPACES_MAX];
        for it in totals.keyspaces {
            let id = usize::from(it.keyspace.id);
            strata[id] = Some(Stratum {
                keyspace: it.keyspace,
                fraction: fraction.max(KEYSPACE_KEYS_MIN / it.keys as f64).min(1.0),
                raw_per_stored_byte: it.usage.raw_bytes as f64
                    / it.usage.stored_bytes.max(1) as f64,
                may_have_heavy: it.usage.elements > 0 && it.usage.raw_bytes >= heavy_bytes_min,
                keys: it.keys,
                drawn: 0,
            });
        }
        Surveyor {
            strata,
            heavy_bytes_min: heavy_bytes_min as usize,
            survey: Survey::default(),
            is_heavy: Vec::new(),
            collections: Vec::new(),
            decoded: RowBuffer::default(),
        }
    }
}

impl Surveyor {
    /// How many keys to draw from each keyspace of this partition.
    fn quotas(&self, partition: &Partition) -> [usize; KEYSPACES_MAX] {
        let mut quotas = [0; KEYSPACES_MAX];
        for share in partition.keyspaces.iter() {
            let id = usize::from(share.keyspace.id);
            let fraction = self.strata[id].as_ref().map_or(0.0, |it| it.fraction);
            quotas[id] = (share.keys as f64 * fraction + fastrand::f64()) as usize;
        }
        quotas
    }

    /// Hashing has shuffled the keys, so the first of each keyspace are a random sample.
    fn read_slice(
        &mut self,
        partition: &Partition,
        declared: &[Pattern],
        quotas: &mut [usize; KEYSPACES_MAX],
        mut cursor: u64,
    ) -> u64 {
        let seeks_heavy = self.strata.iter().flatten().any(|it| it.may_have_heavy);
        let mut work = 0;
        while seeks_heavy || quotas.iter().any(|&quota| quota > 0) {
            let bucket;
            (bucket, cursor) = partition.table.scan_step(cursor);
            work += 1;
            for (position, record) in partition.table.records_in(bucket) {
                let id = Head::read(record).0.keyspace;
                let quota = &mut quotas[usize::from(id)];
                work += 1;
                let is_sought = |it: &&Stratum| *quota > 0 || it.may_have_heavy;
                if self.stratum(partition, id).filter(is_sought).is_none() {
                    continue;
                }
                let found = partition.parse(position, record);
                let is_heavy = partition.held_value(&found).is_some_and(|value| {
                    let size = value.contents().size();
                    size.elements > 0 && size.raw.bytes() >= self.heavy_bytes_min
                });
                if is_heavy || *quota > 0 {
                    *quota -= usize::from(!is_heavy);
                    work += DRAW_WORK;
                    self.draw(partition, declared, &found, is_heavy);
                }
            }
            if cursor == 0 || work >= SLICE_WORK {
                return cursor;
            }
        }
        0
    }

    /// A keyspace's number may have gone to another since the survey began.
    fn stratum(&self, partition: &Partition, id: KeyspaceId) -> Option<&Stratum> {
        let stratum = self.strata[usize::from(id)].as_ref();
        stratum.filter(|it| Arc::ptr_eq(&it.keyspace, &partition.keyspaces.get(id).keyspace))
    }

    fn draw(&mut self, partition: &Partition, declared: &[Pattern], found: &Found, is_heavy: bool) {
        let Some(stratum) = &mut self.strata[usize::from(found.head.keyspace)] else {
            return;
        };
        match is_heavy {
            true => stratum.keys = stratum.keys.saturating_sub(1),
            false => stratum.drawn += 1,
        }
        let (key, kind) = (partition.key(found), partition.kind(found));
        if key.len() > ROUTED_KEY_BYTES_MAX || declared.iter().any(|it| it.split(&key).is_some()) {
            return;
        }
        let stored_bytes = partition.value_bytes(found).len();
        let (mut shape, mut tuples) = (Shape::large(kind), 1);
        let mut raw_bytes = stored_bytes as f64 * stratum.raw_per_stored_byte;
        if let Some(value) = partition.held_value(found) {
            let size = value.contents().size();
            (tuples, raw_bytes) = (size.elements.max(1), size.raw.bytes() as f64);
            if size.elements > 0 {
                let value = partition.held[partition.held_number(found)].value.clone();
                self.collections.push((self.survey.keys.len(), value));
            }
        } else if (found.head.generation == PLAIN || stored_bytes <= DECODED_BYTES_MAX)
            && let Ok(row) = partition.row(partition.cache_hash(found), found, &mut self.decoded)
        {
            shape = Shape::of(kind, &row.fields());
            raw_bytes = row.raw_size().bytes() as f64;
        }
        let draws = if is_heavy { HEAVY_DRAWS } else { 1 };
        for _ in 0..draws {
            self.survey.keys.push(SampledKey {
                key: key.as_slice().into(),
                shape: shape.clone(),
                size: Size {
                    keys: 1.0,
                    tuples: tuples as f64,
                    raw_bytes,
                },
            });
            let packed_bytes = found.value_start - found.key_start;
            (self.survey.places).push((stratum.keyspace.clone(), packed_bytes));
            self.is_heavy.push(is_heavy);
        }
    }

    /// Gives each draw of a collection the shape of one of its elements.
    fn read_collections(&mut self) {
        for (first, value) in self.collections.drain(..) {
            let draws = if self.is_heavy[first] { HEAVY_DRAWS } else { 1 };
            let mut keys = self.survey.keys[first..][..draws].iter_mut();
            let visit = &mut |fields: &[Field], _| {
                if let Some(key) = keys.next() {
                    key.shape = Shape::of(value.kind(), fields);
                }
                keys.len() > 0
            };
            if let Some(elements) = value.contents().elements() {
                let fraction = 1.0;
                elements.sample(&mut Sampler { fraction, visit });
            }
        }
    }

    fn weigh(mut self, scale: f64) -> Survey {
        let Survey { keys, places } = &mut self.survey;
        for ((key, (keyspace, _)), is_heavy) in keys.iter_mut().zip(places).zip(self.is_heavy) {
            let weight = match &self.strata[usize::from(keyspace.id)] {
                Some(it) if !is_heavy => scale * it.keys as f64 / it.drawn as f64,
                _ => 1.0 / HEAVY_DRAWS as f64,
            };
            key.size = Size {
                keys: weight,
                tuples: weight * key.size.tuples,
                raw_bytes: weight * key.size.raw_bytes,
            };
        }
        self.survey
    }
}
