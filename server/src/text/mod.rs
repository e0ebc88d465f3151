//! Clients' text as Redis reads it: glob patterns and numbers.

mod extended;
pub mod glob;
pub mod number;
