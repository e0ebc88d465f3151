//! `maxmemory`: frees memory by compressing, then by moving keys to the disk tier, then by evicting,
//! and refuses writes when none of that helps.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::{CommandError, Condition, Counter, Effects, Server};
use crate::config::{Config, EvictionPolicy};
use crate::memory;
use crate::store::{AccessMetric, Busy, Order, SnapshotMemory, Tier, Victims, unix_time_ms};

/// One round of upkeep evicts for this long.
const ROUND_TIME_MAX: Duration = Duration::from_millis(40);
/// Writes at the limit ask this often whether compression is about to free memory.
const REVIEW_INTERVAL_MS: u64 = 20;
/// The memory counters move in steps, so they can lag this far behind what eviction has freed.
const COUNTER_LAG_BYTES: u64 = 64 << 10;

pub enum MemoryState {
    Available,
    /// A training is about to free memory. The write may run, and its client should then wait.
    AwaitsTraining,
    /// A snapshot retains too much. The write may run, and its client should then wait.
    AwaitsSnapshot,
    /// The disk tier is taking keys. The write may run, and its client should then wait.
    AwaitsDisk,
    Full,
}

#[derive(Default)]
pub struct Maxmemory {
    /// `maxmemory`, less the withheld bytes; 0 for no limit.
    target_bytes: AtomicU64,
    /// Resident memory that the counters do not see, such as holes in the heap.
    withheld_bytes: AtomicU64,
    /// After `maxmemory` was lowered, writes only keep the count from rising past this, and
    /// upkeep does the rest.
    grace_bytes: AtomicU64,
    overdraft_bytes: AtomicU64,
    reviewed_at_ms: AtomicU64,
    is_training_awaited: AtomicBool,
    is_first_training_due: AtomicBool,
    /// The last attempt to free memory failed.
    is_full: AtomicBool,
    snapshot: Arc<SnapshotMemory>,
}

impl Maxmemory {
    pub(super) fn new(snapshot: Arc<SnapshotMemory>) -> Self {
        Self {
            snapshot,
            ..Self::default()
        }
    }

    #[inline]
    fn is_exceeded_by(&self, incoming_bytes: usize) -> bool {
        let target_bytes = self.target_bytes.load(Relaxed);
        target_bytes > 0 && self.charged_bytes() + incoming_bytes as u64 > target_bytes
    }

    /// No key is given up for a snapshot's memory, or for a training's within its overdraft.
    #[inline]
    fn charged_bytes(&self) -> u64 {
        memory::used_bytes()
            .saturating_sub(memory::scratch_bytes().min(self.overdraft_bytes.load(Relaxed)))
            .saturating_sub(self.snapshot.retained_bytes())
    }

    pub fn withheld_bytes(&self) -> u64 {
        self.withheld_bytes.load(Relaxed)
    }

    /// Keeps this much of `maxmemory` unused, but never more than half.
    pub fn withhold(&self, bytes: u64, config: &Config) {
        let bytes = bytes.min(config.maxmemory / 2);
        self.withheld_bytes.store(bytes, Relaxed);
        self.target_bytes.store(config.maxmemory - bytes, Relaxed);
    }
}

/// Frees memory for a write of about `incoming_bytes`. The caller must hold no shard.
#[inline]
pub fn free_memory(server: &Server, incoming_bytes: usize) -> MemoryState {
    match evict_for(server, incoming_bytes) {
        MemoryState::Available if must_wait_for_snapshot(server) => MemoryState::AwaitsSnapshot,
        MemoryState::Available if server.trainer.is_outrun() => MemoryState::AwaitsTraining,
        state => state,
    }
}

/// Whether writers should wait for a running snapshot, which would otherwise retain too much.
#[inline]
pub fn must_wait_for_snapshot(server: &Server) -> bool {
    let limit = &server.maxmemory;
    let retained_bytes = limit.snapshot.retained_bytes();
    retained_bytes > 0 && {
        let target_bytes = limit.target_bytes.load(Relaxed);
        let is_short = target_bytes > 0 && memory::used_bytes() > target_bytes;
        limit.snapshot.is_over_budget()
            || is_short && retained_bytes > snapshot_overdraft(target_bytes)
    }
}

/// How far a snapshot may take the server past its limit before writers wait.
fn snapshot_overdraft(limit_bytes: u64) -> u64 {
    (limit_bytes / 16).max(1 << 20)
}

