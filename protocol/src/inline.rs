//! Inline commands: one line of words, as typed into telnet.

use std::ops::Range;

use crate::ProtocolError;

/// Splits `line` into words. Unquoting only shortens a word, so it is done in place.
pub(crate) fn split(line: &mut [u8], words: &mut Vec<Range<usize>>) -> Result<(), ProtocolError> {
    let mut read = 0;
    loop {
        while line.get(read).is_some_and(|&byte| is_space(byte)) {
            read += 1;
        }
        if read == line.len() {
            return Ok(());
        }
        let start = read;
        let mut write = read;
        let mut quote = None;
        loop {
            let (byte, width) = match (quote, &line[read..]) {
                (None, [] | [b' ' | b'\t' | b'\r' | b'\n', ..]) => break,
                (Some(_), []) => return Err(ProtocolError::UnbalancedQuotes),
                (None, [opening @ (b'"' | b'\''), ..]) => {
                    quote = Some(*opening);
                    read += 1;
                    continue;
                }
                (Some(opening), [closing, ..]) if opening == *closing => {
                    quote = None;
                    read += 1;
                    continue;
                }
                (Some(b'"'), [b'\\', escaped, rest @ ..]) => unescape(*escaped, rest),
                (Some(b'\''), [b'\\', b'\'', ..]) => (b'\'', 2),
                (_, [byte, ..]) => (*byte, 1),
            };
            line[write] = byte;
            write += 1;
            read += width;
        }
        words.push(start..write);
    }
}

/// The byte that a backslash followed by `escaped` stands for, and the width of the whole escape.
fn unescape(escaped: u8, rest: &[u8]) -> (u8, usize) {
    let hex = |at: usize| char::from(*rest.get(at)?).to_digit(16);
    match (escaped, hex(0), hex(1)) {
        (b'x', Some(high), Some(low)) => ((high * 16 + low) as u8, 4),
        (b'n', ..) => (b'\n', 2),
        (b'r', ..) => (b'\r', 2),
        (b't', ..) => (b'\t', 2),
        (b'b', ..) => (8, 2),
        (b'a', ..) => (7, 2),
        _ => (escaped, 2),
    }
}

fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}
