//! Finds the earlier column, if any, whose text a column's text tends to start with.

use super::cheapest;
use crate::value::text::unquote;
use crate::value::vocabulary::common_prefix;

pub(super) const ROWS_TRIED: usize = 256;
pub(super) const COLUMNS_TRIED: usize = 24;
const SHARED_BYTES_MIN: f64 = 0.5;

/// The longest start of `source` that starts `text` or one of its first few quoted strings.
fn shared_bytes(text: &[u8], source: &[u8]) -> usize {
    let source = unquote(source).unwrap_or(source);
    let parts = text[..text.len().min(512)].split(|&byte| byte == b'"');
    parts
        .map(|part| common_prefix(part, source))
        .filter(|&shared| shared >= 3)
        .max()
        .unwrap_or(0)
}

/// `columns` hold the values of the same few rows; absent ones are empty.
pub(super) fn find(columns: &[Vec<&[u8]>], column: usize) -> Option<usize> {
    let own = &columns[column];
    let shared = |other: usize, shift: usize| {
        let sources = columns[other].iter().cycle().skip(shift);
        own.iter()
            .zip(sources)
            .map(|(text, source)| shared_bytes(text, source))
            .sum::<usize>() as f64
    };
    // A prefix shared with another row's source does not count: the string model's phrases already
    // cover it.
    let candidates = (column.saturating_sub(COLUMNS_TRIED)..column)
        .map(|other| (shared(other, own.len() / 2) - shared(other, 0), other));
    cheapest(candidates)
        .filter(|best| -best.0 > SHARED_BYTES_MIN * own.len() as f64)
        .map(|best| best.1)
}
