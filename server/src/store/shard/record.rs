//! What the table holds for one key.
//!
//! ```text
//! | header | access | keyspace | expiry, a varint, if any | deadlines, if any | packed key | value … |
//!
//! header, from the low bit:  form: 2 | generation: 2 | expires: 1 | cached: 1 | mark: 1 | deadlines: 1
//! ```
//!
//! The deadlines of a hash whose fields expire are their length in bytes, then a position and an
//! expiry for each such field, all varints.

use crate::store::keyspace::KeyspaceId;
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

// No form has both bits set, so no header looks like the table's mark.
const _: () = assert!(crate::store::table::SPILLED & FORM_MASK > Form::Held as u8);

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
    /// Recency or frequency of use.
    pub access: u8,
    pub keyspace: KeyspaceId,
    pub expiry_ms: Option<u64>,
}

impl Head {
    /// Splits a record into its head and the rest, which starts with the key.
    #[inline]
    pub fn read(record: &[u8]) -> (Self, &[u8]) {
        let (head, _, rest) = Self::read_with_deadlines(record);
        (head, rest)
    }

    #[inline(always)]
    pub fn read_with_deadlines(mut record: &[u8]) -> (Self, Deadlines<'_>, &[u8]) {
        let fixed = varint::take(&mut record, 3);
        let header = fixed[0];
        let head = Self {
            form: match header & FORM_MASK {
                0 => Form::String,
                1 => Form::Hash,
                _ => Form::Held,
            },
            generation: usize::from(header >> GENERATION_SHIFT) % GENERATIONS,
            cached: header & CACHED != 0,
            mark: header & MARK != 0,
            has_deadlines: header & DEADLINES != 0,
            access: fixed[1],
            keyspace: fixed[2],
            expiry_ms: (header & EXPIRES != 0).then(|| varint::read(&mut record)),
        };
        let deadlines = if head.has_deadlines {
            varint::read_prefixed(&mut record)
        } else {
            &[]
        };
        (head, Deadlines(deadlines), record)
    }

    pub fn write(&self, deadlines: Deadlines, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.fixed_bytes());
        if let Some(expiry_ms) = self.expiry_ms {
            varint::write(out, expiry_ms);
        }
        if self.has_deadlines {
            varint::write_prefixed(out, deadlines.0);
        }
    }

    /// Updates a record whose expiry and deadlines are unchanged.
    #[inline]
    pub fn overwrite(&self, record: &mut [u8]) {
        record[..3].copy_from_slice(&self.fixed_bytes());
    }

    #[inline]
    fn fixed_bytes(&self) -> [u8; 3] {
        let expires = if self.expiry_ms.is_some() { EXPIRES } else { 0 };
        let cached = if self.cached { CACHED } else { 0 };
        let mark = if self.mark { MARK } else { 0 };
        let deadlines = if self.has_deadlines { DEADLINES } else { 0 };
        let header = self.form as u8
            | (self.generation as u8) << GENERATION_SHIFT
            | expires
            | cached
            | mark
            | deadlines;
        [header, self.access, self.keyspace]
    }
}
