//! A hash that is not a row: a large one, or one that is used as a map.

mod deadlines;
mod field;
mod numbers;

use std::ops::Range;

use super::coding::{Coding, Stored};
use super::dictionary::Dictionary;
use super::element::{Element, Packed, commonest_stem};
use super::hash_index::hash_of;
use super::packing::Scratch;
use super::tally::Tally;
use crate::collections::Step;
use deadlines::Deadlines;
use field::Field;
use numbers::NumberFields;

/// Redis keeps this many fields in its small form, which is scanned whole.
const LISTPACK_FIELDS_MAX: usize = 512;
/// Beyond this, searching the names takes longer than an index would.
const NUMBER_FIELDS_MAX: usize = 2048;

/// Fields in insertion order, until one is removed from more than 512. The hash never looks at a
/// clock: an expired field stays until [`remove_expired`](Self::remove_expired) is called.
#[derive(Clone, Default)]
pub struct LargeHash {
    form: Form,
    stem: Box<[u8]>,
    deadlines: Deadlines,
    names: Tally,
    values: Tally,
    pub coding: Coding,
}

#[derive(Clone)]
enum Form {
    /// Names are the stem and digits, values are digits, and nothing expires.
    Numbers(NumberFields),
    Table(Dictionary),
}

impl Default for Form {
    fn default() -> Self {
        Self::Numbers(NumberFields::default())
    }
}

