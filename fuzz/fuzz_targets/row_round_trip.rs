//! Any row comes back under any trained model, and any bytes decode without a panic.
#![no_main]

mod codec_rows;

use codec_rows::harness::{self, Row};
use codec_rows::{SCRATCH, assert_round_trip, model, splice, tables};

/// Training is slow, so only inputs with this seed ask for it.
const TRAIN: u8 = 0xA7;

fn edit(row: &mut Row, edits: &[u8]) {
    for edit in edits.split(|&byte| byte == 0xFE) {
        let ([kind, field, edit @ ..], 1..) = (edit, row.len()) else {
            continue;
        };
        let field = usize::from(*field) % row.len();
        match kind % 8 {
            0 => _ = row.remove(field),
            1 => row.swap(0, field),
            2 => row.push(row[field].clone()),
            3 => splice(&mut row[field].0, edit),
            _ => splice(&mut row[field].1, edit),
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [table, seed, edits @ ..] = input else {
        return;
    };
    let table = usize::from(*table) % tables::ALL.len();
    let mut rows = harness::generate(
        (*seed).into(),
        if *seed == TRAIN { 24 } else { 1 },
        tables::ALL[table],
    );
    let scripts = edits.split(|&byte| byte == 0xFD).cycle();
    rows.iter_mut()
        .zip(scripts)
        .for_each(|(row, edits)| edit(row, edits));
    assert_round_trip(model(table), &rows[0]);
    if *seed == TRAIN {
        let trained = harness::train(&rows[2..]);
        rows.iter().for_each(|row| assert_round_trip(&trained, row));
    }
    SCRATCH.with_borrow_mut(|(_, decoded)| _ = model(table).decode(edits, decoded));
});
