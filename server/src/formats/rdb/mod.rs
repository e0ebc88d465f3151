//! Redis's RDB format, as files, replication payloads and `DUMP` payloads. Nothing here knows the
//! store: keys and values go in and out as [plain values](crate::value::PlainValue).

mod decode;
mod dump;
mod error;
mod format;
mod functions;
mod input;
mod listpack;
mod lzf;
mod packed;
mod reader;
mod stream;
mod writer;

#[cfg(test)]
mod tests;

pub use decode::Piece;
pub use dump::{DumpError, read_dump, read_dump_in_pieces, write_dump};
pub use error::Error;
pub use format::{CRC64, Dialect, is_rdb};
pub use functions::{FUNCTION, read_functions, write_functions};
pub use reader::{Entry, Reader};
pub use writer::{Needs, Writer};
