//! What requests must know about saving and loading. `persistence` keeps it up to date.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::watch;

use super::journal::Sink;
use super::shutdown::Shutdown;
use super::{CommandError, Flags, Outcome};
use crate::config::Config;
use crate::formats::aof::{Log, LogOffset};
use crate::formats::lock::FileLock;
use crate::value::Metadata;

const LOADING: CommandError = CommandError::fixed("LOADING Redis is loading the dataset in memory");
const SAVE_FAILS: CommandError = CommandError::fixed(
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to \
     disk. Commands that may modify the data set are disabled, because this instance is configured \
     to report errors during writes if RDB snapshotting fails (stop-writes-on-bgsave-error \
     option). Please check the Redis logs for details about the RDB error.",
);

#[derive(Default)]
pub struct PersistenceState {
    pub log: Arc<Log>,
    /// Shards are locked before this, never after.
    pub status: Mutex<SaveStatus>,
    /// Set with every shard locked, so that no snapshot sees half a load.
    pub is_loading: AtomicBool,
    /// `status` may hold a reason to refuse writes.
    has_failure: AtomicBool,
    /// `held` is not empty.
    holds_replies: AtomicBool,
    held: Mutex<Held>,
    /// Tells the running save to give up. It changes under `status`.
    pub is_save_cancelled: AtomicBool,
    pub claims: Mutex<Claims>,
    /// What every snapshot says about Redis's files in the folder.
    pub folder_record: Mutex<Metadata>,
    pub shutdown: Shutdown,
    /// Has a receiver for each client that waits for the log to be synced.
    pub syncs: watch::Sender<()>,
    /// Set for a while after a load.
    counts_evictions: AtomicBool,
    evictions: AtomicU64,
    reported_evictions: AtomicU64,
}

/// Replies that wait for a file.
#[derive(Default)]
struct Held {
    /// How many holds there are on every client, as for the last save, so that no write which that
    /// misses is acknowledged.
    all: usize,
    /// Clients whose `FLUSHALL` is yet to be saved, once for each.
    clients: Vec<u64>,
    wakers: Vec<Waker>,
}

#[derive(Default)]
pub struct Claims {
    pub snapshot: Claim,
    pub log: Claim,
}

/// Whether this server may write a set of files.
#[derive(Default)]
pub enum Claim {
    #[default]
    Untried,
    Held(FileLock),
    /// Has the note that the other server left.
    Denied(String),
}

/// One runs at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    Save,
    Rewrite,
}

#[derive(Default)]
pub struct SaveStatus {
    pub running: Option<(Task, Instant)>,
    pub save: TaskHistory,
    pub rewrite: TaskHistory,
    /// When the last snapshot was completed, or the server started.
    pub saved_at_ms: u64,
    /// The store's count of changes when that snapshot began.
    pub saved_change_count: u64,
    /// The size of the append-only file after its last rewrite, or at the start.
    pub rewritten_bytes: u64,
    /// The log's written bytes at that time.
    pub log_bytes_at_rewrite: u64,
    /// How many keys the start loaded.
    pub loaded_keys: usize,
    /// The open log has a base to be replayed on.
    pub log_has_base: bool,
    /// The clients whose `FLUSHALL` the next save is for, and the running one.
    pub next_flushers: Vec<u64>,
    pub flushers: Vec<u64>,
    pub write_failure: Option<String>,
    pub sync_failure: Option<String>,
}

#[derive(Default)]
pub struct TaskHistory {
    pub is_scheduled: bool,
    pub count: u64,
    pub last_duration: Option<Duration>,
    pub failures_in_a_row: u32,
    pub ended_at: Option<Instant>,
}

impl SaveStatus {
    pub fn history(&mut self, task: Task) -> &mut TaskHistory {
        match task {
            Task::Save => &mut self.save,
            Task::Rewrite => &mut self.rewrite,
        }
    }

    pub fn log_failure(&self) -> Option<&String> {
        self.write_failure.as_ref().or(self.sync_failure.as_ref())
    }
}

/// What a batch of replies waits for before it is sent.
#[derive(Clone, Copy)]
pub struct Hold(Option<LogOffset>);

impl PersistenceState {
    #[inline]
    pub fn is_loading(&self) -> bool {
        self.is_loading.load(Relaxed)
    }

