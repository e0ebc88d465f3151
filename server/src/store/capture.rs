//! Reads the whole store as it was at one instant, the cut, while writes go on.
//!
//! Every record has a mark bit that equals its partition's, except during a capture: the cut flips
//! the partition's bit, so a record whose bit differs is one that is still owed. A walk takes the
//! image of each such record and flips it. A write that gets there first takes the image itself,
//! and a new record is never owed. So each key is read once, and only images that the walker has
//! yet to collect take memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use blitzkv_codec::Model;
use parking_lot::MutexGuard;
use smallvec::SmallVec;

use super::images::Images;
use super::keyspace::KeyspaceId;
use super::partition::Partition;
use super::record::Head;
use super::shard::Shard;
use super::{Entry, Locked, RawTotals, SHARDS, Store};

/// The work of one hold of a shard's lock, in bytes of images.
const SLICE_BYTES: usize = 16 << 10;
/// What passing over a bucket counts for.
const VISIT_BYTES: usize = 64;
/// Images that wait to be collected may take this much, or this share of the tables if that is more.
const WAITING_BYTES_MIN: usize = 64 << 20;
const WAITING_SHARE_DIVISOR: usize = 4;

/// A keyspace as it was at the cut.
pub struct CapturedKeyspace {
    pub database: usize,
    pub id: KeyspaceId,
    pub pattern: Vec<u8>,
    /// The current one is last.
    pub models: Vec<Arc<Model>>,
    pub raw: RawTotals,
}

/// What is known at the cut.
#[must_use]
pub struct Capture {
    pub time_ms: u64,
    /// The store's [count of changes](Locked::change_count).
    pub change_count: u64,
    pub keyspaces: Vec<CapturedKeyspace>,
}

/// Writes came so much faster than images were collected that the capture was given up.
#[derive(Debug, PartialEq, Eq)]
pub struct Overrun;

/// A partition's progress. It moves with the partition when databases are swapped or flushed.
#[derive(Clone, Copy)]
pub(super) struct Walk {
    database: usize,
    cursor: u64,
}

/// A shard's share of the capture in progress.
pub(super) struct ShardCapture {
    waiting: Images,
    /// Partitions that were flushed before their walk ended.
    flushed: Vec<Partition>,
    budget: Arc<Budget>,
    has_overrun: bool,
}

struct Budget {
    waiting_bytes: AtomicUsize,
    waiting_bytes_max: usize,
}

