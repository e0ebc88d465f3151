//! What the store and the file formats need of each data type.

use super::{PlainValue, RawSize};
use crate::collections::{End, LargeHash, List, Set, SortedSet};

pub trait Contents {
    /// A collection with no members, which cannot exist under a key.
    fn is_hollow(&self) -> bool;

    fn memory_bytes(&self) -> usize;

    /// As `OBJECT ENCODING` gives it.
    fn encoding_name(&self) -> &'static str;

    /// For the types that the compression figures count.
    fn raw_size(&self) -> Option<RawSize> {
        None
    }

    fn next_field_expiry_ms(&self) -> Option<u64> {
        None
    }

    /// Adds the elements of `plain`, which is of the same kind.
    fn add_plain(&mut self, plain: &PlainValue);

    fn write_plain(&self, plain: &mut PlainValue);
}

impl Contents for Vec<u8> {
    fn is_hollow(&self) -> bool {
        false
    }

    fn memory_bytes(&self) -> usize {
        self.capacity()
    }

    fn encoding_name(&self) -> &'static str {
        "raw"
    }

    fn raw_size(&self) -> Option<RawSize> {
        Some(RawSize {
            name_bytes: 0,
            value_bytes: self.len(),
        })
    }

    fn add_plain(&mut self, plain: &PlainValue) {
        plain
            .items
            .iter()
            .for_each(|part| self.extend_from_slice(part));
    }

    fn write_plain(&self, plain: &mut PlainValue) {
        plain.items.push(self);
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

    fn raw_size(&self) -> Option<RawSize> {
        Some(RawSize {
            name_bytes: self.name_bytes(),
            value_bytes: self.raw_bytes() - self.name_bytes(),
        })
    }

    fn next_field_expiry_ms(&self) -> Option<u64> {
        self.next_expiry_ms()
    }

    fn add_plain(&mut self, plain: &PlainValue) {
        for (name, value, expiry_ms) in plain.fields() {
            self.insert_with_expiry(name, value, expiry_ms);
        }
    }

    fn write_plain(&self, plain: &mut PlainValue) {
        for (name, value, expiry_ms) in self.iter_with_expiry() {
            plain.items.push(name);
            plain.items.push(value);
            plain.field_expiries_ms.push(expiry_ms);
        }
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

    fn add_plain(&mut self, plain: &PlainValue) {
        for element in plain.items.iter() {
            self.push(End::Back, element);
        }
    }

    fn write_plain(&self, plain: &mut PlainValue) {
        self.iter().for_each(|element| plain.items.push(&element));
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

    fn add_plain(&mut self, plain: &PlainValue) {
        for member in plain.items.iter() {
            self.insert(member);
        }
    }

    fn write_plain(&self, plain: &mut PlainValue) {
        self.iter().for_each(|member| plain.items.push(&member));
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
}
