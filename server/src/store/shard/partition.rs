//! The keys of one database that fall in one shard.

use std::sync::Arc;

use blitzkv_codec::{Model, RowBuffer};
use parking_lot::Mutex;

use super::collections::Recoding;
use super::record::{Deadlines, Form, Head, Notes, PLAIN};
use crate::store::expiry::Expiries;
use crate::store::keys::KeyBuffer;
use crate::store::keyspace::Registry;
use crate::store::keyspace::shares::KeyspaceShares;
use crate::store::row::Row;
use crate::store::row::cache::RowCache;
use crate::store::row::patch::{Patch, Patching};
use crate::store::snapshot::SnapshotCursor;
use crate::store::table::{Position, Rehash, Table};
use crate::store::{ColdKeys, StoreError};
use crate::value::{Kind, Value};

/// A value outside the table, with the hash of its key.
pub struct Held {
    pub hash: u64,
    /// Shared only while something slow, such as a save, reads it outside the shard's lock.
    pub value: Arc<Value>,
}

/// A record that has been located and parsed.
#[derive(Clone, Copy)]
pub struct Found {
    pub position: Position,
    pub head: Head,
    pub key_start: usize,
    pub value_start: usize,
}

pub struct Partition {
    pub table: Table,
    pub keyspaces: KeyspaceShares,
    /// Kept dense: the last value takes the number of one that is removed.
    pub held: Vec<Held>,
    pub recoding: Recoding,
    pub cache: RowCache,
    pub patching: Patching,
    pub expiries: Expiries,
    /// Whether anything has been written since the last upkeep.
    pub was_written: bool,
    /// The mark of records that no snapshot has yet to read.
    pub mark: bool,
    pub snapshot_cursor: Option<SnapshotCursor>,
    /// Made when the first key goes to the disk tier.
    pub cold: Option<Box<ColdKeys>>,
}

impl Partition {
    pub fn new(registry: Arc<Mutex<Registry>>) -> Self {
        Self {
            table: Table::default(),
            keyspaces: KeyspaceShares::new(registry),
            held: Vec::new(),
            recoding: Recoding::default(),
            cache: RowCache::default(),
            patching: Patching::default(),
            expiries: Expiries::default(),
            was_written: false,
            mark: false,
            snapshot_cursor: None,
            cold: None,
        }
    }

    /// In memory and on the disk.
    pub fn key_count(&self) -> usize {
        self.table.len() + self.cold.as_ref().map_or(0, |cold| cold.keys)
    }

    #[inline(always)]
    pub fn find(&self, hash: u64, key: &[u8]) -> Option<Found> {
        let (position, record) = self.table.likely_record(hash)?;
        self.match_key(position, record, key)
            .or_else(|| self.find_among_all(hash, key))
    }

    #[cold]
    fn find_among_all(&self, hash: u64, key: &[u8]) -> Option<Found> {
        self.table.find(hash, |position, record| {
            self.match_key(position, record, key)
        })
    }

    #[inline(always)]
    fn match_key(&self, position: Position, record: &[u8], key: &[u8]) -> Option<Found> {
        let (head, packed) = Head::read(record);
        let key_bytes = self.keyspaces.pattern(head.keyspace).matches(packed, key)?;
        let key_start = record.len() - packed.len();
        Some(Found {
            position,
            head,
            key_start,
            value_start: key_start + key_bytes,
        })
    }

    pub fn parse(&self, position: Position, record: &[u8]) -> Found {
        let (head, packed) = Head::read(record);
        let key_start = record.len() - packed.len();
        let value_start = key_start + self.keyspaces.pattern(head.keyspace).packed_bytes(packed);
        Found {
            position,
            head,
            key_start,
            value_start,
        }
    }

    /// The hash that the row cache knows the record by. Unpacking the key is spared if it is not there.
    pub fn cache_hash(&self, found: &Found) -> u64 {
        match found.head.cached {
            true => self.keyspaces.hash_of(self.table.record(found.position)),
            false => 0,
        }
    }

    pub fn key(&self, found: &Found) -> KeyBuffer {
        self.keyspaces.key_of(self.table.record(found.position))
    }

    #[inline(always)]
    pub fn value_bytes(&self, found: &Found) -> &[u8] {
        &self.table.record(found.position)[found.value_start..]
    }

    #[inline]
    pub fn kind(&self, found: &Found) -> Kind {
        match found.head.form {
            Form::String => Kind::String,
            Form::Hash => Kind::Hash,
            Form::Held => self.held[self.held_number(found)].value.kind(),
        }
    }

