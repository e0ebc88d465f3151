//! The state of replication: the server's role, its stream and its replicas. The threads that move
//! the data are in [`crate::replication`].
//!
//! The role changes, and a snapshot's offset is taken, only while every shard is locked. A write
//! takes its place in the stream while its shards are locked. So the data and the offset always agree.
//!
//! Locks are taken in this order: shards, the journal, this state.

mod acks;
mod backlog;
mod failover;
mod feed;
mod fitness;
mod history;
mod local_keys;
mod older;
mod position;
mod replicas;
mod report;
mod upstream;

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::{Duration, Instant};

use blitzkv_protocol::write_request;
use parking_lot::{Condvar, Mutex, MutexGuard};
use tokio::sync::Notify;

pub use self::acks::Progress;
pub use self::failover::Failover;
pub use self::feed::{Feed, Handshake};
pub use self::fitness::Fault;
use self::history::History;
pub use self::history::{ID_BYTES, random_id};
use self::local_keys::LocalKeys;
pub use self::position::{Position, STREAM_DATABASE, is_id};
use self::replicas::Replica;
pub use self::replicas::SnapshotRequest;
use self::upstream::Upstream;
pub use self::upstream::{LinkId, LinkStatus};
use super::Server;
use super::journal::{Journal, Sink};
use crate::config::Config;
use crate::store::ShardSet;

/// The bits of [`Replication::standing`].
const IS_REPLICA: u8 = 1;
const LACKS_REPLICAS: u8 = 2;

#[derive(Default)]
pub struct Replication {
    /// What every command must know, in one word.
    standing: AtomicU8,
    state: SharedState,
    /// Wakes the thread that starts links and snapshots.
    work: Condvar,
    acknowledged: Notify,
    pub local_keys: LocalKeys,
    /// Whether a file records a [`Fault`]. Held while it is written or removed.
    pub has_fault_file: Mutex<bool>,
}

#[derive(Default)]
struct SharedState {
    journal: Arc<Journal>,
    /// The journal's sink, on a primary.
    state: Arc<Mutex<State>>,
}

impl SharedState {
    /// Whoever reads an offset or adds to the stream finds there every write so far.
    fn lock(&self) -> MutexGuard<'_, State> {
        self.journal.flush();
        self.state.lock()
    }
}

#[derive(Default)]
struct State {
    history: History,
    upstream: Option<Upstream>,
    /// The database that a primary's stream has selected, which outlasts a link.
    upstream_database: usize,
    links_made: u64,
    fault: Option<Fault>,
    failover: Option<Failover>,
    /// The last save has begun.
    is_stopping: bool,
    replicas: Vec<Replica>,
    /// Whether all replicas so far were known to take field expiries; `None` before the first.
    all_know_field_expiry: Option<bool>,
    has_warned_of_field_expiry: bool,
    /// When the last replica left.
    alone_since: Option<Instant>,
    pinged_at: Option<Instant>,
    backlog_bytes: u64,
    lag_bytes_max: u64,
    good_replicas_min: usize,
    good_lag_seconds: u64,
    has_work: bool,
}

impl Sink for Mutex<State> {
    fn append(&self, bytes: &[u8]) {
        let mut state = self.lock();
        // A transaction that holds no shard can end just after the role has changed.
        if state.upstream.is_none() && state.history.is_recording {
            let translated = state.translate(bytes);
            state.append(translated.as_deref().unwrap_or(bytes));
            state.history.last_write_end = state.history.offset();
        }
    }
}

impl State {
    fn append(&mut self, bytes: &[u8]) {
        if self.history.backlog.append(bytes) {
            self.trim();
        }
        self.replicas.iter_mut().for_each(Replica::wake);
    }

    /// The form of `bytes` that every replica takes, if it is another.
    fn translate(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        if self.all_know_field_expiry == Some(true) {
            return None;
        }
        let translated = older::translate(bytes)?;
        if self.all_know_field_expiry.is_some()
            && !std::mem::replace(&mut self.has_warned_of_field_expiry, true)
        {
            tracing::warn!(
                "A hash field expires, and a replica may be older than Redis 7.4 or Valkey 9. Such \
                 a replica keeps no expiry of a field, and cannot load a full copy that has one"
            );
        }
        Some(translated)
    }

    /// Adds a command that changes no data, if this is a primary with replicas and its offset may
    /// move.
    fn append_command(&mut self, words: &[&[u8]]) {
        let may_move = self.upstream.is_none() && self.failover.is_none() && !self.is_stopping;
        if may_move && self.history.is_recording && !self.replicas.is_empty() {
            let mut bytes = Vec::new();
            write_request(&mut bytes, words);
            self.append(&bytes);
        }
    }

