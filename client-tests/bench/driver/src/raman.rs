//! Raman and Swart's method for single rows: a dictionary of each column's values, with a Huffman
//! code for it. It must see the whole table first, and cannot code a value that came later.

use std::collections::HashMap;
use std::convert::Infallible;

use blitzkv_codec::Field;
use constriction::symbol::huffman::{DecoderHuffmanTree, EncoderHuffmanTree};
use constriction::symbol::{DecoderCodebook, EncoderCodebook};

/// A codeword, its first bit lowest, and its length.
type Codeword = (u64, u32);

struct Column<'a> {
    /// In rising order.
    values: Vec<&'a [u8]>,
    codewords: HashMap<&'a [u8], Codeword>,
    tree: DecoderHuffmanTree,
}

pub struct Raman<'a>(Vec<Column<'a>>);

impl<'a> Raman<'a> {
    /// All `rows` have the same fields.
    pub fn train(rows: &[Vec<Field<'a>>]) -> Self {
        let column = |column: usize| {
            let mut values: Vec<_> = rows.iter().map(|row| row[column].1).collect();
            values.sort_unstable();
            let counts: Vec<usize> = values.chunk_by(|a, b| a == b).map(<[_]>::len).collect();
            values.dedup();
            let tree = EncoderHuffmanTree::from_probabilities::<usize, _>(&counts);
            let codeword = |symbol: usize| {
                let (mut bits, mut length) = (0, 0);
                let prepend = |bit| {
                    (bits, length) = (bits << 1 | u64::from(bit), length + 1);
                    Ok::<_, Infallible>(())
                };
                tree.encode_symbol_suffix(symbol, prepend)
                    .expect("a known symbol");
                (bits, length)
            };
            Column {
                codewords: values
                    .iter()
                    .copied()
                    .zip((0..counts.len()).map(codeword))
                    .collect(),
                tree: DecoderHuffmanTree::from_probabilities::<usize, _>(&counts),
                values,
            }
        };
        Self((0..rows.first().map_or(0, Vec::len)).map(column).collect())
    }

    /// Each column's values and the lengths of their codewords, compressed as BlitzKV's models are.
    pub fn serialized_bytes(&self) -> usize {
        let mut text = Vec::new();
        for Column {
            values, codewords, ..
        } in &self.0
        {
            text.extend(values.join(&b'\n'));
            text.extend(values.iter().map(|value| codewords[value].1 as u8));
        }
        let mut packed = Vec::with_capacity(zstd_safe::compress_bound(text.len()));
        zstd_safe::compress(&mut packed, &text, 3).expect("there is room")
    }

    pub fn encode(&self, row: &[Field], code: &mut Vec<u8>) {
        let (mut pending, mut count) = (0u64, 0);
        code.clear();
        for (column, (_, value)) in self.0.iter().zip(row) {
            let (bits, length) = column.codewords[value];
            (pending, count) = (pending | bits << count, count + length);
            code.extend_from_slice(&pending.to_le_bytes()[..count as usize / 8]);
            (pending, count) = (pending >> (count / 8 * 8), count % 8);
        }
        code.extend((count > 0).then_some(pending as u8));
    }

    /// Replaces `values` with the row's, which stay in the dictionaries.
    pub fn decode(&self, code: &[u8], values: &mut Vec<&'a [u8]>) {
        let bit = |at: usize| Ok::<_, Infallible>(code[at / 8] >> (at % 8) & 1 == 1);
        let mut bits = (0..8 * code.len()).map(bit);
        values.clear();
        values.extend(self.0.iter().map(|column| {
            column.values[column.tree.decode_symbol(&mut bits).expect("its own code")]
        }));
    }
}