    pub fn held_number(&self, found: &Found) -> usize {
        held_number_in(self.table.record(found.position))
    }

    #[inline]
    pub fn held_value(&self, found: &Found) -> Option<&Value> {
        (found.head.form == Form::Held).then(|| &*self.held[self.held_number(found)].value)
    }

    pub fn deadlines(&self, found: &Found) -> Deadlines<'_> {
        self.notes(found).deadlines
    }

    #[inline]
    pub fn patch(&self, found: &Found) -> Patch<'_> {
        self.notes(found).patch
    }

    #[inline]
    pub fn notes(&self, found: &Found) -> Notes<'_> {
        match found.head.has_deadlines || found.head.has_patch {
            true => Head::read_with_notes(self.table.record(found.position)).1,
            false => Notes::default(),
        }
    }

    /// The earliest expiry among the fields of a hash.
    #[inline]
    pub fn next_field_expiry_ms(&self, found: &Found) -> Option<u64> {
        match self.held_value(found) {
            Some(value) => value.contents().next_field_expiry_ms(),
            None if found.head.has_deadlines => self.deadlines(found).earliest_ms(),
            None => None,
        }
    }

    /// The model and the code of a coded row. The code lacks what its patch or the row cache has.
    #[inline(always)]
    pub fn code(&self, found: &Found) -> Option<(&Model, &[u8])> {
        let Head {
            generation,
            keyspace,
            ..
        } = found.head;
        if generation == PLAIN {
            return None;
        }
        let model = self.keyspaces.get(keyspace).models.get(generation);
        Some((
            model.expect("a generation outlives its rows"),
            self.value_bytes(found),
        ))
    }

    /// The true fields of a record that is not [`Form::Held`].
    #[inline]
    pub fn row<'a>(
        &'a self,
        hash: u64,
        found: &Found,
        buffer: &'a mut RowBuffer,
    ) -> Result<Row<'a>, StoreError> {
        let Head { form, cached, .. } = found.head;
        if form == Form::String {
            return self.string(hash, found, buffer).map(Row::String);
        }
        if cached {
            return Ok(Row::plain(form, &self.cache.get(hash).plain));
        }
        let Some((model, code)) = self.code(found) else {
            return Ok(Row::plain(form, self.value_bytes(found)));
        };
        model.decode(code, buffer)?;
        if found.head.has_patch {
            self.patch(found).apply(model, buffer);
        }
        Ok(Row::Decoded(buffer))
    }

    /// The true value of a record that is a [`Form::String`].
    #[inline(always)]
    pub fn string<'a>(
        &'a self,
        hash: u64,
        found: &Found,
        buffer: &'a mut RowBuffer,
    ) -> Result<&'a [u8], StoreError> {
        if found.head.cached {
            return Ok(&self.cache.get(hash).plain);
        }
        match self.code(found) {
            Some((model, code)) => Ok(model.decode_value(code, buffer)?),
            None => Ok(self.value_bytes(found)),
        }
    }

    /// Has the sweep look at the key of this hash once `expiry_ms` has passed.
    #[inline]
    pub fn expect_expiry(&mut self, hash: u64, expiry_ms: Option<u64>) {
        if let Some(expiry_ms) = expiry_ms {
            self.expiries
                .expect(hash, expiry_ms, self.table.bucket_count());
        }
    }

    /// Takes out a held value. Its record must be replaced or removed next.
    pub fn take_held(&mut self, number: usize) -> Arc<Value> {
        let taken = self.held.swap_remove(number).value;
        let moved_from = self.held.len();
        if let Some(moved) = self.held.get(number) {
            let names_moved = |position, record: &[u8]| {
                (Head::read(record).0.form == Form::Held && held_number_in(record) == moved_from)
                    .then_some(position)
            };
            let position = self
                .table
                .find(moved.hash, names_moved)
                .expect("every held value has a record");
            let record = self.table.record_mut(position);
            let value_start = record.len() - size_of::<u32>();
            record[value_start..].copy_from_slice(&(number as u32).to_le_bytes());
        }
        if self.held.len() < self.held.capacity() / 4 {
            self.held.shrink_to(self.held.len() * 2);
        }
        taken
    }
}

fn held_number_in(record: &[u8]) -> usize {
    u32::from_le_bytes(
        *record
            .last_chunk()
            .expect("a held value's record ends with its number"),
    ) as usize
}
