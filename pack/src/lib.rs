//! Archives of CSV, TSV and JSON Lines files, from which single rows can be read.
//!
//! ```
//! use std::io::Cursor;
//! use blitzpack::{Archive, Options, pack, unpack};
//!
//! let table = b"city;temp\r\nOslo;3,5\r\nRome;14,0\r\n";
//! let mut archive = Vec::new();
//! pack(&table[..], &mut archive, &Options::default())?;
//!
//! let mut restored = Vec::new();
//! unpack(&archive[..], &mut restored)?;
//! assert_eq!(restored, table);
//!
//! let mut row = Vec::new();
//! Archive::open(Cursor::new(archive))?.read_rows(3..=3, &mut row)?;
//! assert_eq!(row, b"Rome;14,0\r\n");
//! # Ok::<(), blitzpack::Error>(())
//! ```
//!
//! `text` turns a file into records and fields and back, `format` lays out the archive's bytes,
//! `segment` joins the two with the codec's blocks, and the operations stand on top.

#![warn(missing_docs)]

mod access;
mod error;
mod format;
mod info;
mod pack;
mod scan;
mod segment;
mod text;
mod unpack;

pub use access::Archive;
pub use error::Error;
pub use info::{ColumnInfo, Info, inspect};
pub use pack::{Options, Totals, pack};
pub use text::Precision;
pub use unpack::unpack;
