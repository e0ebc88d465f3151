//! Working memory for one row, with a level for each depth at which values nest.

use crate::Field;
use crate::coder::Writer;
use crate::lanes::{LANES, Mask};
use crate::memory::heap_bytes;
use crate::output::Span;
use crate::table::Interval;
use crate::value::Workspace;
use crate::value::number::NumberLanes;
use crate::vector::Instructions;

/// How deep bodies may nest in one model.
pub(crate) const DEPTH_MAX: usize = 6;

/// What later columns may know of a coded value. An absent column has the default.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cell {
    pub head: u16,
    /// While encoding: one more than the value's position in the row.
    pub position: usize,
    pub number: i64,
    /// While decoding: the value's text.
    pub text: Span,
}

/// One column of rows that were read side by side, with a lane for each row.
#[derive(Clone, Default)]
#[repr(C, align(64))]
pub(crate) struct Cells {
    /// For bodies, and for the rest once they are spelled.
    pub texts: [Span; LANES],
    /// Where each head lay in its context's table.
    pub intervals: [Interval; LANES],
    /// For numbers. A column that is another's base has the values of all lanes.
    pub numbers: NumberLanes,
    pub heads: [u16; LANES],
    /// The rows that have this column, and those of them that were read as a literal or a number.
    pub lanes: Mask,
    pub literal_lanes: Mask,
    pub number_lanes: Mask,
}

impl Cells {
    /// Makes `columns` at least `count` long. They hold leftovers, which spares clearing them.
    pub fn make_room(columns: &mut Vec<Self>, count: usize) {
        if columns.len() < count {
            columns.reserve_exact(count - columns.len());
            columns.resize_with(count, Self::default);
        }
    }
}

#[derive(Default)]
pub(crate) struct Level {
    /// One for each column.
    pub cells: Vec<Cell>,
    /// The same for rows that are read side by side.
    pub lanes: Vec<Cells>,
    /// Each field's column, for rows that have no known shape.
    pub columns: Vec<u16>,
    /// The known ones of those, in coding order.
    pub order: Vec<u16>,
    /// Decoded names and values: of fields without a column, or of a list's elements.
    pub spans: Vec<(Span, Span)>,
    /// Memory for a split; empty between uses.
    pub fields: Vec<Field<'static>>,
    /// The streams that a list's elements are dealt to, and a writer for them.
    pub streams: Vec<u8>,
    pub writer: Writer<'static>,
    /// The same in all levels.
    pub instructions: Instructions,
    /// Used in the last level only.
    general: Workspace,
}

/// The row's level, one for each depth, and one for the bodies of the deepest.
#[derive(Default)]
pub(crate) struct Levels(pub [Level; DEPTH_MAX + 2]);

impl Levels {
    pub fn memory_bytes(&self) -> usize {
        let bytes = |Level {
                         cells,
                         lanes,
                         columns,
                         order,
                         spans,
                         fields,
                         streams,
                         writer,
                         general,
                         instructions: _,
                     }: &Level| {
            heap_bytes(cells)
                + heap_bytes(lanes)
                + heap_bytes(columns)
                + heap_bytes(order)
                + heap_bytes(spans)
                + heap_bytes(fields)
                + heap_bytes(streams)
                + writer.memory_bytes()
                + general.memory_bytes()
        };
        self.0.iter().map(bytes).sum()
    }
}

/// The general compressor's memory. It is large, so all depths share it.
pub(crate) fn workspace(levels: &mut [Level]) -> &mut Workspace {
    &mut levels
        .last_mut()
        .expect("a model's depth is bounded")
        .general
}

/// This depth's level and those below it.
#[inline(always)]
pub(crate) fn descend(levels: &mut [Level]) -> (&mut Level, &mut [Level]) {
    levels
        .split_first_mut()
        .expect("a model's depth is bounded")
}
