//! Whatever a model was trained on, any row comes back byte for byte.

use blitzkv_codec::{Encoder, Preference, RowBuffer, TrainOptions};
use fastrand::Rng;

use crate::harness::{Row, coded_bytes, encode, fields, generate, train, train_with};
use crate::{row, tables};

const AWKWARD: &[&[u8]] = &[
    b"",
    b"0",
    b"-0",
    b"007",
    b"-007",
    b"1.10",
    b"1.",
    b".5",
    b"-.5",
    b"-0.00",
    b"+1",
    b"1e5",
    b"1.5E+08",
    b" 1",
    b"1 ",
    b"-",
    b"NA",
    b"9223372036854775807",
    b"9223372036854775808",
    b"-9223372036854775807",
    b"-9223372036854775808",
    b"18446744073709551616",
    b"1234567890123456789012345678901234567890",
    b"0.1234567890123456789012",
    b"92233720368547758.07",
    b"0000-01-01 00:00:00",
    b"9999-12-31 23:59:59",
    b"2023-02-29 00:00:00",
    b"2024-02-29 12:00:00",
    b"2024-13-01 00:00:00",
    b"2024-06-30 23:59:60",
    b"2024-01-01T00:00:00",
    b"2024-01-01 00:00:00.5",
    b"1900-02-29",
    b"2000-02-29",
    b"\0",
    b"\0\0\0\0\0\0\0",
    b"\0\0\0\0\0\0\0\0",
    b"\xFF\xFE\xC3",
    b"\x20\x80\x00",
    b"\x20\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x01",
    b"\x20\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x7F",
    b"\x29\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x7F",
    b"\x29\0\0\0\0\0\0\0\x80",
    b"\x12\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x01",
    b"\"",
    b"\"\"",
    b"{}",
    b"[]",
    b"[,]",
    b"[1,]",
    b"[1}",
    b"{\"id\":}",
    b"{\"id\": 1,}",
    b"{\"id\": \"\\",
    b" { \"id\" :\t1.0 , \"id\":2 } ",
    b"{\"id\": 1, \"tags\": [ \"a\" ,[[]],{}], \"items\": [3, {\"sku\": [1]}]}\n",
    b"{\"id\": 1} x",
];

pub fn damage_text(random: &mut Rng, text: &mut Vec<u8>) {
    let at = random.usize(..=text.len());
    match random.u8(..6) {
        0 => text.truncate(at),
        1 => text.insert(at, random.u8(..)),
        2 => text.insert(at, b"0-.,\" []{}9"[random.usize(..11)]),
        3 if at < text.len() => _ = text.remove(at),
        4 if at < text.len() => text[at] ^= 1 << random.u8(..8),
        _ => *text = AWKWARD[random.usize(..AWKWARD.len())].to_vec(),
    }
}

/// Changes a row as an application might, or as none would.
pub fn mutate(random: &mut Rng, mut row: Row) -> Row {
    for _ in 0..random.usize(1..4) {
        if row.is_empty() {
            break;
        }
        let (a, b) = (random.usize(..row.len()), random.usize(..row.len()));
        match random.u8(..10) {
            0 => _ = row.remove(a),
            1 => row.swap(a, b),
            2 => row.insert(a, row[b].clone()),
            3 => row[a].1 = row[b].1.clone(),
            4 => damage_text(random, &mut row[a].0),
            _ => damage_text(random, &mut row[a].1),
        }
    }
    row
}

#[test]
fn awkward_values_come_back_in_every_column() {
    for table in tables::ALL {
        let rows = generate(1, 1000, table);
        let replace = |(field, value): (usize, &&[u8])| {
            let mut row = rows[0].clone();
            row[field].1 = value.to_vec();
            row
        };
        let awkward: Vec<Row> = (0..rows[0].len())
            .flat_map(|field| AWKWARD.iter().map(move |value| (field, value)))
            .map(replace)
            .collect();
        coded_bytes(&train(&rows), &awkward);
    }
}

#[test]
fn changed_and_foreign_rows_come_back() {
    for (seed, table) in (0..).zip(tables::ALL) {
        let model = train(&generate(seed, 1000, table));
        let rows = generate(seed + 100, 2000, |random| {
            let source = if random.u8(..8) == 0 {
                tables::ALL[random.usize(..tables::ALL.len())]
            } else {
                table
            };
            let row = source(random);
            mutate(random, row)
        });
        coded_bytes(&model, &rows);
    }
}

#[test]
fn any_sample_gives_a_working_model() {
    for seed in 0..120 {
        let mut random = Rng::with_seed(seed);
        let sources = [(); 2].map(|()| tables::ALL[random.usize(..tables::ALL.len())]);
        let (mutated, foreign) = (random.f64().powi(2), random.f64().powi(4));
        let rows = generate(seed, 20 + tables::skewed(&mut random, 400), |random| {
            let row = sources[usize::from(random.f64() < foreign)](random);
            if random.f64() < mutated {
                mutate(random, row)
            } else {
                row
            }
        });
        let options = TrainOptions {
            learn_structure: seed % 4 != 0,
            population_rows: [0, 1, 1 << 16, u64::MAX][random.usize(..4)],
            prefer: [Preference::Memory, Preference::Speed][seed as usize % 2],
        };
        println!("seed {seed}");
        coded_bytes(&train_with(&rows[20..], &options), &rows);
    }
}

