//! Rows that were [read side by side](super::lanes) as far as their symbols, until they are asked for.

mod edit;
mod spell;

pub use edit::Edit;

use super::RowModel;
use super::lanes::{NO_TEXTS, Reading};
use crate::coder::{PADDING, Streams};
use crate::dictionary::same;
use crate::lanes::{LANES, Mask};
use crate::memory::heap_bytes;
use crate::output::{Output, Span};
use crate::scratch::{Cells, Level};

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
    /// In the batch's text, once the row is spelled.
    names_start: Option<usize>,
}

#[derive(Default)]
pub(crate) struct Batch {
    entries: Vec<Entry>,
    /// The entry that was found last. Rows are mostly asked for in the order that they were read.
    cursor: usize,
    codes: Vec<u8>,
    columns: Vec<Cells>,
    columns_used: usize,
    pub text: Output,
}

/// One row of a batch.
pub(crate) struct SymbolRow<'a> {
    entry: &'a mut Entry,
    columns: &'a mut [Cells],
    text: &'a Output,
}

impl SymbolRow<'_> {
    #[inline(always)]
    fn lane(&self) -> usize {
        self.entry.lane % LANES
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

    /// The entry of the row that the model numbered `model` reads from `code`, if it is here.
    #[inline(always)]
    pub fn find(&mut self, model: u64, wanted: Wanted) -> Option<usize> {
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
                return Some(index);
            }
        }
        None
    }

    #[inline(always)]
    pub fn row(&mut self, index: usize) -> SymbolRow<'_> {
        let entry = &mut self.entries[index];
        SymbolRow {
            columns: &mut self.columns[entry.first_column..],
            entry,
            text: &self.text,
        }
    }

    /// Adds those of up to [`LANES`] rows that have a shape. Adds none if one is damaged, or if
    /// together they cause more work than `allowance`.
    pub fn read(
        &mut self,
        (model, rows): (u64, &RowModel),
        wanted: &[Wanted],
        allowance: usize,
        levels: &mut [Level],
    ) {
        let (code_bytes, text_bytes) = (self.codes.len(), self.text.end());
        let (mut codes, mut last_columns) = (NO_TEXTS, [wanted[0].last_column; LANES]);
        for (lane, row) in wanted.iter().enumerate() {
            let start = self.codes.len();
            self.codes.extend_from_slice(row.code);
            codes[lane] = Span {
                start,
                end: self.codes.len(),
            };
            last_columns[lane] = row.last_column;
        }
        self.codes.extend_from_slice(&PADDING);
        let streams = &mut Streams::new(&self.codes, &codes, levels[0].instructions);
        let (lanes, shapes) = rows
            .layout
            .decode_shapes(Mask::first(wanted.len()), streams);
        let (first_column, end) = (self.columns_used, self.columns_used + rows.nodes.len());
        Cells::make_room(&mut self.columns, end);
        self.text.allow(allowance);
        let (reading, columns) = (
            &mut Reading {
                streams,
                out: &mut self.text,
            },
            &mut self.columns[first_column..],
        );
        if lanes.is_empty()
            || rows
                .read_lanes((lanes, &shapes, &last_columns), reading, columns, levels)
                .is_err()
        {
            self.codes.truncate(code_bytes);
            return self.text.rewind(text_bytes);
        }
        self.entries.extend(lanes.iter().map(|lane| Entry {
            model: Some(model),
            code: codes[lane],
            last_column: last_columns[lane],
            shape: shapes[lane],
            lane,
            first_column,
            names_start: None,
        }));
        (self.cursor, self.columns_used) = (self.entries.len() - 1, end);
    }

    pub fn memory_bytes(&self) -> usize {
        heap_bytes(&self.entries)
            + heap_bytes(&self.codes)
            + heap_bytes(&self.columns)
            + self.text.memory_bytes()
    }
}
