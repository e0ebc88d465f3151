//! Commands on keys: one module for each data type, and [`keys`] for those that take any.

pub mod bitmaps;
pub mod field_expiry;
pub mod geo;
pub mod hashes;
pub mod hyperloglog;
pub mod keys;
pub mod lists;
pub mod sets;
mod shared;
pub mod sort;
pub mod sorted_sets;
pub mod streams;
pub mod strings;
#[cfg(test)]
mod tests;
