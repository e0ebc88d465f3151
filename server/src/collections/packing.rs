//! Small tools for runs of packed bytes.

use std::ops::Range;

use smallvec::SmallVec;

/// Bytes on their way into a run.
pub type Scratch = SmallVec<[u8; 128]>;

/// Replaces `range` with `new`, leaving the allocation at its exact size.
pub fn splice(run: &mut Box<[u8]>, range: Range<usize>, new: &[u8]) {
    let mut bytes = std::mem::take(run).into_vec();
    let old_length = bytes.len();
    let new_length = old_length - range.len() + new.len();
    if new_length > old_length {
        bytes.reserve_exact(new_length - old_length);
        bytes.resize(new_length, 0);
    }
    bytes.copy_within(range.end..old_length, range.start + new.len());
    bytes[range.start..][..new.len()].copy_from_slice(new);
    bytes.truncate(new_length);
    *run = bytes.into_boxed_slice();
}

/// A varint that counts bytes, and the number of bytes it takes.
#[inline]
pub fn read_length<'a>(bytes: impl IntoIterator<Item = &'a u8>) -> (usize, usize) {
    let (length, width) = crate::varint::decode(bytes);
    (length as usize, width)
}

/// The little-endian number in the first `width` bytes, of which there are at most eight.
#[inline]
pub fn read_unsigned(bytes: &[u8], width: usize) -> u64 {
    match bytes.first_chunk() {
        Some(_) if width == 0 => 0,
        Some(&word) => u64::from_le_bytes(word) & (u64::MAX >> (64 - 8 * width)),
        None => (bytes[..width].iter().rev()).fold(0, |sum, &byte| sum << 8 | u64::from(byte)),
    }
}

pub fn unsigned_width(value: u64) -> usize {
    (u64::BITS - value.leading_zeros()).div_ceil(8) as usize
}

/// Maps integers near zero, of either sign, to small unsigned ones.
pub fn zigzag(value: i64) -> u64 {
    (value << 1 ^ value >> 63) as u64
}

#[inline]
pub fn unzigzag(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}
