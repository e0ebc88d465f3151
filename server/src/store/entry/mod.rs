//! One key, present or not. Commands read and write values only through an [`Entry`], and never
//! learn whether a row is plain, compressed or cached.

mod cold;
mod field_expiry;
mod hash;
mod held;
mod in_place;
mod moving;
mod restore;
mod rows;
mod string;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use hash::HashView;
pub use restore::{RawTotals, SavedModel};
pub use string::StringPart;

use super::StoreError;
use super::expiry::clock::{Clock, OnExpiry};
use super::keyspace::KeyspaceId;
use super::row::buffers::Buffers;
use super::row::patch::Patch;
use super::shard::Workspace;
use super::shard::partition::{Found, Partition};
use super::shard::record::{Deadlines, Form, Generation, Head, Notes, PLAIN};
use crate::value::{Kind, RawSize, Value};

/// What a write does with the key's expiry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ttl {
    Keep,
    /// Milliseconds since 1970, or none.
    Set(Option<u64>),
}

pub struct Entry<'a> {
    pub(super) partition: &'a mut Partition,
    pub(super) workspace: &'a mut Workspace,
    pub(super) buffers: &'a mut Buffers,
    pub(super) clock: &'a Clock,
    pub(super) database: usize,
    pub(super) key: &'a [u8],
    pub(super) hash: u64,
    pub(super) found: Option<Found>,
    /// What reads see of a hash whose expired fields may not be removed yet.
    pub(super) unexpired: Option<Arc<Value>>,
    /// The hash had too many expired fields for one step, and some are still there.
    pub(super) has_expired_fields: bool,
    /// What has expired is removed, and not just hidden.
    pub(super) may_expire: bool,
}

