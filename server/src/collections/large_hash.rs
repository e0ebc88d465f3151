//! A hash too large to be a row, or one whose fields expire.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::dictionary::Dictionary;
use super::hash_index::hash_of;
use super::packing::{Scratch, read_length, read_unsigned};
use crate::varint;

/// Up to this many fields, a removal keeps the order of the others, as in Redis's small hashes.
const ORDERED_FIELDS_MAX: usize = 512;
/// An estimate of one deadline's share of the B-tree.
const DEADLINE_BYTES: usize = 36;

/// Fields in insertion order. The hash never looks at a clock: an expired field stays until
/// [`remove_expired`](Self::remove_expired) is called.
#[derive(Clone, Default)]
pub struct LargeHash {
    fields: Dictionary,
    /// How many fields have this expiry and name hash; nearly always one.
    deadlines: BTreeMap<(u64, u32), u32>,
    raw_bytes: usize,
    name_bytes: usize,
}

impl LargeHash {
    pub fn len(&self) -> usize {
        self.fields.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.fields.memory_bytes() + self.deadlines.len() * DEADLINE_BYTES
    }

    /// The bytes of all names and values.
    pub fn raw_bytes(&self) -> usize {
        self.raw_bytes
    }

    pub fn name_bytes(&self) -> usize {
        self.name_bytes
    }

