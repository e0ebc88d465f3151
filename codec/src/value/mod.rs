//! Models of one value that need no other model below them.

mod alphabet;
mod general;
pub(crate) mod number;
mod pattern;
mod split;
pub(crate) mod text;
pub(crate) mod vocabulary;

pub(crate) use alphabet::Alphabet;
pub(crate) use general::{DICTIONARY_BYTES_MAX, General, Workspace};
pub(crate) use pattern::{ALPHABETS_MAX, PARTS_MAX, Part, Pattern};
pub(crate) use split::{Grammar, MARK_BYTES_MAX, MARK_BYTES_MIN, Marks, Splitter};
