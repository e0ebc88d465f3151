//! Reads blocks.

use super::sequence::{Past, Queue};
use super::{BlockModel, LAMBDA};
use crate::coder::Reader;
use crate::model::CHARGE_PER_BYTE;
use crate::row::{Given, decode_others};
use crate::scratch::descend;
use crate::{Error, RowBuffer};

/// Scratch space for decoding the blocks of any model. It allocates only while it grows.
pub struct BlockDecoder {
    row: RowBuffer,
    pasts: Vec<Past>,
    allowance: usize,
}

impl BlockDecoder {
    /// Decodes rows whose names and values, with one more byte for each field, come to at most
    /// `row_bytes_max`. The limit bounds the time and memory that damaged bytes can take.
    pub fn new(row_bytes_max: usize) -> Self {
        Self {
            row: RowBuffer::default(),
            pasts: Vec::new(),
            allowance: row_bytes_max.saturating_mul(CHARGE_PER_BYTE),
        }
    }

    /// Starts on the block `coded`.
    pub fn open<'a>(&'a mut self, model: &'a BlockModel, coded: &'a [u8]) -> BlockRows<'a> {
        self.pasts.resize_with(model.sequences.len(), Past::default);
        self.pasts.iter_mut().for_each(Past::clear);
        BlockRows {
            decoder: self,
            model,
            reader: Reader::new(coded, LAMBDA),
        }
    }
}

/// The rows of one block, in order.
pub struct BlockRows<'a> {
    decoder: &'a mut BlockDecoder,
    model: &'a BlockModel,
    reader: Reader<'a>,
}

impl BlockRows<'_> {
    /// Decodes the next row. A block has no checksum and does not mark its end: bytes that the
    /// model did not write, or reading on after the last row, give an error or some other row.
    pub fn next_row(&mut self) -> Result<&RowBuffer, Error> {
        let (BlockModel { rows, sequences }, reader) = (self.model, &mut self.reader);
        let row = &mut self.decoder.row;
        row.reset(self.decoder.allowance);
        let (out, (level, deeper)) = (&mut row.text, descend(&mut row.levels.0));
        let shape = rows.decode_layout(reader, out, level, deeper)?;

        let cells = &mut level.cells[..];
        for &index in shape.map_or(&level.order, |shape| &shape.order) {
            let index = usize::from(index);
            let (node, sequence) = (&rows.nodes[index], &sequences[index]);
            let (past, start) = (&mut self.decoder.pasts[index], out.end());
            if let Some(Queue { ages }) = &sequence.queue {
                let age = ages.as_ref().map_or(0, |ages| ages.decode(0, reader));
                out.push(&past.texts[usize::from(age)]);
            }
            let recent = out.since(start);
            let given = || {
                let reference =
                    (node.links.reference).map(|column| cells[usize::from(column)].text);
                Given {
                    base: sequence.base(node, cells, past),
                    sources: [reference.unwrap_or_default(), recent],
                }
            };
            let context = sequence.context(node, cells, past);
            let cell = (node.column).decode(context, given, true, reader, out, deeper)?;
            cells[index] = cell;
            sequence.remember(&node.column, cell.head, out.get(cell.text), past);
        }
        let values = level.spans.iter_mut().map(|field| &mut field.1);
        decode_others(&rows.others[1].column, values, reader, out, deeper)?;
        let columns = shape.map_or(&level.columns, |shape| &shape.columns);
        rows.list_fields(columns, level, out, &mut row.fields);
        Ok(row)
    }
}
