//! The expiries that a writable replica's own clients have set. No primary will delete those keys,
//! and the sweep does not run on a replica.

use std::collections::HashMap;

use parking_lot::Mutex;

use crate::engine::{Context, Effects, Server};
use crate::store::{KeyBuffer, Locked, OnExpiry, ShardSet, unix_time_ms};

/// A database and a key.
type Place = (usize, KeyBuffer);

/// Shards are locked before these, never after.
#[derive(Default)]
pub struct LocalKeys {
    /// Keys named by a write since the last round, with the expiry that each had before.
    written: Mutex<HashMap<Place, Option<u64>>>,
    /// Those whose expiry changed, with the new one.
    expiring: Mutex<HashMap<Place, u64>>,
}

impl LocalKeys {
    /// Comes before a write that names `key`, whose shard `cx` holds.
    pub fn note(&self, cx: &mut Context, key: &[u8]) {
        let before = expiry_ms(&mut cx.db, key);
        let place = (cx.db.database(), key.into());
        self.written.lock().entry(place).or_insert(before);
    }

    /// One round. The caller holds no shard.
    pub fn expire(&self, server: &Server) {
        let lock = |(database, key): &Place| server.store.lock(ShardSet::of(key), *database);
        let written = std::mem::take(&mut *self.written.lock());
        for (place, before) in written {
            let now = expiry_ms(&mut lock(&place), &place.1);
            match now {
                None => _ = self.expiring.lock().remove(&place),
                Some(at_ms) if now != before => _ = self.expiring.lock().insert(place, at_ms),
                Some(_) => {}
            }
        }
        let now_ms = unix_time_ms();
        let is_due = |_: &Place, at_ms: &mut u64| *at_ms < now_ms;
        let due: Vec<_> = self.expiring.lock().extract_if(is_due).collect();
        for (place, at_ms) in due {
            let mut db = lock(&place);
            // With any other expiry, the key has since become the primary's.
            if expiry_ms(&mut db, &place.1) == Some(at_ms) {
                db.clock.on_expiry = OnExpiry::Delete;
                db.peek(&place.1);
                let mut effects = Effects::default();
                effects.expired(server, &mut db);
                effects.commit(server);
            }
        }
    }
}

/// Whether or not it has passed. Reads still hide an expired key that the disk fails to give here.
fn expiry_ms(db: &mut Locked, key: &[u8]) -> Option<u64> {
    db.fetch(key).ok()?;
    let on_expiry = std::mem::replace(&mut db.clock.on_expiry, OnExpiry::Ignore);
    let expiry_ms = db.peek(key).expiry_ms();
    db.clock.on_expiry = on_expiry;
    expiry_ms
}
