//! Learns a database's [`Routes`] from a sample of its keys. A poor result costs memory and nothing
//! else.

mod choose;
mod mine;
mod shape;
#[cfg(test)]
mod tests;

use std::iter::Sum;
use std::ops::AddAssign;
use std::sync::Arc;

use foldhash::HashMap;

pub(in crate::store) use shape::Shape;

use super::{Pattern, Role, Route, Routes, Words, packing};
use crate::store::Keyspace;

/// A part that the sample has this often is taken to recur.
const WORD_SIGHTINGS_MIN: usize = 3;
/// What a word of the dictionary takes in a key, at most.
const WORD_CODE_BYTES: usize = 2;
/// What it takes in the dictionary, besides its text.
const WORD_ENTRY_BYTES: usize = 6;

pub(in crate::store) struct SampledKey {
    pub key: Box<[u8]>,
    pub shape: Shape,
    /// Of all the keys that it stands for.
    pub size: Size,
}

#[derive(Clone, Copy, Default)]
pub(in crate::store) struct Size {
    pub keys: f64,
    pub tuples: f64,
    pub raw_bytes: f64,
}

impl Size {
    /// 1 for the least that is worth a model.
    fn weight(self) -> f64 {
        (self.tuples / Keyspace::MODEL_TUPLES_MIN as f64)
            .max(self.raw_bytes / Keyspace::MODEL_BYTES_MIN as f64)
    }

    fn is_worth_a_model(self) -> bool {
        // Sums of fractions fall just short.
        self.weight() > 0.9999
    }
}

impl AddAssign for Size {
    fn add_assign(&mut self, other: Self) {
        self.keys += other.keys;
        self.tuples += other.tuples;
        self.raw_bytes += other.raw_bytes;
    }
}

impl Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        let mut total = Self::default();
        sizes.for_each(|size| total += size);
        total
    }
}

/// The routes that follow `old`. Each pattern's words start with those that it had, and a pattern
/// with words that is no longer wanted is there as retired.
pub(in crate::store) fn learn(sample: &[SampledKey], old: &Routes) -> Vec<Route> {
    let chosen = choose::choose(sample, mine::mine(sample), old);
    let routes = Routes::new(chosen.into_iter().map(|(text, role)| {
        let known = old.get(&text).map(|route| route.pattern.clone());
        let pattern = known.unwrap_or_else(|| Arc::new(Pattern::new(&text)));
        Route { pattern, role }
    }));
    let retired = old
        .iter()
        .filter(|it| it.pattern.words().len() > 0 && routes.get(it.pattern.text()).is_none());
    let retired = retired.map(|it| Route {
        role: Role::Retired,
        ..it.clone()
    });
    let mut all = with_more_words(&routes, sample);
    all.extend(retired);
    all
}

fn with_more_words(routes: &Routes, sample: &[SampledKey]) -> Vec<Route> {
    // A tenant is known to recur once it is seen under any patterns.
    let mut sightings = HashMap::<&[u8], usize>::default();
    let mut by_pattern = HashMap::<&[u8], (f64, Vec<(&[u8], f64)>)>::default();
    for sampled in sample {
        if let Some((pattern, split)) = routes.find(&sampled.key) {
            let (keys, parts) = by_pattern.entry(pattern.text()).or_default();
            *keys += sampled.size.keys;
            for part in split.parts(&sampled.key).filter(|part| may_be_word(part)) {
                *sightings.entry(part).or_default() += 1;
                parts.push((part, sampled.size.keys));
            }
        }
    }
    let mut extend = |route: &Route| {
        let (keys, mut parts) = by_pattern.remove(route.pattern.text())?;
        parts.retain(|(part, _)| sightings[part] >= WORD_SIGHTINGS_MIN);
        let words = more_words(route.pattern.words(), parts, keys)?;
        Some(Route {
            pattern: Arc::new(Pattern::new(route.pattern.text()).with_words(words)),
            role: route.role,
        })
    };
    (routes.iter())
        .map(|route| extend(route).unwrap_or_else(|| route.clone()))
        .collect()
}

/// `parts` have the number of keys that each stands for. `None` if too little would be saved to
/// pack all `keys` again.
fn more_words(known: &Words, mut parts: Vec<(&[u8], f64)>, keys: f64) -> Option<Words> {
    parts.sort_unstable_by_key(|it| it.0);
    let mut packed = Vec::new();
    let mut gains: Vec<(f64, f64, &[u8])> = (parts.chunk_by(|a, b| a.0 == b.0))
        .map(|same| {
            let (part, uses) = (same[0].0, same.iter().map(|it| it.1).sum::<f64>());
            packed.clear();
            packing::pack(part, known, &mut packed);
            let saved_bytes = uses * packed.len().saturating_sub(WORD_CODE_BYTES) as f64;
            // Twice the entry, since the words that a sample shows are those that it overrates.
            let gain = saved_bytes - 2.0 * (part.len() + WORD_ENTRY_BYTES) as f64;
            (uses, gain, part)
        })
        .filter(|it| it.1 > 0.0)
        .collect();
    // The first words get the shortest codes.
    gains.sort_by(|a, b| b.0.total_cmp(&a.0));
    gains.truncate(packing::WORDS_MAX - known.len());
    (gains.iter().map(|it| it.1).sum::<f64>() >= keys / 2.0).then(|| {
        let mut words = known.clone();
        gains.iter().for_each(|it| words.add(it.2));
        words
    })
}

fn may_be_word(part: &[u8]) -> bool {
    part.len() <= super::words::WORD_BYTES_MAX && packing::canonical_number(part).is_none()
}

/// What each of these parts would take in a key, with a dictionary of the most frequent.
fn part_costs<'a>(parts: &'a [&[u8]]) -> impl Iterator<Item = usize> + 'a {
    let mut sightings = HashMap::<&[u8], usize>::default();
    for part in parts.iter().filter(|part| may_be_word(part)) {
        *sightings.entry(part).or_default() += 1;
    }
    let sightings_min = WORD_SIGHTINGS_MIN.max(parts.len() / packing::WORDS_MAX);
    let (no_words, mut packed) = (Words::default(), Vec::new());
    parts.iter().map(move |part| {
        packed.clear();
        packing::pack(part, &no_words, &mut packed);
        match sightings.get(part) {
            Some(&count) if count >= sightings_min => packed.len().min(WORD_CODE_BYTES),
            _ => packed.len(),
        }
    })
}
