//! Numbers and strings inside a frame. Reading trusts nothing.

use super::Error;

const CUT_SHORT: Error = Error::Malformed("a frame ends within a value");

/// Seven bits a byte, low bits first; the top bit says that more follow.
#[inline]
pub(super) fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline]
pub(super) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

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
        let mut number = 0;
        // Nine bytes hold 63 bits, so every number also fits the signed integers of replies.
        for shift in (0..63).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Error::Malformed("a number is too large"))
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
        self.take(8)?
            .try_into()
            .map(f64::from_le_bytes)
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
