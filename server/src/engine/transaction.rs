//! What `MULTI` queues, and the keys under `WATCH`.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use dashmap::DashMap;
use dashmap::mapref::entry::Entry;

use super::{Arguments, Client, ClientHandle, Context, Flags, Server};
use crate::store::{KeyBuffer, OnExpiry, ShardSet};

#[derive(Default)]
pub struct Transaction {
    pub requests: Vec<QueuedRequest>,
    /// The memory that the requests take.
    pub bytes: usize,
    /// The shards of the requests and of the watched keys.
    pub shards: ShardSet,
    /// A request was refused, so none will run.
    pub is_spoiled: bool,
    /// Flags that some request has, and flags that some request lacks.
    some_have: Flags,
    some_lack: Flags,
}

pub struct QueuedRequest {
    /// Its number in the command table.
    pub command: usize,
    pub words: Vec<Vec<u8>>,
}

impl Transaction {
    pub fn push(&mut self, command: usize, flags: Flags, shards: ShardSet, arguments: Arguments) {
        let words: Vec<_> = arguments.iter().map(|word| word.to_vec()).collect();
        self.bytes += words
            .iter()
            .map(|word| word.len() + size_of_val(word))
            .sum::<usize>();
        self.bytes += size_of::<QueuedRequest>();
        self.requests.push(QueuedRequest { command, words });
        self.shards = self.shards | shards;
        self.some_have |= flags;
        self.some_lack |= !flags;
    }

    /// The flags of one command that would do the same.
    pub fn flags(&self) -> Flags {
        self.some_have & (Flags::GROW | Flags::MAY_REPLICATE) | Flags::ANY_TIME & !self.some_lack
    }
}

/// For each database and key, the clients that watch it, by their ids.
#[derive(Default)]
pub struct Watchers {
    by_key: DashMap<(usize, KeyBuffer), HashMap<u64, Arc<ClientHandle>>>,
    keys: AtomicUsize,
}

impl Watchers {
    pub fn key_count(&self) -> usize {
        self.keys.load(Relaxed)
    }

    pub(super) fn touch(&self, database: usize, key: &[u8]) {
        if self.key_count() > 0
            && let Some(clients) = self.by_key.get(&(database, key.into()))
        {
            clients
                .values()
                .for_each(|client| client.is_watch_broken.store(true, Relaxed));
        }
    }

    pub(super) fn keys_in(&self, database: usize) -> Vec<KeyBuffer> {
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
        let (watchers, handle) = (&self.server.watchers, &self.client.handle);
        let watched = (self.db.database(), KeyBuffer::from(key));
        let mut clients = watchers.by_key.entry(watched.clone()).or_insert_with(|| {
            watchers.keys.fetch_add(1, Relaxed);
            self.server.observers.fetch_add(1, Relaxed);
            HashMap::new()
        });
        if clients.insert(handle.id, handle.clone()).is_none() {
            self.client.watched.push(watched);
            self.client.name_bytes += super::client::name_bytes(key);
            let transaction = &mut self.client.transaction;
            transaction.shards = transaction.shards | ShardSet::of(key);
        }
    }

    /// Whether a watched key has changed or expired. Their shards must be locked.
    pub fn is_watch_broken(&mut self) -> bool {
        if self.db.clock.on_expiry == OnExpiry::Delete {
            for (database, key) in &self.client.watched {
                self.db.select(*database);
                self.db.peek(key);
            }
            self.db.select(self.client.database);
            self.effects.expired(self.server, &mut self.db);
        }
        self.client.handle.is_watch_broken()
    }
}

impl Client {
    pub fn unwatch(&mut self, server: &Server) {
        for watched in std::mem::take(&mut self.watched) {
            self.name_bytes -= super::client::name_bytes(&watched.1);
            if let Entry::Occupied(mut clients) = server.watchers.by_key.entry(watched) {
                clients.get_mut().remove(&self.handle.id);
                if clients.get().is_empty() {
                    clients.remove();
                    server.watchers.keys.fetch_sub(1, Relaxed);
                    server.observers.fetch_sub(1, Relaxed);
                }
            }
        }
        self.transaction.shards = ShardSet::NONE;
        self.handle.is_watch_broken.store(false, Relaxed);
    }
}
