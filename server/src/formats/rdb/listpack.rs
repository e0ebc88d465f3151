//! Writes a listpack, the only form in which a stream's entries can be stored.

use super::Dialect;
use super::packed::{COUNT_UNKNOWN, END};
use crate::text::number::parse_i64;

const HEADER_BYTES: usize = 6;

pub(super) struct Listpack {
    bytes: Vec<u8>,
    len: usize,
    dialect: Dialect,
}

impl Listpack {
    pub fn new(dialect: Dialect) -> Self {
        Self {
            bytes: vec![0; HEADER_BYTES],
            len: 0,
            dialect,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn integer(&mut self, integer: i64) {
        let low = integer.to_le_bytes();
        match integer {
            0..0x80 => self.element(&low[..1], &[]),
            -0x1000..0x1000 => self.element(&[0xc0 | low[1] & 0x1f], &low[..1]),
            -0x8000..0x8000 => self.element(&[0xf1], &low[..2]),
            -0x80_0000..0x80_0000 => self.element(&[0xf2], &low[..3]),
            -0x8000_0000..0x8000_0000 => self.element(&[0xf3], &low[..4]),
            _ => self.element(&[0xf4], &low),
        }
    }

    pub fn text(&mut self, text: &[u8]) {
        let [a, b, c, d] = (text.len() as u32).to_le_bytes();
        match (parse_i64(text), text.len()) {
            (Some(integer), _) => self.integer(integer),
            (None, 0..0x40) => self.element(&[0x80 | a], text),
            (None, 0x40..0x1000) => self.element(&[0xe0 | b, a], text),
            (None, _) => self.element(&[0xf0, a, b, c, d], text),
        }
    }

    /// The element's length follows it, seven bits a byte.
    fn element(&mut self, tag: &[u8], payload: &[u8]) {
        self.bytes.extend_from_slice(tag);
        self.bytes.extend_from_slice(payload);
        let length = tag.len() + payload.len();
        // Redis spends a byte more than Valkey 9.1 on a length that just fills two bytes or more,
        // and each reads only its own form.
        let counted = length + usize::from(self.dialect == Dialect::Redis && length > 0x7f);
        let highest = counted.ilog2() / 7;
        let group = |at: u32| (length >> (7 * at)) as u8 & 0x7f | u8::from(at < highest) << 7;
        self.bytes.extend((0..=highest).rev().map(group));
        self.len += 1;
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.bytes.push(END);
        let total_bytes = self.bytes.len() as u32;
        self.bytes[..4].copy_from_slice(&total_bytes.to_le_bytes());
        let count = u16::try_from(self.len).unwrap_or(COUNT_UNKNOWN);
        self.bytes[4..HEADER_BYTES].copy_from_slice(&count.to_le_bytes());
        self.bytes
    }
}
