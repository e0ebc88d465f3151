//! The store's side of training: samples out, a model in, rows recoded. All of it runs in short
//! slices between which the shard is handed to waiting requests.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use blitzkv_codec::{Field, Model, RowBuffer};
use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;

use super::Keyspace;
use crate::store::row::buffers::Buffers;
use crate::store::shard::partition::Partition;
use crate::store::shard::record::{Form, GENERATIONS, Head};
use crate::store::shard::{Shard, Workspace};

use crate::store::{Store, row};
use crate::value::{RawSize, Sampler};

/// The work of one slice, in bytes of records and rows.
const SLICE_BYTES: usize = 32 << 10;
/// What passing over a record counts for.
const VISIT_BYTES: usize = 8;
/// A recoding that would take one thread longer gets several.
const RECODING_PATIENCE: Duration = Duration::from_millis(250);

/// A row that was drawn for training.
pub struct SampledRow<'a> {
    pub fields: &'a [Field<'a>],
    /// What it takes now.
    pub stored_bytes: usize,
    /// What it would take uncompressed.
    pub plain_bytes: usize,
}

impl Store {
    /// Shows `visit` about `fraction` of the keyspace's rows and elements, chosen at random. It may return false
    /// to skip the rest of the shard or collection.
    pub fn sample(
        &self,
        keyspace: &Arc<Keyspace>,
        fraction: f64,
        mut visit: impl FnMut(SampledRow) -> bool,
    ) {
        self.sample_rows(keyspace, fraction, &mut visit);
        let visit = &mut |fields: &[Field], stored_bytes| {
            let form = if fields.len() == 1 {
                Form::String
            } else {
                Form::Hash
            };
            let plain_bytes = row::plain_bytes_min(form, fields.len(), RawSize::of(fields));
            visit(SampledRow {
                fields,
                stored_bytes,
                plain_bytes,
            })
        };
        self.sample_elements(keyspace, &mut Sampler { fraction, visit });
    }

    fn sample_rows(
        &self,
        keyspace: &Arc<Keyspace>,
        fraction: f64,
        mut visit: impl FnMut(SampledRow) -> bool,
    ) {
        let mut decoded = RowBuffer::default();
        for shard in &self.shards {
            let mut shard = shard.lock();
            let Some((partition, _)) = shard.holder_of(keyspace) else {
                continue;
            };
            let mut rows_left = (partition.keyspaces.get(keyspace.id).usage.rows() as f64
                * fraction
                + fastrand::f64()) as u64;
            // Hashing has already shuffled the rows, so a run of buckets is a random sample.
            let first = fastrand::usize(..partition.table.bucket_count());
            let mut buckets = first..first + partition.table.bucket_count();
            while rows_left > 0
                && !buckets.is_empty()
                && let Some((partition, _)) = shard.holder_of(keyspace)
            {
                let mut work_bytes = 0;
                while work_bytes < SLICE_BYTES
                    && rows_left > 0
                    && let Some(bucket) = buckets.next()
                {
                    for (position, record) in partition
                        .table
                        .records_in(bucket % partition.table.bucket_count())
                    {
                        work_bytes += VISIT_BYTES;
                        if rows_left == 0 || !is_row_of(keyspace, record) {
                            continue;
                        }
                        let found = partition.parse(position, record);
                        let hash = partition.cache_hash(&found);
                        let Ok(row) = partition.row(hash, &found, &mut decoded) else {
                            continue;
                        };
                        let plain_bytes =
                            row::plain_bytes_min(found.head.form, row.len(), row.raw_size());
                        let stored_bytes = record.len() - found.value_start;
                        let wants_more = visit(SampledRow {
                            fields: &row.fields(),
                            stored_bytes,
                            plain_bytes,
                        });
                        rows_left = if wants_more { rows_left - 1 } else { 0 };
                        work_bytes += plain_bytes;
                    }
                }
                MutexGuard::bump(&mut shard);
            }
        }
    }

    /// Codes new writes under `model` from now on. False if too many older ones await recoding.
    pub fn install_model(&self, keyspace: &Arc<Keyspace>, model: Arc<Model>) -> bool {
        let is_added = keyspace.add_model(model);
        self.spread_models(keyspace);
        is_added
    }

