//! The one place that hears of every write, while its shards are still locked.

use std::ops::Range;

use super::Journal;
use super::batch::{Batch, Commands};
use crate::engine::notifications::tracking::Broadcasts;
use crate::engine::{Arguments, Context, EventClass, Server};
use crate::store::{ExpiredKey, KeyBuffer, Locked};

/// A key that was written, expired or evicted.
pub struct Change {
    pub database: usize,
    pub key: KeyBuffer,
    pub class: EventClass,
    /// The keyspace event's name, such as `hset`.
    pub event: &'static str,
    /// Whether it breaks watches and invalidates clients' caches.
    pub is_watched: bool,
}

/// What a command, or a transaction or script with all its commands, has done so far.
#[derive(Default)]
pub struct Effects {
    /// The running command has changed something.
    has_changed: bool,
    /// Its changes, listed only while the server is observed.
    changes: Vec<Change>,
    /// What it gives the journal in place of itself.
    rewritten: Commands,
    /// Finished commands, for the journal.
    batch: Batch,
    broadcasts: Option<Box<Broadcasts>>,
    /// Keys that a blocked client may now be able to take from.
    pub ready: Vec<(usize, KeyBuffer)>,
}

impl Context<'_> {
    /// Reports a write to `key` in the selected database. Unless the handler also calls
    /// [`Self::journal_as`], the request goes to the journal as it came.
    #[inline]
    pub fn changed(&mut self, key: &[u8], class: EventClass, event: &'static str) {
        self.effects.has_changed = true;
        self.db.count_changes(1);
        if self.server.notifications.is_observed() {
            self.effects.changes.push(Change {
                database: self.db.database(),
                key: key.into(),
                class,
                event,
                is_watched: true,
            });
        }
    }

    /// Like [`Self::changed`], for a write to a stream that leaves its entries as they are. As in
    /// Redis, watches and clients' caches take no notice, and some such writes have no event.
    pub fn changed_unwatched(&mut self, key: &[u8], event: Option<&'static str>) {
        self.effects.has_changed = true;
        self.db.count_changes(1);
        if let Some(event) = event.filter(|_| self.server.notifications.is_observed()) {
            self.effects.changes.push(Change {
                database: self.db.database(),
                key: key.into(),
                class: EventClass::Stream,
                event,
                is_watched: false,
            });
        }
    }

    /// Like [`Self::changed`], for a write that has no keyspace event.
    pub fn changed_without_event(&mut self, key: &[u8]) {
        self.effects.has_changed = true;
        self.db.count_changes(1);
        let (server, author) = (self.server, Some(self.client.handle.id));
        server.notifications.watchers.touch(self.db.database(), key);
        let broadcasts = &mut self.effects.broadcasts;
        (server.notifications.tracking).invalidate(server, key, author, broadcasts);
    }

    /// Reports that `databases` are about to be emptied. Every shard must be locked.
    pub fn emptying(&mut self, databases: Range<usize>) {
        for database in databases {
            self.break_watches(database, &[database]);
            let waited_for = self.server.notifications.waiters.keys_in(database);
            self.effects.ready.extend(waited_for);
        }
        self.effects.has_changed = true;
        self.server
            .notifications
            .tracking
            .invalidate_all(self.server);
    }

    /// Reports that two databases are about to change places. Every shard must be locked.
    pub fn exchanging(&mut self, databases: [usize; 2]) {
        self.effects.has_changed = true;
        if databases[0] == databases[1] {
            return;
        }
        for database in databases {
            self.break_watches(database, &databases);
            self.effects
                .ready
                .extend(self.server.notifications.waiters.keys_in(database));
        }
        self.server
            .notifications
            .tracking
            .invalidate_all(self.server);
    }

    /// Reports that any key of `database` may have changed.
    pub fn changed_database(&mut self, database: usize) {
        let server = self.server;
        server
            .notifications
            .watchers
            .keys_in(database)
            .iter()
            .for_each(|key| server.notifications.watchers.touch(database, key));
        server.notifications.tracking.invalidate_all(server);
        self.effects.has_changed = true;
        self.db.count_changes(1);
        self.effects
            .ready
            .extend(server.notifications.waiters.keys_in(database));
    }

    /// Breaks the watches on those keys of `database` that exist in one of `places`.
    fn break_watches(&mut self, database: usize, places: &[usize]) {
        for key in self.server.notifications.watchers.keys_in(database) {
            for &place in places {
                self.db.select(place);
                if self.db.may_exist(&key) {
                    self.server.notifications.watchers.touch(database, &key);
                }
            }
        }
        self.db.select(self.client.database);
        self.effects.expired(self.server, &mut self.db);
    }

    /// Gives the journal this command in place of the running one, whose result depends on the
    /// time or on chance. It may be called several times.
    pub fn journal_as(&mut self, arguments: &[&[u8]]) {
        if self.server.journal.is_active() {
            self.effects.rewritten.push(arguments);
        }
    }

    /// Sends replicas a command that changes no data. After a transaction's writes it keeps its
    /// place among them; otherwise it stays out of the journal, and so off the disk.
    pub fn forward_to_replicas(&mut self, arguments: Arguments) {
        if !self.effects.batch.is_empty() {
            self.journal_as(arguments);
        } else if self.server.journal.is_active() {
            self.server.replication.forward(arguments);
        }
    }

    /// Announces what the command that just ran has done, after what expired as it looked.
    #[inline]
    pub fn publish(&mut self, arguments: Arguments) {
        let (server, effects) = (&**self.server, &mut self.effects);
        effects.expired(server, &mut self.db);
        if !std::mem::take(&mut effects.has_changed) && effects.rewritten.is_empty() {
            return;
        }
        if !effects.changes.is_empty() {
            let mut changes = std::mem::take(&mut effects.changes);
            for change in changes.drain(..) {
                effects.announce(server, change, Some(self.client.handle.id));
            }
            // Kept for the next command of a transaction or script.
            effects.changes = changes;
        }
        let database = self.client.database;
        if !effects.rewritten.is_empty() {
            effects.batch.append(database, &mut effects.rewritten);
        } else if server.journal.is_active() {
            effects.batch.push(database, arguments);
        }
    }
}

