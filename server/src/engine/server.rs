use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use arc_swap::ArcSwap;
use dashmap::DashMap;
use tokio::sync::watch;

use super::ClientHandle;
use super::blocking::Waiters;
use super::journal::Journal;
use crate::config::Config;
use crate::store::Store;
use crate::training::Trainer;

/// Everything that connections and background threads share.
pub struct Server {
    pub store: Store,
    pub config: ArcSwap<Config>,
    pub trainer: Trainer,
    pub clients: DashMap<u64, Arc<ClientHandle>>,
    pub journal: Journal,
    pub waiters: Waiters,
    /// How many parties want to hear of changed keys. While there is none, writes list no changes.
    /// Join while holding the shards of the keys in question, so that no write slips past.
    pub observers: AtomicUsize,
    pub(super) next_client_id: AtomicU64,
    stopping: watch::Sender<bool>,
}

impl Server {
    pub fn new(config: Config) -> Arc<Self> {
        let server = Arc::new(Self {
            store: Store::default(),
            config: ArcSwap::from_pointee(config),
            trainer: Trainer::default(),
            clients: DashMap::new(),
            journal: Journal::default(),
            waiters: Waiters::default(),
            observers: AtomicUsize::new(0),
            next_client_id: AtomicU64::new(1),
            stopping: watch::Sender::new(false),
        });
        server.apply_config();
        server
    }

    /// Passes the present settings to the parts that keep a copy. The caller must hold no shard.
    pub fn apply_config(&self) {
        let config = self.config.load();
        let cache_bytes = config
            .blitz_row_cache_bytes
            .map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX));
        self.store.configure(cache_bytes, &config.blitz_keyspaces);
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
