//! Several rows, read side by side as far as their symbols.
//!
//! One row is a chain of table look-ups, each of which waits for the one before and most of which
//! miss the processor's first cache. Taking the same column of many rows in turn lets those misses
//! overlap. Literals and numbers get their text only when it is asked for.

mod edit;
mod read;
mod spell;

pub use edit::Edit;

use super::RowModel;
use crate::coder::{LANES, Lambda, PADDING, Reader, Streams};
use crate::dictionary::same;
use crate::memory::heap_bytes;
use crate::output::{Output, Span};
use crate::scratch::Level;
use crate::table::Interval;
use crate::value::number::Place;

/// One column of the rows that were read together, with a lane for each row. An absent column has
/// the default.
#[derive(Clone, Default)]
struct Lanes {
    heads: [u16; LANES],
    /// Where each head lay in its context's table.
    intervals: [Interval; LANES],
    /// Only for numbers.
    places: [Place; LANES],
    /// Only for numbers, and for a column that is another's base.
    numbers: [i64; LANES],
    /// In the batch's text. Only for bodies, and for a column that another refers to.
    texts: [Span; LANES],
}

/// A coded row, and how far into it the reading must go.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    pub code: &'a [u8],
    pub last_column: u16,
}

impl<'a> Wanted<'a> {
    pub const ALL: u16 = u16::MAX;

    #[inline(always)]
    pub fn whole(code: &'a [u8]) -> Self {
        Self {
            code,
            last_column: Self::ALL,
        }
    }
}

#[derive(Clone, Copy)]
struct Entry {
    /// `None` once the row has been edited.
    model: Option<u64>,
    code: Span,
    last_column: u16,
    shape: u16,
    lane: usize,
    first_column: usize,
}

#[derive(Default)]
pub(crate) struct Batch {
    entries: Vec<Entry>,
    /// The entry that was found last. Rows are mostly asked for in the order that they were read.
    cursor: usize,
    codes: Vec<u8>,
    /// Those past `columns_used` hold leftovers, which spares clearing them.
    columns: Vec<Lanes>,
    columns_used: usize,
    text: Output,
}

/// One row of a batch.
pub(crate) struct SymbolRow<'a> {
    entry: &'a mut Entry,
    columns: &'a mut [Lanes],
    text: &'a Output,
}

impl SymbolRow<'_> {
    #[inline(always)]
    fn lane(&self) -> usize {
        self.entry.lane % LANES
    }

    /// At least the length of its values that are neither literals nor numbers.
    pub fn body_bytes_max(&self) -> usize {
        self.text.end()
    }
}

impl Batch {
    #[inline]
    pub fn clear(&mut self) {
        self.entries.clear();
        self.codes.clear();
        (self.cursor, self.columns_used) = (0, 0);
        self.text.reset(0);
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The row that the model numbered `model` reads from `code`, if it is here.
    #[inline(always)]
    pub fn find(&mut self, model: u64, wanted: Wanted) -> Option<SymbolRow<'_>> {
        let count = self.entries.len();
        let mut index = self.cursor;
        for _ in 0..count {
            index = if index + 1 < count { index + 1 } else { 0 };
            let entry = &self.entries[index];
            if entry.model == Some(model)
                && entry.last_column >= wanted.last_column
                && same(&self.codes[entry.code.start..entry.code.end], wanted.code)
            {
                self.cursor = index;
                let entry = &mut self.entries[index];
                return Some(SymbolRow {
                    columns: &mut self.columns[entry.first_column..],
                    entry,
                    text: &self.text,
                });
            }
        }
        None
    }

    /// Adds those of up to [`LANES`] rows that have the first known shape among them. Adds none if
    /// one is damaged, or if together they cause more work than `allowance`.
    pub fn read(
        &mut self,
        (model, rows): (u64, &RowModel),
        wanted: &[Wanted],
        allowance: usize,
        levels: &mut [Level],
    ) {
        let (first_entry, first_column) = (self.entries.len(), self.columns_used);
        let (code_bytes, text_bytes) = (self.codes.len(), self.text.end());
        let mut readers: [Reader; LANES] = std::array::from_fn(|_| Reader::new(&[], Lambda::ROWS));
        let (mut lane, mut common) = (0, None);
        for &Wanted { code, last_column } in wanted {
            readers[lane] = Reader::new(code, Lambda::ROWS);
            if let Some(shape) = rows.layout.decode_shape(&mut readers[lane])
                && *common.get_or_insert(shape) == shape
            {
                let start = self.codes.len();
                self.codes.extend_from_slice(code);
                self.codes.extend_from_slice(&PADDING);
                let code = Span {
                    start,
                    end: start + code.len(),
                };
                self.entries.push(Entry {
                    model: Some(model),
                    code,
                    last_column,
                    shape,
                    lane,
                    first_column,
                });
                lane += 1;
            }
        }
        let Some(shape) = common else { return };
        let entries = &mut self.entries[first_entry..];
        order_lanes(entries);
        let (mut streams, mut last_columns) =
            (Streams::new(&self.codes, entries.len()), [0; LANES]);
        for (entry, reader) in entries.iter().zip(&readers) {
            streams.start(entry.lane, reader, entry.code.end);
            last_columns[entry.lane] = entry.last_column;
        }
        let (order, end) = (
            &rows.layout.shape(shape).order,
            first_column + rows.nodes.len(),
        );
        self.columns
            .reserve_exact(end.saturating_sub(self.columns.len()));
        self.columns
            .resize_with(end.max(self.columns.len()), Lanes::default);
        let columns = &mut self.columns[first_column..end];
        if order.len() < columns.len() {
            read::blank_links(rows, order, columns);
        }
        self.text.allow(allowance);
        match read::columns(
            rows,
            (order, &last_columns),
            &mut streams,
            columns,
            &mut self.text,
            levels,
        ) {
            Ok(()) => (self.cursor, self.columns_used) = (self.entries.len() - 1, end),
            Err(_) => {
                self.entries.truncate(first_entry);
                self.codes.truncate(code_bytes);
                self.text.rewind(text_bytes);
            }
        }
    }

    pub fn memory_bytes(&self) -> usize {
        heap_bytes(&self.entries)
            + heap_bytes(&self.codes)
            + heap_bytes(&self.columns)
            + self.text.memory_bytes()
    }
}

/// Gives the rows that end sooner the later lanes, so that those still being read are the first.
fn order_lanes(entries: &mut [Entry]) {
    if entries.is_sorted_by(|a, b| a.last_column >= b.last_column) {
        return;
    }
    // Counting the rows that go before each takes no branch, as a sort would.
    let mut keys = [-1; LANES];
    for (key, entry) in keys.iter_mut().zip(&*entries) {
        *key = i32::from(entry.last_column) * LANES as i32 + entry.lane as i32;
    }
    for (entry, key) in entries.iter_mut().zip(keys) {
        entry.lane = keys
            .iter()
            .map(|&other| u32::from(other > key))
            .sum::<u32>() as usize;
    }
}
