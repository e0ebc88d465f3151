//! Reads the heads of all lanes at once, and spells their short texts.

use crate::coder::Streams;
use crate::lanes::{LANES, Mask, each};
use crate::literals::INLINE_BYTES_MAX;
use crate::output::{Output, Span};
use crate::row::{Column, FIRST_LITERAL, Parent};
use crate::scratch::Cells;
use crate::value::number::signed;
use crate::vector::Vectors;

static CELL_STARTS: [u64; LANES] = [
    0, 8, 16, 24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120,
];

impl Column {
    #[inline(always)]
    pub(super) fn read_heads_vector(
        &self,
        cpu: Vectors,
        lanes: Mask,
        (parents, earlier, is_base): (&[Parent], &[Cells], bool),
        own: &mut Cells,
        streams: &mut Streams,
    ) {
        let mut contexts = cpu.narrow(&[0; LANES]);
        for parent in parents {
            let mut digits = cpu.halves(&earlier[usize::from(parent.column)].heads);
            if !parent.groups.is_empty() {
                digits = digits.pick(lanes, &parent.groups, digits);
            }
            contexts = contexts * parent.radix + digits;
        }
        let heads = (self.heads).decode_vector(cpu, (lanes, contexts), streams, &mut own.intervals);
        let literals = heads - u32::from(FIRST_LITERAL);
        own.heads = heads.to_halves();
        own.literal_lanes = literals.below(heads.all(self.literals.len() as u32));
        own.number_lanes = lanes.without(heads.below(heads.all(self.first_bucket().into())));
        if is_base {
            own.numbers.values =
                signed(literals.pick_wide(lanes, &self.literal_numbers, heads.all(0).widen()));
        }
    }

    /// Gives each of `lanes` a cell of eight bytes, as literals have it. Returns those whose text fits.
    #[inline(always)]
    pub(super) fn spell_vector(
        &self,
        cpu: Vectors,
        lanes: Mask,
        own: &mut Cells,
        out: &mut Output,
    ) -> Mask {
        let (mut cells, numbers) = (cpu.wide(&[u64::MAX; LANES]), lanes.within(own.number_lanes));
        if numbers != lanes {
            let literals = cpu.halves(&own.heads) - u32::from(FIRST_LITERAL);
            cells = literals.pick_wide(lanes, self.literals.cells(), cells);
        }
        if !numbers.is_empty() {
            let (integers, fitting) = own.numbers.integer_cells(cpu);
            cells = integers.or_else(numbers.within(fitting), cells);
        }
        let (starts, lengths) = (cpu.wide(&CELL_STARTS) + out.end() as u64, cells >> 56);
        let short = lengths.below(lengths.all(INLINE_BYTES_MAX as u64 + 1));
        let cells = cells.to_array();
        out.push(each(|lane| cells[lane].to_le_bytes()).as_flattened());
        let (starts, ends) = (starts.to_array(), (starts + lengths).to_array());
        let span = |lane: usize| Span {
            start: starts[lane] as usize,
            end: ends[lane] as usize,
        };
        if lanes == Mask::ALL {
            // The long ones are about to be replaced.
            own.texts = each(span);
        } else {
            short.iter().for_each(|lane| own.texts[lane] = span(lane));
        }
        short
    }
}