impl LargeHash {
    /// Picks the stem of an empty hash from names that it is about to get.
    pub fn expect_names<'a>(&mut self, names: impl Iterator<Item = &'a [u8]>) {
        if self.is_empty() {
            self.stem = commonest_stem(names.take(64).map(Element::from));
        }
    }

    pub fn len(&self) -> usize {
        match &self.form {
            Form::Numbers(fields) => fields.names.len(),
            Form::Table(fields) => fields.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn packed_bytes(&self) -> usize {
        match &self.form {
            Form::Numbers(fields) => fields.names.packed_bytes() + fields.values.packed_bytes(),
            Form::Table(fields) => fields.packed_bytes(),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + self.deadlines.memory_bytes()
            + match &self.form {
                Form::Numbers(_) => self.packed_bytes(),
                Form::Table(fields) => fields.memory_bytes(),
            }
    }

    /// Of all names and values.
    pub fn tally(&self) -> Tally {
        self.names + self.values
    }

    pub fn name_bytes(&self) -> usize {
        self.names.raw_bytes
    }

    pub fn encoding_name(&self) -> &'static str {
        if self.is_like_listpack() {
            "listpack"
        } else {
            "hashtable"
        }
    }

    fn is_like_listpack(&self) -> bool {
        self.len() <= LISTPACK_FIELDS_MAX
            && self.values.raw_bytes <= self.len() * super::LISTPACK_MEMBER_BYTES_MAX
            && self.deadlines.len() == 0
    }

    pub fn contains(&self, name: &[u8]) -> bool {
        self.find(name).is_some()
    }

    pub fn get(&self, name: &[u8]) -> Option<Element<'_>> {
        Some(self.value_at(self.find(name)?))
    }

    /// The name at a position below [`len`](Self::len).
    pub fn name_at(&self, position: usize) -> Element<'_> {
        self.coding.spell(self.field(position).name, &self.stem)
    }

    pub fn value_at(&self, position: usize) -> Element<'_> {
        self.coding.spell(self.field(position).value, b"")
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
        let position = self.find(name);
        position
            .map(|position| self.remove_at(position, name))
            .is_some()
    }

    /// Each field's name, value and expiry.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Element<'_>, Element<'_>, Option<u64>)> {
        (0..self.len()).map(|position| self.spell(self.field(position)))
    }

    pub fn stored(&self) -> impl Iterator<Item = (Stored<'_>, Stored<'_>, Option<u64>)> {
        (0..self.len()).map(|position| {
            let Field {
                name,
                value,
                expiry_ms,
            } = self.field(position);
            (
                self.coding.stored(name, &self.stem),
                self.coding.stored(value, b""),
                expiry_ms,
            )
        })
    }

    /// Visits about `count` fields and returns the next cursor, or 0 at the end.
    pub fn scan(&self, cursor: u64, count: usize, mut visit: impl FnMut(&[u8], &[u8])) -> u64 {
        let mut visit = |field: Field| {
            let (name, value, _) = self.spell(field);
            visit(&name, &value);
        };
        match &self.form {
            Form::Table(fields) if !self.is_like_listpack() => {
                fields.scan(cursor, count, |record| visit(Field::read(record)))
            }
            _ => {
                (0..self.len()).for_each(|position| visit(self.field(position)));
                0
            }
        }
    }

    /// `None` if there is no such field; `Some(None)` if it never expires.
    pub fn expiry_ms(&self, name: &[u8]) -> Option<Option<u64>> {
        self.find(name)
            .map(|position| self.field(position).expiry_ms)
    }

    /// Sets or clears a field's expiry. False if there is no such field.
    pub fn set_expiry_ms(&mut self, name: &[u8], expiry_ms: Option<u64>) -> bool {
        let Some(position) = self.find(name) else {
            return false;
        };
        let old = self.field(position);
        if old.expiry_ms != expiry_ms {
            let (old_ms, record) = (old.expiry_ms, Field { expiry_ms, ..old }.to_record());
            self.table().replace(position, &record);
            self.move_deadline(name, old_ms, expiry_ms);
        }
        true
    }

    /// The earliest expiry of any field.
    pub fn next_expiry_ms(&self) -> Option<u64> {
        self.deadlines.first().map(|(expiry_ms, _)| expiry_ms)
    }

    /// How many fields have an expiry of `now_ms` or earlier.
    pub fn count_expired(&self, now_ms: u64) -> usize {
        self.deadlines.count_due(now_ms)
    }

    /// Removes up to `limit` fields whose expiry is `now_ms` or earlier, and returns their names.
    pub fn remove_expired(&mut self, now_ms: u64, limit: usize) -> Vec<Vec<u8>> {
        let mut names = Vec::new();
        while let Some((expiry_ms, hash)) = self.deadlines.first()
            && expiry_ms <= now_ms
            && names.len() < limit
            && let Form::Table(fields) = &self.form
        {
            let is_due = |record: &[u8]| Field::read(record).expiry_ms == Some(expiry_ms);
            let position = fields.find(hash, is_due).expect("a deadline's field");
            let name = self.name_at(position).to_vec();
            self.remove_at(position, &name);
            names.push(name);
        }
        names
    }

    /// Stores the fields at `positions` again, under the current model.
    pub fn recode(&mut self, positions: Range<usize>) {
        let (Form::Table(fields), coding) = (&mut self.form, &self.coding) else {
            return;
        };
        for position in positions {
            let field = Field::read(fields.get(position));
            let record = coding.uncoded(field.name, |name| {
                coding.uncoded(field.value, |value| {
                    coded(
                        Field {
                            name,
                            value,
                            ..field
                        },
                        coding,
                    )
                })
            });
            fields.replace(position, &record);
        }
    }

    pub fn relocate(&mut self, step: &mut Step) -> bool {
        match &mut self.form {
            Form::Numbers(_) => false,
            Form::Table(fields) => fields.relocate(step),
        }
    }

    #[inline]
    fn field(&self, position: usize) -> Field<'_> {
        match &self.form {
            Form::Table(fields) => Field::read(fields.get(position)),
            Form::Numbers(fields) => Field {
                name: Packed::Number(fields.names.get(position)),
                value: Packed::Number(fields.values.get(position)),
                expiry_ms: None,
            },
        }
    }

    fn spell<'a>(&self, field: Field<'a>) -> (Element<'a>, Element<'a>, Option<u64>) {
        (
            self.coding.spell(field.name, &self.stem),
            self.coding.spell(field.value, b""),
            field.expiry_ms,
        )
    }

    fn find(&self, name: &[u8]) -> Option<usize> {
        match (&self.form, Packed::new(&self.stem, name)) {
            (Form::Numbers(fields), Packed::Number(name)) => fields.names.position(name),
            (Form::Numbers(_), _) => None,
            (Form::Table(fields), name) => fields.find(hash_of(name), |record| {
                self.coding
                    .uncoded(Field::read(record).name, |it| it == name)
            }),
        }
    }

    fn write(
        &mut self,
        name: &[u8],
        value: &[u8],
        new_expiry: impl FnOnce(Option<u64>) -> Option<u64>,
    ) -> bool {
        if self.stem.is_empty() {
            self.expect_names([name].into_iter());
        }
        let (position, len) = (self.find(name), self.len());
        let old = position.map(|position| self.field(position));
        let old_ms = old.and_then(|field| field.expiry_ms);
        let field = Field {
            name: Packed::new(&self.stem, name),
            value: Packed::new(b"", value),
            expiry_ms: new_expiry(old_ms),
        };
        match old.map(|old| self.coding.uncoded(old.value, |it| Tally::of(it, b""))) {
            Some(old) => self.values -= old,
            None => self.names += Tally::of(field.name, &self.stem),
        }
        self.values += Tally::of(field.value, b"");
        if let (Form::Numbers(fields), Packed::Number(name), Packed::Number(value), None) =
            (&mut self.form, field.name, field.value, field.expiry_ms)
            && len < NUMBER_FIELDS_MAX
        {
            fields.names.set(position.unwrap_or(len), name);
            fields.values.set(position.unwrap_or(len), value);
            return position.is_none();
        }
        let record = coded(field, &self.coding);
        self.table();
        if let Form::Table(fields) = &mut self.form {
            match position {
                Some(position) => fields.replace(position, &record),
                None => fields.push(hash_of(field.name), &record, |it| {
                    hash_of_record(it, &self.coding)
                }),
            }
        }
        if old_ms != field.expiry_ms {
            self.move_deadline(name, old_ms, field.expiry_ms);
        }
        position.is_none()
    }

    /// Moves to the form that takes any field. Positions stay as they are.
    fn table(&mut self) -> &mut Dictionary {
        if let Form::Numbers(_) = self.form {
            let mut table = Dictionary::default();
            for field in (0..self.len()).map(|position| self.field(position)) {
                table.push(hash_of(field.name), &field.to_record(), |it| {
                    hash_of_record(it, &self.coding)
                });
            }
            self.form = Form::Table(table);
        }
        match &mut self.form {
            Form::Table(table) => table,
            Form::Numbers(_) => unreachable!("the form has just been changed"),
        }
    }

    fn remove_at(&mut self, position: usize, name: &[u8]) {
        let (field, packed) = (self.field(position), Packed::new(&self.stem, name));
        let (expiry_ms, value) = (
            field.expiry_ms,
            self.coding.uncoded(field.value, |it| Tally::of(it, b"")),
        );
        self.values -= value;
        self.names -= Tally::of(packed, &self.stem);
        if expiry_ms.is_some() {
            self.move_deadline(name, expiry_ms, None);
        }
        match &mut self.form {
            Form::Numbers(fields) => {
                fields.names.remove(position);
                fields.values.remove(position);
            }
            Form::Table(fields) => fields.remove(position, hash_of(packed), true, |it| {
                hash_of_record(it, &self.coding)
            }),
        }
    }

    fn move_deadline(&mut self, name: &[u8], from_ms: Option<u64>, to_ms: Option<u64>) {
        let hash = hash_of(Packed::new(&self.stem, name));
        if let Some(from_ms) = from_ms {
            self.deadlines.remove((from_ms, hash));
        }
        if let Some(to_ms) = to_ms {
            self.deadlines.insert((to_ms, hash));
        }
    }
}

/// The record of a field that is packed without a model.
fn coded(field: Field, coding: &Coding) -> Scratch {
    let (mut name, mut value) = (Scratch::new(), Scratch::new());
    Field {
        name: coding.code(field.name, &mut name),
        value: coding.code(field.value, &mut value),
        ..field
    }
    .to_record()
}

fn hash_of_record(record: &[u8], coding: &Coding) -> u32 {
    coding.uncoded(Field::read(record).name, |name| hash_of(name))
}
