//! `CLIENT TRACKING`: which clients may have cached which keys, and telling them of changes.
//!
//! As in Redis, a key is tracked by name across databases, and forgotten once it is invalidated.

mod readers;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Bound::{Included, Unbounded};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, PoisonError};

use blitzkv_protocol::{Protocol, ReplyWriter};
use crossbeam_utils::sync::{ShardedLock, ShardedLockReadGuard, ShardedLockWriteGuard};

use crate::engine::clients::name_bytes;
use crate::engine::{Client, ClientHandle, Modes, Server};
use readers::Readers;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TrackingMode {
    /// Every key that the client reads.
    #[default]
    Reads,
    OptIn,
    OptOut,
    /// Every key with one of the prefixes, read or not.
    Broadcast,
}

#[derive(Clone, Default)]
pub struct TrackingOptions {
    pub mode: TrackingMode,
    /// The client that gets the messages in this one's place.
    pub redirect: Option<u64>,
    pub is_redirect_broken: bool,
    pub skips_own_writes: bool,
    pub prefixes: BTreeSet<Vec<u8>>,
}

impl TrackingOptions {
    /// About what its prefixes take.
    pub fn bytes(&self) -> usize {
        self.prefixes.iter().map(|prefix| name_bytes(prefix)).sum()
    }
}

/// The keys that one command, transaction or script has changed under each tracked prefix, with the
/// client that changed each last.
#[derive(Default)]
pub(in crate::engine) struct Broadcasts {
    by_prefix: BTreeMap<Vec<u8>, BTreeMap<Vec<u8>, Option<u64>>>,
}

/// A stripe of `readers` is locked before `table`.
#[derive(Default)]
pub struct Tracking {
    /// Each thread reads it under a lock of its own, or of a few threads'.
    table: ShardedLock<Table>,
    readers: OnceLock<Readers>,
    clients: AtomicUsize,
    has_prefixes: AtomicBool,
}

#[derive(Default)]
struct Table {
    trackers: HashMap<u64, Tracker>,
    prefixes: BTreeMap<Vec<u8>, BTreeSet<u64>>,
}

struct Tracker {
    client: Arc<ClientHandle>,
    options: TrackingOptions,
    is_redirect_broken: AtomicBool,
}

impl Tracking {
    pub fn client_count(&self) -> usize {
        self.clients.load(Relaxed)
    }

    /// The numbers of keys, of pairs of a key and a client, and of prefixes.
    pub fn totals(&self) -> [usize; 3] {
        let readers = self.readers.get();
        let (keys, pairs) = readers.map_or((0, 0), |it| (it.key_count(), it.pair_count()));
        [keys, pairs, self.table().prefixes.len()]
    }

    pub fn options(&self, client: u64) -> Option<TrackingOptions> {
        let table = self.table();
        let tracker = table.trackers.get(&client)?;
        Some(TrackingOptions {
            is_redirect_broken: tracker.is_redirect_broken.load(Relaxed),
            ..tracker.options.clone()
        })
    }

