//! The model of a row: its layout, then its values in the order of a Bayesian network.
//!
//! A value that is split into parts is a row too, so these models nest.

mod batch;
mod body;
mod column;
mod counted;
mod dealt;
mod lanes;
mod layout;
mod list;
mod mixture;
mod node;

pub use batch::Edit;
pub(crate) use batch::{Batch, Wanted};
pub(crate) use body::Body;
pub(crate) use column::{Column, FIRST_BODY, FIRST_LITERAL, Given, VERBATIM};
pub(crate) use counted::{Counted, Header};
pub(crate) use dealt::DEALT_ELEMENTS_MIN;
pub(crate) use lanes::LANE_COLUMNS_MAX;
pub(crate) use layout::{COLUMNS_MAX, Layout, OTHER, SHAPES_MAX};
pub(crate) use list::List;
pub(crate) use mixture::Mixture;
pub(crate) use node::{Links, Node, PARENTS_MAX, Parent, Score, bit_of};

use crate::coder::{Reader, Writer};
use crate::dictionary::same;
use crate::memory::heap_bytes;
use crate::output::{Output, Span};
use crate::scratch::{Cell, Level, descend};
use crate::wire::{Sink, Source};
use crate::{Error, Field};

/// The stream holds the layout, the names without a column, the columns' values in coding order,
/// and the values without a column.
pub(crate) struct RowModel {
    pub layout: Layout,
    /// In coding order: a node's links point to earlier ones.
    pub nodes: Vec<Node>,
    /// The names and the values of fields without a column, as in a hash that is used as a map.
    pub others: Box<[Node; 2]>,
}

impl RowModel {
    pub fn new(layout: Layout, mut nodes: Vec<Node>, others: Box<[Node; 2]>) -> Self {
        for index in 0..nodes.len() {
            let parents = nodes[index].links.parents.iter();
            nodes[index].parent_bits = parents.fold(0, |bits, parent| bits | bit_of(parent.column));
            if let Some(base) = nodes[index].links.base {
                nodes[usize::from(base)].column.keep_numbers();
                nodes[usize::from(base)].is_base = true;
            }
            if let Some(reference) = nodes[index].links.reference {
                nodes[usize::from(reference)].referenced = true;
            }
        }
        nodes.shrink_to_fit();
        Self {
            layout,
            nodes,
            others,
        }
    }

