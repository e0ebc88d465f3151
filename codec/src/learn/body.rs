//! Chooses the body for values that must be spelled out. Each plausible kind is trained, and the
//! one that codes held-out values most cheaply wins.

use super::column::{self, Values};
use super::fit::{Evidence, fit};
use super::forms::is_binary;
use super::layout::{Table, regularity};
use super::profile::bits_a_byte;
use super::{Part, SYMBOL_BITS, Terms, cheapest, pattern, rows, spread, tally, text};
use crate::coder::Writer;
use crate::dictionary::{Dictionary, Strings};
use crate::row::{Body, List};
use crate::scratch::{DEPTH_MAX, Levels};
use crate::value::{DICTIONARY_BYTES_MAX, General, Splitter};

const HELD_OUT_MAX: usize = 512;
const HELD_OUT_BYTES_MAX: usize = 128 << 10;
const VALUES_PROBED: usize = 128;
/// About the least memory of a body.
const BODY_BYTES: f64 = 400.0;
/// The average length from which the general compressor is tried.
const GENERAL_BYTES_MIN: usize = 96;
/// The average length from which the string model is too slow to be tried.
const TEXT_BYTES_MAX: usize = 4096;
/// The general compressor's time to start, in symbols.
const GENERAL_START_SYMBOLS: f64 = 40.0;
/// The average length from which a quick test can tell that values are random.
const RANDOM_BYTES_MIN: usize = 16;
/// How much more than a compressor a pattern may cost and still be taken without a contest. Long
/// values get more: a pattern decodes them many times faster than a symbol for each byte.
const RANDOM_SLACK: f64 = 1.03;
const LONG_RANDOM_SLACK: f64 = 1.15;
const ELEMENTS_MAX: usize = 1 << 18;

/// The best body, or `None` if the values are cheapest verbatim. A body that is not the `first`
/// of its column only catches strays, and is kept simple.
pub(super) fn learn(values: &Values, first: bool, terms: Terms) -> Option<Body> {
    let bytes = values.bytes();
    if values.len() < 4 || ((8 * bytes + 8 * values.len()) as f64) < BODY_BYTES * terms.byte_bits {
        return None;
    }
    let held = values.part(
        HELD_OUT_MAX.min(values.len() / 4),
        HELD_OUT_BYTES_MAX.min(bytes / 4 + 1),
    );
    let held_out = values.select(held.items());
    let training = values.select((0..values.len()).filter(|&index| held.index_of(index).is_none()));
    let price = |body: Body| {
        let value_bits = held_out_bits(Some(&body), &held_out) * values.len() as f64;
        (
            value_bits + body.memory_bytes() as f64 * terms.byte_bits,
            Some(body),
        )
    };
    let mut best = (held_out_bits(None, &held_out) * values.len() as f64, None);
    let mut consider = |body: Option<Body>| {
        let priced = body.map(price);
        let bits = priced.as_ref().map_or(f64::MAX, |priced| priced.0);
        best = cheapest([std::mem::take(&mut best)].into_iter().chain(priced))
            .expect("the best so far");
        bits
    };

    let probed = spread(&training.texts, VALUES_PROBED);
    let splitters = if first && terms.depth < DEPTH_MAX {
        splitters(&probed, terms)
    } else {
        Vec::new()
    };
    for &splitter in &splitters {
        consider(if splitter == Splitter::JsonArray {
            learn_list(&training, terms)
        } else {
            Some(learn_record(splitter, &training, terms))
        });
    }
    let pattern_bits = consider(
        pattern::learn(&training.texts, terms).map(|pattern| Body::Pattern(pattern.into())),
    );
    // Where a compressor finds nothing that the pattern has not, the values are random.
    let has_sources = values
        .sources
        .iter()
        .flatten()
        .any(|source| !source.is_empty());
    let long = bytes >= GENERAL_BYTES_MIN * values.len();
    let slack = if long {
        LONG_RANDOM_SLACK
    } else {
        RANDOM_SLACK
    };
    if !has_sources
        && bytes >= RANDOM_BYTES_MIN * values.len()
        && pattern_bits < slack * bits_a_byte(&values.texts) * bytes as f64
    {
        return best.1;
    }
    // For a large amount of JSON, the slowest learner is not worth trying as well.
    let is_json = matches!(
        splitters.first(),
        Some(Splitter::JsonObject | Splitter::JsonArray)
    );
    if bytes <= TEXT_BYTES_MAX * values.len() && !(is_json && bytes > 1 << 20) {
        consider(Some(Body::Text(text::learn(&training, terms).into())));
    }
    if long {
        consider(learn_general(&training, terms).map(|general| Body::General(general.into())));
    }
    best.1
}

/// The average cost of a value, time included; verbatim where the body refuses or is `None`.
fn held_out_bits(body: Option<&Body>, values: &Values) -> f64 {
    let (mut writer, mut levels) = (Writer::default(), Levels::default());
    let bits = values.texts.iter().enumerate().map(|(index, text)| {
        let accepted = body.is_some_and(|body| {
            body.encode(
                text,
                values.given(index).sources,
                &mut writer,
                &mut levels.0,
            )
        });
        let (bits, symbols) = writer.take_cost();
        let start_symbols = if matches!(body, Some(Body::General(_))) {
            GENERAL_START_SYMBOLS
        } else {
            0.0
        };
        if accepted {
            bits + SYMBOL_BITS * (symbols as f64 + start_symbols)
        } else {
            8.0 * text.len() as f64 + 6.0 + (text.len() as f64 + 1.0).log2()
        }
    });
    bits.sum::<f64>() / values.len() as f64
}