impl Locked<'_> {
    /// Makes the cut, with every shard locked, unless a capture is in progress.
    /// [`Store::collect_capture`] must follow, since nothing else ends it.
    pub fn begin_capture(&mut self) -> Option<Capture> {
        if (0..SHARDS).any(|shard| self.shard_mut(shard).workspace.capture.is_some()) {
            return None;
        }
        let census = self.census();
        let budget = Arc::new(Budget {
            waiting_bytes: AtomicUsize::new(0),
            waiting_bytes_max: WAITING_BYTES_MIN.max(census.table_bytes / WAITING_SHARE_DIVISOR),
        });
        for shard in &mut self.guards {
            for (database, partition) in shard.partitions.iter_mut().enumerate() {
                if let Some(partition) = partition {
                    partition.mark = !partition.mark;
                    partition.walk = Some(Walk {
                        database,
                        cursor: 0,
                    });
                }
            }
            shard.workspace.capture = Some(Box::new(ShardCapture {
                waiting: Images::default(),
                flushed: Vec::new(),
                budget: budget.clone(),
                has_overrun: false,
            }));
        }
        let keyspaces = census.keyspaces.iter().map(|counted| {
            let mut models = counted.keyspace.models.lock().clone();
            let current = models.by_generation[models.current].take();
            CapturedKeyspace {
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
        Some(Capture {
            time_ms: self.clock.now_ms(),
            change_count: self.change_count(),
            keyspaces: keyspaces.collect(),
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

    /// Hands every key of the cut to `take`, a batch at a time and with no lock held, and ends the
    /// capture. After a failure the walk still runs to its end, to leave no record owed.
    pub fn collect_capture<E: From<Overrun>>(
        &self,
        mut take: impl FnMut(&Images) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut outcome = Ok(());
        let mut unfinished: Vec<usize> = (0..SHARDS).collect();
        // The shards take turns, so that the images of none of them wait long.
        while !unfinished.is_empty() {
            unfinished.retain(|&number| {
                let mut shard = self.shards[number].lock();
                let slice = shard.capture_slice();
                let has_more = shard.workspace.capture.is_some();
                MutexGuard::unlock_fair(shard);
                if outcome.is_ok() {
                    outcome = slice
                        .images
                        .map_err(E::from)
                        .and_then(|images| take(&images));
                }
                has_more
            });
        }
        outcome
    }
}

struct Slice {
    images: Result<Images, Overrun>,
    /// Carried out of the lock to be freed.
    _walked: Option<Partition>,
}

impl Shard {
    fn capture_slice(&mut self) -> Slice {
        let mut capture = self.workspace.capture.take().expect("a capture has begun");
        capture
            .budget
            .waiting_bytes
            .fetch_sub(capture.waiting.bytes(), Relaxed);
        let mut images = std::mem::take(&mut capture.waiting);
        let live = self
            .partitions
            .iter_mut()
            .flatten()
            .filter(|it| it.walk.is_some());
        let next = capture.flushed.last_mut().or(live.map(Box::as_mut).next());
        let has_walked = next
            .map(|partition| partition.walk_slice(&mut images))
            .is_some();
        let slice = Slice {
            images: if capture.has_overrun {
                Err(Overrun)
            } else {
                Ok(images)
            },
            _walked: capture.flushed.pop_if(|partition| partition.walk.is_none()),
        };
        self.workspace.capture = has_walked.then_some(capture);
        slice
    }

    /// Takes a database's partition out. It is kept, not returned, while a capture needs it.
    pub(super) fn remove_partition(&mut self, database: usize) -> Option<Box<Partition>> {
        let partition = self.partitions[database].take()?;
        match &mut self.workspace.capture {
            Some(capture) if partition.walk.is_some() => capture.flushed.push(*partition),
            _ => return Some(partition),
        }
        None
    }
}

impl Partition {
    fn walk_slice(&mut self, images: &mut Images) {
        let mut bytes_max = images.bytes() + SLICE_BYTES;
        while let Some(Walk { database, cursor }) = self.walk
            && images.bytes() < bytes_max
        {
            let (bucket, cursor) = self.table.scan_step(cursor);
            let records = self.table.records_in(bucket);
            let owed: SmallVec<[_; 32]> = records
                .filter(|(_, record)| Head::read(record).0.mark != self.mark)
                .map(|(position, record)| self.parse(position, record))
                .collect();
            for mut found in owed {
                images.push(database, self, &found);
                found.head.mark = self.mark;
                found.head.overwrite(self.table.record_mut(found.position));
            }
            self.walk = (cursor != 0).then_some(Walk { database, cursor });
            bytes_max = bytes_max.saturating_sub(VISIT_BYTES);
        }
    }
}

impl Entry<'_> {
    /// Takes the image of a key that is about to change, if a capture is owed one.
    #[inline]
    pub(super) fn settle_capture(&mut self) {
        if self
            .found
            .as_ref()
            .is_some_and(|found| found.head.mark != self.partition.mark)
        {
            self.take_image();
        }
    }

    #[cold]
    fn take_image(&mut self) {
        let (Some(found), Some(walk), Some(capture)) = (
            &mut self.found,
            self.partition.walk,
            &mut self.workspace.capture,
        ) else {
            unreachable!("a record is owed only while its partition is being walked");
        };
        let Budget {
            waiting_bytes,
            waiting_bytes_max,
        } = &*capture.budget;
        capture.has_overrun |= waiting_bytes.load(Relaxed) > *waiting_bytes_max;
        if !capture.has_overrun {
            let bytes_before = capture.waiting.bytes();
            capture.waiting.push(walk.database, self.partition, found);
            waiting_bytes.fetch_add(capture.waiting.bytes() - bytes_before, Relaxed);
        }
        found.head.mark = self.partition.mark;
        found
            .head
            .overwrite(self.partition.table.record_mut(found.position));
    }
}
