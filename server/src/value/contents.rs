//! What the store and the file formats need of each data type.

use super::{Elements, PlainValue, ValueSize};
use crate::collections::{CompressedString, End, LargeHash, List, Set, SortedSet};

pub trait Contents {
    /// A collection with no members, which cannot exist under a key.
    fn is_hollow(&self) -> bool {
        false
    }

    fn memory_bytes(&self) -> usize;

    /// As `OBJECT ENCODING` gives it.
    fn encoding_name(&self) -> &'static str;

    fn size(&self) -> ValueSize;

    fn next_field_expiry_ms(&self) -> Option<u64> {
        None
    }

    /// Adds the elements of `plain`, which is of the same kind.
    fn add_plain(&mut self, plain: &PlainValue);

    fn write_plain(&self, plain: &mut PlainValue);

    /// For the types whose elements are coded.
    fn elements(&self) -> Option<&dyn Elements> {
        None
    }

    fn elements_mut(&mut self) -> Option<&mut dyn Elements> {
        None
    }
}

impl Contents for Vec<u8> {
    fn memory_bytes(&self) -> usize {
        self.capacity()
    }

    fn encoding_name(&self) -> &'static str {
        "raw"
    }

    fn size(&self) -> ValueSize {
        ValueSize::of_string(self.len(), self.len())
    }

    fn add_plain(&mut self, plain: &PlainValue) {
        (plain.items.iter()).for_each(|part| self.extend_from_slice(part));
    }

    fn write_plain(&self, plain: &mut PlainValue) {
        plain.items.push(self);
    }
}

impl Contents for CompressedString {
    fn memory_bytes(&self) -> usize {
        self.packed_bytes()
    }

    fn encoding_name(&self) -> &'static str {
        "raw"
    }

    fn size(&self) -> ValueSize {
        ValueSize::of_string(self.len(), self.packed_bytes())
    }

    fn add_plain(&mut self, _: &PlainValue) {
        unreachable!("a string is compressed only once it is whole");
    }

    fn write_plain(&self, plain: &mut PlainValue) {
        (plain.items).push_with(|bytes| self.pages().for_each(|page| bytes.extend(page)));
    }
}

impl Contents for LargeHash {
    fn is_hollow(&self) -> bool {
        self.is_empty()
    }

    fn memory_bytes(&self) -> usize {
        self.memory_bytes()
    }

    fn encoding_name(&self) -> &'static str {
        self.encoding_name()
    }

    fn size(&self) -> ValueSize {
        let mut size = ValueSize::of_elements(self.tally(), self.packed_bytes(), &self.coding);
        size.raw.name_bytes = self.name_bytes();
        size.raw.value_bytes -= self.name_bytes();
        ValueSize {
            is_row: true,
            ..size
        }
    }

    fn next_field_expiry_ms(&self) -> Option<u64> {
        self.next_expiry_ms()
    }

    fn add_plain(&mut self, plain: &PlainValue) {
        self.expect_names(plain.fields().map(|(name, ..)| name));
        for (name, value, expiry_ms) in plain.fields() {
            self.insert_with_expiry(name, value, expiry_ms);
        }
    }

    fn write_plain(&self, plain: &mut PlainValue) {
        for (name, value, expiry_ms) in self.iter() {
            plain.items.push(&name);
            plain.items.push(&value);
            plain.field_expiries_ms.push(expiry_ms);
        }
    }

    fn elements(&self) -> Option<&dyn Elements> {
        Some(self)
    }

    fn elements_mut(&mut self) -> Option<&mut dyn Elements> {
        Some(self)
    }
}

impl Contents for List {
    fn is_hollow(&self) -> bool {
        self.is_empty()
    }

    fn memory_bytes(&self) -> usize {
        self.memory_bytes()
    }

    fn encoding_name(&self) -> &'static str {
        self.encoding_name()
    }

    fn size(&self) -> ValueSize {
        ValueSize::of_elements(self.tally(), self.packed_bytes(), &self.coding)
    }

    fn add_plain(&mut self, plain: &PlainValue) {
        for element in plain.items.iter() {
            self.push(End::Back, element);
        }
    }

    fn write_plain(&self, plain: &mut PlainValue) {
        self.iter().for_each(|element| plain.items.push(&element));
    }

    fn elements(&self) -> Option<&dyn Elements> {
        Some(self)
    }

    fn elements_mut(&mut self) -> Option<&mut dyn Elements> {
        Some(self)
    }
}

impl Contents for Set {
    fn is_hollow(&self) -> bool {
        self.is_empty()
    }

    fn memory_bytes(&self) -> usize {
        self.memory_bytes()
    }

    fn encoding_name(&self) -> &'static str {
        self.encoding_name()
    }

    fn size(&self) -> ValueSize {
        ValueSize::of_elements(self.tally(), self.packed_bytes(), &self.coding)
    }

    fn add_plain(&mut self, plain: &PlainValue) {
        for member in plain.items.iter() {
            self.insert(member);
        }
    }

    fn write_plain(&self, plain: &mut PlainValue) {
        self.iter().for_each(|member| plain.items.push(&member));
    }

    fn elements(&self) -> Option<&dyn Elements> {
        Some(self)
    }

    fn elements_mut(&mut self) -> Option<&mut dyn Elements> {
        Some(self)
    }
}

impl Contents for SortedSet {
    fn is_hollow(&self) -> bool {
        self.is_empty()
    }

    fn memory_bytes(&self) -> usize {
        self.memory_bytes()
    }

    fn encoding_name(&self) -> &'static str {
        self.encoding_name()
    }

    fn size(&self) -> ValueSize {
        let mut size = ValueSize::of_elements(self.tally(), self.packed_bytes(), &self.coding);
        size.raw.value_bytes += self.len() * size_of::<f64>();
        size
    }

    fn add_plain(&mut self, plain: &PlainValue) {
        for (member, &score) in plain.items.iter().zip(&plain.scores) {
            self.insert(member, score);
        }
    }

    fn write_plain(&self, plain: &mut PlainValue) {
        for (member, score) in self.iter() {
            plain.items.push(&member);
            plain.scores.push(score);
        }
    }

    fn elements(&self) -> Option<&dyn Elements> {
        Some(self)
    }

    fn elements_mut(&mut self) -> Option<&mut dyn Elements> {
        Some(self)
    }
}
