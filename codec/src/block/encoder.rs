//! Writes blocks.

use super::sequence::{Past, Queue};
use super::{BlockModel, LAMBDA};
use crate::Field;
use crate::coder::Writer;
use crate::row::{Given, OTHER, encode_others};
use crate::scratch::{Levels, descend};

/// Codes rows into blocks. It holds the symbols of the current block, about 16 bytes each.
pub struct BlockEncoder<'m> {
    model: &'m BlockModel,
    writer: Writer<'m>,
    levels: Levels,
    pasts: Vec<Past>,
}

impl<'m> BlockEncoder<'m> {
    pub(super) fn new(model: &'m BlockModel) -> Self {
        Self {
            model,
            writer: Writer::new(LAMBDA),
            levels: Levels::default(),
            pasts: model.sequences.iter().map(|_| Past::default()).collect(),
        }
    }

    /// Adds a row to the current block.
    pub fn push(&mut self, row: &[Field]) {
        let (BlockModel { rows, sequences }, writer) = (self.model, &mut self.writer);
        let (level, deeper) = descend(&mut self.levels.0);
        let shape = rows.layout.encode(row, level, writer);
        let listed = if shape.is_none() { row } else { &[] };
        let others = (listed.iter().zip(&level.columns))
            .filter_map(|(field, &column)| (column == OTHER).then_some(field));
        let names = others.clone().map(|field| field.0);
        encode_others(&rows.others[0].column, names, writer, deeper);

        let cells = &mut level.cells[..];
        for &index in shape.map_or(&level.order, |shape| &shape.order) {
            let index = usize::from(index);
            let (node, sequence) = (&rows.nodes[index], &sequences[index]);
            let text_of = |column: usize| {
                let field = row.get(cells[column].position.wrapping_sub(1));
                field.map_or(&[][..], |field| field.1)
            };
            let (text, past, mut age) = (text_of(index), &mut self.pasts[index], 0);
            if let Some(Queue { ages: Some(ages) }) = &sequence.queue {
                age = Queue::best_age(text, past.texts.iter().map(Vec::as_slice));
                ages.encode(0, age as u16, writer);
            }
            let given = || {
                let reference = node.links.reference.map(|column| text_of(column.into()));
                Given {
                    base: sequence.base(node, cells, past),
                    sources: [reference.unwrap_or_default(), &past.texts[age]],
                }
            };
            let context = sequence.context(node, cells, past);
            let (head, number) = node.column.encode(text, context, given, writer, deeper);
            (cells[index].head, cells[index].number) = (head, number);
            sequence.remember(&node.column, head, text, past);
        }
        let values = others.map(|field| field.1);
        encode_others(&rows.others[1].column, values, writer, deeper);
    }

    /// Appends the block to `out` and starts another. The caller must keep the block's exact
    /// length, which may be zero, and its number of rows.
    pub fn finish(&mut self, out: &mut Vec<u8>) {
        self.writer.finish(out);
        self.pasts.iter_mut().for_each(Past::clear);
    }
}
