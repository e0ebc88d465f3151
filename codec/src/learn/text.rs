//! Learns the string model: whether to use phrases, and what its Markov chain remembers.

use super::column::Values;
use super::contexts::{Counts, Grouping};
use super::fit::{Evidence, ROOT_ENTRY_BYTES, fit, histogram, root_bits};
use super::{SYMBOL_BITS, Terms, cheapest, phrases};
use crate::value::text::{Memory, Opening, Text, tokenize, unquote};
use crate::value::vocabulary::{END, Vocabulary};

/// The text from which phrases and memory are chosen, and from which tokens are counted.
const CHOICE_BYTES_MAX: usize = 384 << 10;
const CHOICE_BYTES_MIN: usize = 32 << 10;
const COUNT_BYTES_MAX: usize = 3 << 19;
/// The share of the bytes that sources must supply for openings to be coded.
const COPIED_SHARE_MIN: f64 = 0.03;

/// A text, and where its tokens start.
type Passage<'a> = (&'a [u8], usize);

pub(super) fn learn(values: &Values, terms: Terms) -> Text {
    let quoted = values
        .texts
        .iter()
        .filter(|text| unquote(text).is_some())
        .count()
        * 10
        >= values.len() * 9;
    let part = values.part(usize::MAX, COUNT_BYTES_MAX);
    let terms = terms.for_part(part.count, part.whole);
    let (mut texts, mut openings, mut contexts) = (Vec::new(), Vec::new(), Vec::new());
    for index in part.items() {
        let Some(text) = (if quoted {
            unquote(values.texts[index])
        } else {
            Some(values.texts[index])
        }) else {
            continue;
        };
        let sources = values
            .given(index)
            .sources
            .map(|source| unquote(source).unwrap_or(source));
        texts.push(&text[..text.len().min(COUNT_BYTES_MAX)]);
        openings.push(Opening::find(text, sources));
        contexts.push(Opening::context(sources.map(<[u8]>::len)));
    }
    let bytes: usize = texts.iter().map(|text| text.len()).sum();
    let copied: usize = texts
        .iter()
        .zip(&openings)
        .map(|(text, opening)| opening.copied().unwrap_or(text.len()))
        .sum();
    let copies = copied as f64 > COPIED_SHARE_MIN * bytes as f64;
    let start = |opening: &Opening| if copies { opening.copied() } else { Some(0) };
    let passages: Vec<Passage> = texts
        .iter()
        .zip(&openings)
        .filter_map(|(&text, opening)| Some((text, start(opening)?)))
        .collect();

    // The choice takes several passes, so of much text it looks at a third at most.
    let choice_bytes = (bytes / 3).clamp(CHOICE_BYTES_MIN, CHOICE_BYTES_MAX);
    let few = super::spread(
        &passages,
        (passages.len() as u64 * choice_bytes as u64 / bytes.max(choice_bytes) as u64).max(1)
            as usize,
    );
    let (vocabulary, memory) = choose(&few, terms.for_part(few.len(), passages.len()).byte_bits);

    let (token_contexts, symbols) = observe(&vocabulary, memory, &passages);
    let token_contexts = if memory == Memory::None {
        &[]
    } else {
        &token_contexts[..]
    };
    let tokens = fit(
        Evidence {
            alphabet: vocabulary.len(),
            symbols: &symbols,
            contexts: token_contexts,
            ..Evidence::default()
        },
        terms.byte_bits,
    );
    let openings = copies.then(|| {
        let symbols: Vec<u16> = openings.iter().map(|opening| opening.symbol()).collect();
        fit(
            Evidence {
                alphabet: Opening::ALPHABET,
                symbols: &symbols,
                contexts: &contexts,
                ..Evidence::default()
            },
            terms.byte_bits,
        )
    });
    Text {
        quoted,
        memory,
        vocabulary,
        tokens,
        openings,
    }
}

fn observe(vocabulary: &Vocabulary, memory: Memory, passages: &[Passage]) -> (Vec<u32>, Vec<u16>) {
    let (mut contexts, mut tokens) = (Vec::new(), Vec::new());
    for &(text, start) in passages {
        tokenize(vocabulary, memory, text, start, |context, token| {
            contexts.push(context);
            tokens.push(token);
        });
    }
    (contexts, tokens)
}

fn choose(passages: &[Passage], byte_bits: f64) -> (Vocabulary, Memory) {
    let tails: Vec<&[u8]> = passages
        .iter()
        .map(|&(text, start)| &text[start..])
        .collect();
    let with_phrases = phrases::learn(&tails, byte_bits);
    let options = [
        (
            Vocabulary::new(&[]),
            &[Memory::LastByte, Memory::LastTwoBytes, Memory::Position][..],
        ),
        (
            with_phrases,
            &[
                Memory::LastByte,
                Memory::LastTwoBytes,
                Memory::LastToken,
                Memory::Position,
            ],
        ),
    ];
    let mut in_contexts = Counts::default();
    let options = options.into_iter().map(|(vocabulary, memories)| {
        let mut alone = None;
        let gains = memories.iter().map(|&memory| {
            let (contexts, tokens) = observe(&vocabulary, memory, passages);
            let (bits, _) = alone.get_or_insert_with(|| {
                let counts = histogram(&tokens, vocabulary.len());
                let (bits, sum) = root_bits(&counts);
                let memory_bytes = vocabulary.memory_bytes() as f64
                    + ROOT_ENTRY_BYTES * vocabulary.phrases() as f64;
                let luck_bits = 4.0 * counts[END.into()..].len() as f64;
                (
                    bits,
                    sum + luck_bits + memory_bytes * byte_bits + SYMBOL_BITS * tokens.len() as f64,
                )
            });
            let gain = in_contexts
                .fill(&Grouping::new(&contexts), &tokens, vocabulary.len())
                .gain(bits, byte_bits, |_| {});
            // A context makes each symbol slower by about a half.
            (0.5 * SYMBOL_BITS * tokens.len() as f64 - gain, memory)
        });
        let (change, memory) = cheapest([(0.0, Memory::None)].into_iter().chain(gains))
            .expect("there is always no memory");
        (
            alone.map_or(0.0, |alone| alone.1) + change,
            (vocabulary, memory),
        )
    });
    cheapest(options).expect("there are two options").1
}
