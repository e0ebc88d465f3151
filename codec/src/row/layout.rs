//! Which fields a row has, and in what order.
//!
//! A common list of names, a *shape*, is one symbol. Any other row lists its columns one by one,
//! each given the one before, and spells out the names that have no column.

use foldhash::HashMap;

use crate::Field;
use crate::coder::{Reader, Streams, Writer};
use crate::dictionary::{Dictionary, Strings, same};
use crate::error::{Error, ensure};
use crate::lanes::{LANES, Mask};
use crate::memory::heap_bytes;
use crate::output::{Output, Span};
use crate::scratch::{Cell, Level};
use crate::table::Distribution;
use crate::wire::{Sink, Source};

pub(crate) const COLUMNS_MAX: usize = 1024;
pub(crate) const SHAPES_MAX: usize = 1024;
/// Stands for the column of a field that has none.
pub(crate) const OTHER: u16 = u16::MAX;

pub(crate) struct Shape {
    /// In the row's order.
    pub columns: Vec<u16>,
    /// The same in coding order, which is rising.
    pub order: Vec<u16>,
    pub name_bytes: usize,
}

pub(crate) struct Layout {
    /// Each column's name.
    pub names: Dictionary,
    /// Where each lies among the joined names.
    pub name_spans: Vec<Span>,
    /// Fields of one name in one row go to the columns of that name by rising rank.
    ranks: Vec<u8>,
    /// The first such column, by the number that the dictionary gives for the name.
    firsts: Vec<u16>,
    /// The next column of the same name, or [`OTHER`].
    namesakes: Vec<u16>,
    /// The most frequent first.
    shapes: Vec<Shape>,
    /// The shapes other than the first, by their columns.
    index: HashMap<Box<[u16]>, u16>,
    /// A shape's number, or one more than the last for a row that lists its columns.
    choice: Distribution,
    /// The [`link`](Self::link) of each listed column, given the one before; 0 starts and ends.
    chain: Distribution,
}

impl Layout {
    pub fn new(
        names: Strings,
        ranks: Vec<u8>,
        shapes: Vec<Vec<u16>>,
        choice: Distribution,
        chain: Distribution,
    ) -> Self {
        let names = Dictionary::new(names);
        let (mut firsts, mut namesakes) = (vec![OTHER; names.len()], vec![OTHER; names.len()]);
        let mut by_rank: Vec<usize> = (0..names.len()).collect();
        by_rank.sort_by_key(|&column| ranks[column]);
        for &column in by_rank.iter().rev() {
            let found = usize::from(
                names
                    .find(names.get(column))
                    .expect("every name is indexed"),
            );
            namesakes[column] = std::mem::replace(&mut firsts[found], column as u16);
        }
        let index = shapes
            .iter()
            .zip(0..)
            .skip(1)
            .map(|(columns, shape)| (columns[..].into(), shape))
            .collect();
        let shape = |columns: Vec<u16>| {
            let mut order = columns.clone();
            order.sort_unstable();
            let name_bytes = columns.iter().map(|&it| names.get(it.into()).len()).sum();
            Shape {
                columns,
                order,
                name_bytes,
            }
        };
        let shapes = shapes.into_iter().map(shape).collect();
        Self {
            name_spans: (0..names.len()).map(|column| names.span(column)).collect(),
            names,
            ranks,
            firsts,
            namesakes,
            shapes,
            index,
            choice,
            chain,
        }
    }

    /// The column of the first field called `name`.
    #[inline(always)]
    pub fn column_of(&self, name: &[u8]) -> Option<u16> {
        self.names
            .find(name)
            .map(|found| self.firsts[usize::from(found)])
    }

    #[inline(always)]
    pub fn shape(&self, number: u16) -> &Shape {
        &self.shapes[usize::from(number)]
    }

    /// The columns of each shape, the most frequent first.
    pub fn shapes(&self) -> impl Iterator<Item = &[u16]> {
        self.shapes.iter().map(|shape| &shape.columns[..])
    }

    #[inline(always)]
    pub fn has(&self, shape: u16, column: u16) -> bool {
        let order = &self.shape(shape).order;
        order.get(usize::from(column)) == Some(&column) || order.binary_search(&column).is_ok()
    }

    /// Reads the number of a row's shape, if it has one.
    #[inline(always)]
    pub fn decode_shape(&self, reader: &mut Reader) -> Option<u16> {
        Some(self.choice.decode(0, reader)).filter(|&shape| usize::from(shape) < self.shapes.len())
    }

    /// Reads the shape of each of `lanes`, and returns those that have one.
    pub fn decode_shapes(&self, lanes: Mask, streams: &mut Streams) -> (Mask, [u16; LANES]) {
        let (shapes, count) = (
            self.choice.decode_alone(lanes, streams),
            self.shapes.len() as u16,
        );
        (lanes.such_that(|lane| shapes[lane] < count), shapes)
    }

