//! Trains a model, codes a row that it has not seen, and reads the row back through a copy of the
//! model, as after a restart.
//!
//! ```text
//! cargo run -p blitzkv-codec --example rows
//! ```

use blitzkv_codec::{Encoder, Error, Field, Model, RowBuffer, Sample, TrainOptions};

const NAMES: [&str; 4] = ["city", "currency", "total", "placed"];
const CITIES: [(&str, &str); 4] = [
    ("Oslo", "NOK"),
    ("Lyon", "EUR"),
    ("Kyoto", "JPY"),
    ("Porto", "EUR"),
];

fn order(random: &mut fastrand::Rng) -> [String; 4] {
    let (city, currency) = CITIES[random.usize(..CITIES.len())];
    let total = format!("{}.{:02}", random.u32(5..200), random.u32(..100));
    let placed = format!(
        "2025-03-{:02}T{:02}:{:02}:00Z",
        random.u32(1..=31),
        random.u32(..24),
        random.u32(..60)
    );
    [city.into(), currency.into(), total, placed]
}

fn fields(values: &[String; 4]) -> [Field<'_>; 4] {
    std::array::from_fn(|index| (NAMES[index].as_bytes(), values[index].as_bytes()))
}

fn main() -> Result<(), Error> {
    let (mut random, mut sample) = (fastrand::Rng::with_seed(1), Sample::new());
    for _ in 0..10_000 {
        sample.push(&fields(&order(&mut random)));
    }
    let model = Model::train(&sample, &TrainOptions::default());
    for field in model.describe() {
        let name = String::from_utf8_lossy(&field.name);
        println!("{name:9} {:5.1} bits  {}", field.bits_per_row, field.model);
    }

    let (values, mut coded) = (order(&mut random), Vec::new());
    model.encode(&fields(&values), &mut Encoder::default(), &mut coded);
    println!(
        "\n{values:?} is coded in {} bytes: {coded:02x?}",
        coded.len()
    );

    let (copy, mut decoded) = (Model::from_bytes(&model.to_bytes())?, RowBuffer::default());
    copy.decode(&coded, &mut decoded)?;
    assert!(decoded.iter().eq(fields(&values)));
    let total = copy.decode_field(&coded, b"total", &mut decoded)?;
    println!("its total is {}", total.unwrap_or_default().escape_ascii());
    Ok(())
}
