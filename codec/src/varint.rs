//! Base-128 integers and length-prefixed texts, for the learner's own compact storage.

#[inline]
pub(crate) fn put(mut value: usize, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[inline]
pub(crate) fn put_text(text: &[u8], out: &mut Vec<u8>) {
    put(text.len(), out);
    out.extend_from_slice(text);
}

/// Takes what [`put`] wrote from the front of `bytes`.
#[inline]
pub(crate) fn take(bytes: &mut &[u8]) -> usize {
    let (mut value, mut shift) = (0, 0);
    loop {
        let byte = bytes[0];
        *bytes = &bytes[1..];
        value |= usize::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return value;
        }
        shift += 7;
    }
}

/// Takes what [`put_text`] wrote from the front of `bytes`.
#[inline]
pub(crate) fn take_text<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let length = take(bytes);
    let text;
    (text, *bytes) = bytes.split_at(length);
    text
}