    /// Keeps the backlog and what replicas have yet to get. One that lags too far is dropped, since
    /// writes never wait for it.
    fn trim(&mut self) {
        let end = self.history.offset();
        let oldest_allowed = end.saturating_sub(self.lag_bytes_max.max(self.backlog_bytes));
        self.drop_replicas("it has fallen too far behind", |replica| {
            replica
                .position
                .is_some_and(|position| position < oldest_allowed)
        });
        let positions = self.replicas.iter().filter_map(|replica| replica.position);
        let oldest_needed = positions.fold(end.saturating_sub(self.backlog_bytes), u64::min);
        self.history.backlog.forget_before(oldest_needed);
    }

    fn has_unused_backlog(&self, config: &Config) -> bool {
        let ttl = Duration::from_secs(config.repl_backlog_ttl);
        self.history.is_recording
            && self.upstream.is_none()
            && self.replicas.is_empty()
            && !ttl.is_zero()
            && self.alone_since.is_some_and(|since| since.elapsed() > ttl)
    }
}

impl Replication {
    pub fn new(config: &Config, journal: Arc<Journal>) -> Self {
        let mut replication = Self::default();
        replication.state.journal = journal;
        if let Some(primary) = &config.replicaof {
            replication.set_upstream(&mut replication.state.lock(), Some(primary.clone()));
        }
        replication
    }

    pub fn configure(&self, config: &Config) {
        let mut state = self.state.lock();
        state.backlog_bytes = config.repl_backlog_size;
        state.lag_bytes_max = config.replica_lag_bytes_max();
        state.good_replicas_min = config.min_replicas_to_write;
        state.good_lag_seconds = config.min_replicas_max_lag;
        state.trim();
        self.publish_standing(&state);
    }

    /// Comes after any change to the role or to the number of good replicas.
    fn publish_standing(&self, state: &State) {
        let is_too_few = |count| count < state.good_replicas_min;
        let standing = match state.upstream {
            Some(_) => IS_REPLICA,
            None if state.count_good().is_some_and(is_too_few) => LACKS_REPLICAS,
            None => 0,
        };
        self.standing.store(standing, Relaxed);
    }

    /// Whether this is a primary with the replicas that `min-replicas-to-write` asks for.
    #[inline]
    pub fn takes_writes(&self) -> bool {
        self.standing.load(Relaxed) == 0
    }

    /// Certain while the caller holds a shard.
    #[inline]
    pub fn is_replica(&self) -> bool {
        self.standing.load(Relaxed) == IS_REPLICA
    }

    pub fn memory_bytes(&self) -> usize {
        self.state.lock().history.backlog.memory_bytes()
    }

    /// Sends the replicas a command that is no write, and so is not for the append-only file.
    pub fn forward(&self, words: &[&[u8]]) {
        self.state.lock().append_command(words);
    }

    /// Returns when a link or a snapshot may have to be started, or after `timeout`.
    pub fn wait_for_work(&self, timeout: Duration) {
        let mut state = self.state.lock();
        if !state.has_work {
            self.work.wait_for(&mut state, timeout);
        }
        state.has_work = false;
    }

    fn announce_work(&self, state: &mut State) {
        state.has_work = true;
        self.work.notify_one();
    }

    /// Pings the replicas, drops silent ones and frees an unused backlog. The caller holds no shard.
    pub fn upkeep(&self, server: &Server) {
        let config = server.config.load();
        let mut state = self.state.lock();
        let period = Duration::from_secs(config.repl_ping_replica_period);
        // During a pause the offset stands still, so that a switch-over can wait for it.
        if state.pinged_at.get_or_insert_with(Instant::now).elapsed() >= period
            && !server.clients.pause.is_active()
        {
            state.pinged_at = Some(Instant::now());
            state.append_command(&[b"PING"]);
        }
        let timeout = Duration::from_secs(config.repl_timeout);
        state.drop_replicas("it timed out", |replica| replica.is_overdue(timeout));
        state.replicas.iter_mut().for_each(Replica::keep_alive);
        state.trim();
        self.publish_standing(&state);

        let is_unused = state.has_unused_backlog(&config);
        drop(state);
        if is_unused {
            let _shards = server.store.lock(ShardSet::ALL, 0);
            let mut state = self.state.lock();
            if state.has_unused_backlog(&config) {
                state.history = History::default();
                drop(state);
                self.leave_journal(server);
            }
        }
    }

    /// Follows the journal from here on, starting with a `SELECT`. The caller holds every shard.
    fn join_journal(&self, server: &Server) {
        self.leave_journal(server);
        server.journal.attach(self.state.state.clone());
    }

    fn leave_journal(&self, server: &Server) {
        server
            .journal
            .detach(&(self.state.state.clone() as Arc<dyn Sink>));
    }
}
