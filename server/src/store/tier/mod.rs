//! The disk tier: the coldest keys leave memory whole, their rows still coded.
//!
//! A key is in its partition's table or on the disk, never in both, and it moves only under its
//! shard's lock. A look-up brings it back, so nothing that works on one key knows of the tier.
//! The files are scratch space: they are cleared at each start, and snapshots hold cold keys too.

pub(super) mod cold;
mod filter;
pub(super) mod record;
mod scan;
mod snapshot;
mod spill;
#[cfg(test)]
mod tests;
mod upkeep;
mod volume;

use std::any::Any;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

pub use snapshot::ColdSnapshot;

use super::{SHARDS_MIN, SnapshotMemory, Store, StoreTotals, unix_time_ms};
use crate::memory;
use volume::{Shared, Volume};

/// Those of any store that has a tier.
const SHARDS: usize = SHARDS_MIN;

/// The disk could not be read or written. The text names the cause and no path.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the disk tier failed: {0}")]
pub struct DiskError(String);

impl DiskError {
    pub(super) fn damaged() -> Self {
        Self("a file is damaged".into())
    }

    /// Leaves a look-up, which has no way to fail and must not call the key missing.
    pub(super) fn unwind(self) -> ! {
        std::panic::resume_unwind(Box::new(self))
    }

    /// The error that a look-up unwound with, unless the payload is a panic's.
    pub fn caught(payload: Box<dyn Any + Send>) -> Option<Self> {
        payload.downcast().ok().map(|error| *error)
    }
}

impl From<io::Error> for DiskError {
    fn from(error: io::Error) -> Self {
        Self(error.to_string())
    }
}

impl From<lsm_tree::Error> for DiskError {
    fn from(error: lsm_tree::Error) -> Self {
        match error {
            lsm_tree::Error::Io(error) => error.into(),
            _ => Self::damaged(),
        }
    }
}

/// Why no keys go to the disk for now.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Obstacle {
    #[error("the disk tier has reached 'blitz-disk-size'")]
    Full,
    #[error("nothing that is left in memory can move to the disk tier")]
    NothingToMove,
    #[error(transparent)]
    Failing(DiskError),
}

#[derive(Clone, Copy, Default)]
pub struct TierTotals {
    /// The size of the files.
    pub disk_bytes: u64,
    /// Keys that have come back into memory, and that have left it.
    pub fetches: u64,
    pub spills: u64,
    pub errors: u64,
}

pub struct Tier {
    folder: PathBuf,
    _lock: File,
    size_bytes: u64,
    shared: Shared,
    /// One for each shard, made when its first key leaves.
    volumes: [OnceLock<Arc<Volume>>; SHARDS],
    /// Locked before a volume's `work`, and that before a shard.
    hand: Mutex<spill::Hand>,
    obstacle: Mutex<Option<Obstacle>>,
    /// 0 for no limit.
    limit_bytes: AtomicU64,
    overdraft_bytes: AtomicU64,
    snapshot_memory: Arc<SnapshotMemory>,
    is_being_saved: Arc<AtomicBool>,
    /// The eviction policy makes room on a full disk.
    pub evicts: AtomicBool,
    /// Every key leaves before each batch of requests.
    pub is_eager: AtomicBool,
    pub(super) opened_ms: u64,
    pub(super) fetches: AtomicU64,
    spills: AtomicU64,
    errors: AtomicU64,
}