impl Entry<'_> {
    #[inline]
    pub fn exists(&self) -> bool {
        self.found.is_some()
    }

    #[inline]
    pub fn kind(&self) -> Option<Kind> {
        self.found.as_ref().map(|found| self.partition.kind(found))
    }

    /// Whether the key exists, or an error if it holds another type.
    #[inline]
    pub fn expect_kind(&self, kind: Kind) -> Result<bool, StoreError> {
        match self.kind() {
            Some(actual) if actual != kind => Err(StoreError::WrongType),
            actual => Ok(actual.is_some()),
        }
    }

    pub fn expiry_ms(&self) -> Option<u64> {
        self.found?.head.expiry_ms
    }

    /// Does nothing to a missing key.
    pub fn set_expiry(&mut self, expiry_ms: Option<u64>) {
        let Some(found) = self.found.filter(|found| found.head.expiry_ms != expiry_ms) else {
            return;
        };
        self.before_change();
        let buffer = &mut self.buffers.value;
        buffer.clear();
        buffer.extend_from_slice(self.partition.value_bytes(&found));
        self.write_record(Head {
            expiry_ms,
            ..found.head
        });
    }

    /// Whether there was a key to remove.
    pub fn remove(&mut self) -> bool {
        let Some(found) = self.found else {
            return false;
        };
        self.before_change();
        self.release_value(None);
        let partition = &mut *self.partition;
        partition.patching.bytes -= partition.patch(&found).0.len();
        partition.table.remove(found.position, &partition.keyspaces);
        partition.keyspaces.get_mut(found.head.keyspace).keys -= 1;
        partition.expiries.replace(found.head.expiry_ms, None);
        self.found = None;
        true
    }

    /// The record, its share of the index, and whatever else the key alone holds.
    pub fn memory_bytes(&self) -> Option<usize> {
        const INDEX_BYTES: usize = 3;
        let found = self.found.as_ref()?;
        let held_bytes = self
            .partition
            .held_value(found)
            .map_or(0, Value::memory_bytes);
        Some(self.partition.table.record(found.position).len() + INDEX_BYTES + held_bytes)
    }

    pub fn keyspace_pattern(&self) -> Option<&[u8]> {
        Some(
            self.partition
                .keyspaces
                .pattern(self.found?.head.keyspace)
                .text(),
        )
    }

    /// Redis's name for the way the value is held, or `blitzcrank` for a compressed row.
    pub fn encoding_name(&self) -> Option<&'static str> {
        const EMBEDDED_BYTES_MAX: usize = 44;
        let found = self.found.as_ref()?;
        let bytes = self.partition.value_bytes(found);
        Some(match (self.partition.held_value(found), found.head.form) {
            (Some(value), _) => value.contents().encoding_name(),
            _ if found.head.generation != PLAIN => "blitzcrank",
            (_, Form::Hash) if found.head.has_deadlines => "hashtable",
            (_, Form::Hash) => "listpack",
            _ if crate::text::number::parse_i64(bytes).is_some() => "int",
            _ if bytes.len() <= EMBEDDED_BYTES_MAX => "embstr",
            _ => "raw",
        })
    }

    /// Finds the key, unless it has expired.
    #[inline]
    pub(super) fn locate(&mut self, may_write: bool) {
        self.found = self.partition.find(self.hash, self.key);
        let Some(found) = &self.found else { return };
        let key_has_expired = self.clock.has_passed(found.head.expiry_ms);
        if !key_has_expired
            && !self
                .clock
                .has_passed(self.partition.next_field_expiry_ms(found))
        {
            return;
        }
        self.may_expire = may_write || self.clock.on_expiry == OnExpiry::Delete;
        match (key_has_expired, self.may_expire) {
            (true, true) => self.expire_key(),
            (true, false) => self.found = None,
            (false, _) => self.expire_some_fields(),
        }
    }

    /// Every change that a client can see passes here first, before anything is altered.
    /// Recoding and the row cache's write-backs do not.
    #[inline]
    fn before_change(&mut self) {
        self.partition.was_written = true;
        self.workspace.writes += 1;
        self.copy_for_snapshot();
    }

    fn resolve(&self, ttl: Ttl) -> Option<u64> {
        match ttl {
            Ttl::Keep => self.expiry_ms(),
            Ttl::Set(expiry_ms) => expiry_ms,
        }
    }

    /// The key's keyspace. For a new key this also packs it, for [`Self::write_record`].
    fn keyspace(&mut self) -> KeyspaceId {
        match &self.found {
            Some(found) => found.head.keyspace,
            None => self.partition.keyspaces.place(
                self.key,
                &self.workspace.declared,
                &mut self.buffers.key,
            ),
        }
    }

    fn head(&self, form: Form, generation: Generation, keyspace: KeyspaceId, ttl: Ttl) -> Head {
        let access = self.access().unwrap_or(self.workspace.stamp.for_new_key());
        Head {
            form,
            generation,
            cached: false,
            mark: self.partition.mark,
            has_deadlines: form == Form::Hash && self.has_deadlines(),
            has_patch: false,
            string_bytes: 0,
            access,
            keyspace,
            expiry_ms: self.resolve(ttl),
        }
    }

    /// Takes the present value out of the totals, the row cache and the held values. Its record
    /// must be replaced or removed next. A caller that knows a row's raw size spares a decoding.
    fn release_value(&mut self, raw: Option<RawSize>) {
        let Some(found) = self.found else { return };
        if found.head.form == Form::Held {
            return self.release_held(&found);
        }
        let partition = &mut *self.partition;
        let noted = noted_length(&found.head).map(in_place::values_of);
        let raw = raw.or(noted).unwrap_or_else(|| {
            let row = partition.row(self.hash, &found, &mut self.buffers.decoded);
            row.map(|row| row.raw_size()).unwrap_or_default()
        });
        let stored_bytes = partition.value_bytes(&found).len();
        partition
            .keyspaces
            .get_mut(found.head.keyspace)
            .usage
            .remove(found.head.generation, raw, stored_bytes);
        if found.head.cached {
            partition.cache.remove(self.hash);
        }
    }

    /// Stores `head`, the key and the value buffer as the key's record.
    #[inline]
    fn write_record(&mut self, head: Head) {
        self.write_record_with(head, None, false);
    }

    /// The record keeps the notes that `head` says it has, unless it gets `deadlines` or the patch
    /// in the buffer.
    fn write_record_with(
        &mut self,
        mut head: Head,
        deadlines: Option<Deadlines>,
        has_new_patch: bool,
    ) {
        // A row that is only recoded stays unread by a snapshot.
        head.mark = self.found.map_or(self.partition.mark, |old| old.head.mark);
        let (partition, buffers) = (&mut *self.partition, &mut *self.buffers);
        buffers.record.clear();
        let old = (self.found.as_ref()).map_or_else(Notes::default, |it| partition.notes(it));
        let notes = Notes {
            deadlines: deadlines.unwrap_or(old.deadlines),
            patch: match (head.has_patch, has_new_patch) {
                (false, _) => Patch::default(),
                (true, false) => old.patch,
                (true, true) => Patch(&buffers.patch),
            },
        };
        head.write(notes, &mut buffers.record);
        partition.patching.bytes =
            partition.patching.bytes + notes.patch.0.len() - old.patch.0.len();
        let key_start = buffers.record.len();
        buffers.record.extend_from_slice(match &self.found {
            Some(old) => &partition.table.record(old.position)[old.key_start..old.value_start],
            None => &buffers.key,
        });
        let value_start = buffers.record.len();
        buffers.record.extend_from_slice(&buffers.value);
        let position = match &self.found {
            Some(old) => {
                partition
                    .table
                    .replace(old.position, &buffers.record, &partition.keyspaces)
            }
            None => {
                partition.keyspaces.get_mut(head.keyspace).keys += 1;
                partition
                    .table
                    .insert(self.hash, &buffers.record, &partition.keyspaces)
            }
        };
        let old_expiry_ms = self.found.and_then(|old| old.head.expiry_ms);
        if old_expiry_ms != head.expiry_ms {
            partition.expiries.replace(old_expiry_ms, head.expiry_ms);
            partition.expect_expiry(self.hash, head.expiry_ms);
        }
        self.found = Some(Found {
            position,
            head,
            key_start,
            value_start,
        });
    }
}

/// A string's length, if its record tells it.
#[inline]
fn noted_length(head: &Head) -> Option<usize> {
    (head.string_bytes > 0 && !head.cached).then_some(head.string_bytes as usize)
}
