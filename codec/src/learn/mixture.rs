//! Sorts the values of a column into unrelated kinds, and learns each kind by itself.
//!
//! A kind shows as a set of values that share much text which no other value has: its member
//! names, whatever the serializer. No grammar is needed to see that.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::column::{self, Values};
use super::fit::{Evidence, fit};
use super::{Terms, body};
use crate::row::{Body, Mixture, Node};
use crate::scratch::DEPTH_MAX;
use crate::value::Marks;

const VALUES_MIN: usize = 128;
const VALUES_PROBED: usize = 1024;
const VALUES_TRIED: usize = 2048;
const BYTES_TRIED: usize = 512 << 10;
/// Kinds win a near tie: each is faster to code than all together, and takes less memory to learn.
const MIXTURE_FAVOUR: f64 = 1.02;
const GRAM_BYTES: usize = 8;
const KINDS_MAX: usize = 128;
/// A kind has this many of the probed values, and this many grams of its own.
const MEMBERS_MIN: u16 = 6;
const OWN_GRAMS_MIN: usize = 8;
/// Values that share more than this many times their own grams with others are a variant.
const SHARED_GRAMS_MAX: usize = 2;
/// About the least memory of a kind's model, and the bits that it saves on each byte.
const KIND_BYTES: f64 = 8192.0;
const KIND_WORTH_BITS: f64 = 2.0;
const FILTER_BITS: u32 = 18;

type Gram = [u8; GRAM_BYTES];

/// The probed values that have a gram.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Members {
    count: u16,
    /// One more than the last one's number.
    end: u16,
    hash: u32,
}

fn grams(value: &[u8]) -> impl Iterator<Item = Gram> {
    Mixture::opening(value).array_windows().copied()
}

/// The members of each gram, without most of the rare ones.
fn count_grams(values: &[&[u8]]) -> HashMap<Gram, Members> {
    let slot = |gram: Gram| {
        (u64::from_le_bytes(gram).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - FILTER_BITS))
            as usize
    };
    let mut rough = vec![0u8; 1 << FILTER_BITS];
    for gram in values.iter().flat_map(|value| grams(value)) {
        rough[slot(gram)] = rough[slot(gram)].saturating_add(1);
    }
    let mut all = HashMap::<Gram, Members>::default();
    for (value, end) in values.iter().zip(1..) {
        for gram in grams(value).filter(|&gram| u16::from(rough[slot(gram)]) >= MEMBERS_MIN) {
            let members = all.entry(gram).or_default();
            if std::mem::replace(&mut members.end, end) != end {
                members.count += 1;
                members.hash =
                    (members.hash.rotate_left(5) ^ u32::from(end)).wrapping_mul(0x9E37_79B1);
            }
        }
    }
    all
}

/// A gram for each kind among `values`, the most frequent kind first. No value has two of them.
fn signs(values: &[&[u8]], bytes_min: f64) -> Vec<Gram> {
    let all = count_grams(values);
    let mut candidates = Vec::new();
    // Each set of members is judged in the last of them.
    for (value, end) in values.iter().zip(1..) {
        let own: Vec<(Gram, Members)> = grams(value)
            .filter_map(|gram| Some((gram, *all.get(&gram)?)))
            .collect();
        for (index, &(gram, members)) in own.iter().enumerate() {
            let is_plausible = members.end == end
                && members.count >= MEMBERS_MIN
                && usize::from(members.count) * 10 < values.len() * 9;
            if !is_plausible || own[..index].iter().any(|other| other.1 == members) {
                continue;
            }
            let exclusive = own.iter().filter(|other| other.1 == members).count();
            let shared = own.iter().filter(|other| other.1.count > members.count);
            if exclusive >= OWN_GRAMS_MIN && shared.count() <= SHARED_GRAMS_MAX * exclusive {
                candidates.push((Reverse(members.count), gram));
            }
        }
    }
    candidates.sort_unstable();
    candidates.truncate(4 * KINDS_MAX);
    let mut holders: HashMap<Gram, Vec<usize>> =
        candidates.iter().map(|it| (it.1, Vec::new())).collect();
    for (index, value) in values.iter().enumerate() {
        for gram in grams(value) {
            if let Some(holders) = holders.get_mut(&gram)
                && holders.last() != Some(&index)
            {
                holders.push(index);
            }
        }
    }
    let mut taken = vec![false; values.len()];
    let signs = candidates.iter().map(|it| it.1).filter(|gram| {
        let holders = &holders[gram];
        let bytes: usize = holders.iter().map(|&index| values[index].len()).sum();
        let is_new = bytes as f64 >= bytes_min && holders.iter().all(|&index| !taken[index]);
        holders.iter().for_each(|&index| taken[index] |= is_new);
        is_new
    });
    signs.take(KINDS_MAX).collect()
}