    pub fn encode<'m>(&'m self, row: &[Field], writer: &mut Writer<'m>, levels: &mut [Level]) {
        let (level, deeper) = descend(levels);
        let shape = self.layout.encode(row, level, writer);
        let others = || {
            row.iter()
                .zip(&level.columns)
                .filter(|&(_, &column)| column == OTHER)
                .map(|(field, _)| field)
        };
        if shape.is_none() {
            encode_others(
                &self.others[0].column,
                others().map(|field| field.0),
                writer,
                deeper,
            );
        }
        let cells = &mut level.cells[..];
        for &index in shape.map_or(&level.order, |shape| &shape.order) {
            let Node { column, links, .. } = &self.nodes[usize::from(index)];
            let text = |index: u16| {
                row.get(cells[usize::from(index)].position.wrapping_sub(1))
                    .map_or(&[][..], |field| field.1)
            };
            let given = || Given {
                base: links.base(cells),
                sources: [links.reference.map_or(&[][..], text), &[]],
            };
            let (head, number) =
                column.encode(text(index), links.context(cells), given, writer, deeper);
            let cell = &mut cells[usize::from(index)];
            (cell.head, cell.number) = (head, number);
        }
        if shape.is_none() {
            encode_others(
                &self.others[1].column,
                others().map(|field| field.1),
                writer,
                deeper,
            );
        }
    }

    /// Reads the layout, and the names without a column into the level's spans.
    #[inline(always)]
    pub fn decode_layout(
        &self,
        reader: &mut Reader,
        out: &mut Output,
        level: &mut Level,
        deeper: &mut [Level],
    ) -> Result<Option<&layout::Shape>, Error> {
        let shape = self.layout.decode(reader, out, level)?;
        level.spans.clear();
        if shape.is_none() {
            level
                .spans
                .resize(level.columns.len() - level.order.len(), Default::default());
            let names = level.spans.iter_mut().map(|field| &mut field.0);
            reader.detour(|reader| {
                decode_others(&self.others[0].column, names, reader, out, deeper)
            })?;
        }
        Ok(shape)
    }

    /// Reads the columns of `order` into their cells, with the text of those that are `wanted`.
    #[inline(always)]
    fn decode_columns(
        &self,
        order: &[u16],
        wanted: impl Fn(u16) -> bool,
        reader: &mut Reader,
        out: &mut Output,
        cells: &mut [Cell],
        deeper: &mut [Level],
    ) -> Result<(), Error> {
        let mut local = reader.clone();
        for &index in order {
            let Node {
                column,
                links,
                referenced,
                ..
            } = &self.nodes[usize::from(index)];
            let given = || {
                let reference = links
                    .reference
                    .map_or(Span::default(), |column| cells[usize::from(column)].text);
                Given {
                    base: links.base(cells),
                    sources: [reference, Span::default()],
                }
            };
            let render = wanted(index) || *referenced;
            cells[usize::from(index)] =
                column.decode(links.context(cells), given, render, &mut local, out, deeper)?;
        }
        *reader = local;
        Ok(())
    }

    /// Reads a row into the first level, without its values unless `values`; returns its columns.
    fn decode_parts<'a>(
        &'a self,
        values: bool,
        reader: &mut Reader,
        out: &mut Output,
        levels: &'a mut [Level],
    ) -> Result<(&'a [u16], &'a Level), Error> {
        let (level, deeper) = descend(levels);
        let shape = self.decode_layout(reader, out, level, deeper)?;
        if values {
            let order = shape.map_or(&level.order, |shape| &shape.order);
            self.decode_columns(order, |_| true, reader, out, &mut level.cells, deeper)?;
            if shape.is_none() {
                decode_others(
                    &self.others[1].column,
                    level.spans.iter_mut().map(|field| &mut field.1),
                    reader,
                    out,
                    deeper,
                )?;
            }
        } else {
            level
                .cells
                .iter_mut()
                .for_each(|cell| cell.text = Span::default());
        }
        Ok((shape.map_or(&level.columns, |shape| &shape.columns), level))
    }

    /// Appends a row's names and values to `fields`. The values are empty unless `values`.
    pub fn decode(
        &self,
        values: bool,
        reader: &mut Reader,
        out: &mut Output,
        levels: &mut [Level],
        fields: &mut Vec<(Span, Span)>,
    ) -> Result<(), Error> {
        let (columns, level) = self.decode_parts(values, reader, out, levels)?;
        self.list_fields(columns, level, out, fields);
        Ok(())
    }

    /// Appends the names and values of a row that has been read into `level`.
    #[inline(always)]
    pub fn list_fields(
        &self,
        columns: &[u16],
        level: &Level,
        out: &mut Output,
        fields: &mut Vec<(Span, Span)>,
    ) {
        let (names, origin, mut others) = (&self.layout.names, out.end(), level.spans.iter());
        out.push(names.joined());
        if level.spans.is_empty() {
            // The usual row, in a loop that has nothing else to consider.
            let (spans, cells) = (
                &self.layout.name_spans[..],
                &level.cells[..self.layout.name_spans.len()],
            );
            let field = |&column: &u16| {
                (
                    spans[usize::from(column)].shifted(origin),
                    cells[usize::from(column)].text,
                )
            };
            fields.extend(columns.iter().map(field));
            return;
        }
        fields.extend(
            columns
                .iter()
                .map(|&column| match level.cells.get(usize::from(column)) {
                    Some(cell) => (names.span(column.into()).shifted(origin), cell.text),
                    None => others.next().copied().unwrap_or_default(),
                }),
        );
    }

    /// Reads a row that is the split of one value, and puts that value together again.
    fn decode_joined(
        &self,
        reader: &mut Reader,
        out: &mut Output,
        levels: &mut [Level],
    ) -> Result<Span, Error> {
        let (columns, level) = self.decode_parts(true, reader, out, levels)?;
        if level.spans.is_empty() {
            return self.join(columns, |column| level.cells[column].text, out);
        }
        let (start, mut others) = (out.end(), level.spans.iter());
        for &column in columns {
            if let Some(cell) = level.cells.get(usize::from(column)) {
                self.layout.names.copy_to(column.into(), out);
                out.repeat(cell.text);
            } else if let Some(&(glue, value)) = others.next() {
                out.repeat(glue);
                out.repeat(value);
            }
        }
        out.charge(out.end() - start + columns.len())?;
        Ok(out.since(start))
    }

    /// Appends the name and the text of each of `columns`.
    #[inline(always)]
    fn join(
        &self,
        columns: &[u16],
        text_of: impl Fn(usize) -> Span,
        out: &mut Output,
    ) -> Result<Span, Error> {
        let (start, names) = (out.end(), &self.layout.name_spans[..]);
        let parts = columns
            .iter()
            .map(|&it| (names[usize::from(it)], text_of(it.into())));
        out.join(self.layout.names.padded(), parts);
        out.charge(out.end() - start + columns.len())?;
        Ok(out.since(start))
    }

    /// Reads a row that has the shape of one field. `None` for any other row.
    #[inline(always)]
    pub fn decode_lone(
        &self,
        reader: &mut Reader,
        out: &mut Output,
        deeper: &mut [Level],
    ) -> Option<Result<Span, Error>> {
        let [only] = self.layout.shape(self.layout.decode_shape(reader)?).order[..] else {
            return None;
        };
        let Node { column, links, .. } = &self.nodes[usize::from(only)];
        let context = links
            .parents
            .iter()
            .fold(0, |context, absent| absent.extend(context, 0));
        let given = || Given {
            base: 0,
            sources: [Span::default(); 2],
        };
        Some(
            column
                .decode(context, given, true, reader, out, deeper)
                .map(|cell| cell.text),
        )
    }

    /// Reads only as far as the first field called `name`, which is that of `column` if of any.
    pub fn decode_field(
        &self,
        (name, column): (&[u8], Option<u16>),
        reader: &mut Reader,
        out: &mut Output,
        levels: &mut [Level],
    ) -> Result<Option<Span>, Error> {
        let (level, deeper) = descend(levels);
        let shape = self.decode_layout(reader, out, level, deeper)?;
        let order = shape.map_or(&level.order, |shape| &shape.order);
        let (count, wanted, other) = match column {
            Some(column) => match order
                .get(usize::from(column))
                .filter(|&&found| found == column)
            {
                Some(_) => (usize::from(column) + 1, column, None),
                None => match order.binary_search(&column) {
                    Ok(index) => (index + 1, column, None),
                    Err(_) => return Ok(None),
                },
            },
            None => match level
                .spans
                .iter()
                .position(|field| same(out.get(field.0), name))
            {
                Some(index) => (order.len(), OTHER, Some(index)),
                None => return Ok(None),
            },
        };
        self.decode_columns(
            &order[..count],
            |index| index == wanted,
            reader,
            out,
            &mut level.cells,
            deeper,
        )?;
        let Some(index) = other else {
            return Ok(Some(level.cells[usize::from(wanted)].text));
        };
        decode_others(
            &self.others[1].column,
            level.spans[..=index].iter_mut().map(|field| &mut field.1),
            reader,
            out,
            deeper,
        )?;
        Ok(Some(level.spans[index].1))
    }

    /// The most text that the names, the literals and the numbers of a row with a shape can have.
    pub fn listed_bytes_max(&self) -> usize {
        let values = self.nodes.iter().map(|node| node.column.listed_bytes_max());
        self.layout.names.joined().len() + values.sum::<usize>()
    }

    /// The columns, with those of the parts that their values are cut into.
    pub fn columns_in_all(&self) -> usize {
        self.nodes
            .iter()
            .map(|node| node.column.columns_in_all())
            .sum()
    }

    pub fn memory_bytes(&self) -> usize {
        let nodes: usize = self
            .nodes
            .iter()
            .chain(&*self.others)
            .map(Node::memory_bytes)
            .sum();
        self.layout.memory_bytes() + heap_bytes(&self.nodes) + size_of_val(&*self.others) + nodes
    }

    pub fn write(&self, sink: &mut Sink) {
        self.layout.write(sink);
        self.nodes
            .iter()
            .chain(&*self.others)
            .for_each(|node| node.write(sink));
    }

    /// `depth` counts the records and lists around this row.
    pub fn read(source: &mut Source, depth: usize) -> Result<Self, Error> {
        let layout = Layout::read(source)?;
        let nodes = (0..layout.names.len())
            .map(|earlier| Node::read(source, earlier, depth))
            .collect::<Result<_, _>>()?;
        let others = Box::new([Node::read(source, 0, depth)?, Node::read(source, 0, depth)?]);
        Ok(Self::new(layout, nodes, others))
    }
}

/// Each text may share its start with the one before.
pub(crate) fn encode_others<'m, 'v>(
    column: &'m Column,
    texts: impl Iterator<Item = &'v [u8]>,
    writer: &mut Writer<'m>,
    deeper: &mut [Level],
) {
    let mut previous: &[u8] = &[];
    for text in texts {
        column.encode(
            text,
            0,
            || Given {
                base: 0,
                sources: [&[], previous],
            },
            writer,
            deeper,
        );
        previous = text;
    }
}

#[inline(never)]
pub(crate) fn decode_others<'s>(
    column: &Column,
    texts: impl Iterator<Item = &'s mut Span>,
    reader: &mut Reader,
    out: &mut Output,
    deeper: &mut [Level],
) -> Result<(), Error> {
    let mut previous = Span::default();
    for text in texts {
        *text = column
            .decode(
                0,
                || Given {
                    base: 0,
                    sources: [Span::default(), previous],
                },
                true,
                reader,
                out,
                deeper,
            )?
            .text;
        out.charge(text.len())?;
        previous = *text;
    }
    Ok(())
}
