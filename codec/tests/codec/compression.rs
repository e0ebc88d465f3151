//! Each model stays near the entropy of what it is for, on rows that it has not seen.

use fastrand::Rng;

use crate::harness::{coded_bytes, generate, measure, report, train};
use crate::row;
use crate::tables::{self, characters, timestamp, word};

/// Asserts that values of `entropy_bits` get `model` and cost at most `excess` more. Rows hold
/// eight of them, so that the cost of a row's end matters little.
fn assert_near_entropy<T: AsRef<[u8]>>(
    model: &str,
    entropy_bits: f64,
    excess: f64,
    make: impl Fn(&mut Rng) -> T,
) {
    let (trained, bytes) = measure(3000, |random| {
        (b'a'..=b'h')
            .flat_map(|name| row![[name] => make(random)])
            .collect()
    });
    let (field, bits) = (report(&trained, "a"), bytes - 2.0);
    assert!(field.model.contains(model), "{}", field.model);
    assert!(
        bits <= entropy_bits * (1.0 + excess),
        "{bits} bits for {entropy_bits}"
    );
    assert!(
        bytes >= entropy_bits * 0.97,
        "{bytes} bits cannot hold {entropy_bits}"
    );
}

#[test]
fn categories() {
    assert_near_entropy("categorical", 6.0, 0.02, |random| word(random.usize(..64)));
    assert_near_entropy("categorical", 2.0, 0.02, |random| {
        word(random.u32(..).trailing_zeros() as usize)
    });
}

#[test]
fn integers() {
    assert_near_entropy("integer", 20.0, 0.01, |random| {
        random.i32(-(1 << 19)..1 << 19).to_string()
    });
    assert_near_entropy("integer", 14.0, 0.01, |random| {
        format!("INV-{:08}", random.u32(..1 << 14) * 250)
    });
    // Sixteen magnitudes, from 8 to 23 free bits.
    assert_near_entropy("integer", 19.5, 0.02, |random| {
        ((1 << 23 | random.u32(..1 << 23)) >> random.u32(..16)).to_string()
    });
    assert_near_entropy("integer", 63.0, 0.01, |random| random.i64(0..).to_string());
}

#[test]
fn decimals() {
    assert_near_entropy("decimal", 17.0, 0.01, |random| {
        format!("{:.2}", f64::from(random.i32(-65_536..65_536)) / 100.0)
    });
    assert_near_entropy("decimal", 20.0, 0.02, |random| {
        (f64::from(random.u32(..1 << 20)) / 1e4).to_string()
    });
    assert_near_entropy("decimal", 53.0, 0.06, |random| random.f64().to_string());
}

#[test]
fn dates_and_times() {
    assert_near_entropy("timestamp", 24.0, 0.01, |random| {
        timestamp(2024, random.u32(..1 << 24))
    });
    assert_near_entropy("timestamp", 34.0, 0.01, |random| {
        format!(
            "{}.{:03}+02:00",
            timestamp(2024, random.u32(..1 << 24)),
            random.u32(..1000)
        )
    });
    assert_near_entropy("date", 14.4, 0.02, |random| {
        timestamp(random.u32(1950..2014), random.u32(..336) * 86_400)[..10].to_owned()
    });
}

#[test]
fn text_around_numbers() {
    assert_near_entropy("format", 18.3, 0.02, tables::phone);
    assert_near_entropy("format", 20.0, 0.02, |random| {
        format!("10.{}.{}.{}", random.u8(..16), random.u8(..), random.u8(..))
    });
}

#[test]
fn random_identifiers() {
    assert_near_entropy("pattern", 122.0, 0.01, tables::uuid);
    assert_near_entropy("pattern", 128.0, 0.01, |random| {
        format!("{:032X}", random.u128(..))
    });
}

#[test]
fn random_text_takes_little_more_than_its_alphabet() {
    let printable: Vec<u8> = (b' '..=b'~').collect();
    let (model, bytes) = measure(500, |random| {
        (0..10)
            .flat_map(|field| row![format!("field{field}") => characters(random, &printable, 100)])
            .collect()
    });
    assert_eq!(report(&model, "field0").model, "pattern");
    assert!(bytes <= 835.0, "the entropy is 821.2 bytes");
}

#[test]
fn sentences() {
    // Six words on average, and 3.9 bits for how many.
    assert_near_entropy("text", 6.0 * 8.0 + 3.9, 0.16, |random| {
        let mut sentence = word(random.usize(..256));
        while random.u8(..6) != 0 {
            sentence = sentence + " " + &word(random.usize(..256));
        }
        sentence
    });
}