    fn table(&self) -> ShardedLockReadGuard<'_, Table> {
        self.table.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn table_mut(&self) -> ShardedLockWriteGuard<'_, Table> {
        self.table.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Client {
    /// Starts tracking, or replaces the options, whose prefixes must include the earlier ones.
    pub fn start_tracking(&mut self, server: &Server, options: TrackingOptions) {
        let tracking = &server.notifications.tracking;
        let mut table = tracking.table_mut();
        for prefix in &options.prefixes {
            table
                .prefixes
                .entry(prefix.clone())
                .or_default()
                .insert(self.handle.id);
        }
        self.name_bytes += options.bytes();
        (tracking.has_prefixes).store(!table.prefixes.is_empty(), Relaxed);
        let tracker = Tracker {
            client: self.handle.clone(),
            is_redirect_broken: options.is_redirect_broken.into(),
            options,
        };
        match table.trackers.insert(self.handle.id, tracker) {
            Some(earlier) => self.name_bytes -= earlier.options.bytes(),
            None => {
                tracking.clients.fetch_add(1, Relaxed);
                server.notifications.observers.fetch_add(1, Relaxed);
            }
        }
        self.modes.insert(Modes::TRACKING);
    }

    pub fn stop_tracking(&mut self, server: &Server) {
        if !self.modes.contains(Modes::TRACKING) {
            return;
        }
        self.modes.remove(Modes::TRACKING | Modes::CACHING);
        let tracking = &server.notifications.tracking;
        let mut table = tracking.table_mut();
        let tracker = table.trackers.remove(&self.handle.id);
        for prefix in tracker
            .into_iter()
            .flat_map(|tracker| tracker.options.prefixes)
        {
            self.name_bytes -= name_bytes(&prefix);
            if let Some(clients) = table.prefixes.get_mut(&prefix) {
                clients.remove(&self.handle.id);
                if clients.is_empty() {
                    table.prefixes.remove(&prefix);
                }
            }
        }
        (tracking.has_prefixes).store(!table.prefixes.is_empty(), Relaxed);
        if table.trackers.is_empty() {
            *table = Table::default();
        }
        drop(table);
        if let Some(readers) = tracking.readers.get() {
            readers.clear_while(|| tracking.table().trackers.is_empty());
        }
        tracking.clients.fetch_sub(1, Relaxed);
        server.notifications.observers.fetch_sub(1, Relaxed);
    }

    /// Notes that the client has read `keys`, whose shards must still be locked.
    pub fn track<'a>(&self, server: &Server, keys: impl Iterator<Item = &'a [u8]>) {
        (server.notifications.tracking).track(server, self.handle.id, self.modes, keys);
    }
}

impl Tracking {
    /// [`Client::track`], for the client `id` that sent its command in these `modes`.
    pub fn track<'a>(
        &self,
        server: &Server,
        id: u64,
        modes: Modes,
        keys: impl Iterator<Item = &'a [u8]>,
    ) {
        let mode = self.table().trackers.get(&id).map(|it| it.options.mode);
        let is_wanted = match mode {
            Some(TrackingMode::Reads) => true,
            Some(TrackingMode::OptIn) => modes.contains(Modes::CACHING),
            Some(TrackingMode::OptOut) => !modes.contains(Modes::CACHING),
            Some(TrackingMode::Broadcast) | None => false,
        };
        if is_wanted {
            let readers = self.readers.get_or_init(Readers::default);
            keys.for_each(|key| readers.add(key, id, |id| self.table().trackers.contains_key(&id)));
            self.apply_limit(server);
        }
    }

    /// Invalidates the keys beyond `tracking-table-max-keys`.
    pub fn apply_limit(&self, server: &Server) {
        let keys_max = server.config.load().tracking_table_max_keys;
        if let Some(readers) = self.readers.get().filter(|_| keys_max > 0) {
            readers.limit(keys_max, |key, ids| {
                self.tell_readers(server, key, ids, None)
            });
        }
    }

    /// Tells those who track `key` that the client `author`, or the server, has changed it. Those
    /// who track a prefix of it hear when `later` is [broadcast](Self::broadcast).
    pub(in crate::engine) fn invalidate(
        &self,
        server: &Server,
        key: &[u8],
        author: Option<u64>,
        later: &mut Option<Box<Broadcasts>>,
    ) {
        if self.client_count() == 0 {
            return;
        }
        if let Some(readers) = self.readers.get() {
            readers.remove(key, |ids| self.tell_readers(server, key, ids, author));
        }
        if self.has_prefixes.load(Relaxed) {
            for prefix in prefixes_of(&self.table().prefixes, key) {
                let keys = later.get_or_insert_default().by_prefix.entry(prefix.into());
                keys.or_default().insert(key.into(), author);
            }
        }
    }

    fn tell_readers(&self, server: &Server, key: &[u8], ids: &[u64], author: Option<u64>) {
        let table = self.table();
        for tracker in ids.iter().filter_map(|id| table.trackers.get(id)) {
            if tracker.options.mode != TrackingMode::Broadcast && tracker.hears(author) {
                tracker.tell(server, Some(&[key]));
            }
        }
    }

    /// Sends one message for each prefix, with all its keys.
    #[cold]
    pub(in crate::engine) fn broadcast(&self, server: &Server, changes: &Broadcasts) {
        let table = self.table();
        for (prefix, changed) in &changes.by_prefix {
            for id in table.prefixes.get(prefix).into_iter().flatten() {
                if let Some(tracker) = table.trackers.get(id) {
                    let wanted = changed.iter().filter(|(_, author)| tracker.hears(**author));
                    let keys: Vec<_> = wanted.map(|(key, _)| &key[..]).collect();
                    if !keys.is_empty() {
                        tracker.tell(server, Some(&keys));
                    }
                }
            }
        }
    }

    /// Tells every tracking client to drop its whole cache.
    pub(in crate::engine) fn invalidate_all(&self, server: &Server) {
        self.readers.get().inspect(|it| it.clear_while(|| true));
        (self.table().trackers.values()).for_each(|tracker| tracker.tell(server, None));
    }
}

