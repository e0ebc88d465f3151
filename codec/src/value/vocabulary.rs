//! The tokens of the string model: every single byte, an end mark, and learned phrases.

use crate::dictionary::Strings;
use crate::error::{Error, ensure};
use crate::memory::heap_bytes;
use crate::output::Output;
use crate::table::ALPHABET_MAX;
use crate::wire::{Sink, Source};

/// Tokens below this are bytes; tokens above are phrases, in sorted order.
pub(crate) const END: u16 = 256;
const FIRST_PHRASE: usize = END as usize + 1;
pub(crate) const PHRASE_BYTES_MAX: usize = 255;

pub(crate) struct Vocabulary {
    tokens: Strings,
    /// Each phrase's first eight bytes, which order most phrases without a look at their text.
    keys: Vec<u64>,
    /// For each phrase, the longest token that it extends.
    stems: Vec<u16>,
    /// Where the phrases that start with each byte begin.
    starts: Vec<u16>,
}

#[inline(always)]
fn key(text: &[u8]) -> u64 {
    match text.first_chunk() {
        Some(&bytes) => u64::from_be_bytes(bytes),
        None => text
            .iter()
            .rev()
            .fold(0, |key, &byte| key >> 8 | u64::from(byte) << 56),
    }
}

pub(crate) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

impl Vocabulary {
    /// `phrases` are sorted, distinct and at least two bytes long.
    pub fn new(phrases: &[&[u8]]) -> Self {
        let bytes: Vec<u8> = (0..=u8::MAX).collect();
        let tokens = Strings::new(
            bytes
                .chunks(1)
                .chain([&[][..]])
                .chain(phrases.iter().copied()),
        );
        let mut stems: Vec<u16> = Vec::with_capacity(phrases.len());
        for (index, phrase) in phrases.iter().enumerate() {
            let mut stem = FIRST_PHRASE + index - 1;
            while stem >= FIRST_PHRASE && !phrase.starts_with(tokens.get(stem)) {
                stem = stems[stem - FIRST_PHRASE].into();
            }
            stems.push(if stem >= FIRST_PHRASE {
                stem as u16
            } else {
                phrase[0].into()
            });
        }
        let starts = (0..=END)
            .map(|byte| phrases.partition_point(|phrase| u16::from(phrase[0]) < byte) as u16);
        Self {
            tokens,
            keys: phrases.iter().map(|phrase| key(phrase)).collect(),
            stems,
            starts: starts.collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.tokens.len()
    }

    pub fn phrases(&self) -> usize {
        self.keys.len()
    }

    #[inline(always)]
    pub fn text(&self, token: u16) -> &[u8] {
        self.tokens.get(token.into())
    }

    #[inline(always)]
    pub fn copy_to(&self, token: u16, out: &mut Output) {
        self.tokens.copy_to(token.into(), out);
    }

    /// The longest token that `text` starts with, or [`END`] if it is empty.
    #[inline(always)]
    pub fn longest(&self, text: &[u8]) -> u16 {
        let Some(&first) = text.first() else {
            return END;
        };
        let (low, high) = (
            usize::from(self.starts[usize::from(first)]),
            usize::from(self.starts[usize::from(first) + 1]),
        );
        if low == high {
            return first.into();
        }
        // The last phrase that sorts no later than the text extends every phrase that fits.
        let wanted = key(text);
        let mut after = low + self.keys[low..high].partition_point(|&key| key <= wanted);
        if after > low && self.keys[after - 1] == wanted {
            let mut from = low + self.keys[low..after].partition_point(|&key| key < wanted);
            while from < after {
                let middle = (from + after) / 2;
                if self.tokens.get(FIRST_PHRASE + middle) <= text {
                    from = middle + 1
                } else {
                    after = middle
                }
            }
        }
        if after == low {
            return first.into();
        }
        let mut token = (FIRST_PHRASE + after - 1) as u16;
        let shared = match self.keys[after - 1] ^ wanted {
            0 => common_prefix(self.text(token), text),
            difference => (difference.leading_zeros() as usize / 8).min(text.len()),
        };
        while self.tokens.span(token.into()).len() > shared {
            token = self.stems[usize::from(token) - FIRST_PHRASE];
        }
        token
    }

    pub fn memory_bytes(&self) -> usize {
        self.tokens.memory_bytes()
            + heap_bytes(&self.keys)
            + heap_bytes(&self.stems)
            + heap_bytes(&self.starts)
    }

    pub fn write(&self, sink: &mut Sink) {
        self.tokens.write(FIRST_PHRASE, sink);
    }

    pub fn read(source: &mut Source) -> Result<Self, Error> {
        let strings = Strings::read(source, ALPHABET_MAX - FIRST_PHRASE)?;
        let phrases: Vec<&[u8]> = strings.iter().collect();
        let sized = phrases
            .iter()
            .all(|phrase| (2..=PHRASE_BYTES_MAX).contains(&phrase.len()));
        ensure(sized && phrases.is_sorted_by(|a, b| a < b), "phrases")?;
        Ok(Self::new(&phrases))
    }
}

#[test]
fn the_longest_token_is_the_one_that_a_full_search_finds() {
    let mut random = fastrand::Rng::with_seed(1);
    // Mostly zeros, which is what keys are padded with.
    let mut text = |length_min| {
        (0..random.usize(length_min..14))
            .map(|_| random.u8(..6) / 5 * 255)
            .collect::<Vec<_>>()
    };
    let phrases: std::collections::BTreeSet<Vec<u8>> = (0..150).map(|_| text(2)).collect();
    let vocabulary = Vocabulary::new(&phrases.iter().map(Vec::as_slice).collect::<Vec<_>>());
    for _ in 0..5000 {
        let text = text(1);
        let longest = phrases
            .iter()
            .filter(|phrase| text.starts_with(phrase))
            .map(Vec::len)
            .max();
        assert_eq!(
            vocabulary.text(vocabulary.longest(&text)),
            &text[..longest.unwrap_or(1)]
        );
    }
}
