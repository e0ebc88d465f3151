//! A sequence of elements in one allocation, readable from both ends.
//!
//! Each element is `varint(tag) | payload | the same varint, reversed`.

use std::ops::Range;

use super::element::Packed;
use super::packing::{Scratch, read_length, splice};
use crate::varint;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

#[derive(Clone, Default)]
pub struct Strip {
    bytes: Box<[u8]>,
    len: usize,
}

impl Strip {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn packed_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn iter(&self) -> Elements<'_> {
        Elements(&self.bytes)
    }

    /// The elements from `index` on.
    pub fn iter_from(&self, index: usize) -> Elements<'_> {
        Elements(&self.bytes[self.offset_of(index)..])
    }

    pub fn insert(&mut self, index: usize, element: Packed) {
        let mut entry = Scratch::new();
        write_entry(&mut entry, element);
        let offset = self.offset_of(index);
        splice(&mut self.bytes, offset..offset, &entry);
        self.len += 1;
    }

    pub fn remove(&mut self, indexes: Range<usize>) {
        let bytes = self.offset_of(indexes.start)..self.offset_of(indexes.end);
        splice(&mut self.bytes, bytes, b"");
        self.len -= indexes.len();
    }

    /// Takes away the elements from `index` on.
    pub fn split_off(&mut self, index: usize) -> Self {
        let tail = Self {
            bytes: self.iter_from(index).0.into(),
            len: self.len - index,
        };
        self.remove(index..self.len);
        tail
    }

    /// Adds the elements of `other`, in their order, at one end.
    pub fn join(&mut self, end: End, other: &Self) {
        let offset = match end {
            End::Front => 0,
            End::Back => self.bytes.len(),
        };
        splice(&mut self.bytes, offset..offset, &other.bytes);
        self.len += other.len;
    }

    /// Walks from the nearer end.
    fn offset_of(&self, index: usize) -> usize {
        let mut rest = self.iter();
        if index <= self.len / 2 {
            rest.by_ref().take(index).for_each(drop);
            self.bytes.len() - rest.0.len()
        } else {
            rest.by_ref().rev().take(self.len - index).for_each(drop);
            rest.0.len()
        }
    }
}

impl<'a> FromIterator<Packed<'a>> for Strip {
    fn from_iter<I: IntoIterator<Item = Packed<'a>>>(elements: I) -> Self {
        let (mut bytes, mut entry, mut len) = (Vec::new(), Scratch::new(), 0);
        for element in elements {
            entry.clear();
            write_entry(&mut entry, element);
            bytes.extend_from_slice(&entry);
            len += 1;
        }
        let bytes = bytes.into_boxed_slice();
        Self { bytes, len }
    }
}

/// Fills an empty `entry`.
fn write_entry(entry: &mut Scratch, element: Packed) {
    varint::write(entry, element.tag() as u64);
    let tag_bytes = entry.len();
    element.write_payload(entry);
    for offset in (0..tag_bytes).rev() {
        entry.push(entry[offset]);
    }
}

#[derive(Clone)]
pub struct Elements<'a>(&'a [u8]);

impl<'a> Iterator for Elements<'a> {
    type Item = Packed<'a>;

    #[inline]
    fn next(&mut self) -> Option<Packed<'a>> {
        self.0.first()?;
        let (tag, tag_bytes) = read_length(self.0);
        let payload = &self.0[tag_bytes..];
        self.0 = &payload[Packed::payload_bytes(tag) + tag_bytes..];
        Some(Packed::read(tag, payload))
    }
}

impl DoubleEndedIterator for Elements<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.first()?;
        let (tag, tag_bytes) = read_length(self.0.iter().rev());
        let start = self.0.len() - Packed::payload_bytes(tag) - 2 * tag_bytes;
        let (rest, entry) = self.0.split_at(start);
        self.0 = rest;
        Some(Packed::read(tag, &entry[tag_bytes..]))
    }
}
