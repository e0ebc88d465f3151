//! Any bytes are refused as a model, or give one that is safe to use and changes no row.
#![no_main]

mod codec_rows;

use std::sync::LazyLock;

use blitzkv_codec::Model;
use codec_rows::{SCRATCH, harness, model, tables};

static STORED: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    (0..tables::ALL.len())
        .map(|table| harness::stored(model(table)))
        .collect()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, patches @ ..] = input else {
        return;
    };
    let table = usize::from(*choice) % tables::ALL.len();
    let mut bytes = STORED[table].clone();
    match choice / 32 {
        0 => bytes = patches.to_vec(),
        1 => _ = bytes.splice(6.., patches.iter().copied()),
        _ => {
            for &[low, high, byte] in patches.as_chunks().0 {
                bytes[usize::from(u16::from_le_bytes([low, high])) % STORED[table].len()] = byte;
            }
        }
    }
    let Ok(model) = Model::from_bytes(&bytes) else {
        return;
    };
    assert!(model.describe().iter().all(|field| !field.model.is_empty()));
    SCRATCH.with_borrow_mut(|(encoder, decoded)| {
        for row in harness::generate(input.len() as u64, 2, tables::ALL[table]) {
            let (row, mut coded) = (harness::fields(&row), Vec::new());
            model.encode(&row, encoder, &mut coded);
            if model.decode(&coded, decoded).is_ok() {
                assert_eq!(decoded.iter().collect::<Vec<_>>(), row);
            }
        }
        decoded.forget_ahead();
        model.read_ahead(patches.chunks(24).map(|code| (code, None)), decoded);
        for code in patches.chunks(24).take(4).chain([patches]) {
            if model.decode(code, decoded).is_ok() && !decoded.is_empty() {
                let name = decoded.field(decoded.len() / 2).0.to_vec();
                model.edit(code, &[(&name, b"17")], decoded, encoder, &mut Vec::new());
            }
            _ = model.decode_value(code, decoded);
        }
    });
});
