//! One client's state, as the task that runs its commands owns it.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use blitzkv_protocol::Protocol;

use super::handle::Status;
use super::transaction::Transaction;
use crate::engine::notifications::blocking::Blocking;
use crate::engine::notifications::pubsub::{Subscriptions, Topic};
use crate::engine::replication::{Feed, Handshake};
use crate::engine::{ClientHandle, Counter, Server};
use crate::store::{KeyBuffer, OnExpiry};

/// A command's reply, as RESP, that is not ready yet. It is dropped if the client goes away.
pub type Suspension = Pin<Box<dyn Future<Output = Vec<u8>> + Send>>;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Modes: u16 {
        /// Has given no password, and one was asked for when it connected.
        const UNAUTHENTICATED = 1;
        const MULTI = 1 << 1;
        const SUBSCRIBED = 1 << 2;
        const MONITOR = 1 << 3;
        const TRACKING = 1 << 4;
        /// `CLIENT CACHING` has reversed the tracking default for the next command.
        const CACHING = 1 << 5;
        const REPLY_OFF = 1 << 6;
        const REPLY_SKIP = 1 << 7;
        /// The connection of a replica of this server.
        const REPLICA = 1 << 8;
        /// The link to this server's primary.
        const PRIMARY = 1 << 9;
        const NO_EVICT = 1 << 10;
        const NO_TOUCH = 1 << 11;
        const READONLY = 1 << 12;
        /// One of its scripts is running.
        const SCRIPT = 1 << 13;
        /// Logged in as another user than the default one.
        const NAMED_USER = 1 << 15;
    }
}

const _: () = assert!(
    Modes::all().bits().count_ones() as usize == <Modes as bitflags::Flags>::FLAGS.len(),
    "two modes share a bit"
);

impl Modes {
    /// The one mode that gives a client its type, or none for a normal client.
    pub fn kind(self) -> Self {
        let kinds = [Self::PRIMARY, Self::REPLICA, Self::SUBSCRIBED];
        kinds
            .into_iter()
            .find(|&kind| self.contains(kind))
            .unwrap_or_default()
    }
}

pub struct Client {
    pub handle: Arc<ClientHandle>,
    pub database: usize,
    pub modes: Modes,
    pub blocking: Blocking,
    pub on_expiry: OnExpiry,
    /// No further command runs until this has given its reply.
    pub suspension: Option<Suspension>,
    /// A request to try again once the suspension has ended.
    pub postponed: Option<Vec<Vec<u8>>>,
    /// That request waits only for its cold keys, so the client is not blocked.
    pub awaits_disk: bool,
    /// The connection closes once the replies so far have been sent.
    pub is_closing: bool,
    pub transaction: Transaction,
    pub(in crate::engine) watched: Vec<(usize, KeyBuffer)>,
    pub subscriptions: Subscriptions,
    pub handshake: Option<Box<Handshake>>,
    /// What a replica's connection sends in place of replies.
    pub feed: Option<Box<Feed>>,
    /// About what its watched keys and its subscriptions take.
    pub name_bytes: usize,
    /// Within a batch of requests one command's end is the next one's start, which halves the
    /// readings of the server's stopwatch.
    pub lap: Option<u64>,
    /// The number in the command table of the last command.
    pub last_command: Option<usize>,
    pub commands: u64,
}

impl Client {
    /// A client on a connection, known to the server until [`Self::disconnect`].
    pub fn connect(server: &Server, address: String, local_address: String) -> Self {
        let id = server.clients.last_id.fetch_add(1, Ordering::Relaxed) + 1;
        let handle = Arc::new(ClientHandle::new(id, address, local_address));
        server.clients.by_id.insert(id, handle.clone());
        server.stats.add(Counter::Connections, 1);
        let mut client = Self::with(handle);
        client.blocking = Blocking::Allowed;
        client.log_out(server);
        client
    }

    /// A client for commands that the server runs by itself. It never blocks.
    pub fn internal() -> Self {
        Self::with(Arc::new(ClientHandle::new(0, String::new(), String::new())))
    }

    fn with(handle: Arc<ClientHandle>) -> Self {
        Self {
            handle,
            database: 0,
            modes: Modes::empty(),
            blocking: Blocking::Forbidden,
            on_expiry: OnExpiry::Delete,
            suspension: None,
            postponed: None,
            awaits_disk: false,
            is_closing: false,
            transaction: Transaction::default(),
            watched: Vec::new(),
            subscriptions: Subscriptions::default(),
            handshake: None,
            feed: None,
            name_bytes: 0,
            lap: None,
            last_command: None,
            commands: 0,
        }
    }

    /// Whether its commands are the server's own or its primary's, which nothing may hold up.
    pub fn is_trusted(&self) -> bool {
        self.handle.id == 0 || self.modes.intersects(Modes::PRIMARY | Modes::REPLICA)
    }

    #[inline]
    pub fn is_blocked(&self) -> bool {
        self.suspension.is_some() && !self.awaits_disk
    }

    /// Shows other threads the present state, as of `now`.
    #[inline]
    pub fn share_status(&self, now: Instant) {
        self.handle.set_status(Status {
            modes: self.modes,
            database: self.database,
            subscriptions: Topic::ALL.map(|topic| self.subscriptions.count(topic)),
            queued_commands: self.transaction.request_count(),
            queued_bytes: self.transaction.bytes,
            watched_keys: self.watched.len(),
            is_blocked: self.is_blocked(),
            last_active: now,
            last_command: self.last_command,
            commands: self.commands,
        });
    }

    /// Ends the transaction, if there is one, and forgets the watched keys.
    pub fn end_transaction(&mut self, server: &Server) -> Transaction {
        self.modes.remove(Modes::MULTI);
        self.unwatch(server);
        std::mem::take(&mut self.transaction)
    }

    /// Returns to the state of a new connection.
    pub fn reset(&mut self, server: &Server) {
        self.end_transaction(server);
        self.unsubscribe_from_all(server);
        self.stop_tracking(server);
        self.stop_monitoring(server);
        self.handle.set_protocol(Protocol::Resp2);
        self.handle.labels.lock().name.clear();
        self.modes = Modes::empty();
        self.log_out(server);
        self.database = 0;
    }

    pub fn disconnect(&mut self, server: &Server) {
        self.suspension = None;
        self.feed = None;
        self.reset(server);
        server.clients.by_id.remove(&self.handle.id);
    }
}

/// A watched key or a subscription is kept twice: by its client, and in the server's index.
pub fn name_bytes(name: &[u8]) -> usize {
    2 * name.len() + 256
}