impl Effects {
    /// Announces the keys and fields that have expired under `db`.
    #[inline(always)]
    pub fn expired(&mut self, server: &Server, db: &mut Locked) {
        if db.has_expired_keys() {
            self.take_expired_keys(server, db);
        }
    }

    #[cold]
    fn take_expired_keys(&mut self, server: &Server, db: &mut Locked) {
        for expired in db.take_expired_keys() {
            self.report_expired(server, expired);
        }
    }

    pub fn evicted(&mut self, server: &Server, database: usize, key: &[u8]) {
        if server.journal.is_active() {
            self.batch.push(database, &[b"DEL", key]);
        }
        if server.notifications.is_observed() {
            let change = Change {
                database,
                key: key.into(),
                class: EventClass::Evicted,
                event: "evicted",
                is_watched: true,
            };
            self.announce(server, change, None);
        }
    }

    /// Hands everything to the journal as one atomic step. The shards must still be locked, so that
    /// the journal has each key's writes in the order in which they happened.
    #[inline]
    pub fn commit(&mut self, server: &Server) {
        self.commit_by(server, Journal::append);
    }

    /// Like [`Self::commit`], for a thread that will [flush](Journal::flush) when its turn ends.
    #[inline]
    pub fn commit_in_turn(&mut self, server: &Server) {
        self.commit_by(server, Journal::enqueue);
    }

    #[inline(always)]
    fn commit_by(&mut self, server: &Server, hand_over: fn(&Journal, &Batch)) {
        if let Some(changes) = self.broadcasts.take() {
            server.notifications.tracking.broadcast(server, &changes);
        }
        if !self.batch.is_empty() {
            hand_over(&server.journal, &self.batch);
            self.batch.clear();
        }
    }

    fn report_expired(
        &mut self,
        server: &Server,
        ExpiredKey {
            database,
            key,
            is_by_fields,
            fields,
            key_is_gone,
        }: ExpiredKey,
    ) {
        if server.journal.is_active() {
            let mut words = vec![
                if fields.is_empty() {
                    &b"DEL"[..]
                } else {
                    b"HDEL"
                },
                &key,
            ];
            words.extend(fields.iter().map(Vec::as_slice));
            self.batch.push(database, &words);
        }
        if server.notifications.is_observed() {
            let mut announce = |class, event| {
                self.announce(
                    server,
                    Change {
                        database,
                        key: key.clone(),
                        class,
                        event,
                        is_watched: true,
                    },
                    None,
                )
            };
            if !is_by_fields {
                return announce(EventClass::Expired, "expired");
            }
            announce(EventClass::Expired, "hexpired");
            if key_is_gone {
                announce(EventClass::Generic, "del");
            }
        }
    }

    /// Tells everyone who follows keys of a change by the client `author`, or by the server.
    pub fn announce(&mut self, server: &Server, change: Change, author: Option<u64>) {
        if change.is_watched {
            server
                .notifications
                .watchers
                .touch(change.database, &change.key);
            server.notifications.tracking.invalidate(
                server,
                &change.key,
                author,
                &mut self.broadcasts,
            );
        }
        server
            .notifications
            .notify(change.database, &change.key, change.class, change.event);
        if server
            .notifications
            .waiters
            .wait_for(change.database, &change.key)
        {
            match author {
                Some(_) => self.ready.push((change.database, change.key)),
                None => (server.notifications.waiters).note_unserved(change.database, change.key),
            }
        }
    }
}
