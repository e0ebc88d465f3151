//! Reading ahead and editing give exactly what decoding and encoding give.

use blitzkv_codec::{Encoder, Field, Model, RowBuffer};
use fastrand::Rng;

use crate::harness::{Row, encode, fields, generate, stored, train};
use crate::round_trip::{damage_text, mutate};
use crate::row;
use crate::tables::{self, skewed, timestamp, word};

/// Every kind of link between columns, and fields that some rows lack.
fn linked(random: &mut Rng) -> Row {
    let (region, start) = (skewed(random, 40), random.u32(..30_000_000));
    let login = String::from_utf8(tables::characters(random, b"abcdefgh", 8)).unwrap();
    let mut row = row![
        "region" => word(region),
        "office" => word(region * 3 + random.usize(..2)),
        "start" => start.to_string(),
        "end" => (start + random.u32(..200)).to_string(),
        "paid" => (start + random.u32(..3000)).to_string(),
        "hour" => timestamp(2020, start / 3600 * 3600),
        "price" => format!("{}.{}", region + random.usize(..9), random.u8(..20)),
        "login" => login,
        "email" => format!("{login}@example.com"),
    ];
    if random.u8(..4) == 0 {
        row.remove([0, 2, 7][random.usize(..3)]);
    }
    row
}

/// More columns than a set of them has bits.
fn wide(random: &mut Rng) -> Row {
    let mut last = 0;
    let mut field = |number: usize| {
        last = if random.u8(..8) == 0 {
            random.usize(..6)
        } else {
            last
        };
        (format!("c{number}").into(), word(last + number % 3).into())
    };
    (0..100).map(&mut field).collect()
}

/// Each model with rows that it has not seen, some of them disturbed.
pub fn cases(random: &mut Rng) -> Vec<(Model, Vec<Row>)> {
    let tables = tables::ALL
        .into_iter()
        .chain([linked, wide] as [fn(&mut Rng) -> Row; 2]);
    let case = |table| {
        let disturb = |row| {
            if random.u8(..6) == 0 {
                mutate(random, row)
            } else {
                row
            }
        };
        (
            train(&generate(1, 1500, table)),
            generate(2, 480, table).into_iter().map(disturb).collect(),
        )
    };
    tables.map(case).collect()
}

pub fn read_ahead(model: &Model, codes: &[Vec<u8>], buffer: &mut RowBuffer) {
    buffer.forget_ahead();
    model.read_ahead(codes.iter().map(|code| (&code[..], None)), buffer);
}

#[test]
fn rows_that_were_read_ahead_come_back_in_any_order() {
    let (mut random, mut buffer) = (Rng::with_seed(1), RowBuffer::default());
    for (model, rows) in cases(&mut random) {
        for group in rows
            .chunks(20)
            .map(|group| &group[random.usize(..19)..])
            .collect::<Vec<_>>()
        {
            let codes: Vec<_> = group.iter().map(|row| encode(&model, row)).collect();
            let mut any_name =
                || Some(&random.choice(&group[0])?.0[..]).filter(|_| random.u8(..4) > 0);
            let names: Vec<_> = group.iter().map(|_| any_name()).collect();
            buffer.forget_ahead();
            model.read_ahead(
                codes.iter().map(Vec::as_slice).zip(names.clone()),
                &mut buffer,
            );
            for _ in 0..2 * group.len() {
                let at = random.usize(..group.len());
                let row = fields(&group[at]);
                // The field that was announced, or another.
                let name = names[if random.bool() { at } else { 0 }].unwrap_or(b"absent");
                let value = row
                    .iter()
                    .find(|field| field.0 == name)
                    .map(|field| field.1);
                assert_eq!(model.decode_field(&codes[at], name, &mut buffer), Ok(value));
                model.decode(&codes[at], &mut buffer).unwrap();
                assert_eq!(buffer.iter().collect::<Vec<_>>(), row);
            }
        }
    }
}

