//! A sequence of elements in one allocation, readable from both ends.
//!
//! Each element is `varint(tag) | payload | the same varint, reversed`.

use std::ops::Range;

use super::coding::Coding;
use super::element::Packed;
use super::packing::{Scratch, read_length, splice};
use super::tally::Tally;
use crate::varint;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

/// It holds a few kilobytes, or a single element.
#[derive(Clone, Default)]
pub struct Strip {
    bytes: Box<[u8]>,
    len: u16,
    codable: u16,
    /// The elements' raw bytes less the packed ones, which fits however long a plain element is.
    saved_bytes: i32,
}

impl Strip {
    pub fn len(&self) -> usize {
        self.len.into()
    }

    pub fn tally(&self) -> Tally {
        Tally {
            codable: self.codable.into(),
            raw_bytes: self
                .bytes
                .len()
                .strict_add_signed(self.saved_bytes as isize),
        }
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

    /// `tally` is the element's.
    pub fn insert(&mut self, index: usize, element: Packed, tally: Tally) {
        let mut entry = Scratch::new();
        write_entry(&mut entry, element);
        let offset = self.offset_of(index);
        self.splice(offset..offset, &entry, self.len() + 1, self.tally() + tally);
    }

    /// Shows `visit` each removed element, first to last, as it would be packed without a model.
    pub fn remove(
        &mut self,
        indexes: Range<usize>,
        coding: &Coding,
        mut visit: impl FnMut(Packed),
    ) {
        let bytes = self.offset_of(indexes.start)..self.offset_of(indexes.end);
        let mut tally = self.tally();
        for element in Elements(&self.bytes[bytes.clone()]) {
            coding.uncoded(element, |element| {
                tally -= Tally::of(element, b"");
                visit(element);
            });
        }
        self.splice(bytes, b"", self.len() - indexes.len(), tally);
    }

    /// Keeps the elements that `keeps` accepts. Each of the others has this `tally`.
    pub fn retain(&mut self, tally: Tally, mut keeps: impl FnMut(Packed) -> bool) {
        let (mut kept, mut len, mut total) = (Vec::new(), self.len(), self.tally());
        let mut rest = self.iter();
        while let (entry, Some(element)) = (rest.0, rest.next()) {
            if keeps(element) {
                kept.extend_from_slice(&entry[..entry.len() - rest.0.len()]);
            } else {
                (len, total) = (len - 1, total - tally);
            }
        }
        self.replace(kept, len, total);
    }

    /// Stores the elements again, under the current model.
    pub fn recode(&mut self, coding: &Coding) {
        let (mut bytes, mut entry, mut code) = (Vec::new(), Scratch::new(), Scratch::new());
        for element in self.iter() {
            entry.clear();
            coding.uncoded(element, |it| {
                write_entry(&mut entry, coding.code(it, &mut code))
            });
            bytes.extend_from_slice(&entry);
        }
        self.replace(bytes, self.len(), self.tally());
    }

    /// Takes away the elements from `index` on.
    pub fn split_off(&mut self, index: usize, coding: &Coding) -> Self {
        let (bytes, len, before) = (self.iter_from(index).0.to_vec(), self.len(), self.tally());
        self.remove(index..len, coding, |_| {});
        let mut tail = Self::default();
        tail.replace(bytes, len - index, before - self.tally());
        tail
    }

    /// Adds the elements of `other`, in their order, at one end.
    pub fn join(&mut self, end: End, other: &Self) {
        let offset = match end {
            End::Front => 0,
            End::Back => self.bytes.len(),
        };
        let (len, tally) = (self.len() + other.len(), self.tally() + other.tally());
        self.splice(offset..offset, &other.bytes, len, tally);
    }

    fn splice(&mut self, range: Range<usize>, new: &[u8], len: usize, tally: Tally) {
        splice(&mut self.bytes, range, new);
        self.recount(len, tally);
    }

    fn replace(&mut self, bytes: Vec<u8>, len: usize, tally: Tally) {
        // A copy, since shrinking the vector would leave a hole behind it.
        self.bytes = bytes[..].into();
        self.recount(len, tally);
    }

    fn recount(&mut self, len: usize, tally: Tally) {
        (self.len, self.codable) = (len as u16, tally.codable as u16);
        self.saved_bytes = tally.raw_bytes.wrapping_sub(self.bytes.len()) as i32;
    }

    /// Walks from the nearer end.
    fn offset_of(&self, index: usize) -> usize {
        let mut rest = self.iter();
        if index <= self.len() / 2 {
            rest.by_ref().take(index).for_each(drop);
            self.bytes.len() - rest.0.len()
        } else {
            rest.by_ref().rev().take(self.len() - index).for_each(drop);
            rest.0.len()
        }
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
