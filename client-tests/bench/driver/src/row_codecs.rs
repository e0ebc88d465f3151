//! Each row by itself under BlitzKV's codec, under zstd with a trained dictionary, and under Raman's method.

use std::hint::black_box;
use std::rc::Rc;
use std::time::Instant;

use blitzkv_codec::{Encoder, Field, Model, RowBuffer, Sample, TrainOptions};
use fastrand::Rng;
use pico_args::Arguments;
use zstd_safe::{CCtx, CParameter, DCtx};

use crate::Outcome;
use crate::data::{Row, Source};
use crate::raman::Raman;
use crate::timing::nanoseconds_in_turn;

/// The server's sample.
const SAMPLE_ROWS_MAX: usize = 1 << 17;
const SAMPLE_BYTES_MAX: usize = 16 << 20;
/// The rows of one timed pass.
const TIMED_ROWS: usize = 20_000;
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

    fn random(&self, random: &mut Rng) -> &[u8] {
        self.get(random.usize(..self.ends.len()))
    }
}

/// A figure's name, and one pass over [`TIMED_ROWS`] rows.
type Pass<'a> = (String, Box<dyn FnMut() + 'a>);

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
    let mut passes = blitzcrank("blitz", &rows, true)?;
    passes.extend(blitzcrank("independent", &rows, false)?);
    passes.extend(zstd(&rows).map_err(zstd_safe::get_error_name)?);
    passes.extend(raman(&rows));
    let (names, mut passes): (Vec<_>, Vec<_>) = passes.into_iter().unzip();
    for (name, time) in names
        .iter()
        .zip(nanoseconds_in_turn(TIMED_ROWS, &mut passes))
    {
        println!("{name} {time}");
    }
    Ok(())
}

fn blitzcrank<'a>(
    label: &str,
    rows: &'a [Vec<Field>],
    learn_structure: bool,
) -> Outcome<Vec<Pass<'a>>> {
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
    print_sizes(label, coded.bytes.len(), model.to_bytes().len());

    let shared = Rc::new((model, coded));
    let decoding = |group: usize| {
        let (shared, mut random, mut buffer) =
            (shared.clone(), Rng::with_seed(2), RowBuffer::default());
        Box::new(move || {
            let ((model, coded), mut codes) = (&*shared, vec![&[][..]; group]);
            for _ in 0..TIMED_ROWS / group {
                codes.fill_with(|| coded.random(&mut random));
                if group > 1 {
                    buffer.forget_ahead();
                    model.read_ahead(codes.iter().map(|&code| (code, None)), &mut buffer);
                }
                codes
                    .iter()
                    .for_each(|code| assert!(model.decode(code, black_box(&mut buffer)).is_ok()));
            }
        })
    };
    let (alone, together) = (decoding(1), decoding(Model::AHEAD_ROWS));
    let encoding = Box::new(move || {
        for row in rows.iter().take(ENCODED_ROWS).cycle().take(TIMED_ROWS) {
            code.clear();
            shared.0.encode(row, &mut encoder, &mut code);
        }
    });
    Ok(vec![
        (format!("{label}_encode_ns"), encoding),
        (format!("{label}_decode_ns"), alone),
        (format!("{label}_grouped_ns"), together),
    ])
}

/// zstd gets the values joined by commas, and is not asked to split them again.
fn zstd(rows: &[Vec<Field>]) -> Result<Vec<Pass<'static>>, zstd_safe::ErrorCode> {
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
    print_sizes(
        "zstd",
        coded.bytes.len() - ZSTD_MAGIC_BYTES * rows.len(),
        dictionary.len(),
    );
    let encoding = Box::new(move || {
        for text in texts.iter().take(ENCODED_ROWS).cycle().take(TIMED_ROWS) {
            assert!(compressor.compress2(&mut code, text).is_ok());
        }
    });
    let mut random = Rng::with_seed(2);
    let decoding = Box::new(move || {
        for _ in 0..TIMED_ROWS {
            assert!(
                decompressor
                    .decompress(&mut text, coded.random(&mut random))
                    .is_ok()
            );
        }
    });
    Ok(vec![
        ("zstd_encode_ns".into(), encoding),
        ("zstd_decode_ns".into(), decoding),
    ])
}

fn raman<'a>(rows: &'a [Vec<Field>]) -> Vec<Pass<'a>> {
    let started = Instant::now();
    let model = Rc::new(Raman::train(rows));
    println!("raman_train_seconds {}", started.elapsed().as_secs_f64());
    let (mut code, mut values, mut coded) = (Vec::new(), Vec::new(), Coded::default());
    for row in rows {
        model.encode(row, &mut code);
        model.decode(&code, &mut values);
        assert!(
            values.iter().eq(row.iter().map(|field| &field.1)),
            "a row came back changed"
        );
        coded.push(&code);
    }
    print_sizes("raman", coded.bytes.len(), model.serialized_bytes());
    let (shared, mut random) = (model.clone(), Rng::with_seed(2));
    let encoding = Box::new(move || {
        for row in rows.iter().take(ENCODED_ROWS).cycle().take(TIMED_ROWS) {
            shared.encode(row, black_box(&mut code));
        }
    });
    let decoding = Box::new(move || {
        for _ in 0..TIMED_ROWS {
            model.decode(coded.random(&mut random), black_box(&mut values));
        }
    });
    vec![
        ("raman_encode_ns".into(), encoding),
        ("raman_decode_ns".into(), decoding),
    ]
}

fn print_sizes(label: &str, row_bytes: usize, model_bytes: usize) {
    println!("{label}_row_bytes {row_bytes}\n{label}_model_bytes {model_bytes}");
}
