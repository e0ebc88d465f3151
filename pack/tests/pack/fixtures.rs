//! Archives of format version 1, which every later release must open. Never make them again.

use blitzpack::inspect;

use crate::{get, unpack, utf16};

const TABLE: &str = include_str!("../fixtures/readings.csv");
/// Of the table in UTF-16, in blocks of 64 rows.
const TABLE_ARCHIVE: &[u8] = include_bytes!("../fixtures/readings-v1.csv.bzp");
const LINES: &[u8] = include_bytes!("../fixtures/readings.jsonl");
const LINES_ARCHIVE: &[u8] = include_bytes!("../fixtures/readings-v1.jsonl.bzp");

#[test]
fn version_1_archives_unpack() {
    assert!(unpack(TABLE_ARCHIVE).unwrap() == utf16(TABLE, u16::to_le_bytes));
    assert!(unpack(LINES_ARCHIVE).unwrap() == LINES);
}

#[test]
fn every_row_of_a_version_1_archive_can_be_read() {
    let rows = TABLE.trim_start_matches('\u{FEFF}').split_inclusive("\r\n");
    for (row, number) in rows.zip(1..) {
        assert_eq!(get(TABLE_ARCHIVE, number..=number).unwrap(), row.as_bytes());
    }
}

#[test]
fn the_archives_hold_every_sequential_model() {
    let [table, lines] = [TABLE_ARCHIVE, LINES_ARCHIVE].map(|archive| inspect(archive).unwrap());
    assert_eq!((table.version, lines.version), (1, 1));
    let columns = [table.columns, lines.columns].concat();
    for name in ["series(order 4)", "markov chain", "prefix queue(4)"] {
        let is_used = columns.iter().any(|column| column.model.contains(name));
        assert!(is_used, "{name}");
    }
}
