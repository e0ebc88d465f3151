//! Models and rows written by earlier releases stay readable.

use blitzkv_codec::{Model, RowBuffer};

use crate::harness::{Row, coded_bytes, fields};

/// Serialized models, each with rows and their coded bytes.
type Fixture = Vec<(Vec<u8>, Vec<(Row, Vec<u8>)>)>;

/// Never regenerate this file. A new kind of model adds a file of its own.
const VERSION_1: &[u8] = include_bytes!("fixtures/version-1.bin.zst");

#[test]
fn rows_of_version_1_decode() {
    let mut bytes = Vec::with_capacity(4 << 20);
    zstd_safe::decompress(&mut bytes, VERSION_1).unwrap();
    let (fixture, _): (Fixture, _) =
        bincode::serde::decode_from_slice(&bytes, bincode::config::standard()).unwrap();
    assert_eq!(fixture.len(), 10);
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
