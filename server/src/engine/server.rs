use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use arc_swap::{ArcSwap, ArcSwapOption};
use dashmap::DashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::ClientHandle;
use super::blocking::Waiters;
use super::conditions::{Conditions, Pause};
use super::connections::Connections;
use super::events::EnabledEvents;
use super::journal::Journal;
use super::monitor::Monitors;
use super::pubsub::Channels;
use super::replication::Replication;
use super::room::MemoryLimit;
use super::scripts::Scripts;
use super::slowlog::SlowLog;
use super::stats::Stats;
use super::tracking::Tracking;
use super::transaction::Watchers;
use crate::config::Config;
use crate::store::Store;
use crate::training::Trainer;

/// The version of Redis whose commands clients may assume. Some switch features by it.
pub const REDIS_VERSION: &str = "7.2.4";

/// Everything that connections and background threads share.
pub struct Server {
    pub store: Store,
    pub config: ArcSwap<Config>,
    pub trainer: Trainer,
    pub clients: DashMap<u64, Arc<ClientHandle>>,
    pub connections: Connections,
    pub memory: MemoryLimit,
    pub tls: ArcSwapOption<rustls::ServerConfig>,
    pub journal: Journal,
    pub replication: Replication,
    pub durability: super::Durability,
    pub waiters: Waiters,
    pub watchers: Watchers,
    pub channels: Channels,
    pub tracking: Tracking,
    pub scripts: Scripts,
    pub conditions: Conditions,
    pub pause: Pause,
    pub stats: Stats,
    /// Times commands by the processor's counter where that is steady, which is the cheapest clock.
    pub stopwatch: quanta::Clock,
    pub slow_log: SlowLog,
    pub started_at: Instant,
    /// Differs in each process, so that others can tell a restart.
    pub run_id: String,
    pub(super) events: EnabledEvents,
    pub(super) monitors: Monitors,
    /// How many parties want to hear of changed keys. While there is none, writes list no changes.
    /// Join while holding the shards of the keys in question, so that no write slips past.
    pub observers: AtomicUsize,
    pub(super) next_client_id: AtomicU64,
    applied_config: Mutex<Option<Arc<Config>>>,
    stopping: watch::Sender<bool>,
}

impl Server {
    pub fn new(config: Config) -> Arc<Self> {
        let server = Arc::new(Self {
            store: Store::default(),
            replication: Replication::new(&config),
            config: ArcSwap::from_pointee(config),
            trainer: Trainer::default(),
            clients: DashMap::new(),
            connections: Connections::default(),
            memory: MemoryLimit::default(),
            tls: ArcSwapOption::empty(),
            applied_config: Mutex::default(),
            journal: Journal::default(),
            durability: Default::default(),
            waiters: Waiters::default(),
            watchers: Watchers::default(),
            channels: Channels::default(),
            tracking: Tracking::default(),
            scripts: Scripts::default(),
            conditions: Conditions::default(),
            pause: Pause::default(),
            stats: Stats::default(),
            stopwatch: quanta::Clock::new(),
            slow_log: SlowLog::default(),
            events: EnabledEvents::default(),
            monitors: Monitors::default(),
            started_at: Instant::now(),
            run_id: (0..40).map(|_| fastrand::digit(16)).collect(),
            observers: AtomicUsize::new(0),
            next_client_id: AtomicU64::new(1),
            stopping: watch::Sender::new(false),
        });
        server.apply_config();
        server
    }

    /// Passes the present settings to the parts that keep a copy. The caller must hold no shard.
    pub fn apply_config(&self) {
        let mut applied = self.applied_config.lock();
        let config = self.config.load_full();
        if applied
            .replace(config.clone())
            .is_some_and(|before| Arc::ptr_eq(&before, &config))
        {
            return;
        }
        self.apply_memory_settings(&config);
        self.replication.configure(&config);
        self.apply_reporting_config();
        let cache_bytes = config
            .blitz_row_cache_bytes
            .map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX));
        self.store.configure(cache_bytes, &config.blitz_keyspaces);
    }

    /// The part of [`Self::apply_config`] that can be done while shards are held.
    pub fn apply_reporting_config(&self) {
        let config = self.config.load();
        self.slow_log.configure(&config);
        self.enable_events(config.notify_keyspace_events);
    }

    #[inline]
    pub(super) fn is_observed(&self) -> bool {
        self.observers.load(Relaxed) > 0
    }

    pub fn stop(&self) {
        self.stopping.send_replace(true);
    }

    pub fn is_stopping(&self) -> bool {
        *self.stopping.borrow()
    }

    pub async fn stopped(&self) {
        // The sender is in `self`, so the channel cannot close.
        let _ = self
            .stopping
            .subscribe()
            .wait_for(|&stopping| stopping)
            .await;
    }
}