#[test]
fn the_same_bytes_under_another_model_are_not_taken_for_a_row_read_ahead() {
    let table = |city: &'static str| move |_: &mut Rng| row!["a" => city, "b" => city, "c" => city];
    let [first, second] = ["Lima", "Lyon"].map(|city| generate(1, 100, table(city)));
    let (models, mut buffer) = ([train(&first), train(&second)], RowBuffer::default());
    let code = encode(&models[0], &first[0]);
    assert_eq!(code, encode(&models[1], &second[0]));
    read_ahead(&models[0], &[code.clone(), code.clone()], &mut buffer);
    assert_eq!(
        models[1].decode_field(&code, b"a", &mut buffer),
        Ok(Some(&b"Lyon"[..]))
    );
}

#[test]
fn an_edit_gives_the_code_of_the_changed_row() {
    let (mut random, mut buffer, mut encoder) =
        (Rng::with_seed(2), RowBuffer::default(), Encoder::default());
    let (mut edits, mut refusals) = (0, 0);
    for (model, rows) in cases(&mut random) {
        for group in rows.chunks(16) {
            let codes: Vec<_> = group.iter().map(|row| encode(&model, row)).collect();
            read_ahead(&model, &codes[..random.usize(..=16)], &mut buffer);
            // Twice, since an edit must not disturb what is kept of the old row.
            for (old, code) in group.iter().zip(&codes).flat_map(|it| [it; 2]) {
                let donor = &rows[random.usize(..rows.len())];
                let mut changes: Row = (0..random.usize(1..4))
                    .filter_map(|_| random.choice(donor).cloned())
                    .collect();
                if let (0, Some(change)) = (random.u8(..3), changes.first_mut()) {
                    damage_text(&mut random, &mut change.1);
                }
                let mut out = b"kept".to_vec();
                let Some(edit) =
                    model.edit(code, &fields(&changes), &mut buffer, &mut encoder, &mut out)
                else {
                    assert_eq!(out, b"kept");
                    refusals += 1;
                    continue;
                };
                let mut new = old.clone();
                for (name, value) in changes {
                    new.iter_mut().find(|field| field.0 == name).unwrap().1 = value;
                }
                assert_eq!(out, [&b"kept"[..], &encode(&model, &new)].concat());
                let bytes = |row: &Row| {
                    row.iter()
                        .map(|(name, value)| name.len() + value.len())
                        .sum::<usize>()
                };
                assert_eq!(
                    bytes(old) + edit.added_bytes,
                    bytes(&new) + edit.removed_bytes
                );
                assert!(edit.row_bytes_min <= bytes(&new) && edit.fields == new.len());
                edits += 1;
            }
        }
    }
    assert!(
        edits > refusals && refusals > 0,
        "{edits} edits, {refusals} refusals"
    );
}

#[test]
fn an_edit_to_or_from_a_huge_value_is_left_to_the_encoder() {
    let rows = generate(1, 300, tables::customer);
    let (model, huge) = (train(&rows), vec![b'a'; 20_000]);
    let edit = |row: &Row, value: &[u8]| {
        let (change, mut out): ([Field; 1], _) = ([(&row[0].0, value)], Vec::new());
        model.edit(
            &encode(&model, row),
            &change,
            &mut RowBuffer::default(),
            &mut Encoder::default(),
            &mut out,
        )
    };
    let mut large = rows[0].clone();
    large[1].1.clone_from(&huge);
    assert!(edit(&rows[0], b"1").is_some());
    assert_eq!((edit(&rows[0], &huge), edit(&large, b"1")), (None, None));
}