#[inline]
fn evict_for(server: &Server, incoming_bytes: usize) -> MemoryState {
    if !server.maxmemory.is_exceeded_by(incoming_bytes) || !may_evict(server) {
        return MemoryState::Available;
    }
    let goal_bytes = server
        .maxmemory
        .target_bytes
        .load(Relaxed)
        .max(server.maxmemory.grace_bytes.load(Relaxed));
    let state = match is_training_awaited(server) && memory::can_allocate(incoming_bytes) {
        true => MemoryState::AwaitsTraining,
        false if is_disk_awaited(server) && memory::can_allocate(incoming_bytes) => {
            MemoryState::AwaitsDisk
        }
        false
            if evict_to(
                server,
                goal_bytes.saturating_sub(incoming_bytes as u64),
                None,
            ) =>
        {
            MemoryState::Available
        }
        false => MemoryState::Full,
    };
    // Every write reads this cache line, so it is written only when it changes.
    let is_full = matches!(state, MemoryState::Full);
    if server.maxmemory.is_full.load(Relaxed) != is_full {
        server.maxmemory.is_full.store(is_full, Relaxed);
    }
    state
}

fn is_disk_awaited(server: &Server) -> bool {
    server.store.tier().is_some_and(Tier::takes_keys)
}

/// The error for a write that finds memory full.
#[cold]
pub fn refusal(server: &Server) -> CommandError {
    let usual = CommandError::OUT_OF_MEMORY;
    match server.store.tier().and_then(Tier::obstacle) {
        Some(cause) => {
            CommandError::new([usual.text(), format!(" Also, {cause}.").as_bytes()].concat())
        }
        None => usual,
    }
}

/// Whether a first training is about to shrink much of the data.
pub fn is_compression_due(server: &Server) -> bool {
    is_training_awaited(server) && server.maxmemory.is_first_training_due.load(Relaxed)
}

/// Which keys may be evicted from a full disk tier, if any.
pub fn cold_victims(server: &Server) -> Option<Victims> {
    victims(&server.config.load()).filter(|_| may_evict(server) && !server.is_stopping())
}

/// For a script, which cannot free memory: whether there was none when it began.
pub fn is_memory_full(server: &Server) -> bool {
    server.maxmemory.is_exceeded_by(0) && server.maxmemory.is_full.load(Relaxed)
}