impl Store {
    /// Turns the tier on, in a folder that no other server uses, and clears what an earlier run
    /// left there. The engine's buffers are sized for a memory limit of `memory_bytes`.
    pub fn open_tier(&self, folder: &Path, size_bytes: u64, memory_bytes: u64) -> io::Result<()> {
        assert_eq!(self.shard_count(), SHARDS);
        fs::create_dir_all(folder)?;
        let mut options = File::options();
        let lock = (options.create(true).append(true)).open(folder.join("blitzkv-tier.lock"))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::Error::other("another server uses it"),
            TryLockError::Error(error) => error,
        })?;
        let tier = Tier {
            folder: folder.into(),
            _lock: lock,
            size_bytes,
            shared: Shared::new(memory_bytes),
            volumes: Default::default(),
            hand: Mutex::default(),
            obstacle: Mutex::default(),
            limit_bytes: memory_bytes.into(),
            overdraft_bytes: 0.into(),
            snapshot_memory: self.snapshot_memory.clone(),
            is_being_saved: Arc::default(),
            evicts: false.into(),
            is_eager: false.into(),
            opened_ms: unix_time_ms(),
            fetches: 0.into(),
            spills: 0.into(),
            errors: 0.into(),
        };
        tier.remove_files()?;
        (self.tier.set(Box::new(tier))).or(Err(io::Error::other("the tier is open already")))
    }

    #[inline(always)]
    pub fn tier(&self) -> Option<&Tier> {
        self.tier.get().map(Box::as_ref)
    }

    /// The name, meaning and value of each figure that reports give.
    #[rustfmt::skip]
    pub fn tier_figures(&self, totals: &StoreTotals) -> [(&'static str, &'static str, u64); 5] {
        let tier = self.tier_totals();
        [
            ("cold_keys", "Keys that are on the disk.", totals.cold_keys as u64),
            ("disk_bytes", "Size of the disk tier's files.", tier.disk_bytes),
            ("disk_fetches", "Keys that came back from the disk.", tier.fetches),
            ("disk_spills", "Keys that went to the disk.", tier.spills),
            ("disk_errors", "Reads and writes of the disk tier that failed.", tier.errors),
        ]
    }

    /// All zero while the tier is off.
    pub fn tier_totals(&self) -> TierTotals {
        self.tier().map_or_else(Default::default, |it| TierTotals {
            disk_bytes: it.sum(|volume| &volume.file_bytes),
            fetches: it.fetches.load(Relaxed),
            spills: it.spills.load(Relaxed),
            errors: it.errors.load(Relaxed),
        })
    }
}

impl Tier {
    /// Gives the disk space back as the process ends.
    pub fn close(&self) {
        // The next start clears what a thread that is still writing leaves.
        let _ = self.remove_files();
    }

    /// Only the tier's own folders, since the user may keep other things beside them.
    fn remove_files(&self) -> io::Result<()> {
        (0..SHARDS).try_for_each(|shard| remove_folder(&self.folder_of(shard)))
    }

    fn folder_of(&self, shard: usize) -> PathBuf {
        self.folder.join(format!("blitzkv-tier-{shard}"))
    }

    /// A training may use `overdraft_bytes` beyond the limit.
    pub fn set_limit(&self, limit_bytes: u64, overdraft_bytes: u64) {
        self.limit_bytes.store(limit_bytes, Relaxed);
        self.overdraft_bytes.store(overdraft_bytes, Relaxed);
    }

    /// Whether memory is fuller than so many sixteenths of its limit.
    fn is_over(&self, sixteenths: u64) -> bool {
        let limit_bytes = self.limit_bytes.load(Relaxed);
        let charged_bytes = memory::used_bytes()
            .saturating_sub(memory::scratch_bytes().min(self.overdraft_bytes.load(Relaxed)))
            .saturating_sub(self.snapshot_memory.retained_bytes());
        limit_bytes > 0 && charged_bytes > (limit_bytes / 16).saturating_mul(sixteenths)
    }

    /// Keys start to leave a little below the limit, so that writers seldom wait.
    pub fn is_memory_short(&self) -> bool {
        self.is_over(15)
    }

    pub fn is_memory_overdrawn(&self) -> bool {
        self.is_over(17)
    }

    pub fn obstacle(&self) -> Option<Obstacle> {
        self.obstacle.lock().clone()
    }

    /// Whether waiting for the tier will free memory.
    pub fn takes_keys(&self) -> bool {
        match *self.obstacle.lock() {
            None => true,
            Some(Obstacle::Full) => self.evicts.load(Relaxed),
            Some(_) => false,
        }
    }

    /// Keys must not keep coming back while none can leave.
    pub(super) fn check_room(&self) -> Result<(), DiskError> {
        match self.is_memory_overdrawn().then(|| self.obstacle()) {
            Some(Some(Obstacle::Failing(error))) => Err(error),
            _ => Ok(()),
        }
    }

    /// Counts an error, and logs ever fewer of them.
    pub(super) fn note(&self, error: &DiskError) {
        let count = self.errors.fetch_add(1, Relaxed) + 1;
        if count.is_power_of_two() {
            tracing::error!("In {}, {error} (error {count})", self.folder.display());
        }
    }

    fn volumes(&self) -> impl Iterator<Item = (usize, &Arc<Volume>)> {
        (self.volumes.iter().enumerate()).filter_map(|(shard, it)| Some((shard, it.get()?)))
    }

    fn sum(&self, counter: impl Fn(&Volume) -> &AtomicU64) -> u64 {
        let counts = self.volumes().map(|(_, it)| counter(it).load(Relaxed));
        counts.sum()
    }
}

fn remove_folder(folder: &Path) -> io::Result<()> {
    match fs::remove_dir_all(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}
