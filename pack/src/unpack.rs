//! Unpacking: one pass over the archive, a segment at a time.

use std::io::{Read, Write};

use crate::scan::Scan;
use crate::segment::PageDecoder;
use crate::text::Encoding;
use crate::{Error, Totals};

/// Writes the file that `input` is an archive of. A segment is written only once it has matched
/// its checksums, so after an error the output is a true start of the file.
pub fn unpack(input: impl Read, output: impl Write) -> Result<Totals, Error> {
    let scan = Scan::open(input)?;
    let mut restorer = Restorer::start(scan.header.encoding, output)?;
    let (mut decoder, mut text) = (PageDecoder::new(scan.header.dialect), Vec::new());
    let end = scan.run(|segment| {
        decoder
            .decode_segment(segment.model, &segment.directory, segment.pages, &mut text)
            .ok_or_else(|| (segment.pages_head).damaged("does not decode to the packed text"))?;
        restorer.write(&text)
    })?;
    let expected = (end.trailer.file_bytes, end.trailer.file_checksum);
    if restorer.finish(end.trailer.odd_byte)? != expected {
        return Err(end.head.damaged("does not match the unpacked file"));
    }
    Ok(end.totals)
}

/// Turns text into the file's bytes, and computes their size and checksum.
pub(crate) struct Restorer<W> {
    encoding: Encoding,
    output: W,
    buffer: Vec<u8>,
    bytes: u64,
    checksum: crc32fast::Hasher,
}

impl<W: Write> Restorer<W> {
    pub fn start(encoding: Encoding, output: W) -> Result<Self, Error> {
        let mut restorer = Self {
            encoding,
            output,
            buffer: Vec::new(),
            bytes: 0,
            checksum: crc32fast::Hasher::new(),
        };
        restorer.emit(encoding.mark()).map(|()| restorer)
    }

    fn emit(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.bytes += bytes.len() as u64;
        self.checksum.update(bytes);
        self.output.write_all(bytes).map_err(Error::Write)
    }

    pub fn write(&mut self, text: &[u8]) -> Result<(), Error> {
        let mut buffer = std::mem::take(&mut self.buffer);
        let written = self.emit(self.encoding.encode(text, &mut buffer));
        self.buffer = buffer;
        written
    }

    /// Returns the file's size and checksum.
    pub fn finish(mut self, odd_byte: Option<u8>) -> Result<(u64, u32), Error> {
        self.emit(odd_byte.as_slice())?;
        self.output.flush().map_err(Error::Write)?;
        Ok((self.bytes, self.checksum.finalize()))
    }
}
