//! Chooses the body for values that must be spelled out. Each plausible kind is trained, and the
//! one that codes held-out values most cheaply wins.

use super::column::{self, Values};
use super::fit::{Evidence, fit};
use super::layout::Table;
use super::profile::{self, RANDOM_BITS_MIN, bits_a_byte};
use super::{
    Part, SYMBOL_BITS, Terms, cheapest, counted, general, marks, mixture, pattern, rows, splitters,
    spread, tally, text,
};
use crate::Preference;
use crate::coder::Writer;
use crate::dictionary::{Dictionary, Strings};
use crate::row::{Body, Counted, DEALT_ELEMENTS_MIN, List};
use crate::scratch::{DEPTH_MAX, Levels};
use crate::value::Splitter;

const HELD_OUT_MAX: usize = 512;
const HELD_OUT_BYTES_MAX: usize = 128 << 10;
const VALUES_PROBED: usize = 128;
/// About the least memory of a body.
const BODY_BYTES: f64 = 400.0;
/// The average length from which the general compressor is tried.
const GENERAL_BYTES_MIN: usize = 96;
/// The average length from which the string model is too slow to be tried.
const TEXT_BYTES_MAX: usize = 4096;
/// The general compressor's time to write and read a value, and each of its bytes, in symbols.
const GENERAL_START_SYMBOLS: f64 = 40.0;
const GENERAL_BYTE_SYMBOLS: f64 = 0.04;
/// Where speed is preferred, the average length from which a symbol's time is worth these bits.
/// Shorter values take less time than the rest of a request.
const HURRIED_BYTES_MIN: usize = 1024;
const HURRIED_SYMBOL_BITS: f64 = 48.0;
/// The average length from which a quick test can tell that values are random.
const RANDOM_BYTES_MIN: usize = 16;
/// How much more than a compressor a pattern may cost and still be taken without a contest. Long
/// values get more: a pattern decodes them many times faster than a symbol for each byte.
const RANDOM_SLACK: f64 = 1.03;
const LONG_RANDOM_SLACK: f64 = 1.15;
/// Where the best body so far takes less than this share of what a compressor makes of the values
/// together, neither the string model nor the general compressor could catch up.
const UNBEATABLE_SHARE: f64 = 0.6;
/// For short values, the general compressor does not even reach this share.
const GENERAL_SHARE_MIN: f64 = 0.8;
/// Up to these bytes of a column, every kind of body is tried all the same.
const CONTESTED_BYTES_MAX: usize = 128 << 10;
/// From these bytes of JSON on, the string model is too slow to be tried on the off chance.
const LARGE_BYTES_MIN: usize = 1 << 20;
const ELEMENTS_MAX: usize = 1 << 18;
/// The average length from which values may be a serializer's output.
const SERIALIZED_BYTES_MIN: usize = 24;
/// The values from which marks are learned. What never varies in them may be taken for a mark.
const MARKED_VALUES_MAX: usize = 2048;
const MARKED_BYTES_MAX: usize = 384 << 10;
/// The share of values that must start with their length, in a first body and in the last.
const COUNTED_SHARES_MIN: [f64; 2] = [0.7, 0.98];

