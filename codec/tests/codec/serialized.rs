//! A serializer's output costs about what the same values cost as JSON, alone or among others.

use blitzkv_codec::Sample;
use fastrand::Rng;

use crate::harness::{coded_bytes, fields, generate, measure, report, train};
use crate::row;
use crate::tables::serializers::{SERIALIZERS, Value, account, cbor, json, pickle};
use crate::tables::{self, Table, word};

#[test]
fn every_serializer_costs_about_what_json_does() {
    let (_, as_json) = measure(3000, |random| row!["" => json(&account(random))]);
    assert!(as_json < 12.0, "the entropy is about 11 bytes");
    for (name, serialize) in &SERIALIZERS[1..] {
        let (model, bytes) = measure(3000, |random| row!["" => serialize(&account(random))]);
        assert!(bytes < 1.1 * as_json, "{name}: {bytes} for {as_json}");
        assert!(report(&model, "").model.contains("serialized"), "{name}");
    }
}

#[test]
fn numbers_that_outgrow_their_width_stay_cheap() {
    for serialize in [pickle, cbor] {
        let rows = |first: i32| {
            generate(1, 1000, |random| {
                let members = vec![
                    ("number", Value::Integer(first + random.i32(0..4096))),
                    ("colour", Value::Text(word(random.usize(..16)))),
                    ("quantity", Value::Integer(random.i32(0..16))),
                ];
                row!["" => serialize(&Value::Map(members))]
            })
        };
        let model = train(&rows(60_000));
        let (before, after) = (
            coded_bytes(&model, &rows(60_000)),
            coded_bytes(&model, &rows(66_000)),
        );
        assert!(after < before + 2.5, "{after} bytes after {before}");
    }
}

#[test]
fn unrelated_kinds_cost_together_what_they_cost_apart() {
    let kinds: [Table; 4] = [
        tables::event,
        tables::job,
        |random| row!["" => pickle(&account(random))],
        |random| row!["" => format!("https://example.com/download/{}", tables::uuid(random))],
    ];
    let (together, _) = measure(8000, |random| kinds[random.usize(..4)](random));
    assert!(report(&together, "").model.starts_with("mixture"));
    for kind in kinds {
        let (_, apart) = measure(2000, kind);
        let bytes = coded_bytes(&together, &generate(2, 1000, kind));
        assert!(bytes < apart + 0.75, "{bytes} for {apart}");
    }
}

#[test]
fn a_frequent_value_makes_no_kind() {
    let (model, _) = measure(3000, |random| {
        let agent = tables::sentence(&mut Rng::with_seed(random.u64(..12)), 8);
        row!["" => format!(r#"{{"agent":"{agent}","user":"{}"}}"#, word(random.usize(..200)))]
    });
    assert!(!report(&model, "").model.contains("mixture"));
}

#[test]
fn each_position_of_a_mixed_array_has_its_own_model() {
    let (_, bytes) = measure(2000, tables::job);
    assert!(bytes < 12.2, "the entropy is 10.9 bytes");
}

#[test]
fn records_without_names_are_cut_by_grammar_or_width() {
    let (model, bytes) = measure(3000, tables::positional);
    assert!(report(&model, "array").model.contains("serialized"));
    assert!(report(&model, "struct").model.contains("packed"));
    assert!(bytes < 8.0, "the entropy is 6.75 bytes");
}

#[test]
fn random_values_are_told_without_training() {
    let is_incompressible = |table: Table| {
        let mut sample = Sample::new();
        for row in generate(1, 200, table) {
            sample.push(&fields(&row));
        }
        sample.is_incompressible()
    };
    assert!(is_incompressible(|random| {
        let vector = (0..384).flat_map(|_| (random.f32() - 0.5).to_le_bytes());
        row!["vector" => vector.collect::<Vec<_>>(), "name" => word(random.usize(..100))]
    }));
    assert!(!is_incompressible(|random| {
        let mut blob = Rng::with_seed(random.u64(..100));
        row!["" => (0..20_000).map(|_| blob.u8(..)).collect::<Vec<_>>()]
    }));
    assert!(!tables::ALL.into_iter().any(is_incompressible));
    assert!(!Sample::new().is_incompressible());
}
