//! Gets ready for the keys of a pipeline: loads their buckets into the processor's cache, and reads
//! their coded rows side by side. The cache misses then overlap, where one by one they would be
//! most of a command's time.
//!
//! All of it is a hint. It never waits for a shard, and a row that changes before its command runs
//! is simply read again.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use blitzkv_codec::{Model, RowBuffer};
use smallvec::SmallVec;

use crate::memory::prefetch;
use crate::store::row::patch::Patch;
use crate::store::shard::partition::Partition;
use crate::store::shard::record::{Head, PLAIN};
use crate::store::{HashedKey, Locked, Store, keys};

/// The most keys that one look ahead takes.
pub const LOOK_AHEAD_KEYS: usize = Model::AHEAD_ROWS;
const LINE_BYTES: usize = 64;
const CACHED_LINES_MAX: usize = 6;

/// How much of a key a command uses.
#[derive(Clone, Copy)]
pub enum Need<'a> {
    Record,
    /// One value of a compressed hash.
    Field(&'a [u8]),
    /// A new value for that field.
    Change(&'a [u8]),
    /// All its values.
    Row,
}

/// A key that a command is about to use.
#[derive(Clone, Copy)]
pub struct Upcoming<'a> {
    hash: u64,
    need: Need<'a>,
}

impl<'a> Upcoming<'a> {
    #[inline]
    pub fn new(key: HashedKey, need: Need<'a>) -> Self {
        Self {
            hash: key.hash,
            need,
        }
    }

    #[inline]
    pub fn is_for(&self, key: HashedKey) -> bool {
        self.hash == key.hash
    }
}

/// A copy of a coded row, taken so that no shard stays locked while it is read.
struct Copied<'a> {
    /// Its place among the models.
    model: usize,
    bytes: [u8; Model::AHEAD_CODE_BYTES],
    length: usize,
    field: Option<&'a [u8]>,
}

struct Copies<'a> {
    models: &'a mut Vec<Arc<Model>>,
    rows: SmallVec<[Copied<'a>; LOOK_AHEAD_KEYS]>,
}

impl Store {
    pub fn look_ahead(&self, database: usize, keys: &[Upcoming]) {
        // Each pass reads only what the one before has asked for.
        self.glance_at(database, keys, |it, key| it.prefetch_address(key.hash));
        self.glance_at(database, keys, |it, key| it.prefetch_bucket(key.hash));
        self.glance_at(database, keys, |it, key| it.prefetch_record(key.hash));
        if keys.len() > 1 && self.gains_from_rows(database, keys) {
            let buffers = &mut *self.buffers.lend();
            let (models, buffer) = (&mut buffers.models, &mut buffers.decoded);
            if models.len() > LOOK_AHEAD_KEYS {
                models.clear();
            }
            let rows = SmallVec::new();
            let mut copies = Copies { models, rows };
            self.glance_at(database, keys, |it, key| copies.take(it, key));
            // A fault must fail only the command that owns the row, when that comes to read it.
            if catch_unwind(AssertUnwindSafe(|| copies.read(buffer))).is_err() {
                buffer.forget_ahead();
            }
        }
    }

    /// Goes by the first and the last key whose row is needed. The others are mostly like them.
    #[inline]
    fn gains_from_rows(&self, database: usize, keys: &[Upcoming]) -> bool {
        let mut wanted = keys.iter().filter(|key| !matches!(key.need, Need::Record));
        [wanted.next(), wanted.next_back()]
            .into_iter()
            .flatten()
            .any(|key| {
                // Of a key that is missing or locked nothing is known.
                let mut gains = true;
                self.glance_at(database, std::slice::from_ref(key), |it, key| {
                    if let Some((_, record)) = it.table.likely_record(key.hash) {
                        let models = &it.keyspaces.get(Head::read(record).0.keyspace).models;
                        gains = models.get(models.current).is_some_and(Model::reads_ahead);
                    }
                });
                gains
            })
    }