/// About [`VALUES_PROBED`] values, half by count and half by bytes, so that a few long ones can be a
/// kind.
fn probe<'a>(values: &Values<'a>) -> Vec<&'a [u8]> {
    let mean_bytes = values.bytes() / values.len();
    let (stride, mut weight) = ((2 * values.bytes()).div_ceil(VALUES_PROBED), 0);
    let is_due = |text: &&[u8]| {
        let before = weight / stride;
        weight += text.len() + mean_bytes;
        weight / stride > before
    };
    values.texts.iter().copied().filter(is_due).collect()
}

/// `None` if the values are best served by one model.
pub(super) fn learn(values: &Values, terms: Terms) -> Option<Body> {
    if values.len() < VALUES_MIN || terms.mixtures == 0 || terms.depth >= DEPTH_MAX {
        return None;
    }
    let probed = probe(values);
    let byte_bits = terms.for_part(probed.len(), values.len()).byte_bits;
    let signs = signs(&probed, KIND_BYTES * byte_bits / KIND_WORTH_BITS);
    let signs = Marks::new(signs.iter().map(|sign| &sign[..]));
    (signs.len() > 0 && pays(&signs, values, terms)).then(|| with_signs(signs, values, terms))
}

/// Tries a few values with and without kinds: a sign may be no more than a member's frequent value.
fn pays(signs: &Marks, values: &Values, terms: Terms) -> bool {
    let (training, held_out) = values.trial(values.part(VALUES_TRIED, BYTES_TRIED));
    let trial = Terms {
        mixtures: 0,
        ..terms.for_part(training.len(), values.len())
    };
    let bits = |body: Option<Body>| {
        let memory_bytes = body.as_ref().map_or(0, Body::memory_bytes);
        body::held_out_bits(body.as_ref(), &held_out) * training.len() as f64
            + memory_bytes as f64 * trial.byte_bits
    };
    bits(Some(with_signs(signs.clone(), &training, trial)))
        < MIXTURE_FAVOUR * bits(body::learn(&training, true, trial))
}

fn with_signs(signs: Marks, values: &Values, terms: Terms) -> Body {
    let symbols: Vec<u16> = (values.texts.iter())
        .map(|text| Mixture::kind_of(&signs, text) as u16)
        .collect();
    let terms = Terms {
        depth: terms.depth + 1,
        mixtures: terms.mixtures.saturating_sub(1),
        ..terms
    };
    let kinds = (0..=signs.len() as u16).map(|kind| {
        let own = values.select((0..values.len()).filter(|&index| symbols[index] == kind));
        let (column, score) = column::learn_alone(&own, values.len(), terms);
        Node::alone(column, score)
    });
    let evidence = Evidence {
        alphabet: signs.len() + 1,
        symbols: &symbols,
        complete: true,
        ..Evidence::default()
    };
    Body::Mixture(Box::new(Mixture {
        kinds: kinds.collect(),
        choice: fit(evidence, terms.byte_bits),
        signs,
    }))
}
