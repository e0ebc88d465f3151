//! Packing: one pass over the input, a segment at a time.

use std::io::{Read, Write};
use std::num::NonZeroUsize;

use blitzkv_codec::block::{BlockModel, BlockOptions};

use crate::format::{FrameWriter, Header, Kind, Trailer};
use crate::segment::{Batch, Coded, PageDecoder};
use crate::text::{Records, Rounder, Splitter, detect};
use crate::unpack::Restorer;
use crate::{Error, Precision};

/// No new model is trained while the current one does at most this much worse than it first did.
const DRIFT_MAX: f64 = 1.02;

/// How to pack. Build it with `..Default::default()`, which is archive mode.
#[derive(Clone, Debug)]
pub struct Options {
    /// The rows in a block. Reading a row decodes its block up to it.
    pub block_rows: NonZeroUsize,
    /// Whether rows may be predicted from those before them in their block.
    pub sequential: bool,
    /// The byte between cells, if it is not to be detected.
    pub separator: Option<u8>,
    /// The columns to round. With none, every byte comes back.
    pub precisions: Vec<Precision>,
}

impl Default for Options {
    fn default() -> Self {
        let BlockOptions {
            block_rows,
            sequential,
        } = BlockOptions::default();
        Self {
            block_rows,
            sequential,
            separator: None,
            precisions: Vec::new(),
        }
    }
}

/// The row count and sizes of an archive.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Totals {
    /// Rows, with any title and header.
    pub rows: u64,
    /// The size of the file that it unpacks to.
    pub file_bytes: u64,
    /// Its own size.
    pub archive_bytes: u64,
    /// The `COLUMN=STEP` of each rounded column.
    pub precisions: Vec<String>,
}

/// Writes an archive of `input`, which may hold any bytes. Every segment is decoded and compared
/// before it is written. After an error the output is incomplete.
pub fn pack(input: impl Read, output: impl Write, options: &Options) -> Result<Totals, Error> {
    if let Some(b'"' | b'\r' | b'\n') = options.separator {
        let reason = "a quote or a line end cannot be the separator";
        return Err(Error::BadOption(reason.into()));
    }
    let mut records = Records::open(input).map_err(Error::Read)?;
    let start = records.peek().map_err(Error::Read)?;
    let dialect = detect(start, options.separator);
    let splitter = Splitter::new(dialect);
    let mut rounder = Rounder::new(&options.precisions, &splitter, start)?;
    let header = Header {
        encoding: records.encoding,
        dialect,
        precisions: options.precisions.iter().map(ToString::to_string).collect(),
    };
    let mut packer = Packer {
        frames: FrameWriter::start(output)?,
        restorer: Restorer::start(header.encoding, std::io::sink())?,
        splitter: &splitter,
        options,
        current: None,
    };
    packer.frames.write(Kind::Header, &header.to_bytes())?;

    let (mut batch, mut rows) = (Batch::default(), 0);
    while let Some(record) = records.next(dialect).map_err(Error::Read)? {
        let whole = record.starts_row && record.ends_row;
        rounder.append(record.text, whole, &mut batch.text);
        batch.end_record(record.ends_row);
        rows += u64::from(record.ends_row);
        if batch.is_full() {
            packer.write_segment(&mut batch)?;
        }
    }
    rounder.finish()?;
    if !batch.text.is_empty() {
        packer.write_segment(&mut batch)?;
    }

    let odd_byte = records.undecoded.first().copied();
    let (file_bytes, file_checksum) = packer.restorer.finish(odd_byte)?;
    if options.precisions.is_empty() && file_checksum != records.checksum.finalize() {
        return Err(Error::Unverified);
    }
    let trailer = Trailer {
        rows,
        file_bytes,
        file_checksum,
        odd_byte,
    };
    packer.frames.write(Kind::Trailer, &trailer.to_bytes())?;
    packer.frames.output.flush().map_err(Error::Write)?;
    Ok(Totals {
        rows,
        file_bytes,
        archive_bytes: packer.frames.next.offset,
        precisions: header.precisions,
    })
}

/// The last model written.
struct Current {
    model: BlockModel,
    model_bytes: usize,
    /// Coded bytes for each byte of the text that it was trained on.
    ratio: f64,
}

struct Packer<'a, W> {
    frames: FrameWriter<W>,
    restorer: Restorer<std::io::Sink>,
    splitter: &'a Splitter,
    options: &'a Options,
    current: Option<Current>,
}

impl<W: Write> Packer<'_, W> {
    /// Writes `batch` and empties it.
    fn write_segment(&mut self, batch: &mut Batch) -> Result<(), Error> {
        let (dialect, text_checksum) = (self.splitter.dialect, crc32fast::hash(&batch.text));
        self.restorer.write(&batch.text)?;
        dialect.swap_decimal_marks(&mut batch.text);
        let Coded {
            mut directory,
            pages,
        } = self.encode(batch)?;
        directory.text_checksum = text_checksum;
        let model = &self.current.as_ref().expect("encoding leaves one").model;
        PageDecoder::new(dialect)
            .decode_segment(model, &directory, &pages, &mut batch.text)
            .ok_or(Error::Unverified)?;
        batch.clear();
        self.frames.write(Kind::Directory, &directory.to_bytes())?;
        self.frames.write(Kind::Pages, &pages)
    }

    /// Codes `batch` under the current model, or writes a new model if that pays.
    fn encode(&mut self, batch: &Batch) -> Result<Coded, Error> {
        let block_records = batch.block_records(self.options.block_rows.get());
        let text_bytes = batch.text.len() as f64;
        let mut aged = None;
        if let Some(current) = &self.current {
            let coded = batch.encode(self.splitter, &current.model, block_records);
            let fresh_bytes = current.ratio * text_bytes + current.model_bytes as f64;
            if coded.pages.len() as f64 <= DRIFT_MAX * fresh_bytes {
                return Ok(coded);
            }
            aged = Some(coded);
        }
        let options = BlockOptions {
            block_rows: NonZeroUsize::new(block_records).expect("a block has records"),
            sequential: self.options.sequential,
        };
        let (model, bytes) = batch
            .train(self.splitter, &options)
            .map_err(|_| Error::Unverified)?;
        let coded = batch.encode(self.splitter, &model, block_records);
        if let Some(aged) = aged.filter(|aged| aged.pages.len() <= coded.pages.len() + bytes.len())
        {
            return Ok(aged);
        }
        self.frames.write(Kind::Model, &bytes)?;
        self.current = Some(Current {
            model,
            model_bytes: bytes.len(),
            ratio: coded.pages.len() as f64 / text_bytes,
        });
        Ok(coded)
    }
}