#[test]
fn a_markov_chain_of_bytes() {
    // Each letter has two successors, and the text ends with a chance of 1 in 32.
    assert_near_entropy("", 32.0 + 6.4, 0.08, |random| {
        let next = |&letter: &u8| {
            (random.u8(..32) != 0).then(|| b'a' + ((letter - b'a') * 2 + random.u8(..2)) % 23)
        };
        std::iter::successors(Some(b'a'), next).collect::<Vec<u8>>()
    });
}

#[test]
fn json() {
    let (model, bytes) = measure(4000, tables::event);
    assert!(report(&model, "").model.starts_with("json"));
    assert!(report(&model, "zone").bits_per_row + report(&model, "country").bits_per_row < 5.2);
    assert!(bytes < 10.0, "the entropy is 7.7 bytes");
}

#[test]
fn values_joined_in_one_string() {
    let (model, bytes) = measure(3000, |random| {
        let values: Vec<_> = tables::order(random)
            .into_iter()
            .take(4)
            .map(|field| field.1)
            .collect();
        row!["" => values.join(&b'|')]
    });
    assert!(report(&model, "").model.starts_with("delimited"));
    assert!(bytes < 7.0, "the entropy is 5.6 bytes");
}

#[test]
fn customers() {
    let (_, bytes) = measure(5000, tables::customer);
    assert!(bytes < 30.0, "the entropy is about 25 bytes");
}

#[test]
fn protobuf_values() {
    let (_, bytes) = measure(3000, tables::feast);
    assert!(bytes < 18.0, "the entropy is 15.4 bytes");
}

#[test]
fn java_serialization() {
    let (_, bytes) = measure(2000, tables::spring_session);
    assert!(bytes < 29.0, "the entropy is 22.7 bytes, of 1,300");
}

#[test]
fn hashes_used_as_maps() {
    let (model, bytes) = measure(3000, tables::scores);
    assert!(report(&model, "(other names)").model.starts_with("integer"));
    assert!(bytes < 18.0, "the entropy is 16.4 bytes");
}

#[test]
fn long_repetitive_values_go_to_the_general_compressor() {
    let (model, bytes) = measure(500, tables::page);
    assert_eq!(report(&model, "").model, "zstd");
    assert!(bytes < 80.0, "of about 1,700");
}

#[test]
fn optional_fields_in_any_combination() {
    let (_, bytes) = measure(3000, |random| {
        (0..40)
            .filter(|_| random.bool())
            .flat_map(|flag| row![word(flag) => "on"])
            .collect()
    });
    assert!(bytes < 7.5, "the entropy is 5 bytes");
}

#[test]
fn incompressible_values_grow_by_a_few_bytes_at_most() {
    let (_, bytes) = measure(
        500,
        |random| row!["" => (0..200).map(|_| random.u8(..)).collect::<Vec<_>>()],
    );
    assert!(bytes < 205.0);
}

#[test]
fn numbers_beyond_the_trained_range_stay_cheap() {
    let row = |number: u32| row!["id" => (5_000_000 + number).to_string(), "at" => timestamp(2025, number * 20)];
    let model = train(&(0..8192).map(row).collect::<Vec<_>>());
    let later = coded_bytes(
        &model,
        &generate(1, 500, |random| row(random.u32(8192..65_536))),
    );
    assert!(later < 9.5, "{later} bytes for 26 of text");
}

#[test]
fn time_ordered_identifiers_stay_cheap_when_their_leading_digits_change() {
    let ids = |start: u64| {
        generate(
            1,
            500,
            |random| row!["id" => format!("{:08x}{:016x}", start + random.u64(..4096), random.u64(..))],
        )
    };
    let model = train(&ids(0x6800_0000));
    assert!(coded_bytes(&model, &ids(0x6800_0000)) < 10.5);
    assert!(coded_bytes(&model, &ids(0x6912_0000)) < 15.0, "of 24");
}

#[test]
fn long_random_text_keeps_the_fast_model_despite_a_slight_skew() {
    let (model, bytes) = measure(500, |random| {
        let masks = [31, 63, 95].into_iter().cycle().take(100);
        row!["text" => masks.map(|mask| b' ' + (random.u8(..) & mask)).collect::<Vec<_>>()]
    });
    assert_eq!(report(&model, "text").model, "pattern");
    assert!(bytes < 88.0);
}
