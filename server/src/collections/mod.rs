//! The values that are not rows: lists, sets, sorted sets, streams, large hashes and long strings.
//!
//! Each is built of pages, short runs of packed bytes that are allocated at their exact size. No
//! write moves more than a few pages, and a clone shares the pages of a large collection. Long
//! elements are [coded](coding) one by one. These types know nothing of keys or clients.

mod coding;
mod compressed_string;
mod dictionary;
mod element;
mod hash_index;
mod integer_set;
mod large_hash;
mod list;
mod packing;
mod relocation;
mod set;
mod shared_vec;
mod sorted_set;
pub mod stream;
mod strip;
mod strips;
mod tally;
#[cfg(test)]
mod tests;
mod uuid;

pub use coding::{Coding, Stored, Target, code_elements_from};
pub use compressed_string::CompressedString;
pub use element::Element;
pub use large_hash::LargeHash;
pub use list::List;
pub use relocation::Step;
pub use set::Set;
pub use sorted_set::{Boundary, SortedSet};
pub use strip::End;
pub use tally::Tally;

/// Redis's small forms take no longer member.
const LISTPACK_MEMBER_BYTES_MAX: usize = 64;

/// Whether a set or sorted set stays in one allocation with another member.
fn fits_small(len: usize, packed_bytes: usize, newcomer: &[u8]) -> bool {
    const MEMBERS_MAX: usize = 128;
    const MEMBER_BYTES_MAX: usize = 1024;
    const PACKED_BYTES_MAX: usize = MEMBERS_MAX * (LISTPACK_MEMBER_BYTES_MAX + 12);
    len < MEMBERS_MAX && newcomer.len() <= MEMBER_BYTES_MAX && packed_bytes <= PACKED_BYTES_MAX
}