/// Returns once a snapshot has caught up and the awaited training has freed memory. The wait for a
/// training ends after a second in any case.
pub async fn wait_for_memory(server: &Server) {
    const WAIT_MAX: Duration = Duration::from_secs(1);
    while must_wait_for_snapshot(server) {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    let started = Instant::now();
    while (server.trainer.is_outrun()
        || server.maxmemory.is_exceeded_by(0) && may_evict(server) && is_training_awaited(server))
        && started.elapsed() < WAIT_MAX
    {
        tokio::time::sleep(Duration::from_millis(REVIEW_INTERVAL_MS)).await;
    }
    while server.maxmemory.is_exceeded_by(0)
        && is_disk_awaited(server)
        && may_evict(server)
        && !is_compression_due(server)
    {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}

/// A file being loaded or a primary decides what is held, and later writes may depend on any key.
fn holds_data_for_another(server: &Server) -> bool {
    server.persistence.is_loading()
        || server.replication.is_replica() && server.config.load().replica_ignore_maxmemory
}

fn may_evict(server: &Server) -> bool {
    let conditions = server.conditions.get();
    let is_paused = conditions.contains(Condition::PAUSED) && server.clients.pause.is_active();
    !is_paused && !holds_data_for_another(server) && !conditions.contains(Condition::SLOW_SCRIPT)
}

/// Whether a training is worth waiting for.
fn is_training_awaited(server: &Server) -> bool {
    let (limit, now_ms) = (&server.maxmemory, unix_time_ms());
    let reviewed_at_ms = limit.reviewed_at_ms.load(Relaxed);
    if now_ms.abs_diff(reviewed_at_ms) >= REVIEW_INTERVAL_MS
        && let Ok(totals) = server.store.totals_unless_busy()
    {
        let config = server.config.load();
        server.trainer.review(&totals, &config);
        let is_first = server.trainer.untrained_bytes_due(&totals) > config.maxmemory / 8;
        // A retraining needs memory for a moment, which should not fail a write.
        let would_refuse = victims(&config).is_none()
            && memory::scratch_bytes() > config.training_overdraft_bytes();
        limit
            .is_training_awaited
            .store(is_first || would_refuse, Relaxed);
        limit.is_first_training_due.store(is_first, Relaxed);
        limit.reviewed_at_ms.store(now_ms, Relaxed);
    }
    limit.is_training_awaited.load(Relaxed)
}

/// One round of upkeep. The caller must hold no shard.
pub fn keep_within_limit(server: &Server) {
    let (limit, config) = (&server.maxmemory, server.config.load());
    limit.withhold(limit.withheld_bytes(), &config);
    let goal_bytes = limit.target_bytes.load(Relaxed);
    server.store.expect_memory_limit(goal_bytes);
    if let Some(tier) = server.store.tier() {
        tier.set_limit(goal_bytes, config.training_overdraft_bytes());
        tier.is_eager.store(config.blitz_disk_eager, Relaxed);
    }
    let can_evict = limit.is_exceeded_by(0)
        && may_evict(server)
        && (is_training_awaited(server)
            || is_disk_awaited(server)
            || evict_to(server, goal_bytes, Some(Instant::now() + ROUND_TIME_MAX)));
    limit
        .grace_bytes
        .fetch_min(if can_evict { limit.charged_bytes() } else { 0 }, Relaxed);
    server.journal.flush();
    bound_allocations(server);
}

/// Sets how much memory commands may have allocated in all.
pub fn bound_allocations(server: &Server) {
    let (limit, config) = (&server.maxmemory, server.config.load());
    // Data that is over the limit and cannot be evicted must stay readable.
    let data_bytes = memory::used_bytes()
        .saturating_sub(server.clients.buffer_bytes() as u64 + memory::scratch_bytes());
    memory::set_ceiling(match config.maxmemory {
        0 => u64::MAX,
        _ if holds_data_for_another(server) => u64::MAX,
        bytes => bytes
            .max(data_bytes)
            .saturating_add(config.clients_bytes_max() as u64)
            .saturating_add(limit.snapshot.retained_bytes()),
    });
}

pub(super) fn configure(server: &Server, config: &Config) {
    server
        .store
        .set_access_metric(match config.maxmemory_policy.counts_uses() {
            true => AccessMetric::Frequency {
                log_factor: config.lfu_log_factor,
                decay_ms: config.lfu_decay_time * 60_000,
            },
            false => AccessMetric::Recency,
        });
    server
        .maxmemory
        .grace_bytes
        .store(memory::used_bytes(), Relaxed);
    server
        .maxmemory
        .overdraft_bytes
        .store(config.training_overdraft_bytes(), Relaxed);
    server.maxmemory.reviewed_at_ms.store(0, Relaxed);
    keep_within_limit(server);
}

/// False if no key may go and the count is still above the goal.
fn evict_to(server: &Server, goal_bytes: u64, deadline: Option<Instant>) -> bool {
    let evict = || evict_untimed(server, goal_bytes, deadline);
    server.stats.latency.time("eviction-cycle", evict)
}

fn evict_untimed(server: &Server, goal_bytes: u64, deadline: Option<Instant>) -> bool {
    while server.maxmemory.charged_bytes() > goal_bytes && server.store.free_patches() {
        if deadline.is_some_and(|at| Instant::now() >= at) {
            return true;
        }
    }
    let Some(victims) = victims(&server.config.load()) else {
        return server.maxmemory.charged_bytes() <= goal_bytes;
    };
    // The journal's DEL can be larger than the row, so waiting for the count alone to fall could
    // empty the store.
    let mut owed_bytes =
        server.maxmemory.charged_bytes().saturating_sub(goal_bytes) + COUNTER_LAG_BYTES;
    while server.maxmemory.charged_bytes() > goal_bytes
        && owed_bytes > 0
        && deadline.is_none_or(|at| Instant::now() < at)
    {
        let is_ours = || !holds_data_for_another(server);
        let freed_bytes = server.store.evict(victims, is_ours, |db, key| {
            let mut effects = Effects::default();
            effects.evicted(server, db.database(), key);
            effects.commit_in_turn(server);
        });
        let freed_bytes = match freed_bytes {
            Ok(Some(bytes)) => bytes,
            Ok(None) => return false,
            Err(Busy) => break,
        };
        owed_bytes = owed_bytes.saturating_sub(freed_bytes as u64);
        server.stats.add(Counter::EvictedKeys, 1);
        server.persistence.note_eviction();
    }
    true
}

fn victims(config: &Config) -> Option<Victims> {
    let (order, only_expiring) = match config.maxmemory_policy {
        _ if config.import_mode => return None,
        EvictionPolicy::NoEviction => return None,
        EvictionPolicy::AllKeysLru => (Order::LeastRecent, false),
        EvictionPolicy::AllKeysLfu => (Order::LeastFrequent, false),
        EvictionPolicy::AllKeysRandom => (Order::Random, false),
        EvictionPolicy::VolatileLru => (Order::LeastRecent, true),
        EvictionPolicy::VolatileLfu => (Order::LeastFrequent, true),
        EvictionPolicy::VolatileRandom => (Order::Random, true),
        EvictionPolicy::VolatileTtl => (Order::NearestExpiry, true),
    };
    // A sample here is one byte of a bucket that is read anyway, so it can be larger than Redis's.
    Some(Victims {
        order,
        only_expiring,
        samples: 4 * config.maxmemory_samples,
    })
}
