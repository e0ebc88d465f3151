//! Numbers and strings inside a frame. Reading trusts nothing.

use super::Error;
use crate::varint;
pub(super) use crate::varint::{write as put_number, write_prefixed as put_bytes};

const CUT_SHORT: Error = Error::Malformed("a frame ends within a value");

/// The unread rest of a frame.
pub(super) struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8, Error> {
        Ok(self.take(1)?[0])
    }

    #[inline]
    pub fn number(&mut self) -> Result<u64, Error> {
        varint::read_checked(&mut self.0).ok_or(match self.0.len() {
            ..varint::CHECKED_BYTES_MAX => CUT_SHORT,
            _ => Error::Malformed("a number is too large"),
        })
    }

    #[inline]
    pub fn size(&mut self) -> Result<usize, Error> {
        Ok(usize::try_from(self.number()?).unwrap_or(usize::MAX))
    }

    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8], Error> {
        let length = self.size()?;
        self.take(length)
    }

    pub fn float(&mut self) -> Result<f64, Error> {
        self.word().map(f64::from_bits)
    }

    pub fn word(&mut self) -> Result<u64, Error> {
        self.take(8)?
            .try_into()
            .map(u64::from_le_bytes)
            .or(Err(CUT_SHORT))
    }

    #[inline]
    fn take(&mut self, length: usize) -> Result<&'a [u8], Error> {
        match self.0.split_off(..length) {
            Some(taken) => Ok(taken),
            None => Err(CUT_SHORT),
        }
    }
}
