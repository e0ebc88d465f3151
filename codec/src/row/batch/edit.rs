//! Codes a row again with a few new values, from its symbols and not from its text.
//!
//! A column that no change reaches keeps its steps, so it costs no look-up. The result is the very
//! code that the changed row would get from its text.

use super::SymbolRow;
use crate::Field;
use crate::coder::Writer;
use crate::output::Output;
use crate::row::{FIRST_LITERAL, Given, Node, RowModel, bit_of};
use crate::scratch::{Cells, Level, descend};

/// What [`Model::edit`](crate::Model::edit) did to a row's size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edit {
    /// The length of the values that were replaced.
    pub removed_bytes: usize,
    /// The length of the values that replaced them.
    pub added_bytes: usize,
    /// The names and values of the new row come to at least this.
    pub row_bytes_min: usize,
    /// The number of its fields.
    pub fields: usize,
}

struct Editor<'a, 'm> {
    rows: &'m RowModel,
    row: SymbolRow<'a>,
    /// Each change, by the column that `columns` has in its place.
    changes: &'a [Field<'a>],
    columns: &'a [u16],
    /// The [bits](bit_of) of columns with a new value, a new head and a new number.
    new_values: u64,
    new_heads: u64,
    new_numbers: u64,
    scratch: &'a mut Output,
    deeper: &'a mut [Level],
    edit: Edit,
}

impl SymbolRow<'_> {
    /// Returns `None`, perhaps after writing something, if the row lacks one of the fields or a
    /// number no longer fits its column. `scratch` is for the texts that are replaced.
    pub fn encode_edited<'m>(
        self,
        rows: &'m RowModel,
        changes: &[Field],
        writer: &mut Writer<'m>,
        scratch: &mut Output,
        levels: &mut [Level],
    ) -> Option<Edit> {
        let (Level { columns, .. }, deeper) = descend(levels);
        let (shape, lane, mut new_values) = (self.entry.shape, self.lane(), 0);
        columns.clear();
        for (name, _) in changes {
            let column = rows
                .layout
                .column_of(name)
                .filter(|&it| rows.layout.has(shape, it))?;
            columns.push(column);
            new_values |= bit_of(column);
        }
        // The symbols become the new row's as the edit goes along.
        self.entry.model = None;
        rows.layout.encode_shape(shape, writer);
        let shape = rows.layout.shape(shape);
        let edit = Edit {
            row_bytes_min: shape.name_bytes,
            fields: shape.order.len(),
            ..Edit::default()
        };
        let mut editor = Editor {
            rows,
            row: self,
            changes,
            columns,
            new_values,
            new_heads: 0,
            new_numbers: 0,
            scratch,
            deeper,
            edit,
        };
        for &index in &shape.order {
            let (node, own) = (
                &rows.nodes[usize::from(index)],
                &editor.row.columns[usize::from(index)],
            );
            let is_reached = new_values & bit_of(index) | editor.new_heads & node.parent_bits != 0;
            let (head, interval) = (own.heads[lane], own.intervals[lane]);
            if !is_reached
                && interval.is_empty()
                && node.links.parents.is_empty()
                && node.column.literal_of(head).is_some()
            {
                node.column.heads.encode(0, head, writer);
            } else if is_reached || interval.is_empty() {
                editor.encode_column(index, writer)?;
            } else if node.column.literal_of(head).is_some() {
                interval.write(writer);
            } else if head >= FIRST_LITERAL
                && own.numbers.has_place(lane)
                && !editor.has_new_base(node)
            {
                interval.write(writer);
                own.numbers.write_place(lane, writer);
            } else {
                editor.encode_column(index, writer)?;
            }
        }
        Some(editor.edit)
    }
}

impl<'a, 'm> Editor<'a, 'm> {
    #[inline(always)]
    fn has_new_base(&self, node: &Node) -> bool {
        node.links
            .base
            .is_some_and(|base| self.new_numbers & bit_of(base) != 0)
    }

    #[inline(always)]
    fn change(&self, column: u16) -> Option<&'a [u8]> {
        if self.new_values & bit_of(column) == 0 {
            return None;
        }
        let position = self.columns.iter().rposition(|&it| it == column)?;
        Some(self.changes[position].1)
    }

    #[inline(never)]
    fn encode_column(&mut self, index: u16, writer: &mut Writer<'m>) -> Option<()> {
        let (node, lane) = (&self.rows.nodes[usize::from(index)], self.row.lane());
        let Node { column, links, .. } = node;
        let lanes_of = |column: u16| -> &Cells { &self.row.columns[usize::from(column)] };
        let context = (links.parents.iter()).fold(0, |context, parent| {
            parent.extend(context, lanes_of(parent.column).heads[lane])
        });
        let base = links.base.map_or(0, |it| lanes_of(it).numbers.values[lane]);
        let (own, change) = (lanes_of(index), self.change(index));
        let (old_head, old_number) = (own.heads[lane], own.numbers.values[lane]);
        let (head, number) = if change.is_none() && column.literal_of(old_head).is_some() {
            column.heads.encode(context, old_head, writer);
            return Some(());
        } else if change.is_none()
            && let Some((numbers, mut bucket)) = column.bucket_of(old_head)
        {
            if self.has_new_base(node) {
                bucket = numbers.edges.bucket_of(old_number.wrapping_sub(base));
            }
            let head = FIRST_LITERAL + (column.literals.len() + bucket) as u16;
            let interval = own.intervals[lane];
            if head == old_head && self.new_heads & node.parent_bits == 0 && !interval.is_empty() {
                interval.write(writer);
            } else {
                column.heads.encode(context, head, writer);
            }
            let parsed = own.numbers.parsed(lane);
            numbers
                .encode(parsed, bucket, base, writer)
                .then_some((head, old_number))?
        } else {
            let text_of = |it: u16| {
                self.change(it)
                    .unwrap_or_else(|| self.row.text.get(lanes_of(it).texts[lane]))
            };
            let (text, reference) = (text_of(index), links.reference.map_or(&[][..], text_of));
            if change.is_some() {
                self.edit.removed_bytes += self.row.text_of(self.rows, index, self.scratch).len();
                self.edit.added_bytes += text.len();
            }
            self.edit.row_bytes_min += text.len();
            let given = || Given {
                base,
                sources: [reference, &[]],
            };
            column.encode(text, context, given, writer, self.deeper)
        };
        self.new_heads |= bit_of(index) * u64::from(head != old_head);
        self.new_numbers |= bit_of(index) * u64::from(number != old_number);
        let own = &mut self.row.columns[usize::from(index)];
        (own.heads[lane], own.numbers.values[lane]) = (head, number);
        Some(())
    }
}
