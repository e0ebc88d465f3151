//! A value of any type in plain form, on its way between a file and the store.

use super::Kind;
use crate::collections::stream::Stream;

/// Byte strings back to back in one allocation.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Strings {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Strings {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The length of all the strings together.
    pub fn total_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    pub fn push(&mut self, string: &[u8]) {
        self.push_with(|bytes| bytes.extend_from_slice(string));
    }

    /// Adds the string that `append` appends.
    pub fn push_with<T>(&mut self, append: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        let result = append(&mut self.bytes);
        self.ends.push(self.bytes.len());
        result
    }

    pub fn get(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.bytes[start..self.ends[index]]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> + Clone {
        (0..self.len()).map(|index| self.get(index))
    }

    pub fn pairs(&self) -> impl ExactSizeIterator<Item = (&[u8], &[u8])> + Clone {
        (0..self.len() / 2).map(|pair| (self.get(2 * pair), self.get(2 * pair + 1)))
    }
}

/// One key's value. Readers refill the same one for key after key, so as not to allocate.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PlainValue {
    pub kind: Kind,
    /// The string, the elements, the members, or each field followed by its value.
    pub items: Strings,
    /// One for each member of a sorted set, never NaN.
    pub scores: Vec<f64>,
    /// Empty, or a Unix time in milliseconds or `None` for each field of a hash.
    pub field_expiries_ms: Vec<Option<u64>>,
    /// A stream has no items. It travels as it is, with any models that its entries are under.
    pub stream: Option<Box<Stream>>,
}

impl PlainValue {
    pub fn reset(&mut self, kind: Kind) {
        self.kind = kind;
        self.items.clear();
        self.scores.clear();
        self.field_expiries_ms.clear();
        self.stream = None;
    }

    /// A collection with no members, which cannot exist under a key.
    pub fn is_hollow(&self) -> bool {
        self.items.is_empty() && self.stream.is_none()
    }

    /// The length of all its texts.
    pub fn total_bytes(&self) -> usize {
        let entries = self.stream.as_ref().map(|stream| stream.entries.sums());
        self.items.total_bytes() + entries.map_or(0, |sums| sums.tally.raw_bytes)
    }

    pub fn earliest_field_expiry_ms(&self) -> Option<u64> {
        self.field_expiries_ms.iter().flatten().copied().min()
    }

    /// A hash's fields, each with its value and its expiry.
    pub fn fields(&self) -> impl ExactSizeIterator<Item = (&[u8], &[u8], Option<u64>)> {
        self.items
            .pairs()
            .enumerate()
            .map(|(index, (field, value))| {
                (
                    field,
                    value,
                    self.field_expiries_ms.get(index).copied().flatten(),
                )
            })
    }
}
