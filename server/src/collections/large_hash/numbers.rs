//! The fields of a hash from IDs to numbers, as two arrays in insertion order.

use crate::collections::packing::{read_unsigned, splice, unsigned_width, unzigzag, zigzag};

#[derive(Clone, Default)]
pub struct NumberFields {
    pub names: Column,
    pub values: Column,
}

/// Numbers as their distances from the first one, each as wide as the widest needs.
#[derive(Clone, Default)]
pub struct Column {
    base: u64,
    width: usize,
    bytes: Box<[u8]>,
}

impl Column {
    pub fn len(&self) -> usize {
        self.bytes.len().checked_div(self.width).unwrap_or(0)
    }

    pub fn packed_bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn get(&self, position: usize) -> u64 {
        self.base
            .wrapping_add_signed(unzigzag(self.distance_at(position)))
    }

    #[inline]
    pub fn position(&self, number: u64) -> Option<usize> {
        let wanted = self.distance_of(number);
        memchr::memchr_iter(wanted as u8, &self.bytes)
            .map(|offset| offset / self.width)
            .find(|&position| self.distance_at(position) == wanted)
    }

    /// Replaces a number, or at [`len`](Self::len) adds one.
    pub fn set(&mut self, position: usize, number: u64) {
        if self.bytes.is_empty() {
            (self.base, self.width) = (number, 1);
        }
        let distance = self.distance_of(number);
        let width = unsigned_width(distance).max(self.width);
        if width > self.width {
            let widened = |position| {
                self.distance_at(position)
                    .to_le_bytes()
                    .into_iter()
                    .take(width)
            };
            self.bytes = (0..self.len()).flat_map(widened).collect();
            self.width = width;
        }
        let (start, new) = (position * width, &distance.to_le_bytes()[..width]);
        match self.bytes.get_mut(start..start + width) {
            Some(old) => old.copy_from_slice(new),
            None => splice(&mut self.bytes, start..start, new),
        }
    }

    pub fn remove(&mut self, position: usize) {
        let start = position * self.width;
        splice(&mut self.bytes, start..start + self.width, b"");
    }

    fn distance_of(&self, number: u64) -> u64 {
        zigzag(number.wrapping_sub(self.base) as i64)
    }

    #[inline]
    fn distance_at(&self, position: usize) -> u64 {
        read_unsigned(&self.bytes[position * self.width..], self.width)
    }
}
