//! Clients that wait for a key to get members.
//!
//! Whoever fills the key runs the waiting commands again, oldest first, before its own next
//! command. So a push is followed at once by the pop, as in Redis.

use std::collections::{BTreeMap, HashMap};
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use blitzkv_protocol::{Protocol, ReplyWriter};
use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::engine::{Arguments, ClientHandle, CommandError, Context, Modes, Server};
use crate::store::KeyBuffer;
use crate::value::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blocking {
    Allowed,
    /// In a transaction, a script or a replay, a command with nothing to take times out at once.
    Forbidden,
    /// The command already waits. With nothing to take it gives no reply.
    Retrying,
}

/// What makes a waiting command run again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    /// One of its keys holds a value of this kind.
    Kind(Kind),
    /// Anything happens to one of its keys. A group's reader must learn that the group has gone.
    AnyChange,
}

impl From<Kind> for Wanted {
    fn from(kind: Kind) -> Self {
        Self::Kind(kind)
    }
}

pub struct Waiter {
    pub arrival: u64,
    pub client: Arc<ClientHandle>,
    keys: Vec<KeyBuffer>,
    pub database: usize,
    wanted: Wanted,
    pub protocol: Protocol,
    pub modes: Modes,
    pub request: Vec<Vec<u8>>,
    /// Taken by whoever ends the wait. Lock it before any shard, and hold it while the request
    /// runs, so that nothing is popped for a client that has given up.
    pub answer: Mutex<Option<oneshot::Sender<Vec<u8>>>>,
}

type Queue = BTreeMap<u64, Arc<Waiter>>;

/// Counts waiters by the hashes of their keys, so that a write to any other key takes no lock. A
/// count rises while the key's shard is locked, so no write to that key can miss it.
struct Filter {
    hasher: foldhash::quality::RandomState,
    counts: Box<[AtomicU32; Self::COUNTS]>,
}

impl Filter {
    const COUNTS: usize = 4096;

    fn new() -> Self {
        Self {
            hasher: Default::default(),
            counts: Box::new([const { AtomicU32::new(0) }; _]),
        }
    }

    fn count_of(&self, key: &[u8]) -> &AtomicU32 {
        &self.counts[self.hasher.hash_one(key) as usize % Self::COUNTS]
    }
}

#[derive(Default)]
pub struct Waiters {
    /// By database, up to the last that a client has waited in.
    queues: CachePadded<Mutex<Vec<HashMap<KeyBuffer, Queue>>>>,
    filter: CachePadded<OnceLock<Filter>>,
    arrivals: AtomicU64,
    /// Keys with waiters that have expired or been evicted, which no command need have done, or
    /// whose waiters a slow script has kept from being served.
    unserved: Mutex<Vec<(usize, KeyBuffer)>>,
}

impl Waiters {
    /// How many keys are waited for, and how many of them by a client that their removal wakes.
    pub fn key_counts(&self) -> (usize, usize) {
        let queues = self.queues.lock();
        let all = queues.iter().flat_map(HashMap::values);
        let minds_removal =
            |queue: &&Queue| queue.values().any(|it| it.wanted == Wanted::AnyChange);
        (all.clone().count(), all.filter(minds_removal).count())
    }

    /// The oldest waiter from `arrival` on that must run now that its key holds `kind`. One whose
    /// connection has been killed, but has not noticed yet, would lose what it took.
    pub fn next(
        &self,
        database: usize,
        key: &[u8],
        kind: Option<Kind>,
        arrival: u64,
    ) -> Option<Arc<Waiter>> {
        let is_due = |waiter: &&Arc<Waiter>| match waiter.wanted {
            _ if waiter.client.is_killed() => false,
            Wanted::Kind(wanted) => kind == Some(wanted),
            Wanted::AnyChange => true,
        };
        let queues = self.queues.lock();
        let waiters = queues.get(database)?.get(key)?.range(arrival..);
        waiters.map(|(_, waiter)| waiter).find(is_due).cloned()
    }

    pub fn note_unserved(&self, database: usize, key: KeyBuffer) {
        self.unserved.lock().push((database, key));
    }

    pub fn take_unserved(&self) -> Vec<(usize, KeyBuffer)> {
        std::mem::take(&mut self.unserved.lock())
    }

    /// Ends a client's wait with the reply that `write` gives. Returns false if it is not waiting,
    /// or is being served.
    pub fn interrupt(&self, client: u64, write: impl FnOnce(&mut ReplyWriter)) -> bool {
        let queues = self.queues.lock();
        let mut waiters = queues
            .iter()
            .flat_map(HashMap::values)
            .flat_map(Queue::values);
        // The caller may hold shards, which whoever serves the waiter would wait for.
        let found = waiters.find(|waiter| waiter.client.id == client);
        let found =
            found.and_then(|waiter| Some((waiter.answer.try_lock()?.take()?, waiter.protocol)));
        found.is_some_and(|(sender, protocol)| {
            let mut reply = ReplyWriter::new(protocol);
            write(&mut reply);
            sender.send(std::mem::take(reply.buffer_mut())).is_ok()
        })
    }

