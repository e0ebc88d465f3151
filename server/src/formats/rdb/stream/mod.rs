//! Streams, in every layout from Redis 5 on.
//!
//! Each node is a listpack after an ID. It starts with its counts of live and of deleted entries,
//! a counted list of names, and a zero. An entry is its flags, its ID less the node's, its values
//! or a counted list of fields, and the number of those elements.

mod read;
#[cfg(test)]
mod tests;
mod write;

pub(super) use read::read_stream;
pub(super) use write::put_stream;

const DELETED: i64 = 1;
/// The entry has the node's names.
const USUAL_NAMES: i64 = 2;

/// Each layout adds to the one before.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Layout {
    /// Redis 5.
    First,
    /// Redis 7.0: the counts from which lag is known.
    Counts,
    /// Redis 7.2 and Valkey: when each consumer last got an entry.
    ActiveTimes,
    /// Redis 8.6: what idempotent producers have sent.
    Producers,
    /// Later: entries that a consumer has given back.
    Released,
}