/// The best body, or `None` if the values are cheapest verbatim. A body that is not the `first`
/// of its column only catches strays, and is kept simple.
pub(super) fn learn(values: &Values, first: bool, terms: Terms) -> Option<Body> {
    let bytes = values.bytes();
    if values.len() < 4 || ((8 * bytes + 8 * values.len()) as f64) < BODY_BYTES * terms.byte_bits {
        return None;
    }
    let is_serialized = first && terms.whole && bytes >= SERIALIZED_BYTES_MIN * values.len();
    if is_serialized && let Some(mixture) = mixture::learn(values, terms) {
        return Some(mixture);
    }
    let is_short = bytes <= TEXT_BYTES_MAX * values.len();
    if is_short && let Some(counted) = learn_counted(values, first, terms) {
        return Some(Body::Counted(counted.into()));
    }
    let held = values.part(
        HELD_OUT_MAX.min(values.len() / 4),
        HELD_OUT_BYTES_MAX.min(bytes / 4 + 1),
    );
    let held_out = values.select(held.items());
    let training = values.select((0..values.len()).filter(|&index| held.index_of(index).is_none()));
    let is_hurried = terms.prefer == Preference::Speed && bytes >= HURRIED_BYTES_MIN * values.len();
    let symbol_bits = if is_hurried {
        HURRIED_SYMBOL_BITS
    } else {
        SYMBOL_BITS
    };
    let price = |body: Body| {
        let value_bits = bits_with_time(Some(&body), &held_out, symbol_bits) * values.len() as f64;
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
    let packed_bits = bits_a_byte(&values.texts) * bytes as f64;
    let is_unbeatable =
        |bits: f64| bytes > CONTESTED_BYTES_MAX && bits < UNBEATABLE_SHARE * packed_bits;
    let may_split = first && terms.depth < DEPTH_MAX;
    let json = may_split.then(|| splitters::json(&probed)).flatten();
    let is_json = json.is_some();
    let mut splitters = Vec::from_iter(json);
    if may_split && !is_json && terms.formats && is_short {
        if is_serialized && packed_bits < RANDOM_BITS_MIN * bytes as f64 {
            let part = training.part(MARKED_VALUES_MAX, MARKED_BYTES_MAX);
            splitters
                .extend(marks::learn(&training.select(part.items()).texts).map(Splitter::Marks));
        }
        splitters.extend(splitters::by_look(&probed));
    }
    let mut split_bits = f64::MAX;
    for splitter in splitters {
        // Marks that find only some of the parts may still lose by half to a grammar.
        if is_unbeatable(2.0 * split_bits) {
            break;
        }
        if matches!(splitter, Splitter::Digits | Splitter::Words)
            && !rivals_text(&splitter, &training, terms)
        {
            continue;
        }
        if matches!(splitter, Splitter::JsonArray) {
            split_bits = consider(learn_list(&training, !is_hurried, terms));
            if !splitters::are_tuples(&probed) {
                continue;
            }
        }
        split_bits = split_bits.min(consider(Some(learn_record(splitter, &training, terms))));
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
        && pattern_bits < slack * packed_bits
    {
        return best.1;
    }
    let mut bits = split_bits;
    if is_short && !is_unbeatable(bits) && !(is_json && bytes > LARGE_BYTES_MIN) {
        bits = bits.min(consider(Some(Body::Text(
            text::learn(&training, terms).into(),
        ))));
    }
    let is_seen_whole = bytes <= profile::VALUE_BYTES_MAX * values.len();
    let is_beaten = is_unbeatable(bits) || is_seen_whole && bits < GENERAL_SHARE_MIN * packed_bits;
    if is_hurried || long && !is_beaten {
        consider(
            general::learn(&training, is_hurried, terms)
                .map(|general| Body::General(general.into())),
        );
    }
    best.1
}

/// Whether a cut by look could beat the string model. Names often pass for a format, and learning
/// many of them part by part takes more memory than anything else, so a few are tried first.
fn rivals_text(splitter: &Splitter, values: &Values, terms: Terms) -> bool {
    const VALUES_TRIED: usize = 2048;
    const SLACK: f64 = 1.05;
    if values.len() < 2 * VALUES_TRIED {
        return true;
    }
    let (training, held_out) = values.trial(Part::new(VALUES_TRIED, values.len()));
    let terms = terms.for_part(training.len(), values.len());
    let bits = |body: Body| held_out_bits(Some(&body), &held_out);
    bits(learn_record(splitter.clone(), &training, terms))
        < SLACK * bits(Body::Text(text::learn(&training, terms).into()))
}

/// The body for values that start with their length. Leaving that out can only gain.
fn learn_counted(values: &Values, first: bool, terms: Terms) -> Option<Counted> {
    let probed = spread(&values.texts, VALUES_PROBED);
    let header = counted::learn(&probed, COUNTED_SHARES_MIN[usize::from(!first)])
        .filter(|_| terms.depth + 1 < DEPTH_MAX)?;
    let has_header = |&index: &usize| header.payload(values.texts[index]).is_some();
    let mut payloads = values.select((0..values.len()).filter(has_header));
    for text in &mut payloads.texts {
        *text = header.payload(text)?;
    }
    let depth = terms.depth + 1;
    let payload = learn(&payloads, first, Terms { depth, ..terms })?;
    Some(Counted { header, payload })
}

/// The average cost of a value, time included; verbatim where the body refuses or is `None`.
pub(super) fn held_out_bits(body: Option<&Body>, values: &Values) -> f64 {
    bits_with_time(body, values, SYMBOL_BITS)
}

fn bits_with_time(body: Option<&Body>, values: &Values, symbol_bits: f64) -> f64 {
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
        let general_symbols = match body {
            Some(Body::General(_)) => {
                GENERAL_START_SYMBOLS + GENERAL_BYTE_SYMBOLS * text.len() as f64
            }
            _ => 0.0,
        };
        if accepted {
            bits + symbol_bits * (symbols as f64 + general_symbols)
        } else {
            8.0 * text.len() as f64 + 6.0 + (text.len() as f64 + 1.0).log2()
        }
    });
    bits.sum::<f64>() / values.len() as f64
}

