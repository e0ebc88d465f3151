//! Fills an empty store from a snapshot, on several threads.

use std::collections::HashMap;
use std::io::BufRead;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use blitzkv_codec::RowBuffer;
use parking_lot::Mutex;

use super::read::{CodedRow, Item, PlacedModel, Reader};
use crate::formats::{Error, rdb};
use crate::store::{Entry, OnExpiry, RawTotals, ShardSet, Store, Ttl, unix_time_ms};
use crate::value::{Metadata, RawSize};

/// With fewer, threads would mostly wait for each other's shards.
const SHARDS_PER_THREAD: usize = 4;

/// What a load does with keys whose time has passed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expired {
    Drop,
    /// Commands that follow the data, from a log or a primary, may still refer to them.
    Keep,
}

impl Expired {
    /// Keys that expire before this are left out.
    pub fn horizon_ms(self) -> u64 {
        if self == Self::Drop {
            unix_time_ms()
        } else {
            0
        }
    }
}

/// Nothing else may use the store meanwhile.
pub fn load(
    store: &Store,
    source: impl BufRead + Send,
    expired: Expired,
) -> Result<Metadata, Error> {
    let reader = Reader::new(source)?;
    let expired = if reader.metadata.has_position() {
        Expired::Keep
    } else {
        expired
    };
    if !reader.routes.iter().all(|it| store.restore_routes(it)) {
        return Err(Error::Malformed("its key patterns are not valid"));
    }
    let loader = Loader {
        store,
        horizon_ms: expired.horizon_ms(),
        reader: Mutex::new(Some(reader)),
        decoded_raw: Mutex::default(),
        has_keys: AtomicBool::new(false),
        has_late_model: AtomicBool::new(false),
    };
    let threads_max = store.shard_count() / SHARDS_PER_THREAD;
    let threads = thread::available_parallelism().map_or(1, |count| count.get().min(threads_max));
    thread::scope(|scope| {
        // A thread that the system refuses only makes the load slower.
        let spawn = |_| {
            thread::Builder::new()
                .spawn_scoped(scope, || loader.work())
                .ok()
        };
        let others: Vec<_> = (1..threads).filter_map(spawn).collect();
        let outcomes = others
            .into_iter()
            .map(|it| it.join().expect("a loading thread panicked"));
        outcomes.fold(loader.work(), Result::and)
    })?;
    let reader = loader
        .reader
        .into_inner()
        .expect("only a failure takes the reader away");
    let decoded_raw = loader.decoded_raw.into_inner();
    let unmeasured = reader
        .coded_raw
        .into_iter()
        .filter(|_| store.tier().is_none());
    for (model, mut raw) in unmeasured.flatten() {
        raw -= decoded_raw
            .get(&keyspace_of(&model))
            .copied()
            .unwrap_or_default();
        store
            .lock(ShardSet::ALL, model.database)
            .add_raw_size(model.saved.pattern(), raw);
    }
    // A snapshot that was taken during training has rows that its newest model has yet to reach.
    let has_late_model = loader.has_late_model.into_inner();
    for keyspace in store
        .totals()
        .keyspaces
        .iter()
        .map(|counted| &counted.keyspace)
    {
        if keyspace.has_old_models() || has_late_model && keyspace.model().is_some() {
            store.recode(keyspace, || true);
        }
    }
    Ok(reader.metadata)
}

struct Loader<'a, R> {
    store: &'a Store,
    horizon_ms: u64,
    /// Gone after a failure, which stops every thread.
    reader: Mutex<Option<Reader<R>>>,
    /// The raw size, by keyspace, of coded rows that did not go in as they were.
    decoded_raw: Mutex<HashMap<(usize, Vec<u8>), RawTotals>>,
    has_keys: AtomicBool,
    /// A model came after some keys.
    has_late_model: AtomicBool,
}