    #[inline(always)]
    pub fn encode_shape<'m>(&'m self, number: u16, writer: &mut Writer<'m>) {
        self.choice.encode(0, number, writer);
    }

    pub fn link(column: u16) -> u16 {
        column.wrapping_add(2)
    }

    pub fn chain_alphabet(columns: usize) -> usize {
        columns + 2
    }

    /// Writes the row's layout and notes each column's position in its cell. Without a shape,
    /// the level lists the columns.
    #[inline(always)]
    pub fn encode<'m>(
        &'m self,
        row: &[Field],
        level: &mut Level,
        writer: &mut Writer<'m>,
    ) -> Option<&'m Shape> {
        if let Some(shape) = self
            .shapes
            .first()
            .filter(|shape| shape.columns.len() == row.len())
        {
            self.prepare(&mut level.cells, row.len());
            let (names, cells) = (
                self.names.joined(),
                &mut level.cells[..self.name_spans.len()],
            );
            let matches = |(position, (&column, field)): (usize, (&u16, &Field))| {
                let Span { start, end } = self.name_spans[usize::from(column)];
                cells[usize::from(column)].position = position + 1;
                same(&names[start..end], field.0)
            };
            if shape.columns.iter().zip(row).enumerate().all(matches) {
                self.encode_shape(0, writer);
                return Some(shape);
            }
        }
        self.encode_uncommon(row, level, writer)
    }

    fn encode_uncommon<'m>(
        &'m self,
        row: &[Field],
        level: &mut Level,
        writer: &mut Writer<'m>,
    ) -> Option<&'m Shape> {
        self.prepare(&mut level.cells, 0);
        level.columns.clear();
        for (position, (name, _)) in row.iter().enumerate() {
            let mut column = self.column_of(name).unwrap_or(OTHER);
            while let Some(cell) = level.cells.get_mut(usize::from(column)) {
                if cell.position == 0 {
                    cell.position = position + 1;
                    break;
                }
                column = self.namesakes[usize::from(column)];
            }
            level.columns.push(column);
        }
        if let Some(&shape) = self.index.get(&level.columns[..]) {
            self.encode_shape(shape, writer);
            return Some(&self.shapes[usize::from(shape)]);
        }
        self.choice.encode(0, self.shapes.len() as u16, writer);
        let mut previous = 0;
        for link in level
            .columns
            .iter()
            .map(|&column| Self::link(column))
            .chain([0])
        {
            self.chain.encode(previous, link, writer);
            previous = link.into();
        }
        list_order(level);
        None
    }

    /// Reads a row's layout. Without a shape, the level lists the columns.
    #[inline(always)]
    pub fn decode(
        &self,
        reader: &mut Reader,
        out: &mut Output,
        level: &mut Level,
    ) -> Result<Option<&Shape>, Error> {
        let shape = self.decode_shape(reader).map(|number| self.shape(number));
        self.prepare(
            &mut level.cells,
            shape.map_or(0, |shape| shape.columns.len()),
        );
        if shape.is_none() {
            reader.detour(|reader| self.decode_chain(reader, out, level))?;
        }
        Ok(shape)
    }

    fn decode_chain(
        &self,
        reader: &mut Reader,
        out: &mut Output,
        level: &mut Level,
    ) -> Result<(), Error> {
        level.columns.clear();
        let mut link = self.chain.decode(0, reader);
        while link != 0 {
            out.charge(Output::FIELD_CHARGE)?;
            level.columns.push(link.wrapping_sub(2));
            link = self.chain.decode(link.into(), reader);
        }
        list_order(level);
        if level.order.is_sorted_by(|a, b| a < b) {
            Ok(())
        } else {
            Err(Error::DamagedRow)
        }
    }

    /// Gives each column a cell, which is blank unless all are about to be filled.
    #[inline(always)]
    fn prepare(&self, cells: &mut Vec<Cell>, filled: usize) {
        if filled != self.names.len() || filled != cells.len() {
            cells.clear();
            cells.resize(self.names.len(), Cell::default());
        }
    }

    /// Every column: those of the most common shape in its order, then the rest.
    pub fn columns_as_written(&self) -> impl Iterator<Item = u16> {
        let common = self.shapes.first().map_or(&[][..], |shape| &shape.columns);
        common
            .iter()
            .copied()
            .chain((0..self.names.len() as u16).filter(|column| !common.contains(column)))
    }

    pub fn memory_bytes(&self) -> usize {
        let shapes = self
            .shapes
            .iter()
            .map(|shape| heap_bytes(&shape.columns) + heap_bytes(&shape.order));
        let index = self
            .index
            .keys()
            .map(|columns| size_of_val(&**columns) + 2 * size_of::<(Box<[u16]>, u16)>());
        self.names.memory_bytes()
            + heap_bytes(&self.name_spans)
            + heap_bytes(&self.ranks)
            + heap_bytes(&self.firsts)
            + heap_bytes(&self.namesakes)
            + heap_bytes(&self.shapes)
            + shapes.chain(index).sum::<usize>()
            + self.choice.memory_bytes()
            + self.chain.memory_bytes()
    }

    pub fn write(&self, sink: &mut Sink) {
        self.names.write(0, sink);
        sink.put(&(
            &self.ranks,
            self.shapes
                .iter()
                .map(|shape| &shape.columns)
                .collect::<Vec<_>>(),
        ));
        self.choice.write(sink);
        self.chain.write(sink);
    }

    pub fn read(source: &mut Source) -> Result<Self, Error> {
        let names = Strings::read(source, COLUMNS_MAX)?;
        let (ranks, shapes): (Vec<u8>, Vec<Vec<u16>>) = source.get()?;
        let known = shapes
            .iter()
            .flatten()
            .all(|&column| usize::from(column) < names.len());
        ensure(
            shapes.len() <= SHAPES_MAX && known && ranks.len() == names.len(),
            "shapes",
        )?;
        let choice = Distribution::read(source, shapes.len() + 1)?;
        let chain = Distribution::read(source, Self::chain_alphabet(names.len()))?;
        let layout = Self::new(names, ranks, shapes, choice, chain);
        ensure(
            layout
                .shapes
                .iter()
                .all(|shape| shape.order.is_sorted_by(|a, b| a < b)),
            "a column repeats",
        )?;
        Ok(layout)
    }
}

fn list_order(level: &mut Level) {
    level.order.clear();
    level
        .order
        .extend(level.columns.iter().filter(|&&column| column != OTHER));
    level.order.sort_unstable();
}
