//! The decoding half of delayed coding.

use std::hint::select_unpredictable;

use super::divide::{EXACT_RADIX_MAX, divide, round_up};
use super::{Lambda, WORD_BITS, low_bits};

/// Reads back what a [`Writer`](super::Writer) wrote. Any bytes decode to something: damage is
/// for the caller's checksum to find.
#[derive(Clone, Debug)]
pub struct Reader<'a> {
    /// Ends exactly where the stream does, since the last words are implied by their absence.
    pub(super) bytes: &'a [u8],
    /// The information in the choices so far. Below `options` in a sound stream.
    pub(super) spare: u64,
    pub(super) options: u64,
    lambda: u64,
}

impl<'a> Reader<'a> {
    /// Starts on one whole stream.
    #[inline]
    pub fn new(bytes: &'a [u8], lambda: Lambda) -> Self {
        Self {
            bytes,
            spare: 0,
            options: 1,
            lambda: lambda.0,
        }
    }

    #[inline(always)]
    fn refill(&mut self) {
        let stored = self.options < self.lambda;
        if let Some((word, rest)) = self.bytes.split_first_chunk() {
            let refilled = self.spare << WORD_BITS | u64::from(u16::from_le_bytes(*word));
            self.spare = select_unpredictable(stored, refilled, self.spare);
            self.options = select_unpredictable(stored, self.options << WORD_BITS, self.options);
            self.bytes = select_unpredictable(stored, rest, self.bytes);
        } else if let (&[byte], true) = (self.bytes, stored) {
            self.spare = self.spare << 8 | u64::from(byte);
            self.bytes = &[];
        }
    }

    /// The next word. Follow it with [`advance`](Self::advance).
    #[inline(always)]
    pub fn word(&mut self) -> u16 {
        self.refill();
        self.last_word()
    }

    /// What [`word`](Self::word) gave, until [`advance`](Self::advance).
    #[inline(always)]
    pub(crate) fn last_word(&self) -> u16 {
        self.spare as u16
    }

    /// Reports that the word was number `option` among the `width` words of its symbol.
    #[inline(always)]
    pub fn advance(&mut self, width: u32, option: u16) {
        self.spare = (self.spare >> WORD_BITS)
            .wrapping_mul(width.into())
            .wrapping_add(option.into());
        self.options = (self.options >> WORD_BITS).wrapping_mul(width.into());
    }

    #[inline(always)]
    fn digit(&mut self, radix: u32) -> u64 {
        self.refill();
        let rest = divide(self.spare, radix);
        let digit = self.spare.wrapping_sub(rest.wrapping_mul(radix.into()));
        self.spare = rest;
        self.options = divide(self.options, radix);
        digit
    }

    /// A number from 0 to `max`, all equally likely.
    #[inline(always)]
    pub fn uniform(&mut self, max: u64) -> u64 {
        match max {
            0 => 0,
            1..EXACT_RADIX_MAX => self.digit(max as u32 + 1),
            _ => self.detour(|reader| reader.wide_uniform(max)),
        }
    }

    fn wide_uniform(&mut self, max: u64) -> u64 {
        let mut left = low_bits(max);
        let mut value = self.digit(round_up((max >> left) as u32 + 1));
        while left > 0 {
            let bits = left.min(WORD_BITS);
            value = value << bits | self.digit(1 << bits);
            left -= bits;
        }
        value.min(max)
    }

    /// A number of any size.
    pub fn natural(&mut self) -> u64 {
        match self.uniform(u64::BITS.into()) {
            0 => 0,
            bits => {
                let leading = 1 << (bits - 1);
                leading | self.uniform(leading - 1)
            }
        }
    }

    /// Passes a copy to code that is not inlined, so that this reader can stay in registers.
    #[inline(always)]
    pub(crate) fn detour<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        let mut copy = self.clone();
        let result = read(&mut copy);
        *self = copy;
        result
    }

    /// `count` bytes that were stored as they are, unless the stream ends first.
    #[inline]
    pub fn raw(&mut self, count: usize) -> Option<&'a [u8]> {
        self.bytes.split_off(..count)
    }
}
