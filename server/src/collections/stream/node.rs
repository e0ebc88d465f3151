//! A run of entries in one allocation: the unit of approximate trimming, of recoding, and of
//! copying during a save.
//!
//! An entry is two or three numbers and a body. The first number is the body's length above a flag
//! and its form. The second is its time less that of the entry before. With the flag its sequence
//! number follows; otherwise that is 0 for a new time, and the next one for the same time. In a
//! body that is not coded, each text follows its length.

use std::cell::RefCell;
use std::ops::Range;

use blitzkv_codec::{Field, Model, RowBuffer};
use smallvec::SmallVec;

use super::Id;
use super::bytes::Bytes;
use super::sums::Sums;
use crate::collections::Coding;
use crate::collections::packing::Scratch;
use crate::varint;

const LENGTH_SHIFT: u32 = 3;
const HAS_SEQUENCE: usize = 0b100;
const FORM_MASK: usize = 0b11;
/// The body is a value for each of the node's names.
const VALUES: usize = 0;
/// The body is names and values in turn.
const PAIRS: usize = 1;
/// The body is a code. This form and the next name the two slots of a [`Coding`].
const CODED: usize = 2;

/// A thread keeps its buffer only while it is small.
const KEPT_BYTES_MAX: usize = 256 << 10;

thread_local! {
    static DECODED: RefCell<RowBuffer> = RefCell::default();
}

#[derive(Clone, Default)]
pub struct Node {
    bytes: Bytes,
    /// `bytes` starts with the names that its entries are likely to have.
    names_bytes: usize,
    pub(super) sums: Sums,
    pub(super) last_id: Id,
    /// The next three count deleted entries too, so that nodes end and go where Redis's do.
    pub(super) added: usize,
    pub(super) added_bytes: usize,
    pub(super) highest_id: Id,
}

/// What a caller knows of an entry besides its fields, which spares the work of finding it out.
#[derive(Clone, Copy)]
pub enum Known<'a> {
    Nothing,
    /// Its names are those of its node.
    UsualNames,
    /// Its code under the stream's current model.
    Code(&'a [u8]),
}

/// An entry as it is stored.
#[derive(Clone, Copy)]
pub struct Packed<'a> {
    pub id: Id,
    form: usize,
    /// A code, or texts.
    pub body: &'a [u8],
}

impl Packed<'_> {
    /// Which of the stream's models it is coded under.
    pub fn slot(&self) -> Option<usize> {
        self.form.checked_sub(CODED)
    }

    /// Whether the body has only values, for the names of its node.
    pub fn has_usual_names(&self) -> bool {
        self.form == VALUES
    }
}

