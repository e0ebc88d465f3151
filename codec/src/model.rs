//! The trained model and its operations.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::coder::{Lambda, Reader};
use crate::lanes::LANES;
use crate::output::Output;
use crate::report::{self, FieldReport};
use crate::row::{LANE_COLUMNS_MAX, RowModel, Wanted};
use crate::wire::{Sink, Source};
use crate::{Edit, Encoder, Error, Field, RowBuffer, Sample, learn};

/// A coded row may stand for this many bytes, and [`EXPANSION_MAX`] more for each of its own.
/// The limit stops damaged bytes from decoding without end; the encoder pads rows that exceed it.
const FREE_BYTES: usize = 16 << 10;
const EXPANSION_MAX: usize = 256;
/// The most that decoding charges for a byte: once at each depth, and as a field of its own.
pub(crate) const CHARGE_PER_BYTE: usize = 32;

/// Narrower rows have too few look-ups to gain from being read ahead.
const AHEAD_COLUMNS_MIN: usize = 3;
/// All the rows that are read ahead have their text at once, so none may be huge.
const AHEAD_LISTED_BYTES_MAX: usize = 64 << 10;

fn allowance(coded: &[u8]) -> usize {
    coded
        .len()
        .saturating_mul(EXPANSION_MAX)
        .saturating_add(FREE_BYTES)
        .saturating_mul(CHARGE_PER_BYTE)
}

fn serialize(rows: &RowModel) -> Sink {
    let mut sink = Sink::default();
    rows.write(&mut sink);
    sink
}

/// What training favours where small codes are slow to write and read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Preference {
    /// The smallest codes, unless they gain very little.
    #[default]
    Memory,
    /// Less time for long values, which then mostly go to a general compressor.
    Speed,
}

/// How to train. Build it with `..Default::default()`.
#[derive(Clone, Debug)]
pub struct TrainOptions {
    /// Whether to look for columns that predict others. On by default.
    pub learn_structure: bool,
    /// How many rows will share the cost of the model's memory; 0 for those of the sample.
    pub population_rows: u64,
    /// Memory by default.
    pub prefer: Preference,
}

impl Default for TrainOptions {
    fn default() -> Self {
        Self {
            learn_structure: true,
            population_rows: 0,
            prefer: Preference::Memory,
        }
    }
}

/// An immutable model that codes any row, and rows like those of its sample in few bytes.
pub struct Model {
    pub(crate) rows: RowModel,
    /// Unique in the process, so that rows read ahead under one model are never used for another.
    number: u64,
    listed_bytes_max: usize,
    reads_ahead: bool,
    memory_bytes: usize,
}

impl Model {
    /// The most rows that a buffer holds [ahead](Self::read_ahead), of all models together.
    pub const AHEAD_ROWS: usize = LANES;
    /// A longer code is mostly text, which gains nothing from being read ahead.
    pub const AHEAD_CODE_BYTES: usize = 64;

