//! Blocks and the sequential models.

use blitzkv_codec::Sample;
use blitzkv_codec::block::{BlockDecoder, BlockModel, BlockOptions, Index, IndexWriter};
use fastrand::Rng;

use crate::harness::{Row, fields, generate};
use crate::{row, tables};

const ROW_BYTES_MAX: usize = 1 << 16;

fn train(rows: &[Row], block_rows: usize, sequential: bool) -> BlockModel {
    let mut sample = Sample::new();
    rows.iter().for_each(|row| sample.push(&fields(row)));
    let options = BlockOptions {
        block_rows: block_rows.try_into().unwrap(),
        sequential,
    };
    BlockModel::train(&sample, &options)
}

/// Checks that the rows come back through a reloaded model; returns their mean cost.
fn coded_bits(model: &BlockModel, rows: &[Row], block_rows: usize) -> f64 {
    let (mut encoder, mut index, mut bytes) = (model.encoder(), IndexWriter::default(), Vec::new());
    for block in rows.chunks(block_rows) {
        block.iter().for_each(|row| encoder.push(&fields(row)));
        encoder.finish(&mut bytes);
        index.push(&std::mem::take(&mut bytes));
    }
    index.finish(&mut bytes);

    let reloaded = BlockModel::from_bytes(&model.to_bytes()).unwrap();
    let mut decoder = BlockDecoder::new(ROW_BYTES_MAX);
    let blocks: Vec<&[u8]> = Index::new(&bytes).collect();
    assert_eq!(blocks.len(), rows.len().div_ceil(block_rows));
    // Backwards, since no block may need the one before.
    for (coded, block) in blocks.iter().zip(rows.chunks(block_rows)).rev() {
        let mut decoded = decoder.open(&reloaded, coded);
        for row in block {
            assert!(decoded.next_row().unwrap().iter().eq(fields(row)));
        }
    }
    8.0 * bytes.len() as f64 / rows.len() as f64
}

/// The first field's models, and the bits of a row in long blocks.
fn learned(mut make: impl FnMut(&mut Rng) -> Row) -> (String, f64) {
    let rows = generate(1, 4000, &mut make);
    let model = train(&rows, 1000, true);
    let bits = coded_bits(&model, &rows, 1000);
    (model.describe().remove(0).model, bits)
}

#[track_caller]
fn assert_learns(name: &str, bits_max: f64, make: impl FnMut(&mut Rng) -> Row) {
    let (model, bits) = learned(make);
    assert!(model.contains(name), "{model}");
    assert!(bits < bits_max, "{bits} bits with {model}");
}

#[test]
fn a_random_walk_costs_its_steps() {
    let mut cents = 1_000_000;
    assert_learns("series", 5.3, |random| {
        cents += random.i32(-16..16);
        row!["price" => format!("{}.{:02}", cents / 100, cents % 100)]
    });
}

#[test]
fn a_smooth_wave_is_extrapolated() {
    let mut step = 0.0f64;
    assert_learns("series(order 4)", 6.0, |_| {
        step += 0.05;
        row!["level" => format!("{:.0}", 1e6 * step.sin())]
    });
}

#[test]
fn series_that_take_turns_are_told_apart() {
    let (mut levels, mut turn) = ([0, 5_000_000, 900_000], 0);
    assert_learns("lag 3", 4.5, |random| {
        turn = (turn + 1) % 3;
        levels[turn] += random.i32(0..16);
        row!["level" => levels[turn].to_string()]
    });
}

#[test]
fn a_gap_does_not_break_a_series() {
    let mut level = 0;
    assert_learns("series", 4.5, |random| {
        level += random.i32(100..108);
        row!["level" => if random.u8(..10) == 0 { "NA".into() } else { level.to_string() }]
    });
}

#[test]
fn a_state_costs_its_transitions() {
    let mut state = 0;
    assert_learns("markov chain", 1.2, |random| {
        state = (state * 2 + random.usize(..2)) % 32;
        row!["state" => format!("{}{}", tables::word(state), "x".repeat(state))]
    });
}

#[test]
fn a_prefix_is_taken_from_any_recent_value() {
    let mut folders = [(); 3].map(|()| Vec::new());
    assert_learns("prefix queue(4)", 80.0, |random| {
        let folder = &mut folders[random.usize(..3)];
        if folder.is_empty() || random.u8(..20) == 0 {
            *folder = tables::characters(random, b"abcdefghijklmnop", 40);
        }
        let file = tables::characters(random, b"abcdefghijklmnop", 4);
        row!["path" => [&folder[..], &file].concat()]
    });
}

