//! Trains on generated rows and checks that rows come back.

use blitzkv_codec::{Encoder, Field, FieldReport, Model, RowBuffer, Sample, TrainOptions};
use fastrand::Rng;

pub type Row = Vec<(Vec<u8>, Vec<u8>)>;

/// `row!["name" => value, ...]`, for anything that is bytes.
#[macro_export]
macro_rules! row {
    ($($name:expr => $value:expr),* $(,)?) => {
        vec![$((AsRef::<[u8]>::as_ref(&$name).to_vec(), AsRef::<[u8]>::as_ref(&$value).to_vec())),*]
    };
}

pub fn fields(row: &Row) -> Vec<Field<'_>> {
    row.iter()
        .map(|(name, value)| (&name[..], &value[..]))
        .collect()
}

pub fn generate(seed: u64, count: usize, mut make: impl FnMut(&mut Rng) -> Row) -> Vec<Row> {
    let mut random = Rng::with_seed(seed);
    (0..count).map(|_| make(&mut random)).collect()
}

pub fn train_with(rows: &[Row], options: &TrainOptions) -> Model {
    let mut sample = Sample::new();
    rows.iter().for_each(|row| sample.push(&fields(row)));
    Model::train(&sample, options)
}

/// Trains as for a table of 100,000 rows.
pub fn train(rows: &[Row]) -> Model {
    train_with(
        rows,
        &TrainOptions {
            population_rows: 100_000,
            ..Default::default()
        },
    )
}

pub fn encode(model: &Model, row: &Row) -> Vec<u8> {
    let mut coded = Vec::new();
    model.encode(&fields(row), &mut Encoder::default(), &mut coded);
    coded
}

/// Checks every way of reading each row, through a reloaded model; returns the mean coded size.
pub fn coded_bytes(model: &Model, rows: &[Row]) -> f64 {
    let reloaded = Model::from_bytes(&model.to_bytes()).expect("a trained model loads");
    let (mut encoder, mut decoded, mut all) =
        (Encoder::default(), RowBuffer::default(), Vec::new());
    for (number, row) in rows.iter().enumerate() {
        let (row, start) = (fields(row), all.len());
        model.encode(&row, &mut encoder, &mut all);
        let coded = &all[start..];
        reloaded.decode(coded, &mut decoded).unwrap();
        assert!(
            decoded.iter().eq(row.iter().copied()),
            "row {number} changed: {:?}",
            show(&row)
        );

        reloaded.decode_names(coded, &mut decoded).unwrap();
        assert!(
            decoded
                .iter()
                .map(|field| field.0)
                .eq(row.iter().map(|field| field.0)),
            "names of row {number}"
        );
        let name = row
            .get(number % (row.len() + 1))
            .map_or(&b"absent"[..], |field| field.0);
        let first = row
            .iter()
            .find(|field| field.0 == name)
            .map(|field| field.1);
        assert_eq!(
            reloaded.decode_field(coded, name, &mut decoded),
            Ok(first),
            "field of row {number}"
        );
    }
    all.len() as f64 / rows.len().max(1) as f64
}

fn show(row: &[Field]) -> Vec<String> {
    row.iter()
        .take(30)
        .map(|(name, value)| {
            format!(
                "{}={:.200}",
                name.escape_ascii(),
                value.escape_ascii().to_string()
            )
        })
        .collect()
}

/// A model trained on `count` generated rows, and the mean coded size of rows that it has not seen.
pub fn measure(count: usize, mut make: impl FnMut(&mut Rng) -> Row) -> (Model, f64) {
    let model = train(&generate(1, count, &mut make));
    let bytes = coded_bytes(&model, &generate(2, count.min(1000), &mut make));
    println!(
        "{bytes:.2} bytes a row, model of {} bytes",
        model.memory_bytes()
    );
    for field in model.describe() {
        let parents = field.parents.join(&b", "[..]);
        println!(
            "  {}: {:.1} bits, {} [{}]",
            field.name.escape_ascii(),
            field.bits_per_row,
            field.model,
            parents.escape_ascii()
        );
    }
    (model, bytes)
}

pub fn report(model: &Model, name: &str) -> FieldReport {
    model
        .describe()
        .into_iter()
        .find(|field| field.name == name.as_bytes())
        .expect("the field has a column")
}

/// The serialized model with its body uncompressed, so that damage reaches the parts within.
pub fn stored(model: &Model) -> Vec<u8> {
    let bytes = model.to_bytes();
    let mut body = Vec::with_capacity(1 << 20);
    match bytes[5] {
        0 => body.extend(&bytes[6..]),
        _ => _ = zstd_safe::decompress(&mut body, &bytes[6..]).unwrap(),
    }
    [&bytes[..5], &[0], &body].concat()
}
