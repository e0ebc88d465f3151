//! Working memory for one row, with a level for each depth at which values nest.

use crate::Field;
use crate::memory::heap_bytes;
use crate::output::Span;
use crate::value::Workspace;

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

#[derive(Default)]
pub(crate) struct Level {
    /// One for each column.
    pub cells: Vec<Cell>,
    /// Each field's column, for rows that have no known shape.
    pub columns: Vec<u16>,
    /// The known ones of those, in coding order.
    pub order: Vec<u16>,
    /// Decoded names and values: of fields without a column, or of a list's elements.
    pub spans: Vec<(Span, Span)>,
    /// Memory for a split; empty between uses.
    pub fields: Vec<Field<'static>>,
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
                         columns,
                         order,
                         spans,
                         fields,
                         general,
                     }: &Level| {
            heap_bytes(cells)
                + heap_bytes(columns)
                + heap_bytes(order)
                + heap_bytes(spans)
                + heap_bytes(fields)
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
