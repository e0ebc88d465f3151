//! Gets ready for the keys of a pipeline: loads their buckets into the processor's cache, and reads
//! their coded rows side by side. The cache misses then overlap, where one by one they would be
//! most of a command's time.
//!
//! All of it is a hint. It never waits for a shard, and a row that changes before its command runs
//! is simply read again.

use std::sync::Arc;

use blitzkv_codec::{Model, RowBuffer};
use smallvec::SmallVec;

use super::locked::shard_of;
use super::partition::Partition;
use super::record::{Head, PLAIN};
use super::{HashedKey, Store};
use crate::memory::prefetch;

/// The most keys that one look ahead takes.
pub const LOOK_AHEAD_KEYS: usize = Model::AHEAD_ROWS;
const LINE_BYTES: usize = 64;
/// A bucket of compressed rows is about this long.
const BUCKET_LINES: usize = 5;

/// A key that a command is about to use.
#[derive(Clone, Copy)]
pub struct Upcoming {
    hash: u64,
    reads_row: bool,
}

impl Upcoming {
    /// With `reads_row`, the command needs the values of a compressed row.
    #[inline]
    pub fn new(key: HashedKey, reads_row: bool) -> Self {
        Self {
            hash: key.hash,
            reads_row,
        }
    }
}

/// Copies of coded rows, taken so that no shard stays locked while they are read.
struct Codes {
    models: SmallVec<[Arc<Model>; 2]>,
    /// Each code's place in `models`, and its length.
    labels: SmallVec<[(usize, usize); LOOK_AHEAD_KEYS]>,
    bytes: [[u8; Model::AHEAD_CODE_BYTES]; LOOK_AHEAD_KEYS],
}

impl Store {
    pub fn look_ahead(&self, database: usize, keys: &[Upcoming]) {
        // Taking a lock waits for earlier loads but not for prefetches, so each pass loads only
        // what the one before has prefetched.
        for &Upcoming { hash, .. } in keys {
            self.glance(database, hash, |it| prefetch(it.table.address_at(hash), 0));
        }
        for &Upcoming { hash, .. } in keys {
            self.glance(database, hash, |partition| {
                let bucket = partition.table.memory_at(hash);
                (0..BUCKET_LINES).for_each(|line| prefetch(bucket, line * LINE_BYTES));
            });
        }
        let rows = keys
            .iter()
            .filter(|key| key.reads_row)
            .take(LOOK_AHEAD_KEYS);
        if rows.clone().nth(1).is_none() {
            return;
        }
        let mut codes = Codes {
            models: SmallVec::new(),
            labels: SmallVec::new(),
            bytes: [[0; _]; _],
        };
        for &Upcoming { hash, .. } in rows {
            self.glance(database, hash, |partition| codes.take(partition, hash));
        }
        codes.read(&mut self.buffers.lend().decoded);
    }

    #[inline(always)]
    fn glance(&self, database: usize, hash: u64, visit: impl FnOnce(&Partition)) {
        if let Some(shard) = self.shards[shard_of(hash)].try_lock()
            && let Some(partition) = &shard.partitions[database]
        {
            visit(partition);
        }
    }
}

impl Codes {
    /// Takes the first record with the hash's tag, which is nearly always the key's.
    #[inline(always)]
    fn take(&mut self, partition: &Partition, hash: u64) {
        let Some(record) = partition.table.likely_record(hash) else {
            return;
        };
        let (head, packed) = Head::read(record);
        if head.generation == PLAIN || head.cached {
            return;
        }
        let member = partition.members.get(head.keyspace);
        let code = &packed[member.keyspace.pattern.packed_bytes(packed)..];
        if let Some(model) = &member.models.by_generation[head.generation]
            && let Some(room) = self.bytes[self.labels.len()].get_mut(..code.len())
        {
            room.copy_from_slice(code);
            let known = self.models.iter().position(|it| Arc::ptr_eq(it, model));
            self.labels
                .push((known.unwrap_or(self.models.len()), code.len()));
            if known.is_none() {
                self.models.push(model.clone());
            }
        }
    }

    fn read(&self, buffer: &mut RowBuffer) {
        buffer.forget_ahead();
        for (place, model) in self.models.iter().enumerate() {
            let own = self
                .labels
                .iter()
                .zip(&self.bytes)
                .filter(|(label, _)| label.0 == place);
            let codes: SmallVec<[_; LOOK_AHEAD_KEYS]> =
                own.map(|(label, bytes)| &bytes[..label.1]).collect();
            model.read_ahead(&codes, buffer);
        }
    }
}
