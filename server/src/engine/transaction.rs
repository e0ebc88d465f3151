//! What `MULTI` queues, and the keys under `WATCH`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use dashmap::DashMap;
use dashmap::mapref::entry::Entry;
use smallvec::SmallVec;

use super::{Arguments, Client, ClientHandle, Context, Flags, Server};
use crate::store::{KeyBuffer, OnExpiry, ShardSet};

const CHUNK_BYTES: usize = 1000;
/// What a queued word and a queued request count for beyond their text, with room to grow.
const WORD_OVERHEAD_BYTES: usize = 24;
const REQUEST_OVERHEAD_BYTES: usize = 32;

#[derive(Default)]
pub struct Transaction {
    requests: Vec<QueuedRequest>,
    /// The words of the requests, back to back, and the length of each. No request spans two chunks.
    chunks: Vec<Vec<u8>>,
    lengths: Vec<usize>,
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

struct QueuedRequest {
    /// Its number in the command table.
    command: usize,
    word_count: usize,
}

impl Transaction {
    pub fn push(&mut self, command: usize, flags: Flags, shards: ShardSet, arguments: Arguments) {
        let text_bytes: usize = arguments.iter().map(|word| word.len()).sum();
        let has_room = |chunk: &Vec<u8>| chunk.capacity() - chunk.len() >= text_bytes;
        let mut chunk = self.chunks.pop_if(|it| has_room(it)).unwrap_or_else(|| {
            // No limit counts spare capacity, so only the last chunk may have any.
            if let Some(full) = self.chunks.last_mut() {
                full.shrink_to_fit();
            }
            Vec::with_capacity(text_bytes.max(CHUNK_BYTES))
        });
        arguments
            .iter()
            .for_each(|word| chunk.extend_from_slice(word));
        self.chunks.push(chunk);
        self.lengths.extend(arguments.iter().map(|word| word.len()));
        self.requests.push(QueuedRequest {
            command,
            word_count: arguments.len(),
        });
        self.bytes += text_bytes + arguments.len() * WORD_OVERHEAD_BYTES + REQUEST_OVERHEAD_BYTES;
        self.shards = self.shards | shards;
        self.some_have |= flags;
        self.some_lack |= !flags;
    }

    pub fn request_count(&self) -> usize {
        self.requests.len()
    }

    /// Visits each request's number in the command table and its words.
    pub fn for_each(&self, mut visit: impl FnMut(usize, Arguments)) {
        let (mut chunks, mut text) = (self.chunks.iter(), &[][..]);
        let mut words = self.lengths.iter().filter_map(|&length| {
            if length > text.len() {
                text = chunks.next()?;
            }
            text.split_off(..length)
        });
        let mut arguments = SmallVec::<[&[u8]; 64]>::new();
        for request in &self.requests {
            arguments.clear();
            arguments.extend(words.by_ref().take(request.word_count));
            visit(request.command, &arguments);
        }
    }

    /// The flags of one command that would do the same.
    pub fn flags(&self) -> Flags {
        self.some_have & (Flags::GROW | Flags::MAY_REPLICATE) | Flags::ANY_TIME & !self.some_lack
    }
}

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

    pub(super) fn touch(&self, database: usize, key: &[u8]) {
        if self.key_count() > 0
            && let Some(clients) = self.by_key.get(&(database, key.into()))
        {
            (clients.first.iter().chain(clients.others.values()))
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
            Watching::default()
        });
        if clients.insert(handle) {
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
            if let Entry::Occupied(mut clients) = server.watchers.by_key.entry(watched)
                && !clients.get_mut().remove(self.handle.id)
            {
                clients.remove();
                server.watchers.keys.fetch_sub(1, Relaxed);
                server.observers.fetch_sub(1, Relaxed);
            }
        }
        self.transaction.shards = ShardSet::NONE;
        self.handle.is_watch_broken.store(false, Relaxed);
    }
}

#[test]
fn queued_requests_come_back_and_hold_little_more_than_they_count_for() {
    let (mut random, mut transaction, mut expected) = (
        fastrand::Rng::with_seed(1),
        Transaction::default(),
        Vec::new(),
    );
    for command in 0..300 {
        let length = [0, 5, 600, 1000, 100_000][random.usize(..5)];
        let request = vec![b"SET".to_vec(), vec![command as u8; length], Vec::new()];
        let words: Vec<&[u8]> = request.iter().map(Vec::as_slice).collect();
        transaction.push(command, Flags::empty(), ShardSet::NONE, &words);
        expected.push((command, request));
        let held_bytes: usize = transaction.chunks.iter().map(Vec::capacity).sum();
        assert!(held_bytes <= transaction.bytes + CHUNK_BYTES);
    }
    let mut found = Vec::new();
    transaction.for_each(|command, words| {
        found.push((
            command,
            words.iter().map(|it| it.to_vec()).collect::<Vec<_>>(),
        ))
    });
    assert!(found == expected);
}
