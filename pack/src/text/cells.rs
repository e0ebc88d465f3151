//! Where the cells of delimited text end.

use memchr::memchr;

/// Where the quoted part of the cell at the start of `text` ends, or 0 if it has none.
///
/// A quote opens one only at the start of a cell, and only if its partner ends a cell. So a stray
/// quote does not swallow the rows after it, and the search stops at the next quoted cell.
pub(super) fn quoted_end(text: &[u8], separator: u8) -> usize {
    let skip_spaces = |from: usize| {
        let is_padding = |byte: &&u8| **byte == b' ' && separator != b' ';
        from + text[from..].iter().take_while(is_padding).count()
    };
    let mut at = skip_spaces(0);
    if text.get(at) != Some(&b'"') {
        return 0;
    }
    while let Some(distance) = memchr(b'"', &text[at + 1..]) {
        at += distance + 2;
        if text.get(at) != Some(&b'"') {
            return match text.get(skip_spaces(at)) {
                None | Some(b'\r' | b'\n') => at,
                Some(&next) if next == separator => at,
                Some(_) => 0,
            };
        }
    }
    0
}

/// The cells of a record without its line end, quotes included. The last of `count_max` cells
/// takes all that is left.
pub(super) fn cells(line: &[u8], separator: u8, count_max: usize) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(line);
    (1..=count_max).map_while(move |count| {
        let text = rest.take()?;
        let start = quoted_end(text, separator);
        match text[start..].iter().position(|&byte| byte == separator) {
            Some(distance) if count < count_max => {
                rest = Some(&text[start + distance + 1..]);
                Some(&text[..start + distance])
            }
            _ => Some(text),
        }
    })
}
