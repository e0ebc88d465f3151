//! A rough likeness of values, to tell whether keys would be well served by one model.

use std::hash::BuildHasher;

use blitzkv_codec::Field;
use smallvec::SmallVec;

use crate::value::Kind;

const FEATURES: usize = 4096;
const FEATURES_MAX: usize = 16;
const WORD_BYTES_MIN: usize = 3;
/// Formats that describe themselves name their fields early.
const READ_BYTES_MAX: usize = 512;
/// Larger values are all alike here, which spares decoding them.
const SMALL_BYTES_MAX: usize = 2048;

/// A value's type, how it opens and its first words, hashed. Words are mostly field names, in a
/// hash or in any serializer's output.
#[derive(Clone)]
pub(in crate::store) struct Shape(SmallVec<[u16; FEATURES_MAX]>);

impl Shape {
    pub fn large(kind: Kind) -> Self {
        let mut shape = Self(SmallVec::new());
        shape.add(&[0, kind as u8]);
        shape.add(&[1]);
        shape
    }

    /// Of a row, or of one element of a collection.
    pub fn of(kind: Kind, fields: &[Field]) -> Self {
        let texts = || (fields.iter().map(|it| it.0)).chain(fields.iter().map(|it| it.1));
        if texts().map(<[u8]>::len).sum::<usize>() > SMALL_BYTES_MAX {
            return Self::large(kind);
        }
        let mut shape = Self(SmallVec::new());
        shape.add(&[0, kind as u8]);
        shape.add(&match texts().find_map(<[u8]>::first) {
            Some(byte) if byte.is_ascii_digit() => [2, b'0'],
            Some(byte) if byte.is_ascii_alphabetic() => [2, b'a'],
            byte => [2, byte.copied().unwrap_or(0)],
        });
        let words = texts().flat_map(|text| {
            text[..text.len().min(READ_BYTES_MAX)]
                .split(|&byte| !byte.is_ascii_alphabetic() && byte != b'_')
        });
        for word in words.filter(|word| word.len() >= WORD_BYTES_MIN) {
            if shape.0.len() == FEATURES_MAX {
                break;
            }
            shape.add(word);
        }
        shape
    }

    fn add(&mut self, feature: &[u8]) {
        let hash = foldhash::quality::FixedState::default().hash_one(feature);
        let feature = (hash % FEATURES as u64) as u16;
        if !self.0.contains(&feature) {
            self.0.push(feature);
        }
    }
}

/// How many of a group's values have each feature.
pub(super) struct Profile {
    counts: Vec<u32>,
    values: u32,
}

impl Profile {
    pub fn of<'a>(shapes: impl Iterator<Item = &'a Shape>) -> Self {
        let (mut counts, mut values) = (vec![0; FEATURES], 0);
        for shape in shapes {
            values += 1;
            shape.0.iter().for_each(|&it| counts[usize::from(it)] += 1);
        }
        Self { counts, values }
    }

    /// From 0 to 1: how much of what recurs in this part of `whole` is rare in the rest of it.
    pub fn contrast(&self, whole: &Self) -> f64 {
        if whole.values == self.values {
            return 0.0;
        }
        let scale = f64::from(self.values) / f64::from(whole.values - self.values);
        let count_min = (self.values / 100).max(3);
        let (mut recurring, mut foreign) = (0.0, 0.0);
        for (&count, &total) in self.counts.iter().zip(&whole.counts) {
            if count >= count_min {
                let (count, expected) = (f64::from(count), f64::from(total - count) * scale);
                recurring += count;
                // Twice as frequent, and by three standard deviations.
                if count - expected > expected.max(3.0 * expected.sqrt() + 2.0) {
                    foreign += count - expected;
                }
            }
        }
        foreign / f64::max(recurring, 1.0)
    }
}
