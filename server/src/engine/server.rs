use std::sync::Arc;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::access::Access;
use super::clients::Clients;
use super::cluster::Cluster;
use super::conditions::{Condition, Conditions};
use super::journal::Journal;
use super::maxmemory::{self, Maxmemory};
use super::notifications::Notifications;
use super::persistence::{Hold, PersistenceState};
use super::replication::Replication;
use super::scripts::Scripts;
use super::stats::Stats;
use crate::config::Config;
use crate::store::Store;
use crate::training::Trainer;

/// The version of Redis whose commands clients may assume. Some switch features by it.
pub const REDIS_VERSION: &str = "7.2.4";

/// Everything that connections and background threads share.
pub struct Server {
    pub store: Store,
    pub config: ArcSwap<Config>,
    /// Held while settings are changed or written out. Its holder locks no further shard.
    pub config_changes: Mutex<()>,
    pub trainer: Trainer,
    pub clients: Clients,
    pub access: Access,
    pub notifications: Notifications,
    pub journal: Arc<Journal>,
    pub maxmemory: Maxmemory,
    pub replication: Replication,
    /// Present with `blitz-cluster-emulation`.
    pub cluster: Option<Cluster>,
    pub persistence: PersistenceState,
    pub scripts: Scripts,
    pub migration_links: crate::remote::Pool,
    pub conditions: Conditions,
    pub stats: Stats,
    applied_config: Mutex<Option<Arc<Config>>>,
    stopping: watch::Sender<bool>,
}

impl Server {
    pub fn new(config: Config) -> Arc<Self> {
        crate::collections::code_elements_from(config.blitz_element_min_bytes);
        let (threads, has_tier) = (config.request_threads(), config.blitz_disk_size > 0);
        let store = Store::for_threads(config.databases, threads, has_tier);
        let journal = Arc::<Journal>::default();
        let server = Arc::new(Self {
            maxmemory: Maxmemory::new(store.snapshot_memory.clone()),
            store,
            replication: Replication::new(&config, journal.clone()),
            cluster: Cluster::new(&config),
            config: ArcSwap::from_pointee(config),
            config_changes: Mutex::default(),
            trainer: Trainer::default(),
            clients: Default::default(),
            access: Default::default(),
            notifications: Default::default(),
            journal,
            persistence: Default::default(),
            scripts: Default::default(),
            migration_links: Default::default(),
            conditions: Default::default(),
            stats: Default::default(),
            applied_config: Default::default(),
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
        maxmemory::configure(self, &config);
        self.replication.configure(&config);
        self.apply_reporting_config();
        let cache_bytes = config
            .blitz_row_cache_bytes
            .map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX));
        self.store.compress_long_strings(config.blitz_compression);
        self.store.configure(cache_bytes, &config.blitz_keyspaces);
    }

    /// The part of [`Self::apply_config`] that can be done while shards are held.
    pub fn apply_reporting_config(&self) {
        self.apply_access_config();
        let config = self.config.load();
        self.stats.configure(&config);
        self.conditions
            .set(Condition::IMPORTING, config.import_mode);
        self.notifications
            .enable_events(&self.conditions, config.notify_keyspace_events);
    }

    /// What replies must wait for. Call it after running requests and before sending their replies,
    /// which may show the writes of other threads too.
    #[inline]
    pub fn hold(&self) -> Option<Hold> {
        self.journal.flush();
        self.persistence.hold()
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
