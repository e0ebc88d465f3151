//! Reads the same column of several streams side by side.
//!
//! One row is a chain of table look-ups, each of which waits for the one before and most of which
//! miss the processor's first cache. Taking a column of many rows at once lets those misses overlap,
//! and the arithmetic run in vectors. Literals and numbers get their text only when it is asked for.

mod bodies;
mod spell;
#[cfg(target_arch = "x86_64")]
mod vector;

use super::{Column, FIRST_LITERAL, Node, Parent, RowModel};
use crate::Error;
use crate::coder::Streams;
use crate::lanes::{LANES, Mask};
use crate::output::{Output, Span};
use crate::scratch::{Cells, Level};

/// The symbols of more columns would not stay in the processor's cache.
pub(crate) const LANE_COLUMNS_MAX: usize = 128;
pub(super) const NO_TEXTS: [Span; LANES] = [Span { start: 0, end: 0 }; LANES];

/// Where lanes are read from, and where the text of their bodies goes.
pub(super) struct Reading<'r, 'a> {
    pub streams: &'r mut Streams<'a>,
    pub out: &'r mut Output,
}

impl RowModel {
    /// Reads the columns of rows whose `shapes` have been read, each as far as its last column.
    pub(super) fn read_lanes(
        &self,
        (lanes, shapes, last_columns): (Mask, &[u16; LANES], &[u16; LANES]),
        reading: &mut Reading,
        columns: &mut [Cells],
        levels: &mut [Level],
    ) -> Result<(), Error> {
        let columns = &mut columns[..self.nodes.len()];
        columns
            .iter_mut()
            .for_each(|own| own.lanes = Mask::default());
        for (shape, lanes) in lanes.group_by(shapes) {
            for &column in &self.layout.shape(shape).order {
                let own = &mut columns[usize::from(column)];
                own.lanes = own.lanes.with(lanes);
            }
        }
        let (first_end, end) =
            (last_columns.iter()).fold((u16::MAX, 0), |(min, max), &it| (min.min(it), max.max(it)));
        for (node, index) in self.nodes.iter().zip(0..=end) {
            let mut lanes = columns[usize::from(index)].lanes;
            if index > first_end {
                lanes = lanes.such_that(|lane| last_columns[lane] >= index);
            }
            let (earlier, own) = columns.split_at_mut(index.into());
            node.read_lanes(lanes, earlier, &mut own[0], reading, levels)?;
        }
        Ok(())
    }
}

impl Node {
    /// The lanes outside `lanes` get what an absent column has.
    #[inline(always)]
    fn read_lanes(
        &self,
        lanes: Mask,
        earlier: &[Cells],
        own: &mut Cells,
        reading: &mut Reading,
        levels: &mut [Level],
    ) -> Result<(), Error> {
        let (column, links) = (&self.column, &self.links);
        let of = |column: u16| &earlier[usize::from(column)];
        if self.referenced {
            own.texts = NO_TEXTS;
        }
        column.read_heads(
            lanes,
            (&links.parents, earlier, self.is_base),
            own,
            reading.streams,
        );
        if own.literal_lanes != lanes {
            let bases = links.base.map_or(&[0; LANES], |it| &of(it).numbers.values);
            let references = links.reference.map_or(&NO_TEXTS, |it| &of(it).texts);
            column.read_unlisted(lanes, (bases, references), own, reading, levels)?;
        }
        if self.referenced {
            column.spell_lanes(lanes, own, reading.streams.instructions, reading.out);
        }
        Ok(())
    }
}

impl Column {
    #[inline(always)]
    fn first_bucket(&self) -> u16 {
        FIRST_LITERAL + self.literals.len() as u16
    }

    /// A column that `is_base` also gets the numbers of its literals.
    #[inline(never)]
    fn read_heads(
        &self,
        lanes: Mask,
        (parents, earlier, is_base): (&[Parent], &[Cells], bool),
        own: &mut Cells,
        streams: &mut Streams,
    ) {
        #[cfg(target_arch = "x86_64")]
        if let Some(cpu) = streams.vectors_for(lanes) {
            return cpu.run(
                #[inline(always)]
                || self.read_heads_vector(cpu, lanes, (parents, earlier, is_base), own, streams),
            );
        }
        let (mut literals, mut numbers) = (Mask::default(), Mask::default());
        own.heads = [0; LANES];
        if is_base {
            own.numbers.values = [0; LANES];
        }
        for lane in lanes.iter() {
            let context = parents.iter().fold(0, |context, parent| {
                parent.extend(context, earlier[usize::from(parent.column)].heads[lane])
            });
            let (head, interval) =
                streams.detour(lane, |reader| self.heads.decode_interval(context, reader));
            (own.heads[lane], own.intervals[lane]) = (head, interval);
            literals.add_if(self.literal_of(head).is_some(), lane);
            numbers.add_if(head >= self.first_bucket(), lane);
            if is_base {
                own.numbers.values[lane] =
                    self.literal_number(head.wrapping_sub(FIRST_LITERAL).into());
            }
        }
        (own.literal_lanes, own.number_lanes) = (literals, numbers);
    }

    /// Reads what follows the heads of numbers and bodies.
    #[inline(never)]
    fn read_unlisted(
        &self,
        lanes: Mask,
        (bases, references): (&[i64; LANES], &[Span; LANES]),
        own: &mut Cells,
        reading: &mut Reading,
        levels: &mut [Level],
    ) -> Result<(), Error> {
        if let Some(numbers) = &self.numbers
            && !own.number_lanes.is_empty()
        {
            let heads = (&own.heads, self.first_bucket());
            numbers.read_lanes(
                own.number_lanes,
                heads,
                bases,
                reading.streams,
                &mut own.numbers,
            );
        }
        let others = lanes.without(own.literal_lanes).without(own.number_lanes);
        for (head, lanes) in others.group_by(&own.heads) {
            self.read_bodies(head, lanes, references, &mut own.texts, reading, levels)?;
        }
        Ok(())
    }

    /// Reads values that have no context and no base, with their text.
    pub(super) fn decode_lanes(
        &self,
        lanes: Mask,
        references: &[Span; LANES],
        texts: &mut [Span; LANES],
        reading: &mut Reading,
        levels: &mut [Level],
    ) -> Result<(), Error> {
        let mut own = Cells::default();
        self.read_heads(lanes, (&[], &[], false), &mut own, reading.streams);
        self.read_unlisted(lanes, (&[0; LANES], references), &mut own, reading, levels)?;
        self.spell_lanes(lanes, &mut own, reading.streams.instructions, reading.out);
        lanes.iter().for_each(|lane| texts[lane] = own.texts[lane]);
        Ok(())
    }
}
