//! Unsigned integers in 7-bit groups, low group first; the top bit says that more follow.
//!
//! Only [`read_checked`] is for bytes that the server did not write itself.

#[inline]
pub fn write(out: &mut impl Extend<u8>, mut value: u64) {
    while value >= 0x80 {
        out.extend([value as u8 | 0x80]);
        value >>= 7;
    }
    out.extend([value as u8]);
}

#[inline]
pub fn bytes_of(value: u64) -> usize {
    (value | 1).ilog2() as usize / 7 + 1
}

/// Fills `place`, which is exactly long enough, with `bytes` after their length.
#[inline]
pub fn put_prefixed(place: &mut [u8], bytes: &[u8]) {
    let (prefix, rest) = place.split_at_mut(place.len() - bytes.len());
    let mut length = bytes.len();
    for byte in prefix {
        *byte = length as u8 & 0x7f | u8::from(length >= 0x80) << 7;
        length >>= 7;
    }
    rest.copy_from_slice(bytes);
}

#[inline(always)]
pub fn read(bytes: &mut &[u8]) -> u64 {
    if let [first @ ..0x80, rest @ ..] = *bytes {
        *bytes = rest;
        return (*first).into();
    }
    let (value, width) = decode(*bytes);
    *bytes = &bytes[width..];
    value
}

/// A number and the bytes that it takes. They may come from either end of a slice.
#[inline]
pub fn decode<'a>(bytes: impl IntoIterator<Item = &'a u8>) -> (u64, usize) {
    let (mut value, mut width) = (0, 0);
    for &byte in bytes {
        value |= u64::from(byte & 0x7f) << (7 * width);
        width += 1;
        if byte < 0x80 {
            break;
        }
    }
    (value, width)
}

/// Nine bytes hold 63 bits, so every number also fits the signed integers of replies.
pub const CHECKED_BYTES_MAX: usize = 9;

/// `None` if the number is cut short or too long.
#[inline]
pub fn read_checked(bytes: &mut &[u8]) -> Option<u64> {
    let (value, width) = decode(bytes.iter().take(CHECKED_BYTES_MAX));
    let (read, rest) = bytes.split_at(width);
    read.last().filter(|&&last| last < 0x80)?;
    *bytes = rest;
    Some(value)
}

#[inline]
pub fn write_prefixed(out: &mut Vec<u8>, bytes: &[u8]) {
    write(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

#[inline(always)]
pub fn read_prefixed<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let length = read(bytes) as usize;
    take(bytes, length)
}

#[inline]
pub fn take<'a>(bytes: &mut &'a [u8], length: usize) -> &'a [u8] {
    let (taken, rest) = bytes.split_at(length);
    *bytes = rest;
    taken
}
