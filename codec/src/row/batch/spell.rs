//! Gives the text of a batch's row.

use super::{Batch, SymbolRow, Wanted};
use crate::lanes::{LANES, Mask};
use crate::output::{Output, Span};
use crate::row::RowModel;
use crate::vector::Instructions;

impl<'a> SymbolRow<'a> {
    /// The text of one of the row's columns, which is written to `out` unless it is a body's.
    #[inline(always)]
    pub(super) fn text_of<'o>(&self, rows: &RowModel, column: u16, out: &'o mut Output) -> &'o [u8]
    where
        'a: 'o,
    {
        let (own, lane) = (&self.columns[usize::from(column)], self.lane());
        match rows.nodes[usize::from(column)].column.spell(own, lane, out) {
            Some(span) => out.get(span),
            None => self.text.get(own.texts[lane]),
        }
    }

    #[inline]
    pub fn value(self, rows: &RowModel, column: u16, out: &'a mut Output) -> Option<&'a [u8]> {
        (rows.layout.has(self.entry.shape, column)).then(|| self.text_of(rows, column, out))
    }

    /// The value of a row of one field.
    #[inline]
    pub fn lone_value(self, rows: &RowModel, out: &'a mut Output) -> Option<&'a [u8]> {
        match rows.layout.shape(self.entry.shape).order[..] {
            [only] => Some(self.text_of(rows, only, out)),
            _ => None,
        }
    }
}

impl Batch {
    /// Replaces `fields` with the names and values of a whole row, as spans of the batch's text.
    #[inline]
    pub fn list_fields(
        &mut self,
        index: usize,
        rows: &RowModel,
        instructions: Instructions,
        fields: &mut Vec<(Span, Span)>,
    ) {
        let entry = self.entries[index];
        let origin = (entry.names_start)
            .unwrap_or_else(|| self.spell(entry.first_column, rows, instructions));
        let (shape, names) = (rows.layout.shape(entry.shape), &rows.layout.name_spans[..]);
        let columns = &self.columns[entry.first_column..][..names.len()];
        fields.resize(shape.columns.len(), Default::default());
        for (field, &column) in fields.iter_mut().zip(&shape.columns) {
            let column = usize::from(column);
            *field = (
                names[column].shifted(origin),
                columns[column].texts[entry.lane % LANES],
            );
        }
    }

    /// Gives their text to all the whole rows that were read together, since the others will
    /// probably be asked for too. Returns where the names start.
    #[inline(never)]
    fn spell(&mut self, first_column: usize, rows: &RowModel, instructions: Instructions) -> usize {
        let (origin, mut lanes) = (self.text.end(), Mask::default());
        self.text.push(rows.layout.names.joined());
        for entry in &mut self.entries {
            if entry.first_column == first_column
                && entry.model.is_some()
                && entry.last_column == Wanted::ALL
            {
                entry.names_start = Some(origin);
                lanes.add(entry.lane);
            }
        }
        rows.spell_lanes(
            lanes,
            &mut self.columns[first_column..],
            instructions,
            &mut self.text,
        );
        origin
    }
}