fn learn_record(splitter: Splitter, values: &Values, terms: Terms) -> Body {
    let formats = match splitter {
        Splitter::JsonObject
        | Splitter::JsonArray
        | Splitter::JsonTuples(_)
        | Splitter::Marks(_)
        | Splitter::Items(_) => terms.formats,
        Splitter::Delimited(_) => terms.whole,
        Splitter::Digits | Splitter::Words | Splitter::Protobuf | Splitter::Widths(_) => false,
    };
    let (terms, mut fields) = (
        Terms {
            depth: terms.depth + 1,
            formats,
            whole: false,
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
    Body::record(splitter, rows::learn(table, terms))
}

fn learn_list<'a>(arrays: &Values<'a>, may_deal: bool, terms: Terms) -> Option<Body> {
    let (mut fields, mut elements) = (Vec::new(), Values::default());
    let (mut glue, mut contexts) = (Vec::new(), Vec::new());
    let count = |text: &&'a [u8]| {
        Splitter::JsonArray.split(text, &mut fields);
        fields.len()
    };
    let elements_max = ELEMENTS_MAX.min(terms.affordable(column::VALUE_BYTES));
    let fitting = arrays.len() as u64 * elements_max as u64
        / arrays
            .texts
            .iter()
            .map(count)
            .sum::<usize>()
            .max(elements_max) as u64;
    let part = Part::new((fitting as usize).max(1), arrays.len());
    for index in part.items() {
        if !Splitter::JsonArray.split(arrays.texts[index], &mut fields) {
            continue;
        }
        for (position, field) in fields.iter().enumerate().take(elements_max) {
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
    // Objects gain from being read side by side, and make no use of the element before them.
    let objects = elements
        .texts
        .iter()
        .filter(|it| it.starts_with(b"{"))
        .count();
    let is_dealt =
        may_deal && objects >= DEALT_ELEMENTS_MIN * part.count && 2 * objects > elements.len();
    if is_dealt {
        elements.sources = Default::default();
    }
    elements.texts.shrink_to_fit();
    for sources in &mut elements.sources {
        if sources.iter().all(|source| source.is_empty()) {
            sources.clear();
        }
        sources.shrink_to_fit();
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
        ends_stream: is_dealt,
        whole: false,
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
    let is_used = !glue.is_empty();
    drop((glue, contexts, symbols));
    is_used.then(|| {
        Body::List(
            List {
                glue: known,
                sequence,
                is_dealt,
                element: column::learn_alone(&elements, 1, terms).0,
            }
            .into(),
        )
    })
}
