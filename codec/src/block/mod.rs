//! Blocks: several rows on one stream, each of which may be predicted from those before it.
//!
//! A block shares the bytes that end a stream among its rows, and allows the sequential models.
//! The price is that reading a row decodes the rows before it in its block.
//!
//! ```
//! use blitzkv_codec::Sample;
//! use blitzkv_codec::block::{BlockDecoder, BlockModel, BlockOptions};
//!
//! let times: Vec<String> = (0..2000).map(|hour| (hour * 3600).to_string()).collect();
//! let mut sample = Sample::new();
//! for time in &times {
//!     sample.push(&[(b"time", time.as_bytes())]);
//! }
//! let model = BlockModel::train(&sample, &BlockOptions::default());
//!
//! let (mut encoder, mut block) = (model.encoder(), Vec::new());
//! for time in &times {
//!     encoder.push(&[(b"time", time.as_bytes())]);
//! }
//! encoder.finish(&mut block);
//! assert!(block.len() < 50);
//!
//! let mut decoder = BlockDecoder::new(100);
//! let mut rows = decoder.open(&model, &block);
//! for time in &times {
//!     assert_eq!(rows.next_row()?.field(0).1, time.as_bytes());
//! }
//! # Ok::<(), blitzkv_codec::Error>(())
//! ```

mod decoder;
mod encoder;
pub(crate) mod forecast;
mod index;
pub(crate) mod sequence;

use std::num::NonZeroUsize;

pub use decoder::{BlockDecoder, BlockRows};
pub use encoder::BlockEncoder;
pub use index::{Index, IndexWriter};
use sequence::Sequence;

use crate::coder::Lambda;
use crate::row::RowModel;
use crate::value::Splitter;
use crate::wire::{Sink, Source};
use crate::{Error, Field, FieldReport, Sample, learn, report};

/// The paper's threshold for archives.
const LAMBDA: Lambda = Lambda::from_bits(24).unwrap();
/// Longer blocks gain next to nothing.
const ARCHIVE_BLOCK_ROWS: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

/// A model is written once, and counts towards the size of its blocks.
const MODEL_ZSTD_LEVEL: i32 = 16;

/// How to train for blocks. The default is archive mode.
#[derive(Clone, Debug)]
pub struct BlockOptions {
    /// How many rows a block will have. The model codes blocks of any length, but these best.
    pub block_rows: NonZeroUsize,
    /// Whether to look for columns that earlier rows predict.
    pub sequential: bool,
}

impl Default for BlockOptions {
    fn default() -> Self {
        Self {
            block_rows: ARCHIVE_BLOCK_ROWS,
            sequential: true,
        }
    }
}

/// An immutable model that codes blocks of any rows.
pub struct BlockModel {
    rows: RowModel,
    /// One for each of the row model's nodes.
    sequences: Vec<Sequence>,
}

impl BlockModel {
    /// Learns from consecutive rows, the first of which starts a block. Of a very large sample
    /// only the start is used.
    pub fn train(sample: &Sample, options: &BlockOptions) -> Self {
        let (rows, sequences) = learn::sequence::train(sample, options);
        Self { rows, sequences }
    }

    /// Like [`train`](Self::train), but fails if the model does not load from its own bytes.
    /// Returns those bytes too, and the model as a reader will get it from them.
    pub fn try_train(sample: &Sample, options: &BlockOptions) -> Result<(Self, Vec<u8>), Error> {
        let bytes = Self::train(sample, options).to_bytes();
        Ok((Self::from_bytes(&bytes)?, bytes))
    }

    /// An encoder for any number of blocks, one after another.
    pub fn encoder(&self) -> BlockEncoder<'_> {
        BlockEncoder::new(self)
    }

    /// The model in a versioned format that later releases read.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut sink = Sink::default();
        self.rows.write(&mut sink);
        (self.sequences.iter()).for_each(|sequence| sequence.write(&mut sink));
        sink.seal_at(MODEL_ZSTD_LEVEL)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote. Any other bytes give an error or a model
    /// that is safe to use.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let mut source = Source::open(bytes)?;
        let rows = RowModel::read(&mut source, 0)?;
        let sequences = rows.nodes.iter().map(|_| Sequence::read(&mut source));
        let sequences = sequences.collect::<Result<_, _>>()?;
        source.close()?;
        Ok(Self { rows, sequences })
    }

    /// What the model does with each field. Sequential models are named before the others.
    pub fn describe(&self) -> Vec<FieldReport> {
        let mut reports = report::describe(&self.rows);
        let mut rest = reports.iter_mut();
        for column in self.rows.layout.columns_as_written().map(usize::from) {
            let name = self.rows.layout.names.get(column);
            if let Some(report) = rest.find(|report| report.name == name) {
                let sequential = self.sequences[column].describe();
                report.model.insert_str(0, &sequential);
            }
        }
        reports
    }
}

impl std::fmt::Debug for BlockModel {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("BlockModel").finish_non_exhaustive()
    }
}

/// Replaces `fields` with the values of a JSON object or array, each named by the text before it,
/// so that names and values in order are `text` again. False if it is neither.
///
/// Sequential models follow the fields of a row and not the parts of a value, so they need JSON
/// to be split like this.
pub fn split_json<'a>(text: &'a [u8], fields: &mut Vec<Field<'a>>) -> bool {
    Splitter::JsonObject.split(text, fields) || Splitter::JsonArray.split(text, fields)
}