    pub(in crate::engine) fn wait_for(&self, database: usize, key: &[u8]) -> bool {
        (self.filter.get()).is_some_and(|filter| filter.count_of(key).load(Relaxed) > 0)
            && (self.queues.lock().get(database)).is_some_and(|it| it.contains_key(key))
    }

    pub(in crate::engine) fn keys_in(&self, database: usize) -> Vec<(usize, KeyBuffer)> {
        (self.queues.lock().get(database).into_iter())
            .flat_map(HashMap::keys)
            .map(|key| (database, key.clone()))
            .collect()
    }

    /// Ends every wait with `error`. The caller must hold no shard.
    pub fn fail_all(&self, error: &CommandError) {
        let queues = self.queues.lock();
        let waiters: Vec<_> = queues
            .iter()
            .flat_map(HashMap::values)
            .flat_map(Queue::values)
            .cloned()
            .collect();
        drop(queues);
        let mut reply = ReplyWriter::default();
        reply.error(error.text());
        for waiter in waiters {
            // The receiver outlives the wait, which cannot end while `answer` is locked.
            if let Some(sender) = waiter.answer.lock().take() {
                let _ = sender.send(reply.as_bytes().to_vec());
            }
        }
    }

    /// Takes a waiter out of its queues. Doing so twice is harmless.
    pub fn remove(&self, waiter: &Waiter) {
        let queues = &mut self.queues.lock()[waiter.database];
        for key in &waiter.keys {
            if let Some(queue) = queues.get_mut(key) {
                queue.remove(&waiter.arrival);
                if queue.is_empty() {
                    queues.remove(key);
                }
            }
        }
    }
}

/// Keeps a waiter in its queues for as long as its client waits.
struct Wait {
    server: Arc<Server>,
    waiter: Arc<Waiter>,
}

impl Wait {
    fn begin(server: &Arc<Server>, waiter: Arc<Waiter>) -> Self {
        server.notifications.observers.fetch_add(1, Relaxed);
        let mut databases = server.notifications.waiters.queues.lock();
        if databases.len() <= waiter.database {
            databases.resize_with(waiter.database + 1, HashMap::new);
        }
        let queues = &mut databases[waiter.database];
        let filter = server.notifications.waiters.filter.get_or_init(Filter::new);
        for key in &waiter.keys {
            filter.count_of(key).fetch_add(1, Relaxed);
            queues
                .entry(key.clone())
                .or_default()
                .insert(waiter.arrival, waiter.clone());
        }
        Self {
            server: server.clone(),
            waiter,
        }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        self.waiter.answer.lock().take();
        let waiters = &self.server.notifications.waiters;
        waiters.remove(&self.waiter);
        let filter = waiters.filter.get_or_init(Filter::new);
        for key in &self.waiter.keys {
            filter.count_of(key).fetch_sub(1, Relaxed);
        }
        self.server.notifications.observers.fetch_sub(1, Relaxed);
    }
}

impl Context<'_> {
    /// For a command that found nothing in `keys`: runs `request` again when one of them is as
    /// `wanted`, or replies with a null array after `timeout`. Returns false, having done nothing,
    /// where a command may not wait; the handler then writes its own empty reply.
    #[must_use]
    pub fn block_on(
        &mut self,
        request: Arguments,
        keys: &[&[u8]],
        wanted: impl Into<Wanted>,
        timeout: Option<Duration>,
    ) -> bool {
        if self.client.blocking != Blocking::Allowed {
            return self.client.blocking == Blocking::Retrying;
        }
        let (sender, mut receiver) = oneshot::channel();
        let protocol = self.reply.protocol();
        let waiter = Waiter {
            arrival: self
                .server
                .notifications
                .waiters
                .arrivals
                .fetch_add(1, Relaxed),
            client: self.client.handle.clone(),
            keys: keys.iter().map(|&key| key.into()).collect(),
            database: self.db.database(),
            wanted: wanted.into(),
            protocol,
            modes: self.client.modes,
            request: request.iter().map(|word| word.to_vec()).collect(),
            answer: Mutex::new(Some(sender)),
        };
        let wait = Wait::begin(self.server, Arc::new(waiter));
        self.client.suspension = Some(Box::pin(async move {
            let answer =
                tokio::time::timeout(timeout.unwrap_or(Duration::MAX), &mut receiver).await;
            drop(wait);
            // An answer may have come between the timeout and the end of the wait.
            answer
                .map_or_else(|_| receiver.try_recv().ok(), Result::ok)
                .unwrap_or_else(|| {
                    let mut reply = ReplyWriter::new(protocol);
                    reply.null_array();
                    std::mem::take(reply.buffer_mut())
                })
        }));
        true
    }
}