#[test]
fn independent_rows_get_no_sequential_model() {
    let rows = generate(1, 4000, |random| {
        row![
            "number" => random.u32(..100_000).to_string(),
            "word" => tables::word(tables::skewed(random, 50)),
            "text" => tables::characters(random, b"abcdefghijklmnop", 12),
        ]
    });
    for field in train(&rows, 1000, true).describe() {
        let names = ["series", "markov chain", "prefix queue"];
        assert!(
            !names.iter().any(|name| field.model.contains(name)),
            "{field:?}"
        );
    }
}

#[test]
fn a_column_that_others_determine_is_not_left_to_its_past() {
    let (mut a, mut b) = (0, 0);
    let rows = generate(1, 8000, |random| {
        (a, b) = ((a + random.u32(..8)) % 20, (b + random.u32(..8)) % 20);
        let drifting = 1000 * (a + b) + Rng::with_seed((a * 20 + b).into()).u32(..1000);
        row!["a" => a.to_string(), "b" => b.to_string(), "c" => drifting.to_string()]
    });
    let bits = coded_bits(&train(&rows, 1000, true), &rows, 1000);
    assert!(bits < 9.5, "{bits}");
}

/// Rows with every sequential model, in which each field is sometimes missing or strange.
fn series(seed: u64, count: usize, strange_one_in: u32) -> Vec<Row> {
    let (mut level, mut speed, mut state, mut folder) = (0i64, 0, 0, String::new());
    let extremes = [i64::MAX, i64::MIN + 1, 0].map(|number| number.to_string());
    generate(seed, count, |random| {
        speed += random.i64(-3..=3);
        level += speed;
        state = (state + usize::from(random.u8(..8) == 0)) % 5;
        if random.u8(..5) == 0 {
            folder = tables::sentence(random, 3);
        }
        let mut row = row![
            "level" => level.to_string(),
            "state" => tables::word(state),
            "path" => format!("{folder}{}", tables::word(random.usize(..))),
        ];
        if random.u32(..strange_one_in) == 0 {
            let field = random.usize(..3);
            match random.u8(..4) {
                0 => drop(row.remove(field)),
                1 => row.push(row[field].clone()),
                2 => row[field].1 = vec![random.u8(..); random.usize(..4)],
                _ => row[field].1 = extremes[random.usize(..3)].clone().into(),
            }
        }
        row
    })
}

#[test]
fn any_rows_come_back_from_blocks_of_any_length() {
    for (trained_rows, strange_one_in) in [(1, 1000), (2, 1000), (64, 1000), (64, 3)] {
        let model = train(&series(1, 1500, strange_one_in), trained_rows, true);
        for block_rows in [1, 3, 500] {
            coded_bits(&model, &series(2, 500, 2), block_rows);
        }
    }
    for table in tables::ALL {
        let model = train(&generate(1, 200, table), 16, true);
        coded_bits(&model, &generate(2, 40, table), 16);
        coded_bits(&model, &series(3, 40, 2), 16);
    }
    coded_bits(&train(&[], 8, true), &[row![], row!["a" => "1"], row![]], 8);
}

#[test]
fn longer_blocks_and_sequential_models_each_save() {
    let rows = series(1, 3000, 1000);
    let [single, plain, short, long] = [(1, true), (128, false), (4, true), (128, true)]
        .map(|(length, sequential)| coded_bits(&train(&rows, length, sequential), &rows, length));
    assert!(
        plain < single - 8.0 && long < short,
        "{single} {plain} {short} {long}"
    );
    assert!(long * 1.38 < plain, "{long} against {plain}");
}

#[test]
fn damaged_blocks_and_indexes_are_read_in_bounded_work() {
    let model = train(&series(1, 1500, 1000), 64, true);
    let (mut random, mut decoder) = (Rng::with_seed(1), BlockDecoder::new(1000));
    for _ in 0..2000 {
        let bytes: Vec<u8> = (0..random.usize(..60)).map(|_| random.u8(..)).collect();
        assert!(Index::new(&bytes).map(<[u8]>::len).sum::<usize>() <= bytes.len());
        let mut rows = decoder.open(&model, &bytes);
        for _ in 0..20 {
            let Ok(row) = rows.next_row() else { break };
            assert!(row.memory_bytes() < 1 << 20);
        }
    }
}
