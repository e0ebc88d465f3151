//! From a file's bytes to records and their fields, and back without loss.
//!
//! Everything here that guesses (the encoding, the separator, what a quote means) decides only how
//! well a file compresses and where its rows end. Joining undoes any split.

mod cells;
mod detect;
mod dialect;
mod encoding;
mod precision;
mod records;
mod rounding;

pub(crate) use detect::{HeaderRow, detect};
pub(crate) use dialect::{Dialect, LINE_END_FIELD, LineEnd, Splitter, Syntax};
pub(crate) use encoding::{Charset, Encoding};
pub use precision::Precision;
pub(crate) use precision::Rounder;
pub(crate) use records::{RECORD_BYTES_MAX, Records};

/// The last key in the text before a JSON value.
pub(crate) fn member_name(glue: &[u8]) -> Option<&[u8]> {
    let key = glue.trim_ascii_end().strip_suffix(b":")?;
    key.rsplit(|&byte| byte == b'"').nth(1)
}

/// A cell without the spaces and quotes around it.
fn bare(cell: &[u8]) -> &[u8] {
    match cell.trim_ascii() {
        [b'"', inner @ .., b'"'] => inner.trim_ascii(),
        cell => cell,
    }
}
