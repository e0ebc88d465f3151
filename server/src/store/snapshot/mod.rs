//! Reads the whole store as it was when a snapshot began, while writes go on.
//!
//! Every record has a mark bit that equals its partition's, except during a snapshot: beginning one
//! flips the partition's bit, so a record whose bit differs is still unread. The reader copies each
//! such record and flips it. A write that gets there first makes the copy itself, and a new record
//! is never unread. So each key is read once, and only copies that the reader has yet to collect
//! take memory. A collection is not copied but shared, until a write copies the page that it changes.

pub mod batch;

use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use blitzkv_codec::Model;
use parking_lot::MutexGuard;
use smallvec::SmallVec;

use super::keyspace::KeyspaceId;
use super::shard::Shard;
use super::shard::partition::Partition;
use super::shard::record::Head;
use super::{ColdSnapshot, Entry, Locked, RawTotals, Store, Tier};
use crate::value::Metadata;
use batch::SnapshotBatch;

/// The work of one hold of a shard's lock, in bytes copied.
const SLICE_BYTES: usize = 16 << 10;
/// What passing over a bucket counts for.
const VISIT_BYTES: usize = 64;
/// A snapshot may retain this much, or this share of the tables if that is more, before writers wait.
const RETAINED_BYTES_MIN: usize = 64 << 20;
const RETAINED_SHARE_DIVISOR: usize = 4;

/// A keyspace as it was when the snapshot began.
pub struct SnapshotKeyspace {
    pub database: usize,
    pub id: KeyspaceId,
    pub pattern: Vec<u8>,
    /// The current one is last.
    pub models: Vec<Arc<Model>>,
    pub raw: RawTotals,
}

/// What is known when a snapshot begins.
#[must_use]
pub struct SnapshotHeader {
    pub time_ms: u64,
    /// The store's [count of changes](Locked::change_count).
    pub change_count: u64,
    pub keyspaces: Vec<SnapshotKeyspace>,
    /// For [`Store::restore_routes`].
    pub routes: Vec<Vec<u8>>,
    /// The keys on the disk, which [`Store::read_snapshot`] leaves out.
    pub cold: ColdSnapshot,
    /// Left empty for the layers above to fill.
    pub metadata: Metadata,
}

/// The memory that only a running snapshot still needs: old values, pages and flushed databases.
/// Writers add what they leave behind, and the reader takes off what it frees.
#[derive(Default)]
pub struct SnapshotMemory {
    retained_bytes: AtomicIsize,
    budget_bytes: AtomicIsize,
}

impl SnapshotMemory {
    #[inline]
    pub fn retained_bytes(&self) -> u64 {
        self.retained_bytes.load(Relaxed).max(0) as u64
    }

    /// Whether writers are so far ahead of the reader that they should wait.
    pub fn is_over_budget(&self) -> bool {
        self.retained_bytes.load(Relaxed) > self.budget_bytes.load(Relaxed)
    }

    fn add(&self, bytes: isize) {
        let add = |retained: isize| Some((retained + bytes).max(0));
        let _ = self.retained_bytes.fetch_update(Relaxed, Relaxed, add);
    }
}

/// A partition's progress. It moves with the partition when databases are swapped or flushed.
#[derive(Clone, Copy)]
pub(super) struct SnapshotCursor {
    database: usize,
    cursor: u64,
}

/// A shard's share of the snapshot in progress.
pub(super) struct ShardSnapshot {
    waiting: SnapshotBatch,
    /// Partitions that were flushed before they had been read.
    flushed: Vec<Partition>,
    memory: Arc<SnapshotMemory>,
}

impl ShardSnapshot {
    pub fn note_retained(&self, bytes: isize) {
        self.memory.add(bytes);
    }
}

impl Locked<'_> {
    /// Begins a snapshot, with every shard locked, unless one is in progress.
    /// [`Store::read_snapshot`] must follow, since nothing else ends it.
    pub fn begin_snapshot(&mut self) -> Option<SnapshotHeader> {
        if (0..self.shard_count()).any(|shard| self.shard_mut(shard).workspace.snapshot.is_some())
            || self.store.tier().is_some_and(Tier::is_being_saved)
        {
            return None;
        }
        let totals = self.totals();
        let (memory, budget_bytes) = (
            &self.store.snapshot_memory,
            RETAINED_BYTES_MIN.max(totals.table_bytes / RETAINED_SHARE_DIVISOR),
        );
        memory.budget_bytes.store(budget_bytes as isize, Relaxed);
        for shard in &mut self.guards {
            for (database, partition) in shard.partitions.iter_mut().enumerate() {
                if let Some(partition) = partition {
                    partition.mark = !partition.mark;
                    partition.snapshot_cursor = Some(SnapshotCursor {
                        database,
                        cursor: 0,
                    });
                }
            }
            shard.workspace.snapshot = Some(Box::new(ShardSnapshot {
                waiting: SnapshotBatch::default(),
                flushed: Vec::new(),
                memory: memory.clone(),
            }));
        }
        let keyspaces = totals.keyspaces.iter().map(|counted| {
            let mut models = counted.keyspace.models.lock().clone();
            let current = models.by_generation[models.current].take();
            SnapshotKeyspace {
                database: counted.database,
                id: counted.keyspace.id,
                pattern: counted.keyspace.pattern().to_vec(),
                models: models
                    .by_generation
                    .into_iter()
                    .flatten()
                    .chain(current)
                    .collect(),
                raw: RawTotals::of(&counted.usage),
            }
        });
        let mut keyspaces: Vec<_> = keyspaces.collect();
        Some(SnapshotHeader {
            time_ms: self.clock.now_ms(),
            change_count: self.change_count(),
            cold: self.snapshot_cold_keys(&mut keyspaces),
            keyspaces,
            routes: self.saved_routes(),
            metadata: Metadata::default(),
        })
    }

    /// Counts changes towards the rules for saving.
    #[inline]
    pub fn count_changes(&mut self, count: u64) {
        if let Some(shard) = self.guards.first_mut() {
            shard.workspace.change_count += count;
        }
    }

    /// The changes ever counted in the locked shards.
    pub fn change_count(&self) -> u64 {
        self.guards
            .iter()
            .map(|shard| shard.workspace.change_count)
            .sum()
    }
}

