//! Bytes as quoted text, and back.

use std::fmt::Write;

/// `bytes` in double quotes, with `\"`, `\\`, `\r`, `\n` and `\xNN` escapes.
pub fn quote(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    for &byte in bytes {
        match byte {
            b'"' | b'\\' => text.extend(['\\', char::from(byte)]),
            b'\r' => text.push_str("\\r"),
            b'\n' => text.push_str("\\n"),
            b' '..=b'~' => text.push(char::from(byte)),
            _ => write!(text, "\\x{byte:02x}").expect("a string takes any text"),
        }
    }
    text + "\""
}

/// Takes a quoted string off the front of `text`. Single quotes have no escapes.
pub fn take_quoted(text: &mut &str) -> Option<Vec<u8>> {
    if let Some(rest) = text.strip_prefix('\'') {
        let (inside, rest) = rest.split_once('\'')?;
        *text = rest;
        return Some(inside.into());
    }
    let mut rest = text.strip_prefix('"')?.as_bytes();
    let mut bytes = Vec::new();
    loop {
        let (byte, width) = match rest {
            [b'"', after @ ..] => {
                *text = &text[text.len() - after.len()..];
                return Some(bytes);
            }
            [b'\\', b'x', _, _, ..] => {
                let digits = str::from_utf8(&rest[2..4]).ok()?;
                (u8::from_str_radix(digits, 16).ok()?, 4)
            }
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', byte, ..] => (*byte, 2),
            [byte, ..] => (*byte, 1),
            [] => return None,
        };
        bytes.push(byte);
        rest = &rest[width..];
    }
}

/// Cuts a long text short for a failure message.
pub fn abridge(mut text: String) -> String {
    const SHOWN_BYTES_MAX: usize = 1500;
    let length = text.len();
    if length > SHOWN_BYTES_MAX {
        text.truncate(text.floor_char_boundary(SHOWN_BYTES_MAX));
        text += &format!("… ({length} bytes in all)");
    }
    text
}
