//! Fits one column, once its view and its parents are chosen.

use super::fit::{Evidence, fit};
use super::profile::Profile;
use super::structure::Choice;
use super::{Part, Terms, body, pattern, spread};
use crate::coder::Writer;
use crate::literals::Literals;
use crate::row::{Body, Column, FIRST_BODY, FIRST_LITERAL, Given, Score, VERBATIM};
use crate::scratch::Levels;
use crate::value::number::{self, Numbers};

/// The working memory for each value of a column that is being learned.
pub(super) const VALUE_BYTES: usize = 160;
const VALUES_SCORED: usize = 2048;
const BYTES_SCORED: usize = 128 << 10;
/// The share of future numbers that is expected above the sample's range: if few of them repeat,
/// as with IDs and times, and otherwise.
const GROWING_SHARE: f64 = 1.0 / 64.0;
const STEADY_SHARE: f64 = 1.0 / 1024.0;

/// Values, and what each is coded relative to. A list that would be all defaults may be empty.
#[derive(Default)]
pub(super) struct Values<'a> {
    pub texts: Vec<&'a [u8]>,
    pub contexts: Vec<u32>,
    pub bases: Vec<i64>,
    pub sources: [Vec<&'a [u8]>; 2],
}

impl<'a> Values<'a> {
    pub fn len(&self) -> usize {
        self.texts.len()
    }

    pub fn bytes(&self) -> usize {
        self.texts.iter().map(|text| text.len()).sum()
    }

    pub fn given(&self, index: usize) -> Given<&'a [u8]> {
        let sources = self
            .sources
            .each_ref()
            .map(|texts| texts.get(index).copied().unwrap_or_default());
        Given {
            base: self.bases.get(index).copied().unwrap_or(0),
            sources,
        }
    }

    /// Some of the texts, with their sources.
    pub fn select(&self, indices: impl Iterator<Item = usize> + Clone) -> Self {
        let pick = |texts: &Vec<&'a [u8]>| {
            let picked = || {
                indices
                    .clone()
                    .filter_map(|index| texts.get(index).copied())
            };
            let mut own = Vec::with_capacity(picked().count());
            own.extend(picked());
            own
        };
        Self {
            texts: pick(&self.texts),
            sources: self.sources.each_ref().map(pick),
            ..Self::default()
        }
    }

    /// Three quarters of a `part` to learn from, and the rest to judge by.
    pub fn trial(&self, part: Part) -> (Self, Self) {
        let others = part.items().zip(0..).filter(|(_, place)| place % 4 != 0);
        (
            self.select(others.map(|(index, _)| index)),
            self.select(part.items().step_by(4)),
        )
    }

    /// An even part of at most `count_max` values and about `bytes_max` bytes, but at least one.
    pub fn part(&self, count_max: usize, bytes_max: usize) -> Part {
        let fitting = self.len() as u64 * bytes_max as u64 / self.bytes().max(bytes_max) as u64;
        Part::new(count_max.min(fitting as usize).max(1), self.len())
    }
}

/// Learns a column that has no neighbours to depend on.
pub(super) fn learn_alone(values: &Values, rows: usize, terms: Terms) -> (Column, Score) {
    let chosen: Vec<_> = spread(&values.texts, 1 << 15)
        .into_iter()
        .map(Some)
        .collect();
    let choice = Choice::alone(
        Profile::new(&values.texts, &chosen, terms),
        terms.for_part(chosen.len(), values.len()),
    );
    let (column, _, score) = learn(&choice, values, rows, terms);
    (column, score)
}

