//! What the learner finds between columns, and what it rightly does not.

use blitzkv_codec::{Model, TrainOptions};

use crate::harness::{coded_bytes, generate, measure, report, train, train_with};
use crate::row;
use crate::tables::{self, word};

fn bits(model: &Model, names: &[&str]) -> f64 {
    names
        .iter()
        .map(|name| report(model, name).bits_per_row)
        .sum()
}

#[test]
fn a_column_that_another_determines_is_free() {
    let (model, _) = measure(4000, tables::order);
    assert!(bits(&model, &["product", "price"]) < 6.1);
}

#[test]
fn a_time_is_coded_as_its_distance_from_another() {
    let (model, _) = measure(4000, |random| {
        let start = 1_700_000_000_000 + random.u64(..1 << 32);
        row!["start" => start.to_string(), "end" => (start + random.u64(..256)).to_string()]
    });
    assert!(bits(&model, &["start", "end"]) < 40.5);
}

#[test]
fn a_category_and_a_number_inform_each_other() {
    let (model, _) = measure(4000, |random| {
        let region = random.u32(..16);
        row!["region" => word(region as usize), "place" => (region * 7919 % 16 * 65_536 + random.u32(..65_536)).to_string()]
    });
    assert!(bits(&model, &["region", "place"]) < 20.7, "24 bits apart");
}

#[test]
fn two_parents_are_combined() {
    let (model, _) = measure(6000, |random| {
        let (a, b) = (random.usize(..8), random.usize(..8));
        row!["a" => word(a), "b" => word(b), "sum" => word(a + b), "id" => random.u32(..).to_string()]
    });
    assert!(bits(&model, &["a", "b", "sum"]) < 6.1);
}

#[test]
fn a_text_borrows_its_start_from_another() {
    let (model, _) = measure(3000, |random| {
        let name = String::from_utf8(tables::characters(random, b"abcdefghijklmnop", 12)).unwrap();
        row!["login" => name, "email" => format!("{name}@example.com")]
    });
    assert_eq!(report(&model, "email").parents, [b"login"]);
    assert!(bits(&model, &["email"]) < 6.0);
}

#[test]
fn independent_columns_get_no_parents() {
    let (model, _) = measure(4000, |random| {
        (1..12)
            .flat_map(|bits| row![[bits] => word(random.usize(..1 << bits))])
            .collect()
    });
    assert!(
        model
            .describe()
            .iter()
            .all(|field| field.parents.is_empty())
    );
}

#[test]
fn structure_learning_can_be_turned_off() {
    let rows = generate(1, 3000, tables::order);
    let independent = train_with(
        &rows,
        &TrainOptions {
            learn_structure: false,
            population_rows: 100_000,
            ..Default::default()
        },
    );
    assert!(
        independent
            .describe()
            .iter()
            .all(|field| field.parents.is_empty())
    );
    assert!(coded_bytes(&independent, &rows) > coded_bytes(&train(&rows), &rows) + 1.0);
}

#[test]
fn fewer_rows_buy_a_smaller_model() {
    let rows = generate(1, 3000, tables::customer);
    let [few, many] = [3000, 1_000_000].map(|population_rows| {
        train_with(
            &rows,
            &TrainOptions {
                population_rows,
                ..Default::default()
            },
        )
    });
    assert!(few.memory_bytes() * 3 < many.memory_bytes() * 2);
    assert!(coded_bytes(&few, &rows) > coded_bytes(&many, &rows));
}

#[test]
fn structure_is_found_among_hundreds_of_columns() {
    let (_, bytes) = measure(600, |random| {
        let pair = |pair: u32| {
            let value = random.u32(..8);
            row![format!("key{pair}") => value.to_string(), format!("twin{pair}") => ((value + pair) % 8).to_string()]
        };
        (0..200).flat_map(pair).collect()
    });
    assert!(
        bytes < 80.0,
        "the entropy is 75 bytes, and 150 by independent columns"
    );
}

#[test]
fn training_is_deterministic() {
    for table in tables::ALL {
        let rows = generate(1, 500, table);
        assert!(train(&rows).to_bytes() == train(&rows).to_bytes());
    }
}

#[test]
fn reports_account_for_the_coded_size() {
    let rows = generate(1, 2000, tables::customer);
    let (model, names) = (train(&rows), rows[0].iter().map(|field| &field.0));
    let fields = model.describe();
    assert!(fields.iter().map(|field| &field.name).eq(names));
    let unreported = coded_bytes(&model, &rows)
        - fields
            .iter()
            .map(|field| field.bits_per_row / 8.0)
            .sum::<f64>();
    assert!((0.0..2.0).contains(&unreported), "{unreported}");
}

#[test]
fn reports_give_the_share_of_escapes() {
    let (model, _) = measure(
        4000,
        |random| row!["state" => if random.u8(..10) == 0 { tables::uuid(random) } else { word(random.usize(..4)) }],
    );
    assert!((0.08..0.12).contains(&report(&model, "state").escape_rate));
}
