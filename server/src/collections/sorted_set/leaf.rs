//! A run of members and scores, in order, in one allocation.
//!
//! ```text
//! record: header | varint(tag), if the header has no room for it | score | check | member's payload
//! header: 3 bits of score width, 5 bits of member tag
//! ```
//!
//! A whole score is a zigzag integer of 0 to 6 bytes. Width 7 stands for the 8 bytes of an `f64`.
//! Only a coded member has a check: a byte of its hash, so that a search seldom decodes another.

use std::ops::Range;

use smallvec::SmallVec;

use super::Boundary;
use crate::collections::coding::Coding;
use crate::collections::element::{Element, Packed};
use crate::collections::hash_index::hash_of;
use crate::collections::packing::{
    Scratch, read_length, read_unsigned, splice, unsigned_width, unzigzag, zigzag,
};
use crate::collections::tally::Tally;
use crate::varint;

const FLOAT_WIDTH_CODE: usize = 7;
const LONG_TAG: usize = 31;

/// What it takes to read the members of a sorted set.
#[derive(Clone, Copy)]
pub struct Speller<'a> {
    pub coding: &'a Coding,
    pub stem: &'a [u8],
}

impl Speller<'_> {
    #[inline]
    pub fn spell<'a>(self, record: Record<'a>) -> Element<'a> {
        self.coding.spell(record.member(), self.stem)
    }

    #[inline]
    pub fn hash(self, record: Record) -> u32 {
        self.coding
            .uncoded(record.member(), |member| hash_of(member))
    }

    #[inline]
    pub fn measure(self, record: Record) -> (u32, Tally) {
        let measure = |member: Packed| (hash_of(member), Tally::of(member, self.stem));
        self.coding.uncoded(record.member(), measure)
    }
}

#[derive(Clone, Default)]
pub struct Leaf {
    bytes: Box<[u8]>,
    len: u16,
    /// The rest is kept only for a set that is this leaf alone, and so has no other room for it.
    codable: u8,
    pub has_long_member: bool,
    raw_bytes: u32,
}

impl Leaf {
    pub fn len(&self) -> usize {
        self.len.into()
    }

    pub fn tally(&self) -> Tally {
        Tally {
            codable: self.codable.into(),
            raw_bytes: self.raw_bytes as usize,
        }
    }

    pub fn set_tally(&mut self, tally: Tally) {
        (self.codable, self.raw_bytes) = (tally.codable as u8, tally.raw_bytes as u32);
    }

    pub fn packed_bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        let mut rest = &*self.bytes;
        std::iter::from_fn(move || {
            let record = Record::read(rest)?;
            rest = &record.body[record.member_start() + Packed::payload_bytes(record.tag)..];
            Some(record)
        })
    }

    pub fn first(&self) -> Record<'_> {
        Record::read(&self.bytes).expect("a leaf in a tree is never empty")
    }

    /// The index and score of a member that is packed without a model.
    pub fn find(&self, member: Packed, coding: &Coding) -> Option<(usize, f64)> {
        let (tag, check) = (member.tag(), coding.current().map(|_| check_of(member)));
        let is_member = |record: &Record| match record.check() {
            None => record.tag == tag && record.member() == member,
            found => found == check && coding.uncoded(record.member(), |it| it == member),
        };
        (self.records().enumerate())
            .find(|(_, record)| is_member(record))
            .map(|(index, record)| (index, record.score()))
    }

    pub fn count_before(&self, boundary: Boundary, speller: Speller) -> usize {
        self.first_after(boundary, speller).0
    }

    /// The index of the first record after `boundary`, and that record.
    fn first_after(&self, boundary: Boundary, speller: Speller) -> (usize, Option<Record<'_>>) {
        let is_before =
            |record: &Record| boundary.is_after(record.score(), || speller.spell(*record));
        if speller.coding.current().is_some() {
            // A comparison may cost a decoding, so it pays to list the records and bisect.
            let records: SmallVec<[Record; 32]> = self.records().collect();
            let index = records.partition_point(is_before);
            return (index, records.get(index).copied());
        }
        let next = self.records().enumerate().find(|(_, it)| !is_before(it));
        next.map_or((self.len(), None), |(index, record)| (index, Some(record)))
    }

    /// Inserts at `boundary` a member that is packed without a model.
    pub fn insert(&mut self, boundary: Boundary, speller: Speller, member: Packed, score: f64) {
        let (_, next) = self.first_after(boundary, speller);
        let offset = self.offset_of(next);
        splice(
            &mut self.bytes,
            offset..offset,
            &write_record(member, score, speller.coding),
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
        self.len -= indexes.len() as u16;
    }

    /// Takes away the later half of the records.
    pub fn split_off_half(&mut self) -> Self {
        let kept = self.len() / 2;
        let tail = Self {
            bytes: self.bytes[self.offset_of(self.records().nth(kept))..].into(),
            len: self.len - kept as u16,
            ..Self::default()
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
        Packed::read(self.tag, &self.body[self.member_start()..])
    }

    /// Whether its member may have this hash.
    pub fn may_have(self, hash: u32) -> bool {
        self.check().is_none_or(|check| check == (hash >> 24) as u8)
    }

    #[inline]
    fn check(self) -> Option<u8> {
        Packed::is_coded(self.tag).then(|| self.body[self.score_bytes])
    }

    #[inline]
    fn member_start(self) -> usize {
        self.score_bytes + usize::from(Packed::is_coded(self.tag))
    }
}

fn check_of(member: Packed) -> u8 {
    (hash_of(member) >> 24) as u8
}

fn write_record(uncoded: Packed, score: f64, coding: &Coding) -> Scratch {
    let mut code = Scratch::new();
    let member = coding.code(uncoded, &mut code);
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
    if Packed::is_coded(member.tag()) {
        record.push(check_of(uncoded));
    }
    member.write_payload(&mut record);
    record
}
