//! Learns the string model's dictionary: frequent words with their delimiters, and then, round by
//! round, the pairs of tokens that occur together more than chance would have them.

use foldhash::HashMap;

use super::{SYMBOL_BITS, tally};
use crate::value::text::{Memory, tokenize};
use crate::value::vocabulary::{END, PHRASE_BYTES_MAX, Vocabulary};

const ROUNDS: usize = 7;
const PHRASES_MAX: usize = 12_000;
/// A phrase's offset, key, stem and symbol.
const PHRASE_BYTES: f64 = 21.0;
/// What a phrase must gain beyond its memory, or it only fits the sample's noise.
const NOISE_BITS: f64 = 24.0;
const USES_MIN: u32 = 3;

/// The words of `text`, each with the delimiter after it.
fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|byte| byte.is_ascii() && !byte.is_ascii_alphanumeric())
        .filter(|word| (3..=PHRASE_BYTES_MAX).contains(&word.len()))
}

fn vocabulary(mut phrases: Vec<&[u8]>) -> Vocabulary {
    phrases.sort_unstable();
    phrases.dedup();
    Vocabulary::new(&phrases)
}

pub(super) fn learn(texts: &[&[u8]], byte_bits: f64) -> Vocabulary {
    let price = |length: usize| NOISE_BITS + (PHRASE_BYTES + length as f64) * byte_bits;
    // Until the rounds know better, a word is taken to save a bit for each of its bytes.
    let seeds = tally(texts.iter().flat_map(|text| words(text)), USES_MIN);
    let seeds = seeds
        .iter()
        .filter(|(word, count)| f64::from(count - 1) * word.len() as f64 > price(word.len()));
    let mut current = vocabulary(seeds.take(PHRASES_MAX).map(|seed| seed.0).collect());
    for round in 0..=ROUNDS {
        let (mut uses, mut pairs) = (
            vec![0u32; current.len()],
            HashMap::<(u16, u16), u32>::default(),
        );
        for text in texts {
            let mut last = END;
            tokenize(&current, Memory::None, text, 0, |_, token| {
                uses[usize::from(token)] += 1;
                if round < ROUNDS && last != END && token != END {
                    *pairs.entry((last, token)).or_default() += 1;
                }
                last = token;
            });
        }
        let log_total = f64::from(uses.iter().sum::<u32>()).log2();
        let bits: Vec<f64> = uses
            .iter()
            .map(|&count| log_total - f64::from(count.max(1)).log2())
            .collect();
        let kept = (END + 1..current.len() as u16).filter(|&token| {
            let (count, text) = (uses[usize::from(token)], current.text(token));
            count >= USES_MIN
                && f64::from(count)
                    * (bits_without(&current, &bits, text) - bits[usize::from(token)])
                    > price(text.len()) / 2.0
        });
        let kept: Vec<&[u8]> = kept.map(|token| current.text(token)).collect();

        let gains = pairs
            .into_iter()
            .filter(|pair| pair.1 >= USES_MIN)
            .filter_map(|((left, right), count)| {
                let length = current.text(left).len() + current.text(right).len();
                let saved = bits[usize::from(left)] + bits[usize::from(right)] + SYMBOL_BITS
                    - (log_total - f64::from(count - 1).log2());
                let gain = f64::from(count - 1) * saved - price(length);
                (gain > 0.0 && length <= PHRASE_BYTES_MAX).then_some((gain as u64, left, right))
            });
        let mut gains: Vec<_> = gains.collect();
        gains.sort_unstable_by(|a, b| b.cmp(a));
        gains.truncate((PHRASES_MAX - kept.len()).min(256 << round));
        let merged: Vec<Vec<u8>> = gains
            .iter()
            .map(|&(_, left, right)| [current.text(left), current.text(right)].concat())
            .collect();
        let settled = merged.is_empty();
        current = vocabulary(
            kept.into_iter()
                .chain(merged.iter().map(|phrase| &phrase[..]))
                .collect(),
        );
        if settled {
            break;
        }
    }
    current
}

/// What a phrase's text would cost, time included, if the phrase were not in the vocabulary.
fn bits_without(vocabulary: &Vocabulary, bits: &[f64], phrase: &[u8]) -> f64 {
    let stem = vocabulary.longest(&phrase[..phrase.len() - 1]);
    let mut sum = bits[usize::from(stem)];
    tokenize(
        vocabulary,
        Memory::None,
        phrase,
        vocabulary.text(stem).len(),
        |_, token| {
            sum += if token == END {
                0.0
            } else {
                bits[usize::from(token)] + SYMBOL_BITS
            };
        },
    );
    sum
}
