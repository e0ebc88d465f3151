//! One shard's LSM tree. With a tree for each shard, the shard's lock orders all writes to it, and
//! a compaction needs room for only a small part of the data.
//!
//! Each entry's name starts with the number of its owner, a partition. A flush of a database just
//! retires the number, and compactions drop what it owned.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, PoisonError};

use lsm_tree::compaction::filter::Context;
use lsm_tree::compaction::{CompactionFilter, Factory, ItemAccessor, Leveled, Verdict};
use lsm_tree::config::{PinningPolicy, RestartIntervalPolicy};
use lsm_tree::{AbstractTree, AnyTree, Cache, DescriptorTable, Guard, SeqNo, Slice};
use lsm_tree::{Config, SequenceNumberCounter};
use parking_lot::{Mutex, MutexGuard};

use super::{DiskError, remove_folder};

pub const OWNER_BYTES: usize = size_of::<u64>();
/// About what an entry takes besides its name and value, in the write buffer and in a file.
const BUFFERED_ENTRY_BYTES: usize = 112;
const FILED_ENTRY_BYTES: usize = 6;
const OPEN_FILES_MAX: usize = 128;
/// Flushed write buffers that are merged at once.
const RUNS_PER_MERGE: u8 = 8;
/// Readers hold the files and buffers that they began with, so no old version needs keeping.
const NO_HISTORY: SeqNo = SeqNo::MAX;

pub type Entries = Box<dyn Iterator<Item = Result<(Slice, Slice), DiskError>> + Send>;
pub type Work<'a> = MutexGuard<'a, ()>;

/// What all volumes share.
pub struct Shared {
    cache: Arc<Cache>,
    files: Arc<DescriptorTable>,
    /// For all write buffers together.
    pub buffer_bytes: u64,
}

impl Shared {
    pub fn new(memory_bytes: u64) -> Self {
        let cache_bytes = (memory_bytes / 64).clamp(256 << 10, 64 << 20);
        Self {
            cache: Arc::new(Cache::with_capacity_bytes(cache_bytes)),
            files: Arc::new(DescriptorTable::new(OPEN_FILES_MAX)),
            buffer_bytes: (memory_bytes / 16).clamp(256 << 10, 256 << 20),
        }
    }
}

pub struct Volume {
    tree: AnyTree,
    folder: PathBuf,
    table_bytes: u64,
    /// Numbers the writes.
    seqno: AtomicU64,
    /// The engine's count of its flushes and compactions.
    versions: SequenceNumberCounter,
    owners: Owners,
    next_owner: AtomicU64,
    /// Held to add entries, to write files and to rebuild a filter.
    pub work: Mutex<()>,
    pub has_new_run: AtomicBool,
    pub buffered_bytes: AtomicU64,
    pub file_bytes: AtomicU64,
    /// Estimates of what the live entries take in files, and of what has died and has been added
    /// since the last full compaction.
    pub live_bytes: AtomicU64,
    pub dead_bytes: AtomicU64,
    pub added_bytes: AtomicU64,
}

impl Volume {
    pub fn create(folder: PathBuf, shared: &Shared) -> Result<Self, DiskError> {
        remove_folder(&folder)?;
        let (versions, owners) = (SequenceNumberCounter::default(), Owners::default());
        let tree = Config::new(&folder, versions.clone(), Default::default())
            .use_cache(shared.cache.clone())
            .use_descriptor_table(Some(shared.files.clone()))
            // Our own filter has ruled out missing keys, so the last level needs none.
            .expect_point_read_hits(true)
            .filter_block_pinning_policy(PinningPolicy::all(true))
            .index_block_pinning_policy(PinningPolicy::all(true))
            .filter_block_partitioning_policy(PinningPolicy::all(false))
            .index_block_partitioning_policy(PinningPolicy::all(false))
            .data_block_restart_interval_policy(RestartIntervalPolicy::all(32))
            .with_compaction_filter_factory(Some(Arc::new(owners.clone())))
            .open()?;
        Ok(Self {
            tree,
            folder,
            table_bytes: (shared.buffer_bytes / 24).max(256 << 10),
            seqno: 0.into(),
            versions,
            owners,
            next_owner: 0.into(),
            work: Mutex::default(),
            has_new_run: false.into(),
            buffered_bytes: 0.into(),
            file_bytes: 0.into(),
            live_bytes: 0.into(),
            dead_bytes: 0.into(),
            added_bytes: 0.into(),
        })
    }

    pub fn new_owner(&self) -> u64 {
        let owner = self.next_owner.fetch_add(1, Relaxed);
        self.owners.lock().insert(owner);
        owner
    }

    /// `bytes` is what the owner's entries still count for.
    pub fn retire(&self, owner: u64, bytes: u64) {
        self.owners.lock().remove(&owner);
        self.live_bytes.fetch_sub(bytes, Relaxed);
        self.dead_bytes.fetch_add(bytes, Relaxed);
    }

    pub fn get(&self, name: &[u8]) -> Result<Option<Slice>, DiskError> {
        Ok(self.tree.get(name, SeqNo::MAX)?)
    }

    /// Adds an entry that is not there, in memory, and returns what it counts for.
    pub fn insert(&self, name: &[u8], value: &[u8]) -> u64 {
        (self.tree).insert(name, value, self.seqno.fetch_add(1, Relaxed));
        self.note_buffered(name.len() + value.len());
        let bytes = filed_bytes(name, value);
        self.live_bytes.fetch_add(bytes, Relaxed);
        self.added_bytes.fetch_add(bytes, Relaxed);
        bytes
    }