    /// Holds one shard at a time, so that other threads seldom meet it.
    #[inline(always)]
    fn glance_at<'a>(
        &self,
        database: usize,
        keys: &[Upcoming<'a>],
        mut visit: impl FnMut(&Partition, &Upcoming<'a>),
    ) {
        for key in keys {
            if let Some(shard) = self.shards[self.shard_of(key.hash)].try_lock()
                && let Some(partition) = &shard.partitions[database]
            {
                visit(partition, key);
            }
        }
    }
}

impl Locked<'_> {
    /// For a command of many keys, whose shards are locked. Call it for [`LOOK_AHEAD_KEYS`] at a time.
    pub fn look_ahead<'k>(&self, keys: impl Iterator<Item = &'k [u8]>) {
        let place = |hash| Some((self.partition(self.store.shard_of(hash))?, hash));
        let places: SmallVec<[_; LOOK_AHEAD_KEYS]> =
            keys.map(keys::hash).filter_map(place).collect();
        if places.len() > 1 {
            (places.iter()).for_each(|&(it, hash)| it.prefetch_address(hash));
            (places.iter()).for_each(|&(it, hash)| it.prefetch_bucket(hash));
            (places.iter()).for_each(|&(it, hash)| it.prefetch_record(hash));
        }
    }
}

impl Partition {
    #[inline(always)]
    fn prefetch_address(&self, hash: u64) {
        prefetch(std::ptr::from_ref(self.table.address_at(hash)).cast());
    }

    #[inline(always)]
    fn prefetch_bucket(&self, hash: u64) {
        let bucket = self.table.memory_at(hash).as_ptr();
        // Its directory is short, but may cross into a second line.
        prefetch(bucket);
        prefetch(bucket.wrapping_add(LINE_BYTES));
    }

    /// Whether a short change to a row with this patch is likely to join it.
    #[inline(always)]
    fn expects_patch(&self, patch: Patch) -> bool {
        const CHANGE_BYTES: usize = 6;
        let fields = 1 + usize::from(!patch.0.is_empty());
        let bytes = patch.0.len() + CHANGE_BYTES;
        (self.patching).allows(patch, (bytes, fields), self.table.len())
    }

    #[inline(always)]
    fn prefetch_record(&self, hash: u64) {
        if let Some((_, record)) = self.table.likely_record(hash) {
            prefetch(record.as_ptr());
            prefetch(record.as_ptr_range().end);
        }
    }
}

impl<'a> Copies<'a> {
    #[inline(always)]
    fn take(&mut self, partition: &Partition, key: &Upcoming<'a>) {
        if matches!(key.need, Need::Record) {
            return;
        }
        let Some((_, record)) = partition.table.likely_record(key.hash) else {
            return;
        };
        let (head, notes, packed) = Head::read_with_notes(record);
        if head.cached
            && let Some(row) = partition.cache.peek(key.hash)
        {
            let lines = row.plain.chunks(LINE_BYTES).take(CACHED_LINES_MAX);
            lines.for_each(|line| prefetch(line.as_ptr()));
        }
        if head.generation == PLAIN || head.cached {
            return;
        }
        if matches!(key.need, Need::Change(_)) {
            // A record that changes its length moves the rest of its bucket.
            let lines = partition.table.bucket_at(key.hash).chunks(LINE_BYTES);
            lines
                .skip(1)
                .take(CACHED_LINES_MAX)
                .for_each(|line| prefetch(line.as_ptr()));
        }
        let share = partition.keyspaces.get(head.keyspace);
        let code = &packed[share.keyspace.pattern.packed_bytes(packed)..];
        if let Some(model) = &share.models.by_generation[head.generation]
            && code.len() <= Model::AHEAD_CODE_BYTES
        {
            let is_patched = |name| {
                head.has_patch
                    && model
                        .field_number(name)
                        .is_some_and(|it| notes.patch.get(it).is_some())
            };
            let field = match key.need {
                Need::Field(name) | Need::Change(name) if is_patched(name) => return,
                Need::Field(name) => Some(name),
                // A patch needs only the old value's length.
                Need::Change(name) if partition.expects_patch(notes.patch) => Some(name),
                _ => None,
            };
            let known = self.models.iter().position(|it| Arc::ptr_eq(it, model));
            let mut row = Copied {
                model: known.unwrap_or(self.models.len()),
                bytes: [0; _],
                length: code.len(),
                field,
            };
            row.bytes[..code.len()].copy_from_slice(code);
            self.rows.push(row);
            if known.is_none() {
                self.models.push(model.clone());
            }
        }
    }

    fn read(&self, buffer: &mut RowBuffer) {
        buffer.forget_ahead();
        for (place, model) in self.models.iter().enumerate() {
            let own = self.rows.iter().filter(|row| row.model == place);
            if own.clone().next().is_some() {
                model.read_ahead(own.map(|row| (&row.bytes[..row.length], row.field)), buffer);
            }
        }
    }
}
