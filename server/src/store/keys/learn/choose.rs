//! Weighs mined patterns against the guesses that keys get one by one. A guess stays unless a
//! pattern is clearly better, so tidy keys keep their keyspaces' names.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::{SampledKey, Size, part_costs};
use crate::store::keys::{KeyBuffer, Pattern, Role, Routes, Split, detect};
use crate::store::keyspace::KEYSPACES_MAX;

/// A guess that is worth a model gives way to a pattern that saves this much on each key.
const KEY_SAVING_BYTES_MIN: f64 = 4.0;
/// What a pattern must save in all, unless it merges names. One without a fixed word also takes keys that it was not meant
/// for, and has a name that says little.
const SAVING_BYTES_MIN: f64 = (64 << 10) as f64;
const UNNAMED_SAVING_BYTES_MIN: f64 = (256 << 10) as f64;
/// The share of their raw bytes that values are expected to save under a fitting model.
const MODEL_SAVING: f64 = 0.25;
/// More guesses than this under one pattern differ by a name, such as a tenant's.
const GUESSES_MAX: usize = 16;
/// The same where a fixed word follows the name.
const GUESSES_BEFORE_WORD_MAX: usize = 3;
/// A guess this many times worth a model gains nothing by merging, unless there are very many.
const LARGE_WEIGHT: f64 = 64.0;
const LARGE_GUESSES_MAX: usize = 64;
/// A set of keys lies within another if this share of it does.
const MOST: f64 = 0.9;

/// The keys of the sample that get the same guess.
#[derive(Default)]
struct Guess {
    text: KeyBuffer,
    size: Size,
    is_confirmed: bool,
    /// A learned pattern has taken some of them.
    is_broken: bool,
}

struct Key<'a> {
    sampled: &'a SampledKey,
    guess: usize,
    guess_bytes: usize,
}

/// The learned patterns in their order, then the confirmed guesses.
pub(super) fn choose(
    sample: &[SampledKey],
    mined: Vec<Vec<u8>>,
    old: &Routes,
) -> Vec<(Vec<u8>, Role)> {
    let (mut guesses, mut unclaimed) = guess_all(sample);
    let mut chosen = Vec::new();
    // What fits no pattern shares the catch-all.
    for text in mined.into_iter().chain([b"*".to_vec()]) {
        let pattern = familiar(Pattern::new(&text), &unclaimed, old);
        let fitting = fit(&pattern, &unclaimed);
        let mut by_guess = BTreeMap::<usize, (Size, f64)>::new();
        for &(key, bytes) in &fitting {
            let (size, saved_bytes) = by_guess.entry(key.guess).or_default();
            *size += key.sampled.size;
            *saved_bytes += key.sampled.size.keys * (key.guess_bytes as f64 - bytes as f64);
        }
        let merges_names = by_guess.len() > guesses_max(pattern.text());
        let (mut taken, mut saving, mut contested) = (Size::default(), 0.0, Vec::new());
        for (&number, &(size, saved_bytes)) in &by_guess {
            let guess = &mut guesses[number];
            let is_whole = !guess.is_broken && size.weight() >= MOST * guess.size.weight();
            let is_large =
                guess.size.weight() >= LARGE_WEIGHT && by_guess.len() <= LARGE_GUESSES_MAX;
            let has_own_model =
                is_whole && (is_large || !merges_names && guess.size.is_worth_a_model());
            guess.is_confirmed = has_own_model && saved_bytes < KEY_SAVING_BYTES_MIN * size.keys;
            if !guess.is_confirmed {
                taken += size;
                saving += saved_bytes + f64::from(!has_own_model) * MODEL_SAVING * size.raw_bytes;
                contested.extend(has_own_model.then_some(number));
            }
        }
        let is_known = (old.get(pattern.text())).is_some_and(|it| it.role == Role::Learned);
        let is_better =
            is_known || merges_names && saving > 0.0 || saving >= saving_min(pattern.text());
        if taken.is_worth_a_model() && is_better {
            by_guess.keys().for_each(|&it| guesses[it].is_broken = true);
            unclaimed.retain(|key| pattern.split(&key.sampled.key).is_none());
            chosen.push((pattern.text().to_vec(), Role::Learned));
        } else {
            (contested.iter()).for_each(|&it| guesses[it].is_confirmed = true);
        }
        unclaimed.retain(|key| !guesses[key.guess].is_confirmed);
    }
    guesses.retain(|guess| guess.is_confirmed);
    guesses.sort_by(|a, b| b.size.weight().total_cmp(&a.size.weight()));
    guesses.truncate(KEYSPACES_MAX - chosen.len());
    chosen.extend(guesses.iter().map(|it| (it.text.to_vec(), Role::Confirmed)));
    chosen
}

