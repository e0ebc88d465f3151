//! The keys under `WATCH`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use dashmap::DashMap;
use dashmap::mapref::entry::Entry;

use crate::engine::clients::client::name_bytes;
use crate::engine::{Client, ClientHandle, Context, Server};
use crate::store::{KeyBuffer, OnExpiry, ShardSet};

/// The clients that watch one key. The usual single one costs no allocation.
#[derive(Default)]
struct Watching {
    first: Option<Arc<ClientHandle>>,
    others: foldhash::HashMap<u64, Arc<ClientHandle>>,
}

impl Watching {
    /// Whether the client is new.
    fn insert(&mut self, client: &Arc<ClientHandle>) -> bool {
        match &self.first {
            Some(first) if first.id == client.id => false,
            None if self.others.is_empty() => self.first.replace(client.clone()).is_none(),
            _ => self.others.insert(client.id, client.clone()).is_none(),
        }
    }

    /// Whether any is left.
    fn remove(&mut self, id: u64) -> bool {
        if self.first.take_if(|first| first.id == id).is_none() {
            self.others.remove(&id);
        }
        self.first.is_some() || !self.others.is_empty()
    }
}

/// For each database and key, the clients that watch it.
#[derive(Default)]
pub struct Watchers {
    by_key: DashMap<(usize, KeyBuffer), Watching, foldhash::fast::RandomState>,
    keys: AtomicUsize,
}

impl Watchers {
    pub fn key_count(&self) -> usize {
        self.keys.load(Relaxed)
    }

    pub(in crate::engine) fn touch(&self, database: usize, key: &[u8]) {
        if self.key_count() > 0
            && let Some(clients) = self.by_key.get(&(database, key.into()))
        {
            (clients.first.iter().chain(clients.others.values()))
                .for_each(|client| client.is_watch_broken.store(true, Relaxed));
        }
    }

    pub(in crate::engine) fn keys_in(&self, database: usize) -> Vec<KeyBuffer> {
        let watched = self.by_key.iter().filter(|entry| entry.key().0 == database);
        watched.map(|entry| entry.key().1.clone()).collect()
    }
}

impl Context<'_> {
    /// The key's shard must be locked.
    pub fn watch(&mut self, key: &[u8]) {
        // A key that has expired already must not break the watch by being deleted later.
        self.db.peek(key);
        self.effects.expired(self.server, &mut self.db);
        let (watchers, handle) = (&self.server.notifications.watchers, &self.client.handle);
        let watched = (self.db.database(), KeyBuffer::from(key));
        let mut clients = watchers.by_key.entry(watched.clone()).or_insert_with(|| {
            watchers.keys.fetch_add(1, Relaxed);
            self.server.notifications.observers.fetch_add(1, Relaxed);
            Watching::default()
        });
        if clients.insert(handle) {
            self.client.watched.push(watched);
            self.client.name_bytes += name_bytes(key);
            let transaction = &mut self.client.transaction;
            transaction.shards = transaction.shards | ShardSet::of(key);
        }
    }

    /// Whether a watched key has changed or expired, or may have. Their shards must be locked.
    pub fn is_watch_broken(&mut self) -> bool {
        let mut is_unreadable = false;
        if self.db.clock.on_expiry == OnExpiry::Delete {
            for (database, key) in &self.client.watched {
                self.db.select(*database);
                match self.db.fetch(key) {
                    Ok(()) => _ = self.db.peek(key),
                    Err(_) => is_unreadable = true,
                }
            }
            self.db.select(self.client.database);
            self.effects.expired(self.server, &mut self.db);
        }
        is_unreadable || self.client.handle.is_watch_broken()
    }
}

impl Client {
    pub fn unwatch(&mut self, server: &Server) {
        for watched in std::mem::take(&mut self.watched) {
            self.name_bytes -= name_bytes(&watched.1);
            if let Entry::Occupied(mut clients) =
                server.notifications.watchers.by_key.entry(watched)
                && !clients.get_mut().remove(self.handle.id)
            {
                clients.remove();
                server.notifications.watchers.keys.fetch_sub(1, Relaxed);
                server.notifications.observers.fetch_sub(1, Relaxed);
            }
        }
        self.transaction.shards = ShardSet::NONE;
        self.handle.is_watch_broken.store(false, Relaxed);
    }
}
