//! The trained model and its operations.

use crate::coder::{Lambda, Reader};
use crate::output::Output;
use crate::report::{self, FieldReport};
use crate::row::RowModel;
use crate::wire::{Sink, Source};
use crate::{Encoder, Error, Field, RowBuffer, Sample, learn};

/// A coded row may stand for this many bytes, and [`EXPANSION_MAX`] more for each of its own.
/// The limit stops damaged bytes from decoding without end; the encoder pads rows that exceed it.
const FREE_BYTES: usize = 16 << 10;
const EXPANSION_MAX: usize = 256;
/// The most that decoding charges for a byte: once at each depth, and as a field of its own.
pub(crate) const CHARGE_PER_BYTE: usize = 32;

fn allowance(coded: &[u8]) -> usize {
    coded
        .len()
        .saturating_mul(EXPANSION_MAX)
        .saturating_add(FREE_BYTES)
        .saturating_mul(CHARGE_PER_BYTE)
}

fn serialize(rows: &RowModel) -> Vec<u8> {
    let mut sink = Sink::default();
    rows.write(&mut sink);
    sink.seal()
}

/// How to train. Build it with `..Default::default()`.
#[derive(Clone, Debug)]
pub struct TrainOptions {
    /// Whether to look for columns that predict others. On by default.
    pub learn_structure: bool,
    /// How many rows will share the cost of the model's memory; 0 for those of the sample.
    pub population_rows: u64,
}

impl Default for TrainOptions {
    fn default() -> Self {
        Self {
            learn_structure: true,
            population_rows: 0,
        }
    }
}

/// An immutable model that codes any row, and rows like those of its sample in few bytes.
pub struct Model {
    pub(crate) rows: RowModel,
    memory_bytes: usize,
}

impl Model {
    fn new(rows: RowModel) -> Self {
        Self {
            memory_bytes: size_of::<Self>() + rows.memory_bytes(),
            rows,
        }
    }

    /// Learns from `sample`, which may be empty. The same sample gives the same model.
    pub fn train(sample: &Sample, options: &TrainOptions) -> Self {
        // Built anew once the learner's memory is free, the model lies together in the heap and
        // keeps no half-empty pages resident. It is also sure to be one that can be loaded.
        let bytes = serialize(&learn::train(sample, options));
        Self::from_bytes(&bytes).unwrap_or_else(|error| {
            debug_assert!(false, "a trained model does not load: {error}");
            Self::new(learn::train(&Sample::new(), options))
        })
    }

    /// Appends the coded row to `out`. The caller must keep its exact length, which may be zero.
    pub fn encode(&self, row: &[Field], encoder: &mut Encoder, out: &mut Vec<u8>) {
        let mut writer = std::mem::take(&mut encoder.writer);
        self.rows.encode(row, &mut writer, &mut encoder.levels.0);
        let row_bytes: usize = row
            .iter()
            .map(|(name, value)| name.len() + value.len() + Output::FIELD_CHARGE)
            .sum();
        if row_bytes <= FREE_BYTES {
            writer.finish(out);
        } else {
            let end_min = out.len() + row_bytes / EXPANSION_MAX;
            writer.finish_delimited(out);
            out.resize(out.len().max(end_min), 0);
        }
        encoder.writer = writer.recycle();
    }

    /// Replaces the contents of `row` with the row that `coded` holds.
    ///
    /// Bytes that this model did not write give an error or some other row, in bounded time and
    /// memory. A coded row has no checksum.
    pub fn decode(&self, coded: &[u8], row: &mut RowBuffer) -> Result<(), Error> {
        self.decode_row(coded, true, row)
    }

    /// Like [`decode`](Self::decode), but reads only the names. The values are unspecified.
    pub fn decode_names(&self, coded: &[u8], row: &mut RowBuffer) -> Result<(), Error> {
        self.decode_row(coded, false, row)
    }

    fn decode_row(&self, coded: &[u8], values: bool, row: &mut RowBuffer) -> Result<(), Error> {
        row.reset(allowance(coded));
        self.rows.decode(
            values,
            &mut Reader::new(coded, Lambda::ROWS),
            &mut row.text,
            &mut row.levels.0,
            &mut row.fields,
        )
    }

    /// The value of the first field called `name`. Stops at its column and leaves `row` without
    /// fields.
    pub fn decode_field<'a>(
        &self,
        coded: &[u8],
        name: &[u8],
        row: &'a mut RowBuffer,
    ) -> Result<Option<&'a [u8]>, Error> {
        row.reset(allowance(coded));
        let value = self.rows.decode_field(
            name,
            &mut Reader::new(coded, Lambda::ROWS),
            &mut row.text,
            &mut row.levels.0,
        )?;
        Ok(value.map(|value| row.text.get(value)))
    }

    /// The memory that the model takes, dictionaries included.
    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    /// The model in a versioned format that later releases read.
    pub fn to_bytes(&self) -> Vec<u8> {
        serialize(&self.rows)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote. Any other bytes give an error or a model
    /// that is safe to use.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let mut source = Source::open(bytes)?;
        let rows = RowModel::read(&mut source, 0)?;
        source.close()?;
        Ok(Self::new(rows))
    }

    /// What the model does with each field, in the order of the most common shape. The members of
    /// a JSON value follow their field.
    pub fn describe(&self) -> Vec<FieldReport> {
        report::describe(&self.rows)
    }
}

impl std::fmt::Debug for Model {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter
            .debug_struct("Model")
            .field("memory_bytes", &self.memory_bytes)
            .finish_non_exhaustive()
    }
}