    pub fn encoding_name(&self) -> &'static str {
        "hashtable"
    }

    pub fn get(&self, name: &[u8]) -> Option<&[u8]> {
        self.find(name).map(|(_, field)| field.value)
    }

    /// The name and value at a position below [`len`](Self::len).
    pub fn get_at(&self, position: usize) -> (&[u8], &[u8]) {
        let field = Field::read(self.fields.get(position));
        (field.name, field.value)
    }

    /// Sets a field and clears its expiry. True if the field is new.
    pub fn insert(&mut self, name: &[u8], value: &[u8]) -> bool {
        self.write(name, value, |_| None)
    }

    /// Sets a field and keeps its expiry. True if the field is new.
    pub fn update(&mut self, name: &[u8], value: &[u8]) -> bool {
        self.write(name, value, |expiry_ms| expiry_ms)
    }

    /// Sets a field and its expiry. True if the field is new.
    pub fn insert_with_expiry(
        &mut self,
        name: &[u8],
        value: &[u8],
        expiry_ms: Option<u64>,
    ) -> bool {
        self.write(name, value, |_| expiry_ms)
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        let position = self.find(name).map(|(position, _)| position);
        position.map(|position| self.remove_at(position)).is_some()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], &[u8])> {
        (0..self.len()).map(|position| self.get_at(position))
    }

    /// Each field's name, value and expiry.
    pub fn iter_with_expiry(&self) -> impl ExactSizeIterator<Item = (&[u8], &[u8], Option<u64>)> {
        (0..self.len()).map(|position| {
            let field = Field::read(self.fields.get(position));
            (field.name, field.value, field.expiry_ms)
        })
    }

    pub fn random(&self) -> Option<(&[u8], &[u8])> {
        (!self.is_empty()).then(|| self.get_at(fastrand::usize(..self.len())))
    }

    /// Visits about `count` fields and returns the next cursor, or 0 at the end.
    pub fn scan(&self, cursor: u64, count: usize, mut visit: impl FnMut(&[u8], &[u8])) -> u64 {
        self.fields.scan(cursor, count, |record| {
            let field = Field::read(record);
            visit(field.name, field.value);
        })
    }

    /// `None` if there is no such field; `Some(None)` if it never expires.
    pub fn expiry_ms(&self, name: &[u8]) -> Option<Option<u64>> {
        self.find(name).map(|(_, field)| field.expiry_ms)
    }

    /// Sets or clears a field's expiry. False if there is no such field.
    pub fn set_expiry_ms(&mut self, name: &[u8], expiry_ms: Option<u64>) -> bool {
        let value = self.get(name).map(Scratch::from_slice);
        (value.map(|value| self.insert_with_expiry(name, &value, expiry_ms))).is_some()
    }

    /// The earliest expiry of any field.
    pub fn next_expiry_ms(&self) -> Option<u64> {
        (self.deadlines.first_key_value()).map(|(&(expiry_ms, _), _)| expiry_ms)
    }

    /// Removes the fields whose expiry is `now_ms` or earlier, and returns their names.
    pub fn remove_expired(&mut self, now_ms: u64) -> Vec<Vec<u8>> {
        let mut names = Vec::new();
        while let Some((&(expiry_ms, hash), _)) = self.deadlines.first_key_value()
            && expiry_ms <= now_ms
        {
            let is_due = |record: &[u8]| Field::read(record).expiry_ms == Some(expiry_ms);
            let (position, record) = self.fields.find(hash, is_due).expect("a deadline's field");
            names.push(Field::read(record).name.to_vec());
            self.remove_at(position);
        }
        names
    }

    fn find(&self, name: &[u8]) -> Option<(usize, Field<'_>)> {
        let is_named = |record: &[u8]| Field::read(record).name == name;
        let (position, record) = self.fields.find(hash_of(name), is_named)?;
        Some((position, Field::read(record)))
    }

    fn write(
        &mut self,
        name: &[u8],
        value: &[u8],
        new_expiry: impl FnOnce(Option<u64>) -> Option<u64>,
    ) -> bool {
        let old = self.find(name);
        let old_expiry_ms = old.and_then(|(_, field)| field.expiry_ms);
        let expiry_ms = new_expiry(old_expiry_ms);
        let old = old.map(|(position, field)| (position, field.value.len()));
        let record = Field {
            name,
            value,
            expiry_ms,
        }
        .to_record();
        match old {
            Some((position, old_value_bytes)) => {
                self.raw_bytes = self.raw_bytes - old_value_bytes + value.len();
                self.fields.replace(position, &record);
            }
            None => {
                self.raw_bytes += name.len() + value.len();
                self.name_bytes += name.len();
                self.fields.push(hash_of(name), &record);
            }
        }
        if old_expiry_ms != expiry_ms {
            self.move_deadline(hash_of(name), old_expiry_ms, expiry_ms);
        }
        old.is_none()
    }

    fn remove_at(&mut self, position: usize) {
        let hash = |record: &[u8]| hash_of(Field::read(record).name);
        let field = Field::read(self.fields.get(position));
        self.raw_bytes -= field.name.len() + field.value.len();
        self.name_bytes -= field.name.len();
        self.move_deadline(hash_of(field.name), field.expiry_ms, None);
        if self.len() <= ORDERED_FIELDS_MAX {
            self.fields.shift_remove(position, hash);
        } else {
            self.fields.swap_remove(position, hash);
        }
    }

    fn move_deadline(&mut self, hash: u32, from_ms: Option<u64>, to_ms: Option<u64>) {
        if let Some(from_ms) = from_ms
            && let Entry::Occupied(mut fields) = self.deadlines.entry((from_ms, hash))
        {
            *fields.get_mut() -= 1;
            if *fields.get() == 0 {
                fields.remove();
            }
        }
        if let Some(to_ms) = to_ms {
            *self.deadlines.entry((to_ms, hash)).or_default() += 1;
        }
    }
}

/// A record: `varint(name length × 2 + has expiry) | expiry, 8 bytes, if any | name | value`.
#[derive(Clone, Copy)]
struct Field<'a> {
    name: &'a [u8],
    value: &'a [u8],
    expiry_ms: Option<u64>,
}

impl<'a> Field<'a> {
    #[inline]
    fn read(record: &'a [u8]) -> Self {
        let (header, header_bytes) = read_length(record);
        let (expiry, rest) = record[header_bytes..].split_at(header % 2 * 8);
        let (name, value) = rest.split_at(header / 2);
        let expiry_ms = (!expiry.is_empty()).then(|| read_unsigned(expiry, 8));
        Self {
            name,
            value,
            expiry_ms,
        }
    }

    fn to_record(self) -> Scratch {
        let mut record = Scratch::with_capacity(self.name.len() + self.value.len() + 16);
        let expires = self.expiry_ms.is_some();
        varint::write(
            &mut record,
            (self.name.len() * 2 + usize::from(expires)) as u64,
        );
        if let Some(expiry_ms) = self.expiry_ms {
            record.extend_from_slice(&expiry_ms.to_le_bytes());
        }
        record.extend_from_slice(self.name);
        record.extend_from_slice(self.value);
        record
    }
}
