//! Models and rows written by earlier releases stay readable.

use blitzkv_codec::{Model, RowBuffer};

use crate::harness::{Row, coded_bytes, fields};

/// Serialized models, each with rows and their coded bytes.
type Fixture = Vec<(Vec<u8>, Vec<(Row, Vec<u8>)>)>;

/// Never regenerate these files. A new kind of model adds a file of its own.
const VERSION_1: &[u8] = include_bytes!("fixtures/version-1.bin.zst");

/// The kinds for serializers' output: marks, grammars, widths, tuples, lengths, mixtures, binary
/// notations, and a dictionary of plain text.
const SERIALIZED: &[u8] = include_bytes!("fixtures/version-1-serialized.bin.zst");

/// The kinds for long values: a dealt array, and the quick general compressor.
const LONG: &[u8] = include_bytes!("fixtures/version-1-long.bin.zst");

#[test]
fn long_values_of_version_1_decode() {
    assert_decodes(LONG, 2);
}

#[test]
fn rows_of_version_1_decode() {
    assert_decodes(VERSION_1, 10);
}

#[test]
fn serialized_values_of_version_1_decode() {
    assert_decodes(SERIALIZED, 5);
}

fn assert_decodes(file: &[u8], models: usize) {
    let mut bytes = Vec::with_capacity(4 << 20);
    zstd_safe::decompress(&mut bytes, file).unwrap();
    let (fixture, _): (Fixture, _) =
        bincode::serde::decode_from_slice(&bytes, bincode::config::standard()).unwrap();
    assert_eq!(fixture.len(), models);
    let mut decoded = RowBuffer::default();
    for (model, rows) in fixture {
        let model = Model::from_bytes(&model).unwrap();
        for (row, coded) in &rows {
            model.decode(coded, &mut decoded).unwrap();
            assert_eq!(decoded.iter().collect::<Vec<_>>(), fields(row));
        }
        coded_bytes(
            &model,
            &rows.into_iter().map(|row| row.0).collect::<Vec<_>>(),
        );
    }
}
