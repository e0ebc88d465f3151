//! Lengths and strings as RDB encodes them, read from a stream under a running checksum.

use std::io::{BufRead, ErrorKind};

use crc::{Digest, Table};

use super::{CRC64, Error, lzf};

/// Takes from its source exactly the bytes that it is asked for: a replication stream goes on
/// after the RDB data. A declared length allocates nothing until its bytes arrive.
pub(super) struct Input<R> {
    source: R,
    checksum: Digest<'static, u64, Table<16>>,
    compressed: Vec<u8>,
}

enum Prefix {
    Length(u64),
    /// A string that is stored as an integer or compressed.
    Special(u8),
}

impl<R: BufRead> Input<R> {
    pub fn new(source: R) -> Self {
        Self {
            source,
            checksum: CRC64.digest(),
            compressed: Vec::new(),
        }
    }

    /// The checksum of everything read so far.
    pub fn checksum(&self) -> u64 {
        self.checksum.clone().finalize()
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        let mut bytes = [0; N];
        self.source.read_exact(&mut bytes)?;
        self.checksum.update(&bytes);
        Ok(bytes)
    }

    pub fn byte(&mut self) -> Result<u8, Error> {
        Ok(self.array::<1>()?[0])
    }

    pub fn append_bytes(&mut self, mut missing: u64, out: &mut Vec<u8>) -> Result<(), Error> {
        while missing > 0 {
            let available = match self.source.fill_buf() {
                Ok([]) => return Err(Error::Truncated),
                Ok(available) => available,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(error.into()),
            };
            let taken = missing.min(available.len() as u64) as usize;
            self.checksum.update(&available[..taken]);
            out.extend_from_slice(&available[..taken]);
            self.source.consume(taken);
            missing -= taken as u64;
        }
        Ok(())
    }

    pub fn length(&mut self) -> Result<u64, Error> {
        match self.prefix()? {
            Prefix::Length(length) => Ok(length),
            Prefix::Special(_) => Err(Error::Damaged("a string stands where a length belongs")),
        }
    }

    pub fn append_string(&mut self, out: &mut Vec<u8>) -> Result<(), Error> {
        let integer = match self.prefix()? {
            Prefix::Length(length) => return self.append_bytes(length, out),
            Prefix::Special(0) => i8::from_le_bytes(self.array()?).into(),
            Prefix::Special(1) => i16::from_le_bytes(self.array()?).into(),
            Prefix::Special(2) => i32::from_le_bytes(self.array()?),
            Prefix::Special(3) => return self.append_compressed(out),
            Prefix::Special(_) => return Err(Error::Damaged("a string's encoding is unknown")),
        };
        out.extend_from_slice(itoa::Buffer::new().format(integer).as_bytes());
        Ok(())
    }

    /// Replaces the contents of `out` with the next string.
    pub fn string<'a>(&mut self, out: &'a mut Vec<u8>) -> Result<&'a [u8], Error> {
        out.clear();
        self.append_string(out)?;
        Ok(out)
    }

    fn append_compressed(&mut self, out: &mut Vec<u8>) -> Result<(), Error> {
        let (compressed_bytes, plain_bytes) = (self.length()?, self.length()?);
        let mut compressed = std::mem::take(&mut self.compressed);
        compressed.clear();
        self.append_bytes(compressed_bytes, &mut compressed)?;
        let expanded = lzf::expand(&compressed, plain_bytes, out);
        self.compressed = compressed;
        expanded.ok_or(Error::Damaged("a compressed string does not expand"))
    }

    fn prefix(&mut self) -> Result<Prefix, Error> {
        Ok(Prefix::Length(match self.byte()? {
            short @ 0..0x40 => short.into(),
            high @ 0x40..0x80 => u16::from_be_bytes([high & 0x3f, self.byte()?]).into(),
            0x80 => u32::from_be_bytes(self.array()?).into(),
            0x81 => u64::from_be_bytes(self.array()?),
            0x82..0xc0 => return Err(Error::Damaged("a length's encoding is unknown")),
            special => return Ok(Prefix::Special(special & 0x3f)),
        }))
    }
}
