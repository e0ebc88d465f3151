//! Reads a file record by record, in bounded memory.

use std::io::{self, Read};

use super::{Dialect, Encoding};

/// A longer row is cut into several records.
pub(crate) const RECORD_BYTES_MAX: usize = 1 << 20;
/// The size of a long row's records. They are small so that the learner gets enough samples.
const PIECE_BYTES: usize = 64 << 10;
const READ_BYTES: u64 = 64 << 10;

/// A row with its line end, or a piece of a long one.
pub(crate) struct Record<'a> {
    pub text: &'a [u8],
    pub starts_row: bool,
    pub ends_row: bool,
}

pub(crate) struct Records<R> {
    input: R,
    pub encoding: Encoding,
    /// The checksum of every byte read.
    pub checksum: crc32fast::Hasher,
    /// Read, but not yet decoded. At the end of the input, its odd last byte if it is UTF-16.
    pub undecoded: Vec<u8>,
    exhausted: bool,
    text: Vec<u8>,
    position: usize,
    within_row: bool,
}

impl<R: Read> Records<R> {
    pub fn open(input: R) -> io::Result<Self> {
        let mut records = Self {
            input,
            encoding: Encoding::detect(&[]),
            checksum: crc32fast::Hasher::new(),
            undecoded: Vec::new(),
            exhausted: false,
            text: Vec::new(),
            position: 0,
            within_row: false,
        };
        records.read()?;
        records.encoding = Encoding::detect(&records.undecoded);
        records.undecoded.drain(..records.encoding.mark().len());
        records.decode();
        Ok(records)
    }

    fn read(&mut self) -> io::Result<()> {
        let start = self.undecoded.len();
        let mut limited = self.input.by_ref().take(READ_BYTES);
        limited.read_to_end(&mut self.undecoded)?;
        self.exhausted = limited.limit() > 0;
        self.checksum.update(&self.undecoded[start..]);
        Ok(())
    }

    fn decode(&mut self) {
        let used = (self.encoding).decode(&self.undecoded, self.exhausted, &mut self.text);
        self.undecoded.drain(..used);
    }

    /// The text to come: more than a record's worth, or all that is left.
    pub fn peek(&mut self) -> io::Result<&[u8]> {
        if self.text.len() - self.position <= RECORD_BYTES_MAX && !self.exhausted {
            self.text.drain(..std::mem::take(&mut self.position));
            while self.text.len() < 2 * RECORD_BYTES_MAX && !self.exhausted {
                self.read()?;
                self.decode();
            }
        }
        let rest = &self.text[self.position..];
        Ok(&rest[..rest.len().min(RECORD_BYTES_MAX + 1)])
    }

    pub fn next(&mut self, dialect: Dialect) -> io::Result<Option<Record<'_>>> {
        let starts_row = !self.within_row;
        let ahead = self.peek()?;
        let (row_length, length_max) = if starts_row {
            (dialect.row_length(ahead), RECORD_BYTES_MAX)
        } else {
            let piece = &ahead[..ahead.len().min(PIECE_BYTES + 1)];
            (dialect.line_length(piece), PIECE_BYTES)
        };
        let mut length = row_length.unwrap_or(ahead.len());
        let ends_row = length <= length_max;
        if !ends_row {
            // Between characters, so that each piece can be turned into UTF-16 by itself.
            let mut cuts = (PIECE_BYTES - 3..=PIECE_BYTES).rev();
            let cut = cuts.find(|&at| ahead[at] & 0xC0 != 0x80);
            length = cut.unwrap_or(PIECE_BYTES);
        }
        self.within_row = !ends_row;
        self.position += length;
        Ok((length > 0).then(|| Record {
            text: &self.text[self.position - length..self.position],
            starts_row,
            ends_row,
        }))
    }
}
