//! Clients' text as Redis reads it: glob patterns and numbers.

pub mod compare;
mod extended;
pub mod glob;
pub mod number;
