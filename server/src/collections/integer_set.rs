//! A small set of integers, sorted, each as wide as the widest needs.

use super::packing::{read_unsigned, splice, unsigned_width, unzigzag, zigzag};

#[derive(Clone, Default)]
pub struct IntegerSet {
    bytes: Box<[u8]>,
    len: u16,
    width: u8,
    /// The length of all the members as text.
    raw_bytes: u16,
}

impl IntegerSet {
    pub fn len(&self) -> usize {
        self.len.into()
    }

    pub fn packed_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn raw_bytes(&self) -> usize {
        self.raw_bytes.into()
    }

    pub fn get(&self, position: usize) -> i64 {
        let width = usize::from(self.width);
        unzigzag(read_unsigned(&self.bytes[position * width..], width))
    }

    /// Where `value` is, or else where it belongs.
    pub fn search(&self, value: i64) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            match self.get(middle) {
                found if found == value => return Ok(middle),
                found if found < value => low = middle + 1,
                _ => high = middle,
            }
        }
        Err(low)
    }

    /// Inserts `value` where [`search`](Self::search) says that it belongs.
    pub fn insert(&mut self, position: usize, value: i64) {
        let width = unsigned_width(zigzag(value)).max(self.width.into());
        let word = |value| zigzag(value).to_le_bytes();
        if width > self.width.into() {
            let widened = |position| word(self.get(position)).into_iter().take(width);
            self.bytes = (0..self.len()).flat_map(widened).collect();
            self.width = width as u8;
        }
        let offset = position * width;
        splice(&mut self.bytes, offset..offset, &word(value)[..width]);
        self.len += 1;
        self.raw_bytes += text_bytes(value);
    }

    pub fn remove(&mut self, position: usize) {
        self.raw_bytes -= text_bytes(self.get(position));
        let width = usize::from(self.width);
        splice(
            &mut self.bytes,
            position * width..(position + 1) * width,
            b"",
        );
        self.len -= 1;
    }
}

fn text_bytes(value: i64) -> u16 {
    (value.unsigned_abs() | 1).ilog10() as u16 + 1 + u16::from(value < 0)
}
