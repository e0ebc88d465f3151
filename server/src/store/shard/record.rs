//! What the table holds for one key.
//!
//! ```text
//! | header | access | keyspace | expiry, a varint, if any | notes, if any | packed key | value … |
//!
//! header, from the low bit:  form: 2 | generation: 2 | expires: 1 | cached: 1 | mark: 1 | deadlines: 1
//! ```
//!
//! A hash's notes are its deadlines and its [`Patch`], each after its length in bytes. The deadlines
//! are a position and an expiry for each field that expires, all varints. A fourth form marks a hash
//! with a patch. A string has no deadlines, so there that bit says that its plain length is noted.

use crate::store::keyspace::KeyspaceId;
use crate::store::row::patch::Patch;
use crate::varint;

/// What a record's value bytes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// The string itself, or its code.
    String = 0,
    /// A [`PlainRow`](crate::store::PlainRow), or its code.
    Hash = 1,
    /// The number of a [`Value`](crate::store::Value) that the partition holds, as a `u32`.
    Held = 2,
}

/// Which of its keyspace's models a row is coded under.
pub type Generation = usize;
/// The generation of a row that is not coded.
pub const PLAIN: Generation = 0;
pub const GENERATIONS: usize = 4;

const FORM_MASK: u8 = 0b11;
const GENERATION_SHIFT: u8 = 2;
const EXPIRES: u8 = 1 << 4;
const CACHED: u8 = 1 << 5;
const MARK: u8 = 1 << 6;
const DEADLINES: u8 = 1 << 7;

const PATCHED_HASH: u8 = 3;

// No patched row is cached, so no header looks like the table's mark.
const _: () = assert!(crate::store::table::SPILLED & (FORM_MASK | CACHED) == PATCHED_HASH | CACHED);

/// The positions and expiries of a row's expiring fields, by position.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Deadlines<'a>(pub &'a [u8]);

impl<'a> Deadlines<'a> {
    pub fn pack(deadlines: impl Iterator<Item = (usize, u64)>) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (position, expiry_ms) in deadlines {
            varint::write(&mut bytes, position as u64);
            varint::write(&mut bytes, expiry_ms);
        }
        bytes
    }

    pub fn iter(mut self) -> impl Iterator<Item = (usize, u64)> + use<'a> {
        std::iter::from_fn(move || {
            self.0.first()?;
            Some((
                varint::read(&mut self.0) as usize,
                varint::read(&mut self.0),
            ))
        })
    }

    pub fn of(self, position: usize) -> Option<u64> {
        self.iter()
            .find_map(|(at, expiry_ms)| (at == position).then_some(expiry_ms))
    }

    pub fn earliest_ms(self) -> Option<u64> {
        self.iter().map(|(_, expiry_ms)| expiry_ms).min()
    }
}

#[derive(Clone, Copy, Default)]
pub struct Notes<'a> {
    pub deadlines: Deadlines<'a>,
    pub patch: Patch<'a>,
}

/// A record up to its key.
#[derive(Clone, Copy, Debug)]
pub struct Head {
    pub form: Form,
    pub generation: Generation,
    /// The row cache has this row, and its copy is the true one.
    pub cached: bool,
    /// Differs from its partition's while a snapshot has yet to read this record.
    pub mark: bool,
    pub has_deadlines: bool,
    pub has_patch: bool,
    /// The plain length of a string with a long code, which spares decoding it; otherwise 0.
    pub string_bytes: u32,
    /// Recency or frequency of use.
    pub access: u8,
    pub keyspace: KeyspaceId,
    pub expiry_ms: Option<u64>,
}

impl Head {
    /// Splits a record into its head and the rest, which starts with the key.
    #[inline]
    pub fn read(record: &[u8]) -> (Self, &[u8]) {
        let (head, _, rest) = Self::read_with_notes(record);
        (head, rest)
    }

    #[inline(always)]
    pub fn read_with_notes(mut record: &[u8]) -> (Self, Notes<'_>, &[u8]) {
        let fixed = varint::take(&mut record, 3);
        let (header, mut notes) = (fixed[0], Notes::default());
        let mut head = Self {
            form: match header & FORM_MASK {
                0 => Form::String,
                2 => Form::Held,
                _ => Form::Hash,
            },
            generation: usize::from(header >> GENERATION_SHIFT) % GENERATIONS,
            cached: header & CACHED != 0,
            mark: header & MARK != 0,
            has_deadlines: false,
            has_patch: header & FORM_MASK == PATCHED_HASH,
            string_bytes: 0,
            access: fixed[1],
            keyspace: fixed[2],
            expiry_ms: (header & EXPIRES != 0).then(|| varint::read(&mut record)),
        };
        match (header & DEADLINES != 0, head.form) {
            (false, _) => {}
            (true, Form::String) => head.string_bytes = varint::read(&mut record) as u32,
            (true, _) => {
                head.has_deadlines = true;
                notes.deadlines = Deadlines(varint::read_prefixed(&mut record));
            }
        }
        if head.has_patch {
            notes.patch = Patch(varint::read_prefixed(&mut record));
        }
        (head, notes, record)
    }

    /// Writes those of the `notes` that it says it has.
    #[inline]
    pub fn write(&self, notes: Notes, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.fixed_bytes());
        if let Some(expiry_ms) = self.expiry_ms {
            varint::write(out, expiry_ms);
        }
        if self.string_bytes > 0 {
            varint::write(out, self.string_bytes.into());
        }
        if self.has_deadlines {
            varint::write_prefixed(out, notes.deadlines.0);
        }
        if self.has_patch {
            varint::write_prefixed(out, notes.patch.0);
        }
    }

    /// Updates a record whose expiry and notes are unchanged.
    #[inline]
    pub fn overwrite(&self, record: &mut [u8]) {
        record[..3].copy_from_slice(&self.fixed_bytes());
    }

    #[inline]
    fn fixed_bytes(&self) -> [u8; 3] {
        let expires = if self.expiry_ms.is_some() { EXPIRES } else { 0 };
        let cached = if self.cached { CACHED } else { 0 };
        let mark = if self.mark { MARK } else { 0 };
        let deadlines = DEADLINES * u8::from(self.has_deadlines || self.string_bytes > 0);
        debug_assert!(!(self.has_patch && self.cached));
        let header = self.form as u8
            | (PATCHED_HASH * u8::from(self.has_patch))
            | (self.generation as u8) << GENERATION_SHIFT
            | expires
            | cached
            | mark
            | deadlines;
        [header, self.access, self.keyspace]
    }
}
