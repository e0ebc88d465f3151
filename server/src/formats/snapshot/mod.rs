//! BlitzKV's own snapshot, in which rows stay coded and their models go with them.
//! `docs/file-formats.md` specifies it.

mod elements;
mod load;
mod read;
mod stream;
#[cfg(test)]
mod tests;
mod write;

pub use load::{Expired, check_database, load, put_key};
pub use read::{Item, Reader};
pub use write::{Snapshot, Written, write};

/// The first byte of a frame.
mod frame_type {
    pub const START: u8 = 1;
    pub const MODEL: u8 = 2;
    pub const KEYS: u8 = 3;
    /// A piece of one large value, so that no frame has to hold all of it.
    pub const PART: u8 = 4;
    pub const END: u8 = 5;
    /// A model that only some values are under, such as a renamed collection or a cold row.
    pub const ELEMENT_MODEL: u8 = 6;
}

/// The first byte of a key: the type in the low bits, then flags.
mod tag {
    use crate::value::Kind;

    pub const STRING: u8 = 0;
    pub const HASH: u8 = 1;
    pub const LIST: u8 = 2;
    pub const SET: u8 = 3;
    pub const SORTED_SET: u8 = 4;
    pub const EXPIRING_HASH: u8 = 5;
    pub const STREAM: u8 = 6;
    pub const TYPE_MASK: u8 = 0x0f;
    /// A row, as one code.
    pub const CODED: u8 = 0x10;
    /// Each string of the collection is plain or a code, and says which.
    pub const ELEMENTS: u8 = 0x80;
    /// A string that is edited in place, such as a bitmap, and so is not to be compressed.
    pub const EDITED_STRING: u8 = STRING | ELEMENTS;
    pub const EXPIRES: u8 = 0x20;
    /// The next frame has more of this value.
    pub const CONTINUES: u8 = 0x40;

    const KINDS: &[(u8, Kind)] = &[
        (STRING, Kind::String),
        (HASH, Kind::Hash),
        (LIST, Kind::List),
        (SET, Kind::Set),
        (SORTED_SET, Kind::SortedSet),
        (EXPIRING_HASH, Kind::Hash),
        (STREAM, Kind::Stream),
    ];

    pub fn of(kind: Kind) -> u8 {
        let found = KINDS.iter().find(|(_, it)| *it == kind);
        found.expect("every type has a tag").0
    }

    pub fn kind(tag: u8) -> Option<Kind> {
        let found = KINDS.iter().find(|(it, _)| *it == tag & TYPE_MASK);
        found.map(|&(_, kind)| kind)
    }
}

/// The name of the start frame's entries that hold a database's learned key patterns.
const ROUTES: &[u8] = b"routes";

/// How many elements one key of a frame may have, if any can be coded. That bounds what a reader
/// decodes at once. Each part repeats its key, so a huge key earns more.
fn coded_elements_max(key: &[u8]) -> usize {
    256 + key.len() / 64
}

/// A key repeats at most this much of the one before it, which keeps reading linear.
const SHARED_KEY_BYTES_MAX: usize = 127;
