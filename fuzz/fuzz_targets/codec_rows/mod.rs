//! Trained models and rows that fit them, for the codec's targets to disturb. Starting from
//! generated rows takes the fuzzer past the easy refusals without a corpus.
#![allow(
    dead_code,
    reason = "each target uses a part of this and of the codec's test helpers"
)]

#[path = "../../../codec/tests/codec/harness.rs"]
pub mod harness;
#[path = "../../../codec/tests/codec/tables.rs"]
pub mod tables;

use std::cell::RefCell;
use std::sync::OnceLock;

use blitzkv_codec::{Encoder, Model, RowBuffer};
use harness::{Row, fields, generate, train};

thread_local! {
    /// Kept between inputs, as the server keeps it between rows.
    pub static SCRATCH: RefCell<(Encoder, RowBuffer)> = RefCell::default();
}

/// The model of one of the generated tables.
pub fn model(table: usize) -> &'static Model {
    static MODELS: [OnceLock<Model>; tables::ALL.len()] = [const { OnceLock::new() }; _];
    MODELS[table].get_or_init(|| train(&generate(1, 300, tables::ALL[table])))
}

/// Replaces part of `text`: `edit` is an offset, a length and the new bytes.
pub fn splice(text: &mut Vec<u8>, edit: &[u8]) {
    if let [offset, length, bytes @ ..] = edit {
        let start = usize::from(*offset).min(text.len());
        let end = (start + usize::from(*length)).min(text.len());
        text.splice(start..end, bytes.iter().copied());
    }
}

/// Every way of reading the row must give it back.
pub fn assert_round_trip(model: &Model, row: &Row) {
    SCRATCH.with_borrow_mut(|(encoder, decoded)| {
        let (row, mut coded) = (fields(row), Vec::new());
        model.encode(&row, encoder, &mut coded);
        model.decode(&coded, decoded).unwrap();
        assert_eq!(decoded.iter().collect::<Vec<_>>(), row);
        model.decode_names(&coded, decoded).unwrap();
        assert!(
            decoded
                .iter()
                .map(|field| field.0)
                .eq(row.iter().map(|field| field.0))
        );
        if let Some(&(name, _)) = row.get(row.len() / 2) {
            let first = row
                .iter()
                .find(|field| field.0 == name)
                .map(|field| field.1);
            assert_eq!(model.decode_field(&coded, name, decoded), Ok(first));

            decoded.forget_ahead();
            model.read_ahead([(&coded[..], Some(name)), (&coded, None)], decoded);
            assert_eq!(model.decode_field(&coded, name, decoded), Ok(first));
            model.decode(&coded, decoded).unwrap();
            assert_eq!(decoded.iter().collect::<Vec<_>>(), row);

            let (change, mut changed) = ((name, row[0].1), row.clone());
            *changed.iter_mut().find(|field| field.0 == name).unwrap() = change;
            let (mut edited, mut expected) = (Vec::new(), Vec::new());
            if model
                .edit(&coded, &[change], decoded, encoder, &mut edited)
                .is_some()
            {
                model.encode(&changed, encoder, &mut expected);
                assert_eq!(edited, expected);
            }
        }
    });
}
