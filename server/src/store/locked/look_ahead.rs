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

use crate::store::shard::partition::Partition;
use crate::store::shard::record::{Head, PLAIN};

use crate::memory::prefetch;
use crate::store::{HashedKey, Store};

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
        self.glance_at(database, keys, |it, key| {
            prefetch(std::ptr::from_ref(it.table.address_at(key.hash)).cast())
        });
        self.glance_at(database, keys, |it, key| {
            let bucket = it.table.memory_at(key.hash).as_ptr();
            // Its directory is short, but may cross into a second line.
            prefetch(bucket);
            prefetch(bucket.wrapping_add(LINE_BYTES));
        });
        let mut wants_rows = false;
        self.glance_at(database, keys, |it, key| {
            if let Some((_, record)) = it.table.likely_record(key.hash) {
                prefetch(record.as_ptr());
                prefetch(record.as_ptr_range().end);
                wants_rows |= !matches!(key.need, Need::Record);
            }
        });
        if wants_rows && keys.len() > 1 {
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

impl<'a> Copies<'a> {
    #[inline(always)]
    fn take(&mut self, partition: &Partition, key: &Upcoming<'a>) {
        let field = match key.need {
            Need::Record => return,
            Need::Field(name) => Some(name),
            Need::Row => None,
        };
        let Some((_, record)) = partition.table.likely_record(key.hash) else {
            return;
        };
        let (head, packed) = Head::read(record);
        if head.cached
            && let Some(row) = partition.cache.peek(key.hash)
        {
            let lines = row.plain.chunks(LINE_BYTES).take(CACHED_LINES_MAX);
            lines.for_each(|line| prefetch(line.as_ptr()));
        }
        if head.generation == PLAIN || head.cached {
            return;
        }
        let share = partition.keyspaces.get(head.keyspace);
        let code = &packed[share.keyspace.pattern.packed_bytes(packed)..];
        if let Some(model) = &share.models.by_generation[head.generation]
            && code.len() <= Model::AHEAD_CODE_BYTES
        {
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