    /// The reverse of [`Self::insert`].
    pub fn remove(&self, name: &[u8], value: &[u8]) -> u64 {
        self.tree.remove(name, self.seqno.fetch_add(1, Relaxed));
        self.note_buffered(name.len());
        let bytes = filed_bytes(name, value);
        self.live_bytes.fetch_sub(bytes, Relaxed);
        (self.dead_bytes).fetch_add(bytes + filed_bytes(name, &[]), Relaxed);
        bytes
    }

    fn note_buffered(&self, bytes: usize) {
        (self.buffered_bytes).fetch_add((bytes + BUFFERED_ENTRY_BYTES) as u64, Relaxed);
    }

    /// The entries from `start` to before `end`, as they are now, however long reading them takes.
    /// The shard must be locked for this call only.
    pub fn range(&self, start: &[u8], end: &[u8]) -> Entries {
        // The engine picks its set of files by the same number, so that is kept ahead of theirs.
        // With the shard locked they can change only a few times before the next line.
        let ahead = self.versions.get() + 1024;
        let seqno = self.seqno.fetch_max(ahead, Relaxed).max(ahead);
        let entries = self.tree.range(start..end, seqno, None);
        Box::new(entries.map(|entry| Ok(entry.into_inner()?)))
    }

    /// After a failure the entries stay in memory, and the next flush takes them too.
    pub fn flush(&self, work: &Work) -> Result<(), DiskError> {
        let bytes = self.buffered_bytes.load(Relaxed);
        if bytes > 0 {
            self.write_files(work, || self.tree.flush_active_memtable(NO_HISTORY))?;
            self.buffered_bytes.fetch_sub(bytes, Relaxed);
            self.has_new_run.store(true, Relaxed);
        }
        Ok(())
    }

    /// Whether flushes have outrun compaction.
    pub fn is_behind(&self) -> bool {
        self.tree.l0_run_count() >= 3 * usize::from(RUNS_PER_MERGE)
    }

    /// Merges the levels that have outgrown their size.
    pub fn compact(&self, work: &Work) -> Result<(), DiskError> {
        let strategy = Leveled::default()
            .with_l0_threshold(RUNS_PER_MERGE)
            .with_table_target_size(self.table_bytes);
        self.has_new_run.store(false, Relaxed);
        let strategy = Arc::new(strategy);
        loop {
            let version = self.versions.get();
            self.write_files(work, || self.tree.compact(strategy.clone(), NO_HISTORY))?;
            if self.versions.get() == version {
                return Ok(());
            }
        }
    }

    /// Rewrites the live entries and gives back the space of all others.
    pub fn compact_fully(&self, work: &Work) -> Result<(), DiskError> {
        let dead_bytes = self.dead_bytes.load(Relaxed);
        self.flush(work)?;
        let table_bytes = 8 * self.table_bytes;
        self.write_files(work, || self.tree.major_compact(table_bytes, NO_HISTORY))?;
        self.dead_bytes.fetch_sub(dead_bytes, Relaxed);
        self.added_bytes.store(0, Relaxed);
        Ok(())
    }

    /// The engine leaves the files of a failed attempt behind, which would keep a full disk full.
    fn write_files(
        &self,
        _: &Work,
        write: impl FnOnce() -> lsm_tree::Result<()>,
    ) -> Result<(), DiskError> {
        let first_new = self.tree.next_table_id();
        let outcome = write();
        if outcome.is_err() {
            let version = self.tree.current_version();
            let in_use: HashSet<u64> = version.iter_tables().map(|table| table.id()).collect();
            let is_left_over = |name: OsString| {
                let id = name.to_str().and_then(|name| name.parse().ok());
                id.is_some_and(|id: u64| id >= first_new && !in_use.contains(&id))
            };
            let files = fs::read_dir(self.folder.join("tables"))
                .into_iter()
                .flatten();
            for file in files.flatten().filter(|it| is_left_over(it.file_name())) {
                // The next start clears what cannot be removed now.
                let _ = fs::remove_file(file.path());
            }
        }
        self.file_bytes.store(self.tree.disk_space(), Relaxed);
        Ok(outcome?)
    }
}

/// The engine stores the owner's number about once for each block.
fn filed_bytes(name: &[u8], value: &[u8]) -> u64 {
    (name.len() - OWNER_BYTES + value.len() + FILED_ENTRY_BYTES) as u64
}

/// The owners that have not retired.
#[derive(Clone, Default)]
struct Owners(Arc<std::sync::Mutex<HashSet<u64>>>);

impl Owners {
    fn lock(&self) -> std::sync::MutexGuard<'_, HashSet<u64>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Factory for Owners {
    fn name(&self) -> &str {
        "owners"
    }

    fn make_filter(&self, _: &Context) -> Box<dyn CompactionFilter> {
        Box::new(DropRetired {
            owners: self.clone(),
            last: None,
        })
    }
}

struct DropRetired {
    owners: Owners,
    /// The last entry's owner, and whether it has retired.
    last: Option<(u64, bool)>,
}

impl CompactionFilter for DropRetired {
    fn filter_item(&mut self, item: ItemAccessor, _: &Context) -> lsm_tree::Result<Verdict> {
        let Some(owner) = item.key().first_chunk().copied().map(u64::from_be_bytes) else {
            return Ok(Verdict::Keep);
        };
        let known = self.last.filter(|last| last.0 == owner);
        self.last = known.or_else(|| Some((owner, !self.owners.lock().contains(&owner))));
        Ok(match self.last {
            Some((_, true)) => Verdict::Destroy,
            _ => Verdict::Keep,
        })
    }
}
