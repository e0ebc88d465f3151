//! Delayed coding beside constriction's rANS and range coders, under the same 16-bit models.

use blitzkv_codec::coder::{AliasTable, Lambda, Reader, WORDS, Writer};
use constriction::stream::model::{ContiguousCategoricalEntropyModel, DecoderModel};
use constriction::stream::queue::{RangeDecoder, RangeEncoder};
use constriction::stream::stack::AnsCoder;
use constriction::stream::{Decode, Encode};
use fastrand::Rng;
use pico_args::Arguments;

use crate::Outcome;
use crate::timing::nanoseconds_each;

const SYMBOLS_IN_ALL: usize = 1 << 20;

type SearchModel = ContiguousCategoricalEntropyModel<u16, Vec<u16>, 16>;

/// A column of 2 to 256 symbols with Zipfian widths.
fn widths(random: &mut Rng) -> Vec<u32> {
    let count = 1 << random.u32(1..=8);
    let total: f64 = (1..=count).map(|rank| 1.0 / f64::from(rank)).sum();
    let mut widths: Vec<u32> = (1..=count)
        .map(|rank| (f64::from(WORDS) / total / f64::from(rank)) as u32)
        .collect();
    widths[0] += WORDS - widths.iter().sum::<u32>();
    widths
}

fn draw(widths: &[u32], random: &mut Rng) -> usize {
    let mut point = random.u32(..WORDS);
    widths
        .iter()
        .take_while(|&&width| point.checked_sub(width).map(|rest| point = rest).is_some())
        .count()
}

pub fn run(flags: &mut Arguments) -> Outcome {
    let column_count: usize = flags.value_from_str("--columns")?;
    let random = &mut Rng::with_seed(1);
    let columns: Vec<_> = (0..column_count).map(|_| widths(random)).collect();
    let rows: Vec<Vec<usize>> = (0..SYMBOLS_IN_ALL / column_count)
        .map(|_| columns.iter().map(|widths| draw(widths, random)).collect())
        .collect();

    let tables = columns
        .iter()
        .map(|widths| AliasTable::new(widths))
        .collect::<Option<Vec<_>>>()
        .ok_or("bad widths")?;
    let mut writer = Writer::new(Lambda::ROWS);
    let codes = measure_encoding("delayed", &rows, |row, mut out: Vec<u8>| {
        tables
            .iter()
            .zip(row)
            .for_each(|(table, &symbol)| table.encode(symbol as u16, &mut writer));
        writer.finish(&mut out);
        out
    });
    let decode_ns = time_decoding(&rows, &codes, |code, row| {
        let mut reader = Reader::new(code, Lambda::ROWS);
        row.extend(
            tables
                .iter()
                .map(|table| usize::from(table.decode(&mut reader))),
        );
    });
    println!("delayed_decode_ns {decode_ns}");

    let model_of = |widths: &Vec<u32>| {
        SearchModel::from_nonzero_fixed_point_probabilities(
            widths.iter().map(|&width| width as u16),
            false,
        )
    };
    let models = columns
        .iter()
        .map(model_of)
        .collect::<Result<Vec<_>, _>>()
        .map_err(|()| "bad widths")?;
    let lookups: Vec<_> = models
        .iter()
        .map(SearchModel::to_lookup_decoder_model)
        .collect();

    // A lookup table wins while the tables fit the cache and a binary search after; the better counts.
    let codes = measure_encoding("rans", &rows, |row, out| {
        let mut coder = AnsCoder::<u16, u32>::from_raw_parts(out, 0);
        models.iter().zip(row).rev().for_each(|(model, symbol)| {
            coder.encode_symbol(symbol, model).expect("a known symbol")
        });
        coder.into_compressed().expect("a vector grows")
    });
    println!(
        "rans_decode_ns {}",
        time_rans(&rows, &codes, &models).min(time_rans(&rows, &codes, &lookups))
    );
    let codes = measure_encoding("range", &rows, |row, out| {
        let mut coder = RangeEncoder::<u16, u64>::with_write_backend(out);
        models.iter().zip(row).for_each(|(model, symbol)| {
            coder.encode_symbol(symbol, model).expect("a known symbol")
        });
        coder.into_compressed().expect("a vector grows")
    });
    println!(
        "range_decode_ns {}",
        time_range(&rows, &codes, &models).min(time_range(&rows, &codes, &lookups))
    );
    Ok(())
}

fn time_rans(
    rows: &[Vec<usize>],
    codes: &[Vec<u16>],
    models: &[impl DecoderModel<16, Symbol = usize, Probability = u16>],
) -> f64 {
    time_decoding(rows, codes, |code, row| {
        let mut coder = AnsCoder::<u16, u32, _>::from_compressed_slice(code).expect("its own code");
        row.extend(
            models
                .iter()
                .map(|model| coder.decode_symbol(model).expect("its own code")),
        );
    })
}

fn time_range(
    rows: &[Vec<usize>],
    codes: &[Vec<u16>],
    models: &[impl DecoderModel<16, Symbol = usize, Probability = u16>],
) -> f64 {
    time_decoding(rows, codes, |code, row| {
        let mut coder = RangeDecoder::<u16, u64, _>::from_compressed(code).expect("its own code");
        row.extend(
            models
                .iter()
                .map(|model| coder.decode_symbol(model).expect("its own code")),
        );
    })
}

/// `encode` fills an empty vector, which is reused so that no coder pays for allocation.
fn measure_encoding<W>(
    label: &str,
    rows: &[Vec<usize>],
    mut encode: impl FnMut(&[usize], Vec<W>) -> Vec<W>,
) -> Vec<Vec<W>> {
    let mut spare = Vec::new();
    let encode_ns = nanoseconds_each(SYMBOLS_IN_ALL, || {
        for row in rows {
            spare = encode(row, std::mem::take(&mut spare));
            spare.clear();
        }
    });
    let codes: Vec<_> = rows.iter().map(|row| encode(row, Vec::new())).collect();
    let bytes: usize = codes.iter().map(|code| size_of_val(&code[..])).sum();
    println!(
        "{label}_encode_ns {encode_ns}\n{label}_row_bytes {}",
        bytes as f64 / rows.len() as f64
    );
    codes
}

/// Nanoseconds a symbol, with the comparison against the original.
fn time_decoding<W>(
    rows: &[Vec<usize>],
    codes: &[Vec<W>],
    mut decode: impl FnMut(&[W], &mut Vec<usize>),
) -> f64 {
    let mut decoded = Vec::new();
    nanoseconds_each(SYMBOLS_IN_ALL, || {
        for (row, code) in rows.iter().zip(codes) {
            decoded.clear();
            decode(code, &mut decoded);
            assert!(decoded == *row, "a row came back changed");
        }
    })
}
