//! Rows that are read side by side, with vectors and without, and the long values that gain from it.

use blitzkv_codec::{Encoder, Model, Preference, RowBuffer, TrainOptions};
use fastrand::Rng;

use crate::harness::{Row, coded_bytes, encode, fields, generate, stored, train, train_with};
use crate::round_trip::damage_text;
use crate::row;
use crate::short_cuts::{cases, read_ahead};
use crate::tables::{characters, skewed, timestamp, word};

/// Numbers of every length and sign, in several forms, and members that some lack.
fn order(random: &mut Rng) -> String {
    let (region, size) = (skewed(random, 30), random.i64(..) >> random.u32(..64));
    let note = match random.u8(..4) {
        0 => format!(
            r#","note":"{} [{}\"""#,
            word(random.usize(..50)),
            word(random.usize(..900))
        ),
        _ => String::new(),
    };
    format!(
        r#"{{"region":"{}","office":"{}","balance":{size},"price":{},"placed":"{}"{note}}}"#,
        word(region),
        word(region * 3 + random.usize(..2)),
        f64::from(random.i32(-900..90_000)) / 100.0,
        timestamp(2020, random.u32(..8000) * 3600),
    )
}

fn page(random: &mut Rng) -> Row {
    let orders: Vec<_> = (0..random.usize(..50)).map(|_| order(random)).collect();
    row!["" => format!(r#"{{"count":{},"results":[{}]}}"#, orders.len(), orders.join(","))]
}

/// Strings of two kinds.
fn string(random: &mut Rng) -> Row {
    let token = String::from_utf8(characters(random, b"0123456789abcdef", 16)).unwrap();
    let session = format!(
        r#"session|s:16:"{token}";visits|i:{};theme|i:{};"#,
        random.u16(..),
        random.u8(..3)
    );
    row!["" => if random.u8(..3) == 0 { session } else { order(random) }]
}

fn pages(prefer: Preference) -> Model {
    let options = TrainOptions {
        population_rows: 100_000,
        prefer,
        ..Default::default()
    };
    train_with(&generate(1, 200, page), &options)
}

fn describe(model: &Model) -> String {
    model
        .describe()
        .into_iter()
        .map(|field| field.model)
        .collect()
}

#[test]
fn vectors_and_the_portable_code_read_the_same_rows_and_make_the_same_edits() {
    let (mut random, mut encoder) = (Rng::with_seed(1), Encoder::default());
    let strings = (train(&generate(1, 3000, string)), generate(2, 800, string));
    let pages = (pages(Preference::Memory), generate(2, 100, page));
    for (model, rows) in cases(&mut random).into_iter().chain([strings, pages]) {
        for group in rows.chunks(29).flat_map(|rows| rows.chunks(16)) {
            let codes: Vec<_> = group.iter().map(|row| encode(&model, row)).collect();
            let edits = [RowBuffer::default(), RowBuffer::portable()].map(|mut buffer| {
                read_ahead(&model, &codes, &mut buffer);
                let mut edited = Vec::new();
                for (code, row) in codes.iter().zip(group) {
                    let value = model.decode_value(code, &mut buffer).ok();
                    assert_eq!(value, (row.len() == 1).then(|| &row[0].1[..]));
                    model.decode(code, &mut buffer).unwrap();
                    assert_eq!(buffer.iter().collect::<Vec<_>>(), fields(row));
                    let change = &fields(&group[0])[..group[0].len().min(1)];
                    model.edit(code, change, &mut buffer, &mut encoder, &mut edited);
                }
                edited
            });
            assert_eq!(edits[0], edits[1]);
        }
    }
}

#[test]
fn a_decoded_row_outlives_the_rows_that_were_read_with_it() {
    let rows = generate(1, 300, string);
    let (model, mut buffer) = (train(&rows), RowBuffer::default());
    let codes: Vec<_> = rows.iter().map(|row| encode(&model, row)).collect();
    read_ahead(&model, &codes[..16], &mut buffer);
    model.decode(&codes[3], &mut buffer).unwrap();
    for others in codes[16..64].chunks(16) {
        read_ahead(&model, others, &mut buffer);
        assert_eq!(buffer.iter().collect::<Vec<_>>(), fields(&rows[3]));
    }
}

#[test]
fn preferring_speed_gives_long_values_to_the_general_compressor_and_leaves_short_ones() {
    let (small, fast) = (pages(Preference::Memory), pages(Preference::Speed));
    assert!(describe(&small).contains("dealt array of") && !describe(&small).contains("zstd"));
    assert!(describe(&fast).contains("zstd") && !describe(&fast).contains("array"));
    let rows = generate(2, 100, page);
    let raw = rows.iter().map(|row| row[0].1.len()).sum::<usize>() as f64 / 100.0;
    let (small, fast) = (coded_bytes(&small, &rows), coded_bytes(&fast, &rows));
    assert!(small < fast && fast < raw / 3.0, "{small} {fast} {raw}");

    let rows = generate(1, 1000, string);
    let [small, fast] = [Preference::Memory, Preference::Speed].map(|prefer| {
        train_with(
            &rows,
            &TrainOptions {
                prefer,
                ..Default::default()
            },
        )
        .to_bytes()
    });
    assert_eq!(small, fast);
}

#[test]
fn damaged_strings_and_pages_are_read_safely() {
    let (mut random, mut refused) = (Rng::with_seed(2), 0);
    let strings = (train(&generate(1, 3000, string)), generate(2, 1600, string));
    for (sound, rows) in [strings, (pages(Preference::Memory), generate(2, 800, page))] {
        let bytes = stored(&sound);
        for group in rows.chunks(16) {
            let mut bytes = bytes.clone();
            let at = random.usize(6..bytes.len());
            bytes[at] = random.u8(..);
            let damaged = Model::from_bytes(&bytes);
            let model = damaged.as_ref().unwrap_or(&sound);
            let mut codes: Vec<_> = group.iter().map(|row| encode(&sound, row)).collect();
            codes
                .iter_mut()
                .for_each(|code| damage_text(&mut random, code));
            for mut buffer in [RowBuffer::default(), RowBuffer::portable()] {
                read_ahead(model, &codes, &mut buffer);
                refused += codes
                    .iter()
                    .filter(|code| model.decode(code, &mut buffer).is_err())
                    .count();
                assert!(buffer.memory_bytes() < 64 << 20);
            }
        }
    }
    assert!(refused > 0);
}