/// The splitters that find a regular structure in `values`.
fn splitters(values: &[&[u8]], terms: Terms) -> Vec<Splitter> {
    let mut fields = Vec::new();
    for json in [Splitter::JsonObject, Splitter::JsonArray] {
        if values
            .iter()
            .filter(|value| json.split(value, &mut fields))
            .count()
            * 2
            > values.len()
        {
            return vec![json];
        }
    }
    if !terms.formats {
        return Vec::new();
    }
    let mut is_regular = |splitter: &Splitter| {
        let layouts = values.iter().map(|value| {
            let split = splitter.split(value, &mut fields) && (2..=64).contains(&fields.len());
            split.then(|| fields.iter().map(|field| field.0).collect::<Vec<_>>())
        });
        // Any byte splits random text into a few common layouts, so a delimiter must give a single
        // one.
        let ways = if matches!(splitter, Splitter::Delimited(_)) {
            1
        } else {
            8
        };
        regularity(layouts, ways) > 0.75
    };
    let binary = values.iter().filter(|value| is_binary(value)).count() * 2 > values.len();
    let by_grammar = binary
        .then_some(Splitter::Protobuf)
        .into_iter()
        .chain(b",|\t;\x1f\0".map(Splitter::Delimited))
        .find(&mut is_regular);
    by_grammar
        .into_iter()
        .chain(
            [Splitter::Digits, Splitter::Words]
                .into_iter()
                .find(is_regular),
        )
        .collect()
}

fn learn_record(splitter: Splitter, values: &Values, terms: Terms) -> Body {
    let formats = match splitter {
        Splitter::JsonObject | Splitter::JsonArray => terms.formats,
        Splitter::Delimited(_) => terms.depth == 0,
        Splitter::Digits | Splitter::Words | Splitter::Protobuf => false,
    };
    let (terms, mut fields) = (
        Terms {
            depth: terms.depth + 1,
            formats,
            ..terms
        },
        Vec::new(),
    );
    let table = Table::gather(terms, |visit| {
        for text in &values.texts {
            if splitter.split(text, &mut fields) {
                visit(&fields);
            }
        }
    });
    Body::Record(splitter, rows::learn(table, terms).into())
}

fn learn_list(arrays: &Values, terms: Terms) -> Option<Body> {
    let (mut fields, mut elements) = (Vec::new(), Values::default());
    let (mut glue, mut contexts) = (Vec::new(), Vec::new());
    let count = |text: &&[u8]| text.iter().filter(|&&byte| byte == b',').count() + 2;
    let fitting = arrays.len() as u64 * ELEMENTS_MAX as u64
        / arrays
            .texts
            .iter()
            .map(count)
            .sum::<usize>()
            .max(ELEMENTS_MAX) as u64;
    let part = Part::new((fitting as usize).max(1), arrays.len());
    for index in part.items() {
        if !Splitter::JsonArray.split(arrays.texts[index], &mut fields) {
            continue;
        }
        for (position, field) in fields.iter().enumerate().take(ELEMENTS_MAX) {
            glue.push(field.0);
            contexts.push(List::context(position));
            if position + 1 < fields.len() {
                elements.texts.push(field.1);
                elements.sources[0].push(arrays.given(index).sources[0]);
                elements.sources[1].push(if position > 0 {
                    fields[position - 1].1
                } else {
                    &[]
                });
            }
        }
    }
    let usual: [&[u8]; 4] = [b"[", b",", b"]", b"[]"];
    let known = tally(
        glue.iter()
            .copied()
            .chain(usual)
            .filter(|glue| glue.len() < 256),
        1,
    );
    let known = Dictionary::new(Strings::new(
        known.iter().take(List::GLUE_MAX).map(|glue| glue.0),
    ));
    let symbols: Vec<u16> = glue
        .iter()
        .map(|glue| known.find(glue).unwrap_or(u16::MAX))
        .collect();
    let terms = Terms {
        depth: terms.depth + 1,
        ends_stream: false,
        ..terms.for_part(part.count, part.whole)
    };
    let sequence = fit(
        Evidence {
            alphabet: known.len(),
            symbols: &symbols,
            contexts: &contexts,
            ..Evidence::default()
        },
        terms.byte_bits,
    );
    (!glue.is_empty()).then(|| {
        Body::List(
            List {
                glue: known,
                sequence,
                element: column::learn_alone(&elements, 1, terms).0,
            }
            .into(),
        )
    })
}

fn learn_general(values: &Values, terms: Terms) -> Option<General> {
    const TEXT_BYTES_MAX: usize = 1 << 20;
    const VALUE_BYTES_MAX: usize = 16 << 10;
    /// A dictionary's copies and index take this many times its size.
    const FOOTPRINT: f64 = 8.0;
    let texts = values
        .part(usize::MAX, TEXT_BYTES_MAX)
        .items()
        .map(|index| values.texts[index]);
    let texts: Vec<&[u8]> = texts
        .map(|text| &text[..text.len().min(VALUE_BYTES_MAX)])
        .collect();
    let (text, lengths): (_, Vec<usize>) = (
        texts.concat(),
        texts.iter().map(|text| text.len()).collect(),
    );
    let affordable = (values.bytes() as f64 / (4.0 * FOOTPRINT * terms.byte_bits)) as usize;
    let mut dictionary =
        Vec::with_capacity(DICTIONARY_BYTES_MAX.min(text.len() / 16).min(affordable));
    // Training fails on too little text; the compressor then uses no dictionary.
    if zstd_safe::train_from_buffer(&mut dictionary, &text, &lengths).is_err() {
        dictionary.clear();
    }
    General::new(dictionary)
}