#[test]
fn a_lone_value_is_read_under_any_model_and_a_longer_row_is_refused() {
    let (mut random, mut buffer) = (Rng::with_seed(3), RowBuffer::default());
    let alone = |random: &mut Rng| {
        let mut row = linked(random);
        row.drain(..if random.bool() { row.len() - 1 } else { 0 });
        row
    };
    let mixed = (train(&generate(1, 1500, alone)), generate(2, 200, alone));
    for (model, rows) in cases(&mut random).into_iter().chain([mixed]) {
        for row in rows {
            let value = model.decode_value(&encode(&model, &row), &mut buffer);
            assert_eq!(value.ok(), (row.len() == 1).then(|| &row[0].1[..]));
        }
    }
}

#[test]
fn damaged_rows_and_models_take_the_short_cuts_safely() {
    let (mut random, mut buffer, mut encoder) =
        (Rng::with_seed(4), RowBuffer::default(), Encoder::default());
    let mut agreed = 0;
    for (sound, rows) in cases(&mut random) {
        let bytes = stored(&sound);
        for group in rows.chunks(8) {
            let mut bytes = bytes.clone();
            let at = random.usize(6..bytes.len());
            bytes[at] = random.u8(..);
            let damaged = Model::from_bytes(&bytes);
            let model = damaged.as_ref().unwrap_or(&sound);
            let mut codes: Vec<_> = group.iter().map(|row| encode(&sound, row)).collect();
            damage_text(&mut random, &mut codes[0]);
            read_ahead(model, &codes, &mut buffer);
            for (code, row) in codes.iter().zip(group) {
                let mut alone = RowBuffer::default();
                let outcome = model.decode(code, &mut buffer);
                assert_eq!(outcome.is_ok(), model.decode(code, &mut alone).is_ok());
                agreed += usize::from(outcome.is_ok() && buffer.iter().eq(alone.iter()));
                let changes = &fields(row)[..row.len().min(2)];
                model.edit(code, changes, &mut buffer, &mut encoder, &mut Vec::new());
            }
        }
    }
    assert!(agreed > 1000 && buffer.memory_bytes() < 64 << 20);
}

#[test]
fn a_failed_read_ahead_keeps_no_memory() {
    let rows = generate(1, 300, linked);
    let (model, mut buffer) = (train(&rows), RowBuffer::default());
    // A value stored as it is, with its bytes cut off.
    let mut row = rows[0].clone();
    row[1].1 = (0..30).map(|byte| byte * 7 + 1).collect();
    let mut code = encode(&model, &row);
    code.truncate(code.len() - 25);
    assert!(model.decode(&code, &mut buffer).is_err());
    let mut sizes = (0..200).map(|_| {
        model.read_ahead([(&code[..], None); 2], &mut buffer);
        buffer.memory_bytes()
    });
    let first = sizes.next();
    assert_eq!(sizes.last(), first);
}

#[test]
fn a_value_set_in_a_decoded_row_changes_no_other_reading() {
    let rows = generate(1, 300, linked);
    let (model, mut buffer) = (train(&rows), RowBuffer::default());
    let codes: Vec<_> = rows[..16].iter().map(|row| encode(&model, row)).collect();
    let number = model.field_number(b"price").unwrap();
    assert_eq!(model.field_number(b"absent"), None);
    assert_eq!(model.field_name(u16::MAX), None);
    read_ahead(&model, &codes[..8], &mut buffer);
    for (code, row) in codes.iter().zip(&rows).flat_map(|it| [it; 2]) {
        let mut row = fields(row);
        model.decode(code, &mut buffer).unwrap();
        assert_eq!(buffer.iter().collect::<Vec<_>>(), row);
        buffer.set_value(model.field_name(number).unwrap(), b"free");
        buffer.set_value(b"absent", b"1");
        row.iter_mut().find(|it| it.0 == b"price").unwrap().1 = b"free";
        assert_eq!(buffer.iter().collect::<Vec<_>>(), row);
    }
    let mut sizes = (0..200).map(|_| {
        model.decode(&codes[0], &mut buffer).unwrap();
        buffer.set_value(b"price", &[b'9'; 500]);
        buffer.memory_bytes()
    });
    let first = sizes.next();
    assert_eq!(sizes.last(), first);
}
