//! Learns which bytes each position of a fixed format may hold.

use super::Terms;
use super::fit::{Evidence, fit};
use crate::table::ALPHABET_MAX;
use crate::value::vocabulary::common_prefix;
use crate::value::{ALPHABETS_MAX, Alphabet, PARTS_MAX, Part, Pattern};

/// Longer values are not looked at position by position.
const POSITIONS_MAX: usize = 256;
/// A position keeps a set of its own only after this many values for each of its bytes.
const EVIDENCE_PER_BYTE: usize = 16;

type ByteSet = [bool; 256];

fn members(set: &ByteSet) -> Vec<u8> {
    (0..=u8::MAX)
        .filter(|&byte| set[usize::from(byte)])
        .collect()
}

fn union<'a>(texts: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut set = [false; 256];
    texts.for_each(|text| text.iter().for_each(|&byte| set[usize::from(byte)] = true));
    members(&set)
}

pub(super) fn learn(values: &[&[u8]], terms: Terms) -> Option<Pattern> {
    let length = super::tally(values.iter().map(|value| value.len()), 1)
        .first()?
        .0;
    let usual: Vec<&[u8]> = values
        .iter()
        .copied()
        .filter(|value| value.len() == length)
        .collect();
    let by_position = usual.len() * 50 >= values.len() * 49 && length <= POSITIONS_MAX;
    by_position
        .then(|| fixed(&usual))
        .flatten()
        .or_else(|| elastic(values, terms))
}

/// A pattern for when the leading characters of time-ordered IDs have moved on: every letter or
/// digit may be any that the values have, and only the punctuation stays fixed.
pub(super) fn lenient(values: &[&[u8]]) -> Option<Pattern> {
    let first = *values.first()?;
    let alike = |value: &&[u8]| {
        value.len() == first.len()
            && value
                .iter()
                .zip(first)
                .all(|(a, b)| a == b || a.is_ascii_alphanumeric() && b.is_ascii_alphanumeric())
    };
    if first.len() > POSITIONS_MAX || !values.iter().all(alike) {
        return None;
    }
    let spell = |letter: u8| {
        first
            .iter()
            .map(|&byte| {
                if byte.is_ascii_alphanumeric() {
                    letter
                } else {
                    byte
                }
            })
            .collect()
    };
    let variants: Vec<Vec<u8>> = union(values.iter().copied())
        .into_iter()
        .filter(u8::is_ascii_alphanumeric)
        .map(spell)
        .collect();
    let variants: Vec<&[u8]> = variants.iter().map(|variant| &variant[..]).collect();
    // Nothing is gained if no letter or digit has been the same in all values.
    let drifts = (0..first.len()).any(|at| {
        first[at].is_ascii_alphanumeric() && values.iter().all(|value| value[at] == first[at])
    });
    drifts.then(|| fixed(&variants)).flatten()
}

/// Values of one length, with an alphabet for each position.
fn fixed(values: &[&[u8]]) -> Option<Pattern> {
    let mut sets = vec![[false; 256]; values[0].len()];
    for value in values {
        sets.iter_mut()
            .zip(*value)
            .for_each(|(set, &byte)| set[usize::from(byte)] = true);
    }
    let sets: Vec<Vec<u8>> = sets.iter().map(members).collect();
    let all = union(sets.iter().filter(|set| set.len() > 1).map(|set| &set[..]));
    let (mut alphabets, mut parts) = (Vec::<&[u8]>::new(), Vec::new());
    for set in &sets {
        if let [byte] = set[..] {
            match parts.last_mut() {
                Some(Part::Fixed(text)) => text.push(byte),
                _ => parts.push(Part::Fixed(vec![byte])),
            }
            continue;
        }
        let own = values.len() >= EVIDENCE_PER_BYTE * set.len() && set.len() * 5 <= all.len() * 4;
        let set = if own { set } else { &all };
        let index = alphabets
            .iter()
            .position(|known| known == set)
            .unwrap_or_else(|| {
                alphabets.push(set);
                alphabets.len() - 1
            });
        match parts.last_mut() {
            Some(Part::Run {
                alphabet, length, ..
            }) if usize::from(*alphabet) == index => *length += 1,
            _ => parts.push(Part::Run {
                alphabet: index as u8,
                length: 1,
                elastic: false,
            }),
        }
    }
    let alphabets = alphabets
        .into_iter()
        .map(Alphabet::new)
        .collect::<Option<Vec<_>>>()?;
    (alphabets.len() <= ALPHABETS_MAX && parts.len() <= PARTS_MAX)
        .then(|| Pattern::new(alphabets, parts, None))
}

/// One alphabet between a common prefix and a common suffix.
fn elastic(values: &[&[u8]], terms: Terms) -> Option<Pattern> {
    let (first, shortest) = (values[0], values.iter().map(|value| value.len()).min()?);
    let prefix = values.iter().fold(shortest, |shared, value| {
        common_prefix(&first[..shared], value)
    });
    let common_suffix = |shared, value: &&[u8]| {
        first
            .iter()
            .rev()
            .zip(value.iter().rev())
            .take(shared)
            .take_while(|(a, b)| a == b)
            .count()
    };
    let suffix = values.iter().fold(shortest - prefix, common_suffix);
    let alphabet = Alphabet::new(&union(
        values
            .iter()
            .map(|value| &value[prefix..value.len() - suffix]),
    ))?;
    let extras: Vec<u16> = values
        .iter()
        .map(|value| (value.len() - shortest).min(ALPHABET_MAX) as u16)
        .collect();
    let choices = (usize::from(*extras.iter().max()?) * 2 + 1).min(ALPHABET_MAX);
    let run = Part::Run {
        alphabet: 0,
        length: u32::try_from(shortest - prefix - suffix).ok()?,
        elastic: true,
    };
    let parts = [
        Part::Fixed(first[..prefix].to_vec()),
        run,
        Part::Fixed(first[first.len() - suffix..].to_vec()),
    ];
    let parts = parts
        .into_iter()
        .filter(|part| !matches!(part, Part::Fixed(text) if text.is_empty()))
        .collect();
    let extras = fit(
        Evidence {
            alphabet: choices,
            symbols: &extras,
            ..Evidence::default()
        },
        terms.byte_bits,
    );
    Some(Pattern::new(vec![alphabet], parts, Some(extras)))
}
