//! The bytes of an archive. `docs/file-formats.md` is their specification.

mod frame;
mod header;
mod segment;
mod wire;

pub(crate) use frame::{FrameReader, FrameWriter, Head, Kind, Place, VERSION};
pub(crate) use header::{Header, Trailer};
pub(crate) use segment::{Directory, Page, SEGMENT_BYTES, SEGMENT_RECORDS_MAX};
