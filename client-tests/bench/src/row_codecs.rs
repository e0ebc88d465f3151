//! Each row by itself under BlitzKV's codec, and under zstd with a trained dictionary.

use std::hint::black_box;
use std::time::Instant;

use blitzkv_codec::{Encoder, Field, Model, RowBuffer, Sample, TrainOptions};
use fastrand::Rng;
use pico_args::Arguments;
use zstd_safe::{CCtx, CParameter, DCtx};

use crate::Outcome;
use crate::data::{Row, Source};
use crate::timing::nanoseconds_each;

/// The server's sample.
const SAMPLE_ROWS_MAX: usize = 1 << 17;
const SAMPLE_BYTES_MAX: usize = 16 << 20;
const TIMED_ROWS: usize = 100_000;
/// Rows that are encoded again and again, so that reading them costs no cache misses.
const ENCODED_ROWS: usize = 2000;
const DICTIONARY_BYTES: usize = 110 << 10;
/// The same in every frame, so a store would leave it out.
const ZSTD_MAGIC_BYTES: usize = 4;

/// Coded rows, back to back.
#[derive(Default)]
struct Coded {
    bytes: Vec<u8>,
    ends: Vec<u32>,
}

impl Coded {
    fn push(&mut self, code: &[u8]) {
        self.bytes.extend_from_slice(code);
        self.ends.push(self.bytes.len() as u32);
    }

    fn get(&self, index: usize) -> &[u8] {
        &self.bytes[index
            .checked_sub(1)
            .map_or(0, |before| self.ends[before] as usize)
            ..self.ends[index] as usize]
    }

    /// Nanoseconds to decode a row chosen at random.
    fn time_decoding(&self, mut decode: impl FnMut(&[u8])) -> f64 {
        let mut random = Rng::with_seed(2);
        nanoseconds_each(TIMED_ROWS, || {
            (0..TIMED_ROWS).for_each(|_| decode(self.get(random.usize(..self.ends.len()))))
        })
    }
}

pub fn run(flags: &mut Arguments) -> Outcome {
    let source = Source::open(&flags.value_from_str::<_, String>("--table")?, usize::MAX)?;
    let mut rows: Vec<Row> = (0..source.row_count().ok_or("needs a file")?)
        .map(|number| source.row(number).1)
        .collect();
    Rng::with_seed(1).shuffle(&mut rows);
    let rows: Vec<Vec<Field>> = rows
        .iter()
        .map(|row| {
            row.iter()
                .map(|(name, value)| (&name[..], &value[..]))
                .collect()
        })
        .collect();
    println!("rows {}", rows.len());
    blitzcrank("blitz", &rows, true)?;
    blitzcrank("independent", &rows, false)?;
    zstd(&rows).map_err(|code| zstd_safe::get_error_name(code).into())
}

fn blitzcrank(label: &str, rows: &[Vec<Field>], learn_structure: bool) -> Outcome {
    let mut sample = Sample::new();
    for row in rows.iter().take(SAMPLE_ROWS_MAX) {
        if sample.bytes() < SAMPLE_BYTES_MAX {
            sample.push(row);
        }
    }
    let started = Instant::now();
    let mut options = TrainOptions::default();
    (options.learn_structure, options.population_rows) = (learn_structure, rows.len() as u64);
    let model = Model::train(&sample, &options);
    println!("{label}_train_seconds {}", started.elapsed().as_secs_f64());

    let (mut encoder, mut buffer, mut code, mut coded) = (
        Encoder::default(),
        RowBuffer::default(),
        Vec::new(),
        Coded::default(),
    );
    for row in rows {
        code.clear();
        model.encode(row, &mut encoder, &mut code);
        model.decode(&code, &mut buffer)?;
        assert!(
            buffer.iter().eq(row.iter().copied()),
            "a row came back changed"
        );
        coded.push(&code);
    }
    let encode_ns = nanoseconds_each(TIMED_ROWS, || {
        for row in rows.iter().take(ENCODED_ROWS).cycle().take(TIMED_ROWS) {
            code.clear();
            model.encode(row, &mut encoder, &mut code);
        }
    });
    let decode_ns =
        coded.time_decoding(|code| assert!(model.decode(code, black_box(&mut buffer)).is_ok()));
    print_figures(
        label,
        coded.bytes.len(),
        model.to_bytes().len(),
        encode_ns,
        decode_ns,
    );
    println!("{label}_memory_bytes {}", model.memory_bytes());
    Ok(())
}

/// zstd gets the values joined by commas, and is not asked to split them again.
fn zstd(rows: &[Vec<Field>]) -> Result<(), zstd_safe::ErrorCode> {
    let texts: Vec<Vec<u8>> = rows
        .iter()
        .map(|row| {
            row.iter()
                .map(|field| field.1)
                .collect::<Vec<_>>()
                .join(&b',')
        })
        .collect();
    let sample = &texts[..texts.len().min(SAMPLE_ROWS_MAX)];
    let mut dictionary = Vec::with_capacity(DICTIONARY_BYTES);
    let started = Instant::now();
    zstd_safe::train_from_buffer(
        &mut dictionary,
        &sample.concat(),
        &sample.iter().map(Vec::len).collect::<Vec<_>>(),
    )?;
    println!("zstd_train_seconds {}", started.elapsed().as_secs_f64());

    let (mut compressor, mut decompressor) = (CCtx::create(), DCtx::create());
    for parameter in [
        CParameter::CompressionLevel(3),
        CParameter::DictIdFlag(false),
        CParameter::ContentSizeFlag(false),
    ] {
        compressor.set_parameter(parameter)?;
    }
    compressor.load_dictionary(&dictionary)?;
    decompressor.load_dictionary(&dictionary)?;
    let room = zstd_safe::compress_bound(texts.iter().map(Vec::len).max().unwrap_or(0)) + 256;
    let (mut code, mut text, mut coded) = (
        Vec::with_capacity(room),
        Vec::with_capacity(room),
        Coded::default(),
    );
    for original in &texts {
        compressor.compress2(&mut code, original)?;
        decompressor.decompress(&mut text, &code)?;
        assert!(text == *original, "a row came back changed");
        coded.push(&code);
    }
    let encode_ns = nanoseconds_each(TIMED_ROWS, || {
        texts
            .iter()
            .take(ENCODED_ROWS)
            .cycle()
            .take(TIMED_ROWS)
            .for_each(|text| assert!(compressor.compress2(&mut code, text).is_ok()));
    });
    let decode_ns =
        coded.time_decoding(|code| assert!(decompressor.decompress(&mut text, code).is_ok()));
    print_figures(
        "zstd",
        coded.bytes.len() - ZSTD_MAGIC_BYTES * rows.len(),
        dictionary.len(),
        encode_ns,
        decode_ns,
    );
    Ok(())
}

fn print_figures(
    label: &str,
    row_bytes: usize,
    model_bytes: usize,
    encode_ns: f64,
    decode_ns: f64,
) {
    println!("{label}_row_bytes {row_bytes}\n{label}_model_bytes {model_bytes}");
    println!("{label}_encode_ns {encode_ns}\n{label}_decode_ns {decode_ns}");
}
