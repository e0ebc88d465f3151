//! What can go wrong.

use std::io;

/// Why a file could not be packed or an archive could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input could not be read.
    #[error("cannot read: {0}")]
    Read(#[source] io::Error),
    /// The output could not be written.
    #[error("cannot write: {0}")]
    Write(#[source] io::Error),
    /// The input does not start as an archive does.
    #[error("not a blitzpack archive: it does not start with the signature")]
    NotAnArchive,
    /// The archive is in a format that this release does not know.
    #[error("the archive has format version {0}: it is from a later release, or damaged")]
    UnknownVersion(u8),
    /// The archive ends too early.
    #[error("the archive is cut short: it ends within the {part} at byte {offset}")]
    Truncated {
        /// The part that is incomplete.
        part: &'static str,
        /// Where that part starts.
        offset: u64,
    },
    /// A part of the archive is not what was written.
    #[error("the archive is damaged: the {part} at byte {offset} {fault}")]
    Damaged {
        /// The part at fault.
        part: &'static str,
        /// Where that part starts.
        offset: u64,
        /// What is wrong with it.
        fault: String,
    },
    /// A row was asked for that the archive does not have.
    #[error("there is no row {row}: rows count from 1, and the archive has {rows}")]
    NoSuchRow {
        /// The row asked for.
        row: u64,
        /// How many there are.
        rows: u64,
    },
    /// An option cannot be applied; the text says which and why.
    #[error("{0}")]
    BadOption(String),
    /// What was packed did not read back the same, which is a bug.
    #[error("the packed rows did not read back as they were written; this is a bug in blitzpack")]
    Unverified,
}