impl<R: BufRead> Loader<'_, R> {
    fn work(&self) -> Result<(), Error> {
        let mut buffer = RowBuffer::default();
        loop {
            let mut reader = self.reader.lock();
            let item = reader.as_mut().map_or(Ok(None), Reader::next_item);
            let item = item.and_then(|item| self.check(item));
            match item.inspect_err(|_| *reader = None)? {
                None => return Ok(()),
                // Under the lock, so that no row gets ahead of its model.
                Some(Item::Model(model)) if model.is_of_keyspace => {
                    self.has_late_model
                        .store(self.has_keys.load(Relaxed), Relaxed);
                    self.store.restore_model(model.database, &model.saved);
                }
                Some(Item::Large(key, value)) if self.is_wanted(&key) => {
                    with_entry(self.store, &key, |entry| {
                        entry.put(value, Ttl::Set(key.expiry_ms))
                    })
                    .inspect_err(|_| *reader = None)?;
                }
                Some(Item::LongString(key)) if self.is_wanted(&key) => put_key(self.store, &key)?,
                Some(Item::Large(..) | Item::LongString(_) | Item::Model(_)) => {}
                Some(Item::Keys(keys)) => {
                    self.has_keys.store(true, Relaxed);
                    drop(reader);
                    let outcome = keys.for_each(|key, coded| self.put(key, coded, &mut buffer));
                    outcome.inspect_err(|_| *self.reader.lock() = None)?;
                }
            }
        }
    }

    fn check(&self, item: Option<Item>) -> Result<Option<Item>, Error> {
        match &item {
            Some(Item::Model(model)) => check_database(self.store, model.database as u64)?,
            Some(Item::Large(key, _)) => check_database(self.store, key.database)?,
            _ => {}
        }
        Ok(item)
    }

    fn is_wanted(&self, key: &rdb::Entry) -> bool {
        key.expiry_ms
            .is_none_or(|expiry_ms| expiry_ms >= self.horizon_ms)
    }

    fn put(
        &self,
        key: &mut rdb::Entry,
        coded: Option<CodedRow>,
        buffer: &mut RowBuffer,
    ) -> Result<(), Error> {
        if let Some(row) = coded {
            let kind = key.value.kind;
            // A row may go to the disk before the load ends, and takes its own raw size along.
            let is_measured = self.store.tier().is_some();
            let restore = |entry: &mut Entry| {
                entry.restore_code(&row.model.saved, kind, row.code, key.expiry_ms, is_measured)
            };
            // Deadlines must be checked against the fields, which takes decoding.
            if row.deadlines.is_empty()
                && self.is_wanted(key)
                && with_entry(self.store, key, restore)?
            {
                return Ok(());
            }
            row.decode(buffer, &mut key.value)?;
            let mut totals = self.decoded_raw.lock();
            *totals.entry(keyspace_of(row.model)).or_default() +=
                RawSize::of(&buffer.iter().collect::<Vec<_>>()).into();
        }
        if self.is_wanted(key) {
            put_key(self.store, key)?;
        }
        Ok(())
    }
}

fn keyspace_of(model: &PlacedModel) -> (usize, Vec<u8>) {
    (model.database, model.saved.pattern().to_vec())
}

pub fn check_database(store: &Store, database: u64) -> Result<(), Error> {
    let count = store.database_count();
    if database >= count as u64 {
        return Err(Error::Refused(format!(
            "it has keys in database {database}, and the setting databases allows only {count}"
        )));
    }
    Ok(())
}

pub fn put_key(store: &Store, key: &rdb::Entry) -> Result<(), Error> {
    check_database(store, key.database)?;
    with_entry(store, key, |entry| {
        entry.put_plain(&key.value, key.expiry_ms)
    })?
    .or(Err(Error::Malformed("a key cannot be stored")))
}

fn with_entry<T>(
    store: &Store,
    key: &rdb::Entry,
    change: impl FnOnce(&mut Entry) -> T,
) -> Result<T, Error> {
    store.make_room_for(key.database as usize, &key.key)?;
    let mut locked = store.lock(ShardSet::of(&key.key), key.database as usize);
    locked.clock.on_expiry = OnExpiry::Ignore;
    Ok(change(&mut locked.peek(&key.key)))
}