/// The entries that `key` starts with, longest first. Each step shortens the key, so the time does
/// not grow with the number of entries as a walk's would.
fn prefixes_of<'a, T>(
    entries: &'a BTreeMap<Vec<u8>, T>,
    key: &'a [u8],
) -> impl Iterator<Item = &'a [u8]> {
    let mut rest = Some(key);
    std::iter::from_fn(move || {
        loop {
            let start = rest?;
            let mut before = entries.range::<[u8], _>((Unbounded, Included(start)));
            let (entry, _) = before.next_back()?;
            let shared = entry.iter().zip(start).take_while(|(a, b)| a == b).count();
            if shared == entry.len() {
                rest = shared.checked_sub(1).map(|length| &start[..length]);
                return Some(&entry[..]);
            }
            rest = Some(&start[..shared]);
        }
    })
}

impl Tracker {
    fn hears(&self, author: Option<u64>) -> bool {
        !(self.options.skips_own_writes && author == Some(self.client.id))
    }

    /// `None` means all keys.
    fn tell(&self, server: &Server, keys: Option<&[&[u8]]>) {
        let Some(redirect) = self.options.redirect else {
            return send_invalidation(&self.client, keys, false);
        };
        if let Some(target) = server.clients.by_id.get(&redirect) {
            let is_subscribed = target.status().modes.contains(Modes::SUBSCRIBED);
            return send_invalidation(&target, keys, is_subscribed);
        }
        self.is_redirect_broken.store(true, Relaxed);
        if self.client.protocol() == Protocol::Resp3 {
            self.client.send_with(|mail| {
                mail.push(2);
                mail.bulk("tracking-redir-broken");
                mail.integer(redirect as i64);
            });
        }
    }
}

/// RESP2 has no room for a message unless the client is subscribed.
fn send_invalidation(target: &ClientHandle, keys: Option<&[&[u8]]>, is_subscribed: bool) {
    let header: &[&str] = match target.protocol() {
        Protocol::Resp3 => &["invalidate"],
        Protocol::Resp2 if is_subscribed => &["message", "__redis__:invalidate"],
        Protocol::Resp2 => return,
    };
    target.send_with(|mail: &mut ReplyWriter| {
        mail.push(header.len() + 1);
        header.iter().for_each(|word| mail.bulk(word));
        match keys {
            Some(keys) => mail.bulks(keys),
            None => mail.null(),
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_finds_the_prefixes_that_a_walk_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut word = || {
            (0..random.usize(..6))
                .map(|_| random.u8(..3))
                .collect::<Vec<_>>()
        };
        for count in 0..300 {
            let entries: BTreeMap<_, _> = (0..count % 60).map(|_| (word(), ())).collect();
            let key = word();
            let walked = entries.keys().rev().filter(|entry| key.starts_with(entry));
            assert!(
                prefixes_of(&entries, &key).eq(walked),
                "{key:?} in {entries:?}"
            );
        }
    }
}