impl Store {
    /// Locks one shard at a time, so the caller must hold none.
    pub fn change_count(&self) -> u64 {
        self.shards
            .iter()
            .map(|shard| shard.lock().workspace.change_count)
            .sum()
    }

    /// Hands every key of the snapshot to `take`, a batch at a time and with no lock held, and ends the
    /// snapshot. After a failure reading still runs to its end, to leave no record unread.
    pub fn read_snapshot<E>(
        &self,
        mut take: impl FnMut(&SnapshotBatch) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut outcome = Ok(());
        let mut unfinished: Vec<usize> = (0..self.shard_count()).collect();
        // The shards take turns, so that the copies of none of them wait long.
        while !unfinished.is_empty() {
            unfinished.retain(|&number| {
                let before = crate::memory::thread_bytes();
                let mut shard = self.shards[number].lock();
                let slice = shard.read_slice();
                let has_more = shard.workspace.snapshot.is_some();
                MutexGuard::unlock_fair(shard);
                if outcome.is_ok() {
                    outcome = take(&slice.batch);
                }
                drop(slice);
                self.snapshot_memory
                    .add(crate::memory::thread_bytes() - before);
                has_more
            });
        }
        self.snapshot_memory.retained_bytes.store(0, Relaxed);
        outcome
    }
}

struct Slice {
    batch: SnapshotBatch,
    /// Carried out of the lock to be freed.
    _finished: Option<Partition>,
}

impl Shard {
    fn read_slice(&mut self) -> Slice {
        let mut snapshot = self
            .workspace
            .snapshot
            .take()
            .expect("a snapshot has begun");
        let mut batch = std::mem::take(&mut snapshot.waiting);
        let live = self
            .partitions
            .iter_mut()
            .flatten()
            .filter(|it| it.snapshot_cursor.is_some());
        let next = snapshot.flushed.last_mut().or(live.map(Box::as_mut).next());
        let has_read = next
            .map(|partition| partition.read_slice(&mut batch))
            .is_some();
        let slice = Slice {
            batch,
            _finished: snapshot
                .flushed
                .pop_if(|partition| partition.snapshot_cursor.is_none()),
        };
        self.workspace.snapshot = has_read.then_some(snapshot);
        slice
    }

    /// Takes a database's partition out. It is kept, not returned, while a snapshot needs it.
    pub(super) fn remove_partition(&mut self, database: usize) -> Option<Box<Partition>> {
        let partition = self.partitions[database].take()?;
        match &mut self.workspace.snapshot {
            Some(snapshot) if partition.snapshot_cursor.is_some() => {
                let held_bytes: usize = partition
                    .held
                    .iter()
                    .map(|it| it.value.memory_bytes())
                    .sum();
                snapshot.note_retained((partition.table.used_bytes() + held_bytes) as isize);
                snapshot.flushed.push(*partition);
            }
            _ => return Some(partition),
        }
        None
    }
}

impl Partition {
    fn read_slice(&mut self, batch: &mut SnapshotBatch) {
        let mut bytes_max = batch.bytes() + SLICE_BYTES;
        while let Some(SnapshotCursor { database, cursor }) = self.snapshot_cursor
            && batch.bytes() < bytes_max
        {
            let (bucket, cursor) = self.table.scan_step(cursor);
            let records = self.table.records_in(bucket);
            let unread: SmallVec<[_; 32]> = records
                .filter(|(_, record)| Head::read(record).0.mark != self.mark)
                .map(|(position, record)| self.parse(position, record))
                .collect();
            for mut found in unread {
                batch.push(database, self, &found);
                found.head.mark = self.mark;
                found.head.overwrite(self.table.record_mut(found.position));
            }
            self.snapshot_cursor = (cursor != 0).then_some(SnapshotCursor { database, cursor });
            bytes_max = bytes_max.saturating_sub(VISIT_BYTES);
        }
    }
}

impl Entry<'_> {
    /// Copies a key that is about to change, if a snapshot has yet to read it.
    #[inline]
    pub(super) fn copy_for_snapshot(&mut self) {
        if self
            .found
            .as_ref()
            .is_some_and(|found| found.head.mark != self.partition.mark)
        {
            self.copy_unread_key();
        }
    }

    #[cold]
    fn copy_unread_key(&mut self) {
        let (Some(found), Some(cursor), Some(snapshot)) = (
            &mut self.found,
            self.partition.snapshot_cursor,
            &mut self.workspace.snapshot,
        ) else {
            unreachable!("a record is unread only while its partition is being read");
        };
        let before = crate::memory::thread_bytes();
        snapshot
            .waiting
            .push(cursor.database, self.partition, found);
        snapshot.note_retained(crate::memory::thread_bytes() - before);
        found.head.mark = self.partition.mark;
        found
            .head
            .overwrite(self.partition.table.record_mut(found.position));
    }
}
