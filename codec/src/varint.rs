//! Base-128 integers, lowest digit first as in protobuf, and texts prefixed with their length.

/// Enough for 64 bits.
const BYTES_MAX: usize = 10;

/// Gives `push` the bytes of the shortest form of `value`.
#[inline]
pub(crate) fn write(mut value: u64, mut push: impl FnMut(u8)) {
    while value >= 0x80 {
        push(value as u8 | 0x80);
        value >>= 7;
    }
    push(value as u8);
}

/// The integer at the front of `bytes` and its length, or `None` if it does not end within ten
/// bytes. Bits beyond the 64th are dropped.
#[inline]
pub(crate) fn read(bytes: &[u8]) -> Option<(u64, usize)> {
    let mut value = 0;
    for (index, &byte) in bytes.iter().take(BYTES_MAX).enumerate() {
        value |= u64::from(byte & 0x7F) << (7 * index);
        if byte < 0x80 {
            return Some((value, index + 1));
        }
    }
    None
}

#[inline]
pub(crate) fn put(value: usize, out: &mut Vec<u8>) {
    write(value as u64, |byte| out.push(byte));
}

#[inline]
pub(crate) fn put_text(text: &[u8], out: &mut Vec<u8>) {
    put(text.len(), out);
    out.extend_from_slice(text);
}

/// Takes what [`put`] wrote from the front of `bytes`.
#[inline]
pub(crate) fn take(bytes: &mut &[u8]) -> usize {
    let (value, length) = read(bytes).expect("the bytes were written by `put`");
    *bytes = &bytes[length..];
    value as usize
}

/// Takes what [`put_text`] wrote from the front of `bytes`.
#[inline]
pub(crate) fn take_text<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let length = take(bytes);
    let text;
    (text, *bytes) = bytes.split_at(length);
    text
}