    fn new(rows: RowModel) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        let listed_bytes_max = rows.listed_bytes_max();
        Self {
            number: MADE.fetch_add(1, Relaxed),
            listed_bytes_max,
            reads_ahead: rows.columns_in_all() >= AHEAD_COLUMNS_MIN
                && rows.nodes.len() <= LANE_COLUMNS_MAX
                && listed_bytes_max <= AHEAD_LISTED_BYTES_MAX,
            memory_bytes: size_of::<Self>() + rows.memory_bytes(),
            rows,
        }
    }

    /// Learns from `sample`, which may be empty. The same sample gives the same model.
    ///
    /// Fails if the learned model does not load from its own bytes, because it is over the
    /// format's limits or through a bug in the learner.
    pub fn try_train(sample: &Sample, options: &TrainOptions) -> Result<Self, Error> {
        // Reloading proves that the model can be saved. It also allocates the model after the
        // learner's memory is freed, so that it keeps no half-empty pages resident.
        let bytes = serialize(&learn::train(sample, options)).store();
        Self::from_bytes(&bytes)
    }

    /// The memory to set aside for training on a sample of this many [bytes](Sample::bytes) and
    /// rows, apart from the sample itself.
    pub fn training_bytes_max(sample_bytes: usize, rows: usize) -> usize {
        learn::working_bytes_max(sample_bytes, rows)
    }

    /// Like [`try_train`](Self::try_train), but a failure gives the model of an empty sample, which
    /// codes every row and compresses none. A debug build panics instead.
    pub fn train(sample: &Sample, options: &TrainOptions) -> Self {
        Self::try_train(sample, options).unwrap_or_else(|error| {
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
        if values && let Some(index) = row.ahead.find(self.number, Wanted::whole(coded)) {
            let instructions = row.levels.0[0].instructions;
            row.ahead
                .list_fields(index, &self.rows, instructions, &mut row.fields);
            row.is_ahead = true;
            return Ok(());
        }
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
        let column = self.rows.layout.column_of(name);
        if let Some(last_column) = column
            && let Some(index) = row.ahead.find(
                self.number,
                Wanted {
                    code: coded,
                    last_column,
                },
            )
        {
            return Ok(row
                .ahead
                .row(index)
                .value(&self.rows, last_column, &mut row.text));
        }
        let value = self.rows.decode_field(
            (name, column),
            &mut Reader::new(coded, Lambda::ROWS),
            &mut row.text,
            &mut row.levels.0,
        )?;
        Ok(value.map(|value| row.text.get(value)))
    }

    /// The value of a row of one field, such as a plain string. Any other row is an error. Leaves the
    /// fields of `row` unspecified.
    pub fn decode_value<'a>(
        &self,
        coded: &[u8],
        row: &'a mut RowBuffer,
    ) -> Result<&'a [u8], Error> {
        row.reset(allowance(coded));
        if let Some(index) = row.ahead.find(self.number, Wanted::whole(coded)) {
            let value = row.ahead.row(index).lone_value(&self.rows, &mut row.text);
            return value.ok_or(Error::DamagedRow);
        }
        let mut reader = Reader::new(coded, Lambda::ROWS);
        if let Some(value) =
            self.rows
                .decode_lone(&mut reader, &mut row.text, &mut row.levels.0[1..])
        {
            return Ok(row.text.get(value?));
        }
        self.decode(coded, row)?;
        if row.len() == 1 {
            Ok(row.field(0).1)
        } else {
            Err(Error::DamagedRow)
        }
    }

    /// Whether [`read_ahead`](Self::read_ahead) does anything for this model's rows.
    #[inline]
    pub fn reads_ahead(&self) -> bool {
        self.reads_ahead
    }

    /// Says that these coded rows are about to be decoded or edited with `row`, each with the name of
    /// a field if only that one will be needed. Reading them together is faster than reading one after
    /// the other. It is only a hint, and changes no result for bytes that this model wrote.
    pub fn read_ahead<'a>(
        &self,
        rows: impl IntoIterator<Item = (&'a [u8], Option<&'a [u8]>)>,
        row: &mut RowBuffer,
    ) {
        if !self.reads_ahead {
            return;
        }
        let (mut wanted, mut count) = ([Wanted::whole(&[]); LANES], 0);
        let short = rows
            .into_iter()
            .filter(|(code, _)| code.len() <= Self::AHEAD_CODE_BYTES);
        for (code, field) in short.take(Self::AHEAD_ROWS - row.ahead.len()) {
            let column = field.and_then(|name| self.rows.layout.column_of(name));
            wanted[count] = Wanted {
                code,
                last_column: column.unwrap_or(Wanted::ALL),
            };
            count += 1;
        }
        if count > 1 {
            let (model, levels) = ((self.number, &self.rows), &mut row.levels.0[1..]);
            row.ahead
                .read(model, &wanted[..count], allowance(&[]), levels);
        }
    }

    /// Appends to `out` the code of the row `coded` with new values for some of its fields, several
    /// times faster than decoding and encoding it would. Of two changes to one name the later counts.
    ///
    /// Returns `None`, with `out` unchanged, where that short cut does not apply: to new fields, to
    /// rows with an uncommon list of names, to damaged rows, and to rows that may exceed 16 KiB.
    /// Leaves `row` without fields.
    pub fn edit(
        &self,
        coded: &[u8],
        changes: &[Field],
        row: &mut RowBuffer,
        encoder: &mut Encoder,
        out: &mut Vec<u8>,
    ) -> Option<Edit> {
        row.reset(0);
        let added_bytes: usize = changes.iter().map(|change| change.1.len()).sum();
        let bytes_max =
            self.listed_bytes_max + self.rows.nodes.len() * Output::FIELD_CHARGE + added_bytes;
        let text_bytes_max = FREE_BYTES
            .checked_sub(bytes_max)
            .filter(|&it| it >= coded.len())?;
        let symbols = match row.ahead.find(self.number, Wanted::whole(coded)) {
            Some(index) => row.ahead.row(index),
            None => {
                let (model, levels) = ((self.number, &self.rows), &mut row.levels.0[1..]);
                row.alone.clear();
                row.alone
                    .read(model, &[Wanted::whole(coded)], allowance(coded), levels);
                let index = row.alone.find(self.number, Wanted::whole(coded))?;
                row.alone.row(index)
            }
        };
        let (mut writer, levels) = (std::mem::take(&mut encoder.writer), &mut encoder.levels.0);
        let edit = symbols.encode_edited(&self.rows, changes, &mut writer, &mut row.text, levels);
        let edit = edit.filter(|it| it.row_bytes_min - it.added_bytes <= text_bytes_max);
        if edit.is_some() {
            writer.finish(out);
        }
        encoder.writer = writer.recycle();
        edit
    }

    /// A small number that stands for `name` under this model, if it has a column of that name.
    #[inline]
    pub fn field_number(&self, name: &[u8]) -> Option<u16> {
        self.rows.layout.column_of(name)
    }

    /// The name that has this [`field_number`](Self::field_number).
    #[inline]
    pub fn field_name(&self, number: u16) -> Option<&[u8]> {
        let (names, number) = (&self.rows.layout.names, usize::from(number));
        (number < names.len()).then(|| names.get(number))
    }

    /// The memory that the model takes, dictionaries included.
    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    /// The model in a versioned format that later releases read.
    pub fn to_bytes(&self) -> Vec<u8> {
        serialize(&self.rows).seal()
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

    /// The same, but the members of serialized values are numbered, since their names are guesses
    /// that may quote a value.
    pub fn describe_without_values(&self) -> Vec<FieldReport> {
        report::describe_without_values(&self.rows)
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
