//! Trains a model on a table as the server would, and prints what its rows cost.
//!
//! ```text
//! cargo run --release -p blitzkv-codec --example measure -- TABLE [--fields] [--independent] [--first ROWS]
//! ```
//!
//! TABLE is a CSV file with a header, or a `.jsonl` file whose lines are string values.
//! `--fields` lists each field's model, `--independent` turns structure learning off, and
//! `--first` trains on the table's first rows only, to show how a model ages.

use std::error::Error;
use std::hint::black_box;

use blitzkv_codec::{Encoder, Field, Model, RowBuffer, Sample, TrainOptions};
use cpu_time::ThreadTime;

const USAGE: &str = "usage: measure TABLE [--fields] [--independent] [--first ROWS]";
const SAMPLE_ROWS_MAX: usize = 1 << 17;
const SAMPLE_BYTES_MAX: usize = 16 << 20;
const TIMED_ROWS: usize = 50_000;
const GROUP_ROWS: usize = 16;
const TIMED_RUNS: usize = 5;

fn main() {
    if let Err(error) = run() {
        eprintln!("measure: {error}");
        std::process::exit(1);
    }
}

fn run() -> Result<(), Box<dyn Error>> {
    let (mut path, mut fields, mut options, mut first) =
        (None, false, TrainOptions::default(), usize::MAX);
    let mut arguments = std::env::args().skip(1);
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--fields" => fields = true,
            "--independent" => options.learn_structure = false,
            "--first" => {
                first = arguments
                    .next()
                    .and_then(|rows| rows.parse().ok())
                    .ok_or(USAGE)?
            }
            _ if path.is_none() && !argument.starts_with('-') => path = Some(argument),
            _ => return Err(USAGE.into()),
        }
    }
    let path = path.ok_or(USAGE)?;
    let (header, records) = read_table(&path).map_err(|error| format!("{path}: {error}"))?;
    let rows: Vec<Vec<Field>> = records
        .iter()
        .map(|record| header.iter().zip(record).collect())
        .collect();
    if rows.is_empty() {
        return Err(format!("{path}: no rows").into());
    }

    let mut random = fastrand::Rng::with_seed(1);
    let mut order: Vec<usize> = (0..rows.len().min(first)).collect();
    random.shuffle(&mut order);
    let mut sample = Sample::new();
    for &row in order.iter().take(SAMPLE_ROWS_MAX) {
        if sample.bytes() < SAMPLE_BYTES_MAX {
            sample.push(&rows[row]);
        }
    }
    options.population_rows = order.len() as u64;
    let started = ThreadTime::now();
    let trained = Model::train(&sample, &options);
    let training = started.elapsed();
    let serialized = trained.to_bytes();
    let model = Model::from_bytes(&serialized)?;

    let (mut encoder, mut decoded, mut coded) =
        (Encoder::default(), RowBuffer::default(), Vec::new());
    let mut bounds = vec![0];
    for (number, row) in rows.iter().enumerate() {
        trained.encode(row, &mut encoder, &mut coded);
        model.decode(&coded[bounds[number]..], &mut decoded)?;
        if !decoded.iter().eq(row.iter().copied()) {
            return Err(format!("row {number} came back changed").into());
        }
        bounds.push(coded.len());
    }

    let per_row = |bytes: usize| bytes as f64 / rows.len() as f64;
    let value_bytes = rows.iter().flatten().map(|field| field.1.len()).sum();
    println!(
        "rows                {} ({} in the sample)",
        rows.len(),
        sample.rows()
    );
    println!("value bytes a row   {:.2}", per_row(value_bytes));
    println!(
        "codec bytes a row   {:.2} (rows {:.2}, serialized model {:.2})",
        per_row(coded.len() + serialized.len()),
        per_row(coded.len()),
        per_row(serialized.len())
    );
    println!(
        "model memory        {} KiB ({:.2} bytes a row)",
        model.memory_bytes() / 1024,
        per_row(model.memory_bytes())
    );
    println!("training CPU time   {:.2} s", training.as_secs_f64());

    // Copies in random order, so that the times are the codec's and not those of fetching rows.
    let picks: Vec<usize> = (0..TIMED_ROWS)
        .map(|_| random.usize(..rows.len()))
        .collect();
    let picked_coded: Vec<Vec<u8>> = picks
        .iter()
        .map(|&row| coded[bounds[row]..bounds[row + 1]].to_vec())
        .collect();
    let picked: Vec<csv::ByteRecord> = picks.iter().map(|&row| records[row].clone()).collect();
    let picked: Vec<Vec<Field>> = picked
        .iter()
        .map(|record| header.iter().zip(record).collect())
        .collect();
    let decoding = nanoseconds_each(&picked_coded, |coded| {
        _ = black_box(model.decode(coded, &mut decoded))
    });
    let encoding = nanoseconds_each(&picked, |row| {
        coded.clear();
        model.encode(row, &mut encoder, black_box(&mut coded));
    });
    println!("CPU time a row      {decoding:.0} ns to decode, {encoding:.0} ns to encode");

    let codes: Vec<&[u8]> = picked_coded.iter().map(Vec::as_slice).collect();
    let groups: Vec<_> = codes
        .chunks(GROUP_ROWS)
        .zip(picked.chunks(GROUP_ROWS))
        .collect();
    let mut in_groups = |work: &mut dyn FnMut(&[u8], Field, &mut RowBuffer)| {
        let time = nanoseconds_each(&groups, |(codes, rows)| {
            decoded.forget_ahead();
            model.read_ahead(codes.iter().map(|&code| (code, None)), &mut decoded);
            codes
                .iter()
                .for_each(|code| work(code, rows[0][rows[0].len() / 2], &mut decoded));
        });
        time / GROUP_ROWS as f64
    };
    let decoding = in_groups(&mut |code, _, row| _ = black_box(model.decode(code, row)));
    let field =
        in_groups(&mut |code, (name, _), row| _ = black_box(model.decode_field(code, name, row)));
    let editing = in_groups(&mut |code, change, row| {
        coded.clear();
        black_box(model.edit(code, &[change], row, &mut encoder, &mut coded));
    });
    println!(
        "in groups of {GROUP_ROWS}     {decoding:.0} ns to decode, {field:.0} ns for one field, {editing:.0} ns to change it"
    );

    for field in model.describe().iter().filter(|_| fields) {
        let parents = field.parents.join(&b", "[..]);
        let (name, parents) = (
            field.name.escape_ascii().to_string(),
            parents.escape_ascii(),
        );
        println!(
            "{name:20} {:7.2} bits {:5.1}% escapes  {} [{parents}]",
            field.bits_per_row,
            100.0 * field.escape_rate,
            field.model
        );
    }
    Ok(())
}

/// The field names and the rows.
fn read_table(path: &str) -> Result<(csv::ByteRecord, Vec<csv::ByteRecord>), Box<dyn Error>> {
    let bytes = std::fs::read(path)?;
    if path.ends_with(".jsonl") {
        let lines = bytes
            .split(|&byte| byte == b'\n')
            .filter(|line| !line.is_empty());
        return Ok((
            vec![""].into(),
            lines.map(|line| vec![line].into()).collect(),
        ));
    }
    let mut reader = csv::ReaderBuilder::new()
        .flexible(true)
        .from_reader(&bytes[..]);
    Ok((
        reader.byte_headers()?.clone(),
        reader.byte_records().collect::<Result<_, _>>()?,
    ))
}

/// The CPU time of the fastest of a few runs over `items`.
fn nanoseconds_each<T>(items: &[T], mut work: impl FnMut(&T)) -> f64 {
    let runs = (0..TIMED_RUNS).map(|_| {
        let started = ThreadTime::now();
        items.iter().for_each(&mut work);
        started.elapsed()
    });
    runs.min().unwrap_or_default().as_nanos() as f64 / items.len() as f64
}
