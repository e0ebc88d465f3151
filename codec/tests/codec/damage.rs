//! Damaged rows and models give errors or other rows: never a panic, a hang or huge output.

use blitzkv_codec::{Error, Model, RowBuffer};
use fastrand::Rng;

use crate::harness::{encode, fields, generate, stored, train};
use crate::tables;

#[test]
fn any_bytes_decode_in_bounded_space() {
    let (mut random, mut decoded, mut errors) = (Rng::with_seed(1), RowBuffer::default(), 0);
    for table in tables::ALL {
        let rows = generate(1, 300, table);
        let model = train(&rows);
        for row in &rows[..100] {
            let mut coded = encode(&model, row);
            coded.truncate(random.usize(..=coded.len()));
            coded.extend((0..random.usize(..4)).map(|_| random.u8(..)));
            errors += usize::from(model.decode(&coded, &mut decoded).is_err());
            _ = model.decode_field(&coded, &row[row.len() - 1].0, &mut decoded);
        }
    }
    assert!(errors > 0);
    assert!(decoded.memory_bytes() < 64 << 20);
}

#[test]
fn a_damaged_model_is_refused_or_safe_to_use() {
    let (mut random, mut decoded, mut loaded) = (Rng::with_seed(2), RowBuffer::default(), 0);
    for table in tables::ALL {
        let rows = generate(1, 200, table);
        let sound = stored(&train(&rows));
        for row in &rows {
            let mut bytes = sound.clone();
            bytes[random.usize(6..sound.len())] =
                [0, 1, 250, 255, random.u8(..)][random.usize(..5)];
            let Ok(model) = Model::from_bytes(&bytes) else {
                continue;
            };
            loaded += 1;
            if model.decode(&encode(&model, row), &mut decoded).is_ok() {
                assert_eq!(decoded.iter().collect::<Vec<_>>(), fields(row));
            }
        }
    }
    assert!((1..200 * tables::ALL.len()).contains(&loaded));
}

#[test]
fn a_truncated_or_extended_model_is_refused() {
    let model = train(&generate(1, 100, tables::event));
    for bytes in [model.to_bytes(), stored(&model)] {
        assert!(Model::from_bytes(&bytes).is_ok());
        assert!((0..bytes.len()).all(|length| Model::from_bytes(&bytes[..length]).is_err()));
        assert!(Model::from_bytes(&[&bytes[..], &[0]].concat()).is_err());
    }
}

#[test]
fn a_later_version_is_named() {
    let mut bytes = train(&[]).to_bytes();
    bytes[4] = 9;
    assert_eq!(
        Model::from_bytes(&bytes).unwrap_err(),
        Error::UnknownVersion(9)
    );
}

#[test]
fn a_declared_length_allocates_nothing() {
    let huge = [&b"BZCM\x01\x00\xFD"[..], &(1u64 << 60).to_le_bytes()].concat();
    assert!(matches!(
        Model::from_bytes(&huge),
        Err(Error::DamagedModel(_))
    ));
}
