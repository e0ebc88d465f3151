//! The values that are not rows: lists, sets, sorted sets and large hashes.
//!
//! Each is built of short runs of packed bytes, allocated at their exact size. No write moves
//! more than a few runs, and memory shrinks as elements are removed. No model is involved, so
//! these types know nothing of keys, clients or the codec.

mod dictionary;
mod element;
mod hash_index;
mod integer_set;
mod large_hash;
mod list;
mod packing;
mod set;
mod sorted_set;
mod strip;
mod strips;
#[cfg(test)]
mod tests;
mod uuid;

pub use element::Element;
pub use large_hash::LargeHash;
pub use list::List;
pub use set::Set;
pub use sorted_set::{Boundary, SortedSet};
pub use strip::End;

/// A set or sorted set stays in one allocation within these limits, which are Redis's defaults.
const SMALL_MEMBERS_MAX: usize = 128;
const SMALL_MEMBER_BYTES_MAX: usize = 64;

// Every key that holds a collection pays for the largest of these, however few members it has.
const _: () =
    assert!(size_of::<List>() <= 24 && size_of::<SortedSet>() <= 24 && size_of::<Set>() <= 32);