    /// Brings every row and element under the current model and frees the older ones, unless `carry_on` says
    /// to stop first.
    pub fn recode(&self, keyspace: &Arc<Keyspace>, carry_on: impl Fn() -> bool + Sync) {
        let rows_by_generation = Mutex::new([0; GENERATIONS]);
        let is_cut_short = AtomicBool::new(false);
        self.share_shards(RECODING_PATIENCE, |number| {
            let (mut cursor, mut buffers) = (0, Buffers::default());
            loop {
                if is_cut_short.load(Relaxed) || !carry_on() {
                    return is_cut_short.store(true, Relaxed);
                }
                let mut shard = self.shards[number].lock();
                let Some((partition, workspace)) = shard.holder_of(keyspace) else {
                    return;
                };
                cursor = recode_slice(partition, workspace, &mut buffers, keyspace, cursor);
                if cursor == 0 {
                    // Only the current generation gains rows, so an empty older one stays empty.
                    let usage = &partition.keyspaces.get(keyspace.id).usage;
                    for (generation, rows) in rows_by_generation.lock().iter_mut().enumerate() {
                        *rows += usage.rows_in(generation);
                    }
                    return shard.share_cache();
                }
                MutexGuard::unlock_fair(shard);
            }
        });
        if is_cut_short.into_inner() {
            return;
        }
        let mut models = keyspace.models.lock();
        for (generation, rows) in rows_by_generation.into_inner().into_iter().enumerate() {
            if rows == 0 && generation != models.current {
                models.by_generation[generation] = None;
            }
        }
        drop(models);
        self.spread_models(keyspace);
        self.recode_collections(carry_on);
    }

    pub(super) fn spread_models(&self, keyspace: &Arc<Keyspace>) {
        for shard in &self.shards {
            let mut shard = shard.lock();
            for partition in shard.partitions.iter_mut().flatten() {
                if let Some(share) = partition.keyspaces.share_of(keyspace) {
                    share.models = keyspace.models.lock().clone();
                }
            }
        }
    }
}

impl Shard {
    /// The partition that has `keyspace`. It is sought anew for each slice, since databases can be
    /// swapped or flushed in between.
    pub(in crate::store) fn holder_of(
        &mut self,
        keyspace: &Arc<Keyspace>,
    ) -> Option<(&mut Partition, &mut Workspace)> {
        let mut partitions = self.partitions.iter_mut().flatten();
        let partition = partitions.find_map(|it| {
            it.keyspaces
                .share_of(keyspace)
                .is_some()
                .then_some(&mut **it)
        })?;
        Some((partition, &mut self.workspace))
    }
}

fn is_row_of(keyspace: &Keyspace, record: &[u8]) -> bool {
    let (head, _) = Head::read(record);
    head.keyspace == keyspace.id && head.form != Form::Held
}

fn recode_slice(
    partition: &mut Partition,
    workspace: &mut Workspace,
    buffers: &mut Buffers,
    keyspace: &Keyspace,
    mut cursor: u64,
) -> u64 {
    let current = partition.keyspaces.get(keyspace.id).models.current;

    let mut work_bytes = 0;
    while work_bytes < SLICE_BYTES {
        let (bucket, next) = partition.table.scan_step(cursor);
        let is_stale = |record: &[u8]| {
            let (head, _) = Head::read(record);
            head.keyspace == keyspace.id && (head.form == Form::Held || head.generation != current)
        };
        // Recoding moves the records of a bucket but keeps their order.
        let stale: SmallVec<[bool; 32]> = partition
            .table
            .records_in(bucket)
            .map(|(_, record)| is_stale(record))
            .collect();
        work_bytes += VISIT_BYTES * stale.len();
        for slot in (0..stale.len()).filter(|&slot| stale[slot]) {
            let Some((position, record)) = partition.table.records_in(bucket).nth(slot) else {
                break;
            };
            let found = partition.parse(position, record);
            if let Some(value) = partition.held_value(&found) {
                work_bytes += value.contents().size().raw.bytes();
                if !partition.visit(workspace, buffers, 0, found, |it| it.recode_held()) {
                    partition.recoding.enqueue(partition.key(&found));
                }
                continue;
            }
            let hash = partition.cache_hash(&found);
            match partition.recode(workspace, buffers, hash, found, true) {
                Ok(raw_bytes) => work_bytes += raw_bytes,
                Err(_) => tracing::error!("a stored row cannot be decoded, so its model is kept"),
            }
        }
        cursor = next;
        if cursor == 0 {
            break;
        }
    }
    cursor
}
