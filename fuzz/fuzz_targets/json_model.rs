//! Text that is JSON, nearly JSON or not at all comes back under a JSON model, also under one
//! that was trained on it.
#![no_main]

mod codec_rows;

use codec_rows::harness::{self, Row};
use codec_rows::{assert_round_trip, model, splice, tables};

/// The place of the JSON table among the generated ones.
const EVENTS: usize = 2;
/// Training is slow, so only inputs with this seed ask for it.
const TRAIN: u8 = 0xA7;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [seed, text @ ..] = input else { return };
    let events = harness::generate(
        (*seed).into(),
        if *seed == TRAIN { 8 } else { 1 },
        tables::event,
    );
    let variants = events
        .into_iter()
        .zip(b'0'..)
        .flat_map(|(mut event, digit)| {
            text.split(|&byte| byte == 0xFE)
                .for_each(|edit| splice(&mut event[0].1, edit));
            let varied: Vec<u8> = text
                .iter()
                .map(|&byte| if byte == b'#' { digit } else { byte })
                .collect();
            let nested = [
                b"{\"id\": ",
                &[digit][..],
                b", \"tags\": [",
                &varied,
                b"], \"items\": ",
                &varied,
                b"}\n",
            ];
            [event, row!["" => varied], row!["" => nested.concat()]]
        });
    let rows: Vec<Row> = variants.collect();
    rows.iter()
        .for_each(|row| assert_round_trip(model(EVENTS), row));
    if *seed == TRAIN {
        let trained = harness::train(&rows[3..]);
        rows.iter().for_each(|row| assert_round_trip(&trained, row));
    }
});