impl Node {
    pub(super) fn new<'a>(names: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut node = Self::default();
        (names.into_iter()).for_each(|name| varint::write_prefixed(node.bytes.open(), name));
        node.names_bytes = node.bytes.len();
        node
    }

    pub fn len(&self) -> usize {
        self.sums.entries
    }

    /// There are none once no entry needs them.
    pub fn names(&self) -> impl Iterator<Item = &[u8]> + Clone {
        texts(&self.bytes[..self.names_bytes])
    }

    pub fn iter(&self) -> Cursor<'_> {
        Cursor {
            rest: &self.bytes[self.names_bytes..],
            id: Id::ZERO,
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.bytes.heap_bytes()
    }

    /// Shows `visit` the fields of some of its entries.
    pub fn unpack(
        &self,
        entries: &[Packed],
        coding: &Coding,
        mut visit: impl FnMut(Packed, &[Field]),
    ) {
        DECODED.with_borrow_mut(|row| {
            for batch in entries.chunks(Model::AHEAD_ROWS) {
                if let [first, _, ..] = batch
                    && let Some(slot) = first.slot()
                {
                    let codes = batch.iter().filter(|entry| entry.form == first.form);
                    coding
                        .model(slot)
                        .read_ahead(codes.map(|entry| (entry.body, None)), row);
                }
                for &entry in batch {
                    let (mut fields, mut body) =
                        (SmallVec::<[Field; 32]>::new(), texts(entry.body));
                    match entry.form {
                        VALUES => fields.extend(self.names().zip(body)),
                        PAIRS => fields.extend(std::iter::from_fn(|| body.next().zip(body.next()))),
                        form => {
                            let decoded = coding.model(form - CODED).decode(entry.body, row);
                            decoded.expect("a stream holds only codes that its model reads");
                            fields.extend(row.iter());
                        }
                    }
                    visit(entry, &fields);
                }
                row.forget_ahead();
            }
            if entries.iter().any(|entry| entry.slot().is_some())
                && row.memory_bytes() > KEPT_BYTES_MAX
            {
                *row = RowBuffer::default();
            }
        });
    }

    pub(super) fn push(&mut self, id: Id, fields: &[Field], known: Known, coding: &Coding) {
        let mut sums = Sums::of(fields);
        let is_usual = matches!(known, Known::UsualNames)
            || fields.iter().map(|field| field.0).eq(self.names());
        let texts = || {
            (fields.iter())
                .flat_map(|&(name, value)| [name, value].into_iter().skip(is_usual.into()))
        };
        let plain_bytes = texts()
            .map(|text| varint::bytes_of(text.len() as u64) + text.len())
            .sum();
        let mut scratch = Scratch::new();
        let coded = match known {
            _ if sums.tally.codable == 0 => None,
            Known::Code(code) => coding.current_slot().map(|slot| (slot, code)),
            _ => (coding.encode_row(fields, sums.tally.raw_bytes, &mut scratch))
                .map(|slot| (slot, &scratch[..])),
        };
        let out = self.bytes.open();
        if let Some((slot, code)) = coded.filter(|(_, code)| code.len() < plain_bytes) {
            write_head(out, self.last_id, id, CODED + slot, code.len());
            out.extend_from_slice(code);
            sums.body_bytes = code.len();
        } else {
            write_head(
                out,
                self.last_id,
                id,
                if is_usual { VALUES } else { PAIRS },
                plain_bytes,
            );
            texts().for_each(|text| varint::write_prefixed(out, text));
            sums.body_bytes = plain_bytes;
        }
        self.sums += sums;
        (self.last_id, self.highest_id) = (id, id.max(self.highest_id));
        self.added += 1;
        self.added_bytes += plain_bytes;
    }

    /// Moves to a block of its exact size, without what only further entries would use.
    pub(super) fn close(&mut self) {
        let start = match self.iter().any(|entry| entry.has_usual_names()) {
            true => 0,
            false => std::mem::take(&mut self.names_bytes),
        };
        self.bytes = Bytes::Shared(self.bytes[start..].into());
    }

    /// A closed copy with its entries under the current model.
    pub(super) fn recoded(&self, coding: &Coding) -> Self {
        let mut copy = Self::new(self.names());
        self.unpack(&self.iter().collect::<Vec<_>>(), coding, |entry, fields| {
            let known = if entry.has_usual_names() {
                Known::UsualNames
            } else {
                Known::Nothing
            };
            copy.push(entry.id, fields, known, coding);
        });
        copy.close();
        Self {
            added: self.added,
            added_bytes: self.added_bytes,
            highest_id: self.highest_id,
            ..copy
        }
    }

    pub(super) fn remove(&mut self, indexes: Range<usize>, coding: &Coding) {
        let mut cursor = self.iter();
        cursor.by_ref().take(indexes.start).for_each(drop);
        let (start, before) = (self.bytes.len() - cursor.rest.len(), cursor.id);
        let (mut sums, mut head) = (self.sums, SmallVec::<[u8; 32]>::new());
        let removed: SmallVec<[Packed; 4]> = cursor.by_ref().take(indexes.len()).collect();
        self.unpack(&removed, coding, |entry, fields| {
            sums -= Sums {
                body_bytes: entry.body.len(),
                ..Sums::of(fields)
            };
        });
        drop(removed);
        let end = match cursor.next() {
            Some(next) => {
                write_head(&mut head, before, next.id, next.form, next.body.len());
                self.bytes.len() - cursor.rest.len() - next.body.len()
            }
            None => {
                self.last_id = before;
                self.bytes.len()
            }
        };
        let parts = [&self.bytes[..start], &head, &self.bytes[end..]];
        self.bytes = Bytes::Shared(parts.concat().into());
        self.sums = sums;
    }
}

pub struct Cursor<'a> {
    rest: &'a [u8],
    id: Id,
}

impl<'a> Iterator for Cursor<'a> {
    type Item = Packed<'a>;

    #[inline]
    fn next(&mut self) -> Option<Packed<'a>> {
        self.rest.first()?;
        let shape = varint::read(&mut self.rest) as usize;
        let ms = self.id.ms + varint::read(&mut self.rest);
        let sequence = match shape & HAS_SEQUENCE {
            0 => usual_sequence(self.id, ms),
            _ => varint::read(&mut self.rest),
        };
        self.id = Id::new(ms, sequence);
        Some(Packed {
            id: self.id,
            form: shape & FORM_MASK,
            body: varint::take(&mut self.rest, shape >> LENGTH_SHIFT),
        })
    }
}

#[inline]
fn usual_sequence(before: Id, ms: u64) -> u64 {
    if ms == before.ms {
        before.sequence + 1
    } else {
        0
    }
}

fn write_head(out: &mut impl Extend<u8>, before: Id, id: Id, form: usize, body_bytes: usize) {
    let is_usual = id.sequence == usual_sequence(before, id.ms);
    let flag = if is_usual { 0 } else { HAS_SEQUENCE };
    varint::write(out, (body_bytes << LENGTH_SHIFT | flag | form) as u64);
    varint::write(out, id.ms - before.ms);
    if !is_usual {
        varint::write(out, id.sequence);
    }
}

fn texts(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    std::iter::from_fn(move || (!bytes.is_empty()).then(|| varint::read_prefixed(&mut bytes)))
}