    /// Changes the status in a way that may start or end the refusal of writes.
    pub fn update(&self, change: impl FnOnce(&mut SaveStatus)) {
        let mut status = self.status.lock();
        change(&mut status);
        let has_failure = status.save.failures_in_a_row > 0 || status.log_failure().is_some();
        self.has_failure.store(has_failure, Relaxed);
    }

    /// Refuses a command while data loads, and a write while the disk fails.
    #[inline]
    pub fn check_allowed(&self, flags: Flags, config: impl FnOnce() -> Arc<Config>) -> Outcome {
        if self.is_loading() && !flags.contains(Flags::LOADING) {
            return Err(LOADING);
        }
        if self.has_failure.load(Relaxed) && flags.contains(Flags::WRITE) {
            return self.refusal(&config());
        }
        Ok(())
    }

    #[cold]
    fn refusal(&self, config: &Config) -> Outcome {
        let status = self.status.lock();
        let saving_matters = config.stop_writes_on_bgsave_error && !config.save.is_empty();
        match status.log_failure().filter(|_| config.appendonly) {
            _ if saving_matters && status.save.failures_in_a_row > 0 => Err(SAVE_FAILS),
            Some(cause) => Err(CommandError::new(format!(
                "MISCONF Errors writing to the AOF file: {cause}"
            ))),
            None => Ok(()),
        }
    }

    #[inline]
    pub(super) fn hold(&self) -> Option<Hold> {
        let offset = self.log.uncommitted_end();
        (offset.is_some() || self.holds_replies.load(SeqCst)).then_some(Hold(offset))
    }

    pub fn poll_release(&self, hold: Hold, client_id: u64, waker: &Waker) -> Poll<()> {
        if self.holds_replies.load(SeqCst) {
            let mut held = self.held.lock();
            if held.all > 0 || held.clients.contains(&client_id) {
                held.wakers.push(waker.clone());
                return Poll::Pending;
            }
        }
        hold.0.map_or(Poll::Ready(()), |offset| {
            self.log.poll_committed(offset, waker)
        })
    }

    pub fn hold_all_replies(&self) {
        self.change_held(|held| held.all += 1);
    }

    pub fn release_all_replies(&self) {
        self.change_held(|held| held.all -= 1);
    }

    pub fn hold_replies_of(&self, client_id: u64) {
        self.change_held(|held| held.clients.push(client_id));
    }

    pub fn release_replies_of(&self, client_ids: &[u64]) {
        self.change_held(|held| {
            for id in client_ids {
                if let Some(at) = held.clients.iter().position(|it| it == id) {
                    held.clients.swap_remove(at);
                }
            }
        });
    }

    fn change_held(&self, change: impl FnOnce(&mut Held)) {
        let mut held = self.held.lock();
        change(&mut held);
        self.holds_replies
            .store(held.all > 0 || !held.clients.is_empty(), SeqCst);
        let wakers = std::mem::take(&mut held.wakers);
        drop(held);
        wakers.into_iter().for_each(Waker::wake);
    }

    /// Whether the writes up to `offset`, from [`Log::end`], would outlast a power failure.
    pub fn is_synced(&self, offset: LogOffset) -> bool {
        let has_base = self.status.lock().log_has_base;
        has_base && self.log.is_synced(offset)
    }

    /// Returns once [`Self::is_synced`]. It asks for a sync, whatever `appendfsync` says.
    pub async fn synced(&self, offset: LogOffset) {
        if !self.is_synced(offset) {
            let mut syncs = self.syncs.subscribe();
            let _ = syncs.wait_for(|()| self.is_synced(offset)).await;
        }
    }

    pub fn watch_evictions(&self, counts: bool) {
        self.counts_evictions.store(counts, Relaxed);
    }

    #[inline]
    pub fn note_eviction(&self) {
        if self.counts_evictions.load(Relaxed) {
            self.evictions.fetch_add(1, Relaxed);
        }
    }

    /// The evictions that have been counted, if they have grown since the last call.
    pub fn new_eviction_total(&self) -> Option<u64> {
        let total = self.evictions.load(Relaxed);
        (self.reported_evictions.fetch_max(total, Relaxed) < total).then_some(total)
    }
}

impl Sink for Log {
    fn append(&self, bytes: &[u8]) {
        Log::append(self, bytes);
    }
}
