//! Lua 5.1.5 refuses a `[[` inside a long string or comment that `[[` opened. Redis allows it.

/// Gives such strings and comments brackets with `=` in them, between which anything may stand.
pub fn widen(mut rest: &[u8]) -> Vec<u8> {
    let mut output = Vec::with_capacity(rest.len());
    while !rest.is_empty() {
        let length = match rest {
            [b'[', b'[', after @ ..] => {
                let end = memchr::memmem::find(after, b"]]");
                let body = &after[..end.unwrap_or(after.len())];
                let longest = body.split(|&byte| byte != b'=').map(<[u8]>::len).max();
                let signs = b"=".repeat(longest.unwrap_or(0) + 1);
                output.extend([b"[", &signs[..], b"[", body].concat());
                if end.is_some() {
                    output.extend([b"]", &signs[..], b"]"].concat());
                }
                rest = after.get(body.len() + 2..).unwrap_or_default();
                continue;
            }
            [b'[', ..] => long_length(rest).unwrap_or(1),
            [b'-', b'-', after @ ..] if opening_signs(after).is_some() => 2,
            [b'-', b'-', ..] => memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len()),
            [b'"' | b'\'', ..] => quoted_length(rest),
            _ => 1,
        };
        let (token, after) = rest.split_at(length.min(rest.len()));
        output.extend(token);
        rest = after;
    }
    output
}

/// The `==` of a `[==[` that the text starts with.
fn opening_signs(text: &[u8]) -> Option<&[u8]> {
    let after = text.strip_prefix(b"[")?;
    let level = after.iter().take_while(|&&byte| byte == b'=').count();
    (after.get(level) == Some(&b'[')).then(|| &after[..level])
}

fn long_length(text: &[u8]) -> Option<usize> {
    let closer = [b"]", opening_signs(text)?, b"]"].concat();
    Some(memchr::memmem::find(text, &closer).map_or(text.len(), |start| start + closer.len()))
}

fn quoted_length(text: &[u8]) -> usize {
    let mut at = 1;
    while let Some(&byte) = text.get(at).filter(|&&byte| byte != text[0]) {
        at += if byte == b'\\' { 2 } else { 1 };
    }
    at + 1
}
