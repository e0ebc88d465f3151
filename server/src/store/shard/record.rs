//! What the table holds for one key.
//!
//! ```text
//! | header | access | keyspace | expiry, a varint, if any | packed key | value … |
//!
//! header, from the low bit:  form: 2 | generation: 2 | expires: 1 | cached: 1 | mark: 1 | spare: 1
//! ```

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

// No form has both bits set, so no header looks like the table's mark.
const _: () = assert!(crate::store::table::SPILLED & FORM_MASK > Form::Held as u8);

/// A record up to its key.
#[derive(Clone, Copy, Debug)]
pub struct Head {
    pub form: Form,
    pub generation: Generation,
    /// The row cache has this row, and its copy is the true one.
    pub cached: bool,
    /// Differs from its partition's while a snapshot has yet to read this record.
    pub mark: bool,
    /// Recency or frequency of use.
    pub access: u8,
    pub keyspace: KeyspaceId,
    pub expiry_ms: Option<u64>,
}

impl Head {
    /// Splits a record into its head and the rest, which starts with the key.
    #[inline]
    pub fn read(mut record: &[u8]) -> (Self, &[u8]) {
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
            access: fixed[1],
            keyspace: fixed[2],
            expiry_ms: (header & EXPIRES != 0).then(|| varint::read(&mut record)),
        };
        (head, record)
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.fixed_bytes());
        if let Some(expiry_ms) = self.expiry_ms {
            varint::write(out, expiry_ms);
        }
    }

    /// Updates a record whose expiry is unchanged.
    #[inline]
    pub fn overwrite(&self, record: &mut [u8]) {
        record[..3].copy_from_slice(&self.fixed_bytes());
    }

    #[inline]
    fn fixed_bytes(&self) -> [u8; 3] {
        let expires = if self.expiry_ms.is_some() { EXPIRES } else { 0 };
        let cached = if self.cached { CACHED } else { 0 };
        let mark = if self.mark { MARK } else { 0 };
        let header =
            self.form as u8 | (self.generation as u8) << GENERATION_SHIFT | expires | cached | mark;
        [header, self.access, self.keyspace]
    }
}
