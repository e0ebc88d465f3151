//! The text of a configuration file: its encoding, its lines and their quoted words.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use blitzkv_protocol::{Limits, RequestParser};

const FILE_BYTES_MAX: u64 = 16 << 20;

/// The file's text with `\n` line ends, whichever editor saved it.
pub(super) fn read_text(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut file = File::open(path)?.take(FILE_BYTES_MAX + 1);
    if file.read_to_end(&mut bytes)? as u64 > FILE_BYTES_MAX {
        return Err(io::Error::other("it is larger than 16 MiB"));
    }
    let mut text = match &bytes[..] {
        [0xef, 0xbb, 0xbf, rest @ ..] => rest.to_vec(),
        [0xff, 0xfe, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
        _ => bytes,
    };
    if text.contains(&0) {
        return Err(io::Error::other("it holds NUL bytes; save it as UTF-8"));
    }
    let mut after_return = false;
    text.retain_mut(|byte| {
        let ends_pair = after_return && *byte == b'\n';
        after_return = *byte == b'\r';
        if after_return {
            *byte = b'\n';
        }
        !ends_pair
    });
    Ok(text)
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> io::Result<Vec<u8>> {
    let (pairs, rest) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    match text {
        Ok(text) if rest.is_empty() => Ok(text.into()),
        _ => Err(io::Error::other("it is damaged UTF-16; save it as UTF-8")),
    }
}

pub(super) fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n')
        .map(|line| line.strip_suffix(b"\n").unwrap_or(line))
}

/// The words of a line, which are quoted as in an inline command. A comment has none.
pub(super) fn words(line: &[u8]) -> Result<Vec<Vec<u8>>, &'static str> {
    if line.trim_ascii_start().starts_with(b"#") {
        return Ok(Vec::new());
    }
    // In a legacy code page, a password would silently differ from the one that clients send.
    if str::from_utf8(line).is_err() {
        return Err("not UTF-8; save the file as UTF-8, or write bytes as \"\\xNN\"");
    }
    // The space keeps a leading `*` from opening an array.
    let mut request = [b" ", line, b"\n"].concat();
    let mut parser = RequestParser::new(Limits {
        line_bytes_max: usize::MAX,
        ..Limits::default()
    });
    parser.parse(&mut request).or(Err("unbalanced quotes"))?;
    Ok(parser.arguments(&request).map(<[u8]>::to_vec).collect())
}

/// Spells one word so that [`words`] reads it back.
pub(super) fn quote(word: &[u8]) -> String {
    let escaped = word.escape_ascii().to_string();
    if escaped.len() == word.len() && !word.is_empty() && !word.contains(&b' ') {
        return escaped;
    }
    format!("\"{escaped}\"")
}

pub(super) fn quote_all<'a>(words: impl Iterator<Item = &'a [u8]>) -> String {
    words.map(quote).collect::<Vec<_>>().join(" ")
}
