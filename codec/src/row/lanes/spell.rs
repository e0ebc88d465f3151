//! Turns the symbols of lanes into text.

use crate::lanes::Mask;
use crate::output::{Output, Span};
use crate::row::{Column, RowModel};
use crate::scratch::Cells;
use crate::vector::Instructions;

impl RowModel {
    /// Gives every column of these lanes its text.
    pub(in crate::row) fn spell_lanes(
        &self,
        lanes: Mask,
        columns: &mut [Cells],
        instructions: Instructions,
        out: &mut Output,
    ) {
        for (node, own) in self.nodes.iter().zip(columns) {
            if !node.referenced {
                node.column.spell_lanes(lanes, own, instructions, out);
            }
        }
    }
}

impl Column {
    /// Appends the text of a literal or a number. A body has its text already.
    #[inline(always)]
    pub(in crate::row) fn spell(&self, own: &Cells, lane: usize, out: &mut Output) -> Option<Span> {
        if let Some(literal) = self.literal_of(own.heads[lane]) {
            return self.literals.copy_to(literal, out);
        }
        let ((numbers, _), start) = (self.bucket_of(own.heads[lane])?, out.end());
        numbers.spell(&own.numbers, lane, out);
        Some(out.since(start))
    }

    #[inline(never)]
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    pub(super) fn spell_lanes(
        &self,
        lanes: Mask,
        own: &mut Cells,
        instructions: Instructions,
        out: &mut Output,
    ) {
        let left = lanes.within(own.literal_lanes.with(own.number_lanes));
        let is_plain = self.numbers.as_ref().is_some_and(|it| it.is_plain());
        let likely_short = if is_plain {
            left
        } else {
            left.within(own.literal_lanes)
        };
        #[cfg(target_arch = "x86_64")]
        let left = match instructions.0.filter(|_| !likely_short.is_few()) {
            Some(cpu) => left.without(cpu.run(
                #[inline(always)]
                || self.spell_vector(cpu, likely_short, own, out),
            )),
            None => left,
        };
        for lane in left.iter() {
            own.texts[lane] = self.spell(own, lane, out).unwrap_or_default();
        }
    }
}