#[test]
fn a_sample_of_only_awkward_values_gives_a_working_model() {
    for seed in 0..60 {
        let start = Rng::with_seed(seed).usize(..AWKWARD.len() - 6);
        let rows = generate(seed, 200, |random| {
            (0..3)
                .flat_map(|name| row![[name] => AWKWARD[start + random.usize(..6)]])
                .collect()
        });
        coded_bytes(&train(&rows), &rows);
    }
}

#[test]
fn numbers_come_back_when_their_differences_overflow() {
    let near = |random: &mut Rng| {
        let base = random.i64(-i64::MAX..i64::MAX - 1000) / 10 * 10;
        row!["a" => base.to_string(), "b" => (base + 10 * random.i64(..100).rem_euclid(100)).to_string()]
    };
    let model = train(&generate(1, 1000, near));
    assert!(
        model
            .describe()
            .iter()
            .any(|field| field.model.starts_with("difference"))
    );
    let ends = [
        i64::MIN,
        i64::MIN + 1,
        i64::MIN + 8,
        -1,
        0,
        i64::MAX - 7,
        i64::MAX,
    ];
    let rows: Vec<Row> = ends
        .iter()
        .flat_map(|a| ends.map(|b| row!["a" => a.to_string(), "b" => b.to_string()]))
        .collect();
    coded_bytes(&model, &rows);
}

#[test]
fn huge_rows_come_back() {
    let mut random = Rng::with_seed(1);
    let noise: Vec<u8> = (0..1 << 20).map(|_| random.u8(..)).collect();
    let many = format!("{{\"id\": 1, \"tags\": [{}0]}}", "\"\", ".repeat(200_000));
    let deep = [
        "{\"a\":".repeat(100_000),
        "[".repeat(100_000),
        "]".repeat(100_000),
        "}".repeat(100_000),
    ]
    .concat();
    let wide: Row = (0..100_000)
        .flat_map(|field| row![(field % 50_000).to_string() => ""])
        .collect();
    let rows = [
        row!["data" => noise],
        row!["" => noise],
        row!["" => many],
        row!["" => deep],
        wide,
    ];
    for table in [tables::customer, tables::event, tables::page] {
        coded_bytes(&train(&generate(1, 300, table)), &rows);
    }
}

#[test]
fn a_row_that_shrinks_to_almost_nothing_still_decodes() {
    let rows = generate(
        1,
        50,
        |random| row!["" => "x".repeat(random.usize(5000..50_000))],
    );
    let bytes = coded_bytes(&train(&rows), &[row!["" => "x".repeat(40 << 20)]]);
    assert!(bytes < 200_000.0);
}

#[test]
fn a_column_may_have_more_values_than_there_are_words() {
    let rows: Vec<Row> = (0..140_000).map(|number| row!["name" => [b'k', (number / 2) as u8, (number >> 9) as u8, (number >> 17) as u8, b'!']]).collect();
    let model = train_with(
        &rows,
        &TrainOptions {
            population_rows: u64::MAX,
            ..Default::default()
        },
    );
    assert!(coded_bytes(&model, &rows) < 4.0);
}

#[test]
fn a_row_of_constants_takes_no_bytes() {
    let rows = vec![row!["kind" => "user", "version" => "3", "empty" => ""]; 100];
    assert_eq!(encode(&train(&rows), &rows[0]), []);
}

#[test]
fn scratch_space_stops_growing_and_serves_any_model() {
    let sets = tables::ALL.map(|table| generate(1, 200, table));
    let models = sets.each_ref().map(|rows| train(rows));
    let (mut encoder, mut decoded, mut coded) =
        (Encoder::default(), RowBuffer::default(), Vec::new());
    let [first, second] = [(); 2].map(|()| {
        for number in 0..200 {
            for (model, rows) in models.iter().zip(&sets) {
                coded.clear();
                model.encode(&fields(&rows[number]), &mut encoder, &mut coded);
                model.decode(&coded, &mut decoded).unwrap();
                assert_eq!(decoded.iter().collect::<Vec<_>>(), fields(&rows[number]));
            }
        }
        (encoder.memory_bytes(), decoded.memory_bytes())
    });
    assert_eq!(first, second);
    assert!(first.0 > 0 && first.1 > 0);
}

#[test]
fn models_are_shared_and_scratch_is_sent_between_threads() {
    let rows = generate(1, 100, tables::page);
    let (model, mut encoder, mut decoded, mut coded) = (
        train(&rows),
        Encoder::default(),
        RowBuffer::default(),
        Vec::new(),
    );
    std::thread::scope(|scope| {
        scope
            .spawn(|| model.encode(&fields(&rows[0]), &mut encoder, &mut coded))
            .join()
    })
    .unwrap();
    std::thread::scope(|scope| scope.spawn(|| model.decode(&coded, &mut decoded)).join())
        .unwrap()
        .unwrap();
    assert_eq!(decoded.field(0), fields(&rows[0])[0]);
}
