//! Values that live outside the table, and whole values of any type.

use std::sync::Arc;

use blitzkv_codec::Field;
use smallvec::SmallVec;

use super::{Entry, Ttl};
use crate::collections::{LargeHash, Target};
use crate::store::StoreError;
use crate::store::row::{self, Fields, ROW_BYTES_MAX, Row};
use crate::store::shard::partition::{Found, Held};
use crate::store::shard::record::{Deadlines, Form, PLAIN};
use crate::value::{Collection, Kind, PlainValue, Value};

impl Entry<'_> {
    /// A collection other than a hash. For that use [`Self::hash`]: here a row reads as `None`.
    pub fn get<C: Collection>(&self) -> Result<Option<&C>, StoreError> {
        self.expect_kind(C::KIND)?;
        let held = (self.found.as_ref()).and_then(|found| self.partition.held_value(found));
        Ok(held.and_then(C::within))
    }

    /// Changes a collection, which starts empty if the key is missing. The key is removed, or never
    /// made, if it ends up empty. Keeps the expiry.
    pub fn edit<C: Collection, T>(
        &mut self,
        edit: impl FnOnce(&mut C) -> T,
    ) -> Result<T, StoreError> {
        self.expect_kind(C::KIND)?;
        self.finish_expiring();
        let edit = |value: &mut Arc<Value>| {
            C::within_mut(Arc::make_mut(value))
                .map(edit)
                .ok_or(StoreError::WrongType)
        };
        if self.is_held() {
            return self.edit_held(edit);
        }
        let mut value = self.value()?.unwrap_or_else(|| {
            let mut value = Value::empty(C::KIND);
            // A new hash is likely to end up as a row.
            if C::KIND != Kind::Hash
                && let Some(target) = self.target()
            {
                value.recode_slice(Some(target));
            }
            Arc::new(value)
        });
        let result = edit(&mut value);
        self.put(value, Ttl::Keep);
        result
    }

    /// The value, whatever its type. A held one is shared, not copied, until either side changes.
    pub fn value(&mut self) -> Result<Option<Arc<Value>>, StoreError> {
        self.finish_expiring();
        let Some(found) = self.found.filter(|_| self.unexpired.is_none()) else {
            return Ok(self.unexpired.clone());
        };
        if self.is_held() {
            return Ok(Some(
                self.partition.held[self.partition.held_number(&found)]
                    .value
                    .clone(),
            ));
        }
        let row = self
            .partition
            .row(self.hash, &found, &mut self.buffers.decoded)?;
        Ok(Some(Arc::new(owned(row, self.partition.deadlines(&found)))))
    }

    /// Replaces a value of any type. An empty collection removes the key.
    pub fn put(&mut self, value: impl Into<Arc<Value>>, ttl: Ttl) {
        let value = value.into();
        match &*value {
            hollow if hollow.contents().is_hollow() => drop(self.remove()),
            Value::String(bytes) if bytes.len() <= ROW_BYTES_MAX => {
                self.put_row(Form::String, &[(b"", bytes)], ttl)
            }
            Value::Hash(hash) if fits_row(hash) => self.put_hash_row(hash, ttl),
            _ => self.put_held(value, ttl),
        }
    }

    /// Replaces what the key holds. It is compressed as it goes in.
    pub fn put_plain(
        &mut self,
        plain: &PlainValue,
        expiry_ms: Option<u64>,
    ) -> Result<(), StoreError> {
        let is_small_hash = plain.kind == Kind::Hash && plain.fields().len() <= row::ROW_FIELDS_MAX;
        match plain.kind {
            Kind::String => self.set_string(plain.items.get(0), Ttl::Set(expiry_ms)),
            _ if is_small_hash && plain.earliest_field_expiry_ms().is_none() => {
                let fields: SmallVec<[Field; 32]> = plain.items.pairs().collect();
                self.remove();
                self.set_fields(&fields)?;
                self.set_expiry(expiry_ms);
            }
            _ => {
                let value = Value::from_plain(plain, self.target().filter(|_| !is_small_hash));
                self.put(value, Ttl::Set(expiry_ms));
            }
        }
        Ok(())
    }

    #[inline]
    pub(super) fn is_held(&self) -> bool {
        self.found
            .is_some_and(|found| found.head.form == Form::Held)
    }

    /// The model of the key's keyspace, for a collection.
    fn target(&mut self) -> Option<&Target> {
        let keyspace = self.keyspace();
        let partition = &mut *self.partition;
        partition.recoding.target(&partition.keyspaces, keyspace)
    }

    fn put_hash_row(&mut self, hash: &LargeHash, ttl: Ttl) {
        let spelled: Vec<_> = hash.iter().collect();
        let fields: Fields = spelled.iter().map(|it| (&*it.0, &*it.1)).collect();
        self.put_row(Form::Hash, &fields, ttl);
        let deadlines = (spelled.iter().enumerate()).filter_map(|(at, it)| Some((at, it.2?)));
        self.set_deadlines(Deadlines(&Deadlines::pack(deadlines)));
    }

    pub(super) fn put_held(&mut self, value: Arc<Value>, ttl: Ttl) {
        self.before_change();
        let keyspace = self.keyspace();
        self.release_value(None);
        if let Some(snapshot) = &self.workspace.snapshot
            && Arc::strong_count(&value) > 1
        {
            // It has been renamed, so what was counted when it left its key is in use again.
            snapshot.note_retained(-(value.memory_bytes() as isize));
        }
        let (partition, size) = (&mut *self.partition, value.contents().size());
        let usage = &mut partition.keyspaces.get_mut(keyspace).usage;
        usage.add_held(size);
        usage.written_bytes += if size.elements > 0 {
            size.raw.bytes() as u64
        } else {
            0
        };
        partition.expect_expiry(self.hash, value.contents().next_field_expiry_ms());
        let buffer = &mut self.buffers.value;
        buffer.clear();
        buffer.extend_from_slice(&(partition.held.len() as u32).to_le_bytes());
        partition.held.push(Held {
            hash: self.hash,
            value,
        });
        self.write_record(self.head(Form::Held, PLAIN, keyspace, ttl));
        if !self.recode_held() {
            self.partition.recoding.enqueue(self.key.into());
        }
    }

    /// Takes the value out of the totals and frees it. Its record must be replaced or removed next.
    pub(super) fn release_held(&mut self, found: &Found) {
        let partition = &mut *self.partition;
        let value = partition.take_held(partition.held_number(found));
        let usage = &mut partition.keyspaces.get_mut(found.head.keyspace).usage;
        usage.remove_held(value.contents().size());
        if let Some(snapshot) = &self.workspace.snapshot {
            let (bytes, before) = (value.memory_bytes() as isize, crate::memory::thread_bytes());
            drop(value);
            snapshot.note_retained((bytes + crate::memory::thread_bytes() - before).max(0));
        }
    }

    /// Changes the value of a key that is known to be held, without changing its type.
    pub(super) fn edit_held<T>(&mut self, edit: impl FnOnce(&mut Arc<Value>) -> T) -> T {
        let found = self.found.expect("the caller has found a held value");
        self.before_change();
        let hash_len = |value: &Value| LargeHash::within(value).map_or(0, LargeHash::len);
        let (old_len, result) = self.change_held(&found, |value| (hash_len(value), edit(value)));
        let value = &self.partition.held[self.partition.held_number(&found)].value;
        match &**value {
            hollow if hollow.contents().is_hollow() => drop(self.remove()),
            Value::Hash(hash)
                if row::may_have_become_row(old_len, hash.len(), hash.tally().raw_bytes)
                    && fits_row(hash) =>
            {
                self.put(value.clone(), Ttl::Keep)
            }
            Value::Hash(hash) => self
                .partition
                .expect_expiry(self.hash, hash.next_expiry_ms()),
            _ => {}
        }
        result
    }

    /// Does a slice of the recoding that a held value needs, and returns whether it is done.
    pub(in crate::store) fn recode_held(&mut self) -> bool {
        let Some(found) = self.found.filter(|_| self.is_held()) else {
            return true;
        };
        let (number, partition) = (self.partition.held_number(&found), &mut *self.partition);
        let target = partition
            .recoding
            .target(&partition.keyspaces, found.head.keyspace);
        if !partition.held[number].value.needs_recoding(target) {
            return true;
        }
        let target = target.cloned();
        self.change_held(&found, |value| {
            Arc::make_mut(value).recode_slice(target.as_ref());
            !value.needs_recoding(target.as_ref())
        })
    }

    /// Keeps the totals, and those of a running snapshot, in step with `change`.
    #[inline]
    fn change_held<T>(&mut self, found: &Found, change: impl FnOnce(&mut Arc<Value>) -> T) -> T {
        let (number, partition) = (self.partition.held_number(found), &mut *self.partition);
        let value = &mut partition.held[number].value;
        // Whatever is allocated and does not belong to the value is a copy of what a snapshot holds.
        let surplus = |value: &Value| crate::memory::thread_bytes() - value.memory_bytes() as isize;
        let snapshot = (self.workspace.snapshot.as_ref()).map(|it| (it, surplus(value)));
        let old = value.contents().size();
        let result = change(value);
        let new = value.contents().size();
        if let Some((snapshot, before)) = snapshot {
            snapshot.note_retained(surplus(value) - before);
        }
        let usage = &mut partition.keyspaces.get_mut(found.head.keyspace).usage;
        usage.remove_held(old);
        usage.add_held(new);
        if new.elements > old.elements {
            usage.written_bytes += new.raw.bytes().saturating_sub(old.raw.bytes()) as u64;
        }
        result
    }
}

fn fits_row(hash: &LargeHash) -> bool {
    let names = (0..hash.len()).map(|position| hash.name_at(position));
    row::is_row(
        hash.len(),
        hash.tally().raw_bytes,
        hash.next_expiry_ms().is_some(),
        names,
    )
}

fn owned(row: Row, deadlines: Deadlines) -> Value {
    if let Row::String(bytes) = row {
        return Value::String(bytes.to_vec());
    }
    let (fields, mut hash) = (row.fields(), LargeHash::default());
    hash.expect_names(fields.iter().map(|field| field.0));
    let mut deadlines = deadlines.iter().peekable();
    for (position, (name, value)) in fields.into_iter().enumerate() {
        let deadline = deadlines.next_if(|&(at, _)| at == position);
        hash.insert_with_expiry(name, value, deadline.map(|(_, expiry_ms)| expiry_ms));
    }
    hash.into_value()
}
