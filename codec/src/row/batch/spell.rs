//! Turns the symbols of a batch's row into text.

use super::{Lanes, SymbolRow};
use crate::output::{Output, Span};
use crate::row::{Column, RowModel};

impl Lanes {
    /// Appends the text of a literal or a number. A body has its text already.
    #[inline(always)]
    pub(super) fn spell(&self, column: &Column, lane: usize, out: &mut Output) -> Option<Span> {
        if let Some(literal) = column.literal_of(self.heads[lane]) {
            return column.literals.copy_to(literal, out);
        }
        let ((numbers, _), start) = (column.bucket_of(self.heads[lane])?, out.end());
        numbers.spell(self.places[lane], self.numbers[lane], out);
        Some(out.since(start))
    }
}

impl SymbolRow<'_> {
    /// Appends the text of one of the row's columns.
    #[inline(always)]
    pub(super) fn write_column(&self, rows: &RowModel, column: u16, out: &mut Output) -> Span {
        let (lanes, node) = (
            &self.columns[usize::from(column)],
            &rows.nodes[usize::from(column)],
        );
        match lanes.spell(&node.column, self.lane(), out) {
            Some(span) => span,
            None => self.copy_body(lanes, out),
        }
    }

    #[inline(never)]
    fn copy_body(&self, lanes: &Lanes, out: &mut Output) -> Span {
        let start = out.end();
        out.push(self.text.get(lanes.texts[self.lane()]));
        out.since(start)
    }

    #[inline]
    pub fn write_if_present(&self, rows: &RowModel, column: u16, out: &mut Output) -> Option<Span> {
        (rows.layout.has(self.entry.shape, column)).then(|| self.write_column(rows, column, out))
    }

    /// Appends the row's text to `out`, and replaces `fields` with its names and values.
    pub fn write_fields(&self, rows: &RowModel, out: &mut Output, fields: &mut Vec<(Span, Span)>) {
        let (shape, origin) = (rows.layout.shape(self.entry.shape), out.end());
        out.push(rows.layout.names.joined());
        fields.resize(shape.columns.len(), Default::default());
        let names = &rows.layout.name_spans[..];
        for (field, &column) in fields.iter_mut().zip(&shape.columns) {
            *field = (
                names[usize::from(column)].shifted(origin),
                self.write_column(rows, column, out),
            );
        }
    }
}
