//! Finds the values in JSON text. Only structure is checked: how a scalar is spelled is the
//! business of its column.

use super::{Cutter, FIELDS_MAX, Marks};

const NESTING_MAX: usize = 32;

#[inline(always)]
fn skip_space(text: &[u8], mut at: usize) -> usize {
    while let Some(b' ' | b'\t' | b'\n' | b'\r') = text.get(at) {
        at += 1;
    }
    at
}

/// Where the next token starts, if `byte` is at `at`.
#[inline(always)]
fn expect(text: &[u8], at: usize, byte: u8) -> Option<usize> {
    (*text.get(at)? == byte).then(|| skip_space(text, at + 1))
}

/// The place of the first quote or backslash from `at` on, eight bytes at a time.
#[inline(always)]
fn next_special(text: &[u8], mut at: usize) -> Option<usize> {
    const ONES: u64 = u64::MAX / 255;
    while let Some(&bytes) = text.get(at..)?.first_chunk() {
        // Sets the top bit of the first byte that is `byte`, and of none before it.
        let flags = |byte: u8| {
            let others = u64::from_le_bytes(bytes) ^ (ONES * u64::from(byte));
            others.wrapping_sub(ONES) & !others & (ONES << 7)
        };
        match flags(b'"') | flags(b'\\') {
            0 => at += 8,
            found => return Some(at + found.trailing_zeros() as usize / 8),
        }
    }
    (at..text.len()).find(|&at| matches!(text[at], b'"' | b'\\'))
}

/// The end of the string that opens at `at`.
#[inline(always)]
fn string_end(text: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at = next_special(text, at + 1)? + 1;
        if text[at - 1] == b'"' {
            return Some(at);
        }
    }
}

/// The end of the array or the object that opens at `at`.
fn nested_end(text: &[u8], mut at: usize) -> Option<usize> {
    const BLOCK_BYTES: usize = 16;
    let (mut depth, mut is_quoted) = (0, false);
    loop {
        for _ in 0..BLOCK_BYTES {
            let byte = *text.get(at)?;
            at += 1;
            is_quoted ^= byte == b'"';
            if is_bracket_or_escape(byte) {
                match (byte, is_quoted) {
                    (b'\\', true) => at += 1,
                    (b'[' | b'{', false) if depth == NESTING_MAX => return None,
                    (b'[' | b'{', false) => depth += 1,
                    (b']' | b'}', false) if depth == 1 => return Some(at),
                    (b']' | b'}', false) => depth -= 1,
                    _ => {}
                }
                break;
            }
        }
        // Most blocks have none of those, and then only the number of their quotes matters.
        while let Some(block) = text.get(at..)?.first_chunk::<BLOCK_BYTES>()
            && !block
                .iter()
                .fold(false, |any, &byte| any | is_bracket_or_escape(byte))
        {
            is_quoted ^= block
                .iter()
                .fold(0u8, |quotes, &byte| quotes + u8::from(byte == b'"'))
                % 2
                == 1;
            at += BLOCK_BYTES;
        }
    }
}

/// Also true of `|`, which lies between the braces as the backslash does between the brackets.
#[inline(always)]
fn is_bracket_or_escape(byte: u8) -> bool {
    matches!(byte | 0x20, b'{'..=b'}')
}

/// The end of the value that starts at `at`.
#[inline(always)]
fn value_end(text: &[u8], at: usize) -> Option<usize> {
    match text.get(at)? {
        b'"' => string_end(text, at),
        b'[' | b'{' => nested_end(text, at),
        _ => {
            let scalar =
                |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'+' | b'.');
            Some(at + text[at..].iter().take_while(scalar).count()).filter(|&end| end > at)
        }
    }
}

/// Cuts the members of the object at `at`; returns where the token after it starts.
fn members(cutter: &mut Cutter, at: usize, depth: usize, tuples: Option<&Marks>) -> Option<usize> {
    let text = cutter.text;
    let mut at = expect(text, at, b'{').filter(|_| depth < NESTING_MAX)?;
    if let Some(after) = expect(text, at, b'}') {
        return Some(after);
    }
    loop {
        expect(text, at, b'"')?;
        let name = &text[at..string_end(text, at)?];
        at = expect(text, skip_space(text, at + name.len()), b':')?;
        if text.get(at) == Some(&b'{') {
            at = members(cutter, at, depth + 1, tuples)?;
        } else if text.get(at) == Some(&b'[') && tuples.is_some_and(|it| it.find(name, 0).is_some())
        {
            at = elements(cutter, at, FIELDS_MAX)?;
        } else {
            let end = value_end(text, at)?;
            cutter.bounded_value(at, end)?;
            at = skip_space(text, end);
        }
        match expect(text, at, b',') {
            Some(next) => at = next,
            None => return expect(text, at, b'}'),
        }
    }
}

/// Cuts the elements of the array at `at`; returns where the token after it starts.
fn elements(cutter: &mut Cutter, at: usize, fields_max: usize) -> Option<usize> {
    let text = cutter.text;
    let mut at = expect(text, at, b'[')?;
    let mut more = text.get(at) != Some(&b']');
    while more {
        let end = value_end(text, at).filter(|_| cutter.fields.len() < fields_max)?;
        cutter.value(at, end);
        at = skip_space(text, end);
        (more, at) = expect(text, at, b',').map_or((false, at), |next| (true, next));
    }
    expect(text, at, b']')
}

/// The arrays under the names `tuples` are cut into their elements.
pub(super) fn object(cutter: &mut Cutter, tuples: Option<&Marks>) -> Option<()> {
    let text = cutter.text;
    (members(cutter, skip_space(text, 0), 0, tuples)? == text.len()).then_some(())
}

pub(super) fn array(cutter: &mut Cutter) -> Option<()> {
    let text = cutter.text;
    (elements(cutter, skip_space(text, 0), usize::MAX)? == text.len()).then_some(())
}

/// The last key in the glue before a value, or before the first element of a tuple.
pub(super) fn last_name(glue: &[u8]) -> Option<&[u8]> {
    let glue = glue.trim_ascii_end();
    let glue = glue.strip_suffix(b"[").map_or(glue, <[u8]>::trim_ascii_end);
    glue.strip_suffix(b":")?.rsplit(|&byte| byte == b'"').nth(1)
}
