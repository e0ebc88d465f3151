//! A run of members and scores, in order, in one allocation.
//!
//! ```text
//! record: header | varint(tag), if the header has no room for it | score | member's payload
//! header: 3 bits of score width, 5 bits of member tag
//! ```
//!
//! A whole score is a zigzag integer of 0 to 6 bytes. Width 7 stands for the 8 bytes of an `f64`.

use std::ops::Range;

use super::Boundary;
use crate::collections::element::Packed;
use crate::collections::packing::{
    Scratch, read_length, read_unsigned, splice, unsigned_width, unzigzag, zigzag,
};
use crate::varint;

const FLOAT_WIDTH_CODE: usize = 7;
const LONG_TAG: usize = 31;

#[derive(Clone, Default)]
pub struct Leaf {
    bytes: Box<[u8]>,
    len: u32,
}

impl Leaf {
    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn packed_bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        let mut rest = &*self.bytes;
        std::iter::from_fn(move || {
            let record = Record::read(rest)?;
            rest = &record.body[record.score_bytes + Packed::payload_bytes(record.tag)..];
            Some(record)
        })
    }

    pub fn first(&self) -> Record<'_> {
        Record::read(&self.bytes).expect("a leaf in a tree is never empty")
    }

    /// A member's index and score.
    pub fn find(&self, member: Packed) -> Option<(usize, f64)> {
        let tag = member.tag();
        (self.records().enumerate())
            .find(|(_, record)| record.tag == tag && record.member() == member)
            .map(|(index, record)| (index, record.score()))
    }

    pub fn count_before(&self, boundary: Boundary, stem: &[u8]) -> usize {
        let is_before = |record: &Record| record.is_before(boundary, stem);
        self.records().take_while(is_before).count()
    }

    /// Inserts a record at `boundary`.
    pub fn insert(&mut self, boundary: Boundary, stem: &[u8], member: Packed, score: f64) {
        let next = self
            .records()
            .find(|record| !record.is_before(boundary, stem));
        let offset = self.offset_of(next);
        splice(
            &mut self.bytes,
            offset..offset,
            &write_record(member, score),
        );
        self.len += 1;
    }

    pub fn remove(&mut self, indexes: Range<usize>) {
        let mut offsets = self.records().map(|record| self.offset_of(Some(record)));
        let start = offsets.nth(indexes.start).unwrap_or(self.bytes.len());
        let end = (indexes.len().checked_sub(1))
            .map_or(start, |more| offsets.nth(more).unwrap_or(self.bytes.len()));
        drop(offsets);
        splice(&mut self.bytes, start..end, b"");
        self.len -= indexes.len() as u32;
    }

    /// Takes away the later half of the records.
    pub fn split_off_half(&mut self) -> Self {
        let kept = self.len() / 2;
        let tail = Self {
            bytes: self.bytes[self.offset_of(self.records().nth(kept))..].into(),
            len: self.len - kept as u32,
        };
        self.remove(kept..self.len());
        tail
    }

    pub fn append(&mut self, later: &Self) {
        let end = self.bytes.len();
        splice(&mut self.bytes, end..end, &later.bytes);
        self.len += later.len;
    }

    /// Where a record starts; the end of the leaf for none.
    fn offset_of(&self, record: Option<Record>) -> usize {
        self.bytes.len() - record.map_or(0, |record| record.header_bytes + record.body.len())
    }
}

/// A record whose header is read. Its score and member are decoded only when asked for.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    /// From the score to the end of the leaf.
    body: &'a [u8],
    header_bytes: usize,
    score_bytes: usize,
    tag: usize,
}

impl<'a> Record<'a> {
    #[inline]
    fn read(bytes: &'a [u8]) -> Option<Self> {
        let (&header, rest) = bytes.split_first()?;
        let (width_code, tag) = (usize::from(header >> 5), usize::from(header) & LONG_TAG);
        let (tag, tag_bytes) = match tag {
            LONG_TAG => read_length(rest),
            _ => (tag, 0),
        };
        Some(Self {
            body: &rest[tag_bytes..],
            header_bytes: 1 + tag_bytes,
            score_bytes: width_code + usize::from(width_code == FLOAT_WIDTH_CODE),
            tag,
        })
    }

    #[inline]
    pub fn score(self) -> f64 {
        let bits = read_unsigned(self.body, self.score_bytes);
        match self.score_bytes {
            8 => f64::from_bits(bits),
            _ => unzigzag(bits) as f64,
        }
    }

    #[inline]
    pub fn member(self) -> Packed<'a> {
        Packed::read(self.tag, &self.body[self.score_bytes..])
    }

    #[inline]
    fn is_before(self, boundary: Boundary, stem: &[u8]) -> bool {
        boundary.is_after(self.score(), || self.member().spell(stem))
    }
}

fn write_record(member: Packed, score: f64) -> Scratch {
    let whole = zigzag(score as i64);
    let (width_code, bits, score_bytes) = match unsigned_width(whole) {
        width if width < FLOAT_WIDTH_CODE && score as i64 as f64 == score => (width, whole, width),
        _ => (FLOAT_WIDTH_CODE, score.to_bits(), 8),
    };
    let mut record = Scratch::new();
    record.push((width_code << 5 | member.tag().min(LONG_TAG)) as u8);
    if member.tag() >= LONG_TAG {
        varint::write(&mut record, member.tag() as u64);
    }
    record.extend_from_slice(&bits.to_le_bytes()[..score_bytes]);
    member.write_payload(&mut record);
    record
}