fn guess_all(sample: &[SampledKey]) -> (Vec<Guess>, Vec<Key<'_>>) {
    let (mut numbers, mut guesses) = (HashMap::default(), Vec::<Guess>::new());
    let splits: Vec<_> = sample.iter().map(|it| (it, detect(&it.key))).collect();
    let keys = splits.iter().zip(key_costs(&splits));
    let keys = keys.map(|((sampled, split), guess_bytes)| {
        let text = split.pattern_text(&sampled.key);
        let guess = *numbers.entry(text).or_insert_with_key(|text| {
            guesses.push(Guess {
                text: text.clone(),
                ..Guess::default()
            });
            guesses.len() - 1
        });
        guesses[guess].size += sampled.size;
        Key {
            sampled,
            guess,
            guess_bytes,
        }
    });
    let keys = keys.collect();
    (guesses, keys)
}

/// The keys that fit `pattern`, each with its packed size.
fn fit<'a, 'k>(pattern: &Pattern, keys: &'a [Key<'k>]) -> Vec<(&'a Key<'k>, usize)> {
    let split = |key: &'a Key<'k>| Some((key, (key.sampled, pattern.split(&key.sampled.key)?)));
    let (keys, splits): (Vec<_>, Vec<_>) = keys.iter().filter_map(split).unzip();
    keys.into_iter().zip(key_costs(&splits)).collect()
}

fn key_costs(splits: &[(&SampledKey, Split)]) -> Vec<usize> {
    let parts = splits.iter().flat_map(|(it, split)| split.parts(&it.key));
    let parts: Vec<_> = parts.collect();
    let mut costs = part_costs(&parts);
    (splits.iter())
        .map(|(it, split)| costs.by_ref().take(split.parts(&it.key).count()).sum())
        .collect()
}

/// An earlier pattern for the same keys, if it is about as good: a change moves every key.
fn familiar(pattern: Pattern, keys: &[Key], old: &Routes) -> Pattern {
    const SAVING_BYTES_MIN: usize = 2;
    if !old.has_learned() || old.get(pattern.text()).is_some() {
        return pattern;
    }
    let fitting = fit(&pattern, keys);
    let rival = fitting.get(fitting.len() / 2);
    let Some((rival, _)) = rival.and_then(|(key, _)| old.find(&key.sampled.key)) else {
        return pattern;
    };
    let rivals = fit(rival, keys);
    let shared = (rivals.iter())
        .filter(|(key, _)| pattern.split(&key.sampled.key).is_some())
        .count();
    let mean = |keys: &[(&Key, usize)]| {
        keys.iter().map(|it| it.1).sum::<usize>() as f64 / keys.len() as f64
    };
    let is_as_good = shared as f64 >= MOST * fitting.len().max(rivals.len()) as f64
        && mean(&rivals) < mean(&fitting) + SAVING_BYTES_MIN as f64;
    match is_as_good {
        true => Pattern::new(rival.text()),
        false => pattern,
    }
}

fn has_word(text: &[u8]) -> bool {
    text.iter().any(u8::is_ascii_alphabetic)
}

fn saving_min(text: &[u8]) -> f64 {
    match has_word(text) {
        true => SAVING_BYTES_MIN,
        false => UNNAMED_SAVING_BYTES_MIN,
    }
}

fn guesses_max(text: &[u8]) -> usize {
    match memchr::memchr(b'*', text) {
        Some(first) if has_word(&text[first..]) => GUESSES_BEFORE_WORD_MAX,
        _ if has_word(text) => GUESSES_MAX,
        // Their first words are the names of tables.
        _ => usize::MAX,
    }
}
