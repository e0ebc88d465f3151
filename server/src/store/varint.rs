//! Unsigned integers in 7-bit groups, low group first. Only for bytes that the store wrote itself.

#[inline]
pub(super) fn write(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[inline]
pub(super) fn bytes_of(value: u64) -> usize {
    (value | 1).ilog2() as usize / 7 + 1
}

/// Fills `place`, which is exactly long enough, with `bytes` after their length.
#[inline]
pub(super) fn put_prefixed(place: &mut [u8], bytes: &[u8]) {
    let (prefix, rest) = place.split_at_mut(place.len() - bytes.len());
    let mut length = bytes.len();
    for byte in prefix {
        *byte = length as u8 & 0x7f | u8::from(length >= 0x80) << 7;
        length >>= 7;
    }
    rest.copy_from_slice(bytes);
}

#[inline(always)]
pub(super) fn read(bytes: &mut &[u8]) -> u64 {
    if let [first @ ..0x80, rest @ ..] = *bytes {
        *bytes = rest;
        return (*first).into();
    }
    let (mut value, mut shift) = (0, 0);
    loop {
        let byte = take(bytes, 1)[0];
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return value;
        }
        shift += 7;
    }
}

#[inline]
pub(super) fn write_prefixed(out: &mut Vec<u8>, bytes: &[u8]) {
    write(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

#[inline(always)]
pub(super) fn read_prefixed<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let length = read(bytes) as usize;
    take(bytes, length)
}

#[inline]
pub(super) fn take<'a>(bytes: &mut &'a [u8], length: usize) -> &'a [u8] {
    let (taken, rest) = bytes.split_at(length);
    *bytes = rest;
    taken
}
