//! Values that live outside the table, and whole values of any type.

use std::sync::Arc;

use blitzkv_codec::Field;
use smallvec::SmallVec;

use super::{Entry, Ttl};
use crate::collections::LargeHash;
use crate::store::StoreError;
use crate::store::row::{Fields, ROW_BYTES_MAX, ROW_FIELDS_MAX, Row};
use crate::store::shard::partition::Held;
use crate::store::shard::record::{Form, PLAIN};
use crate::value::{Collection, Kind, PlainValue, Value};

impl Entry<'_> {
    /// A list, set or sorted set. For a hash use [`Self::hash`]: here a row reads as `None`.
    pub fn get<C: Collection>(&self) -> Result<Option<&C>, StoreError> {
        self.expect_kind(C::KIND)?;
        let held = self
            .found
            .as_ref()
            .and_then(|found| self.partition.held_value(found));
        Ok(self.unexpired.as_deref().or(held).and_then(C::within))
    }

    /// Changes a collection, which starts empty if the key is missing. The key is removed, or never
    /// made, if it ends up empty. Keeps the expiry.
    pub fn edit<C: Collection, T>(
        &mut self,
        edit: impl FnOnce(&mut C) -> T,
    ) -> Result<T, StoreError> {
        self.expect_kind(C::KIND)?;
        let edit = |value: &mut Arc<Value>| {
            C::within_mut(Arc::make_mut(value))
                .map(edit)
                .ok_or(StoreError::WrongType)
        };
        if self.is_held() {
            return self.edit_held(edit);
        }
        let mut value = self
            .value()?
            .unwrap_or_else(|| Arc::new(C::default().into_value()));
        let result = edit(&mut value);
        self.put(value, Ttl::Keep);
        result
    }

    /// The value, whatever its type. A held one is shared, not copied, until either side changes.
    pub fn value(&mut self) -> Result<Option<Arc<Value>>, StoreError> {
        if self.unexpired.is_some() {
            return Ok(self.unexpired.clone());
        }
        if let Some(found) = self.found.filter(|_| self.is_held()) {
            return Ok(Some(
                self.partition.held[self.partition.held_number(&found)]
                    .value
                    .clone(),
            ));
        }
        Ok(self.row()?.map(|row| Arc::new(owned(row))))
    }

    /// Replaces a value of any type. An empty collection removes the key.
    pub fn put(&mut self, value: impl Into<Arc<Value>>, ttl: Ttl) {
        let value = value.into();
        match &*value {
            hollow if hollow.contents().is_hollow() => drop(self.remove()),
            Value::String(bytes) if bytes.len() <= ROW_BYTES_MAX => {
                self.put_row(Form::String, &[(b"", bytes)], ttl)
            }
            Value::Hash(hash) if fits_row(hash, 1) => {
                self.put_row(Form::Hash, &hash.iter().collect::<Fields>(), ttl)
            }
            _ => self.put_held(value, ttl),
        }
    }

    #[inline]
    pub(super) fn is_held(&self) -> bool {
        self.found
            .is_some_and(|found| found.head.form == Form::Held)
    }

    pub(super) fn put_held(&mut self, value: Arc<Value>, ttl: Ttl) {
        self.before_change();
        let keyspace = self.keyspace();
        self.release_value(None);
        let partition = &mut *self.partition;
        if let Some(raw) = value.contents().raw_size() {
            partition
                .keyspaces
                .get_mut(keyspace)
                .usage
                .add(PLAIN, raw, raw.bytes());
        }
        if let Some(expiry_ms) = value.contents().next_field_expiry_ms() {
            partition.expiries.expect(expiry_ms);
        }
        let buffer = &mut self.buffers.value;
        buffer.clear();
        buffer.extend_from_slice(&(partition.held.len() as u32).to_le_bytes());
        partition.held.push(Held {
            hash: self.hash,
            value,
        });
        self.write_record(self.head(Form::Held, PLAIN, keyspace, ttl));
    }

    /// Changes the value of a key that is known to be held, without changing its type.
    pub(in crate::store) fn edit_held<T>(&mut self, edit: impl FnOnce(&mut Arc<Value>) -> T) -> T {
        let found = self.found.expect("the caller has found a held value");
        self.before_change();
        let partition = &mut *self.partition;
        let number = partition.held_number(&found);
        let value = &mut partition.held[number].value;
        let old_raw = value.contents().raw_size();
        let result = edit(value);
        if let Some((old, new)) = old_raw.zip(value.contents().raw_size()) {
            let usage = &mut partition.keyspaces.get_mut(found.head.keyspace).usage;
            usage.remove(PLAIN, old, old.bytes());
            usage.add(PLAIN, new, new.bytes());
        }
        if let Some(expiry_ms) = value.contents().next_field_expiry_ms() {
            partition.expiries.expect(expiry_ms);
        }
        // Half the limits, so that a hash at the border does not change its form with each write.
        if value.contents().is_hollow()
            || matches!(&**value, Value::Hash(hash) if fits_row(hash, 2))
        {
            let value = value.clone();
            self.put(value, Ttl::Keep);
        }
        result
    }
}

fn fits_row(hash: &LargeHash, times: usize) -> bool {
    hash.len() * times <= ROW_FIELDS_MAX
        && hash.raw_bytes() * times <= ROW_BYTES_MAX
        && hash.next_expiry_ms().is_none()
}

fn owned(row: Row) -> Value {
    if let Row::String(bytes) = row {
        return Value::String(bytes.to_vec());
    }
    let mut hash = LargeHash::default();
    row.for_each(|name, value| {
        hash.insert(name, value);
    });
    hash.into_value()
}

impl Entry<'_> {
    /// Replaces what the key holds. A string or a small hash is compressed as it goes in.
    pub fn put_plain(
        &mut self,
        plain: &PlainValue,
        expiry_ms: Option<u64>,
    ) -> Result<(), StoreError> {
        match plain.kind {
            Kind::String => self.set_string(plain.items.get(0), Ttl::Set(expiry_ms)),
            Kind::Hash if plain.earliest_field_expiry_ms().is_none() => {
                let fields: SmallVec<[Field; 32]> = plain.items.pairs().collect();
                self.remove();
                self.set_fields(&fields)?;
                self.set_expiry(expiry_ms);
            }
            _ => self.put(Value::from(plain), Ttl::Set(expiry_ms)),
        }
        Ok(())
    }
}