/// Returns the column, the head that it gives each value, and its score over `rows` rows.
pub(super) fn learn(
    choice: &Choice,
    values: &Values,
    rows: usize,
    terms: Terms,
) -> (Column, Vec<u16>, Score) {
    let (profile, view) = (&choice.profile, choice.view());
    let repeated = if view.lists_numbers {
        &profile.repeated[..]
    } else {
        &[]
    };
    let literals = Literals::new(profile.words.iter().chain(repeated).copied());
    let first_bucket = FIRST_LITERAL + literals.len() as u16;
    let (mut heads, mut spelled) = (Vec::with_capacity(values.len()), Vec::new());
    let (mut buckets, mut forms) = (Vec::new(), Vec::new());
    for (index, text) in values.texts.iter().enumerate() {
        heads.push(if let Some(literal) = literals.find(text) {
            FIRST_LITERAL + literal
        } else if let Some((edges, parsed)) = view
            .edges
            .as_ref()
            .zip(number::parse(&profile.spelling.forms, text))
        {
            let bucket = edges.bucket_of(parsed.number.wrapping_sub(values.given(index).base));
            buckets.push(bucket as u32);
            forms.push(parsed.form);
            first_bucket + bucket as u16
        } else {
            spelled.push(index);
            VERBATIM
        });
    }

    spelled.shrink_to_fit();
    let mut bodies = Vec::new();
    let (mut levels, mut in_first_body) = (Levels::default(), 0);
    for head in FIRST_BODY..FIRST_LITERAL {
        let some = (spelled.len() < values.len()).then(|| values.select(spelled.iter().copied()));
        let Some(body) = body::learn(some.as_ref().unwrap_or(values), head == FIRST_BODY, terms)
        else {
            break;
        };
        for index in spelled.extract_if(.., |index| {
            body.accepts(values.texts[*index], &mut levels.0)
        }) {
            heads[index] = head;
            in_first_body += usize::from(head == FIRST_BODY);
        }
        bodies.push(body);
    }
    if let [Body::Pattern(_)] = bodies[..] {
        let texts = values
            .texts
            .iter()
            .zip(&heads)
            .filter(|&(_, &head)| head == FIRST_BODY)
            .map(|(&text, _)| text);
        bodies.extend(
            pattern::lenient(&texts.take(VALUES_SCORED).collect::<Vec<_>>())
                .map(|pattern| Body::Pattern(pattern.into())),
        );
    }
    bodies.shrink_to_fit();

    let numbers = view.edges.clone().map(|edges| {
        let alphabet = profile.spelling.forms.len();
        let evidence = Evidence {
            alphabet,
            symbols: &forms,
            contexts: &buckets,
            ..Evidence::default()
        };
        Box::new(Numbers::new(
            profile.spelling.forms.clone(),
            edges,
            (alphabet > 1).then(|| fit(evidence, terms.byte_bits)),
        ))
    });
    let above = if profile.repeated.is_empty() && view.base.is_none() {
        GROWING_SHARE
    } else {
        STEADY_SHARE
    };
    let expected = numbers
        .as_ref()
        .map(|_| (view.alphabet() as u16 - 1, above * values.len() as f64));
    let evidence = Evidence {
        alphabet: view.alphabet(),
        symbols: &heads,
        contexts: &values.contexts,
        expected: expected.as_slice(),
        complete: true,
    };
    let column = Column {
        heads: fit(evidence, terms.byte_bits),
        literals,
        literal_numbers: Vec::new(),
        numbers,
        bodies,
    };

    let in_bodies = heads.iter().filter(|&&head| head < FIRST_LITERAL).count();
    let escapes = if in_first_body * 2 > values.len() {
        in_bodies - in_first_body
    } else {
        in_bodies
    };
    let score = Score {
        bits_per_row: (bits_a_value(&column, values, &mut levels) * values.len() as f64
            / rows.max(1) as f64) as f32,
        escape_rate: escapes as f32 / values.len().max(1) as f32,
        record_share: in_first_body as f32 / rows.max(1) as f32,
    };
    (column, heads, score)
}

pub(super) fn bits_a_value(column: &Column, values: &Values, levels: &mut Levels) -> f64 {
    let (part, mut writer) = (values.part(VALUES_SCORED, BYTES_SCORED), Writer::default());
    let bits = part.items().map(|index| {
        let context = values.contexts.get(index).copied().unwrap_or(0);
        column.encode(
            values.texts[index],
            context,
            || values.given(index),
            &mut writer,
            &mut levels.0,
        );
        writer.take_cost().0
    });
    bits.sum::<f64>() / part.count.max(1) as f64
}
