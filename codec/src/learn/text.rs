//! Learns the string model: whether to use phrases, and what its Markov chain remembers.

use super::column::Values;
use super::contexts::{Counts, Grouping};
use super::fit::{Evidence, ROOT_ENTRY_BYTES, fit, histogram, root_bits};
use super::{Part, SYMBOL_BITS, Terms, cheapest, phrases};
use crate::value::text::{Memory, Opening, Text, tokenize, unquote};
use crate::value::vocabulary::{END, Vocabulary};

/// The text from which phrases and memory are chosen, and from which tokens are counted.
const CHOICE_BYTES_MAX: usize = 384 << 10;
const CHOICE_BYTES_MIN: usize = 32 << 10;
const COUNT_BYTES_MAX: usize = 3 << 19;
/// The working memory for a token: its context and symbol, and its places while they are sorted.
const TOKEN_BYTES: usize = 20;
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
    let opened = part.items().filter_map(|index| {
        let text = values.texts[index];
        let text = if quoted { unquote(text)? } else { text };
        let sources = (values.given(index).sources).map(|source| unquote(source).unwrap_or(source));
        let context = Opening::context(sources.map(<[u8]>::len));
        Some((
            &text[..text.len().min(COUNT_BYTES_MAX)],
            Opening::find(text, sources),
            context,
        ))
    });
    let (bytes, copied) = opened
        .clone()
        .fold((0, 0), |(bytes, copied), (text, opening, _)| {
            (
                bytes + text.len(),
                copied + opening.copied().unwrap_or(text.len()),
            )
        });
    let copies = copied as f64 > COPIED_SHARE_MIN * bytes as f64;
    let start = |opening: Opening| if copies { opening.copied() } else { Some(0) };
    let mut passages: Vec<Passage> = Vec::with_capacity(part.count);
    passages
        .extend((opened.clone()).filter_map(|(text, opening, _)| Some((text, start(opening)?))));

    // The choice takes several passes, so of much text it looks at a third at most.
    let tokens_max = terms.affordable(TOKEN_BYTES);
    let choice_bytes = (bytes / 3)
        .clamp(CHOICE_BYTES_MIN, CHOICE_BYTES_MAX)
        .min(tokens_max);
    let few = super::spread(
        &passages,
        (passages.len() as u64 * choice_bytes as u64 / bytes.max(choice_bytes) as u64).max(1)
            as usize,
    );
    let (vocabulary, memory) = choose(&few, terms.for_part(few.len(), passages.len()).byte_bits);

    let few_tokens = observe(&vocabulary, memory, &few).1.len().max(1);
    let counted = Part::new((few.len() * tokens_max / few_tokens).max(1), passages.len());
    let token_terms = terms.for_part(counted.count, counted.whole);
    let mut indices = 0..;
    passages.retain(|_| {
        indices
            .next()
            .and_then(|index| counted.index_of(index))
            .is_some()
    });
    let (token_contexts, symbols) = observe(&vocabulary, memory, &passages);
    drop((few, passages));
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
        token_terms.byte_bits,
    );
    let openings = copies.then(|| {
        let (symbols, contexts): (Vec<u16>, Vec<u32>) = opened
            .map(|(_, opening, context)| (opening.symbol(), context))
            .unzip();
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
    contexts.shrink_to_fit();
    tokens.shrink_to_fit();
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
