//! Which source each key on the target is from.
//!
//! Without this, a flush or a second full copy of one source could not tell its keys from the
//! others'. The names are kept in a [`Store`], which packs them into a few bytes each.

use std::fmt;

use smallvec::SmallVec;

use crate::store::{Entry, ShardSet, Store, Ttl};
use crate::varint;

const SCAN_KEYS: usize = 1000;
const SHOWN_BYTES_MAX: usize = 80;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    pub database: usize,
    pub name: Vec<u8>,
}

impl Key {
    pub fn new(database: usize, name: &[u8]) -> Self {
        let name = name.into();
        Self { database, name }
    }

    fn spelled(&self) -> SmallVec<[u8; 128]> {
        let mut text = SmallVec::from_slice(itoa::Buffer::new().format(self.database).as_bytes());
        text.push(b':');
        text.extend_from_slice(&self.name);
        text
    }

    fn parse(text: &[u8]) -> Option<Self> {
        let (database, rest) = text.split_at(memchr::memchr(b':', text)?);
        Some(Self::new(
            str::from_utf8(database).ok()?.parse().ok()?,
            &rest[1..],
        ))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let shown = self.name[..self.name.len().min(SHOWN_BYTES_MAX)].escape_ascii();
        write!(formatter, "key \"{shown}\" in database {}", self.database)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record {
    pub source: usize,
    /// How many full copies of the source had begun when the key was last written.
    pub copy: u64,
    /// Neither the key nor a field of it expires before this Unix time.
    pub deadline_ms: u64,
}

impl Record {
    pub const NEVER: u64 = u64::MAX;

    fn read(entry: &mut Entry) -> Option<Self> {
        let mut bytes = entry.string().ok()??;
        let mut number = || varint::read_checked(&mut bytes);
        Some(Self {
            source: number()? as usize,
            copy: number()?,
            deadline_ms: number().unwrap_or(Self::NEVER),
        })
    }

    fn write(self, entry: &mut Entry) {
        let mut bytes = Vec::new();
        varint::write(&mut bytes, self.source as u64);
        varint::write(&mut bytes, self.copy);
        if self.deadline_ms != Self::NEVER {
            varint::write(&mut bytes, self.deadline_ms);
        }
        entry.set_string(&bytes, Ttl::Set(None));
    }
}

pub struct Ledger(Box<Store>);

impl Default for Ledger {
    fn default() -> Self {
        Self(Box::new(Store::new(1)))
    }
}

impl Ledger {
    fn with<T>(&self, key: &Key, work: impl FnOnce(&mut Entry) -> T) -> T {
        let name = key.spelled();
        work(&mut self.0.lock(ShardSet::of(&name), 0).peek(&name))
    }

    pub fn get(&self, key: &Key) -> Option<Record> {
        self.with(key, Record::read)
    }

    /// Stores `record` and returns the one before it, or else the other source that has the key.
    pub fn claim(&self, key: &Key, record: Record) -> Result<Option<Record>, usize> {
        self.with(key, |entry| match Record::read(entry) {
            Some(old) if old.source != record.source => Err(old.source),
            old => {
                if old != Some(record) {
                    record.write(entry);
                }
                Ok(old)
            }
        })
    }

    /// Only the key's source may call this.
    pub fn release(&self, key: &Key) {
        self.with(key, |entry| entry.remove());
    }

    /// Some keys, and the next cursor, as `SCAN` has them.
    pub fn scan(&self, cursor: u64) -> (Vec<Key>, u64) {
        let mut keys = Vec::new();
        let all = self.0.lock(ShardSet::ALL, 0);
        let cursor = all.scan(cursor, SCAN_KEYS, |name, _| keys.extend(Key::parse(name)));
        (keys, cursor)
    }
}
