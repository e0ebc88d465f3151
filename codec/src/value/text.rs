//! The string model: a prefix shared with a nearby value, then a Markov chain of tokens.
//!
//! Tokens are dictionary words with their delimiters, other frequent phrases, and single bytes.
//! Without phrases this is the plain Markov byte model.

use serde::{Deserialize, Serialize};

use super::vocabulary::{END, Vocabulary, common_prefix};
use crate::Error;
use crate::coder::{Reader, Streams, Writer};
use crate::lanes::{LANES, Mask};
use crate::output::{Output, Span};
use crate::table::Distribution;
use crate::wire::{Sink, Source};

/// What a token's probability depends on. New kinds go at the end.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Memory {
    None,
    LastByte,
    LastTwoBytes,
    LastToken,
    /// The offset in the value, modulo 256, for records of fixed layout.
    Position,
}

impl Memory {
    /// The context after the text `before`, whose last token was `token`.
    #[inline(always)]
    pub fn context(self, before: &[u8], token: u16) -> u32 {
        let back = |distance: usize| {
            before
                .len()
                .checked_sub(distance)
                .map_or(0, |at| u32::from(before[at]) + 1)
        };
        match self {
            Self::None => 0,
            Self::LastByte => back(1),
            Self::LastTwoBytes => back(2) * 257 + back(1),
            Self::LastToken => token.into(),
            Self::Position => before.len() as u32 % 256,
        }
    }

    /// The context that follows from the one before and a token, whose text is `text`.
    #[inline(always)]
    fn after(self, context: u32, token: u16, text: &[u8]) -> u32 {
        match self {
            Self::LastTwoBytes if text.len() == 1 => context % 257 * 257 + u32::from(text[0]) + 1,
            Self::Position => (context + text.len() as u32) % 256,
            _ => self.context(text, token),
        }
    }
}

/// How a value starts, relative to its two sources.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Opening {
    Fresh,
    Same { source: usize },
    Prefix { source: usize, length: usize },
}

impl Opening {
    const LENGTHS: usize = 128;
    const LENGTH_MIN: usize = 3;
    pub const ALPHABET: usize = 1 + 2 * Self::LENGTHS;

    pub fn find(text: &[u8], sources: [&[u8]; 2]) -> Self {
        if let Some(source) = sources
            .iter()
            .position(|source| !text.is_empty() && *source == text)
        {
            return Self::Same { source };
        }
        let lengths =
            sources.map(|source| common_prefix(&text[..text.len().min(Self::LENGTHS - 1)], source));
        let source = usize::from(lengths[1] > lengths[0]);
        if lengths[source] < Self::LENGTH_MIN {
            Self::Fresh
        } else {
            Self::Prefix {
                source,
                length: lengths[source],
            }
        }
    }

    pub fn symbol(self) -> u16 {
        match self {
            Self::Fresh => 0,
            Self::Same { source } => (1 + source * Self::LENGTHS) as u16,
            Self::Prefix { source, length } => (1 + source * Self::LENGTHS + length) as u16,
        }
    }

    fn from_symbol(symbol: u16) -> Self {
        match usize::from(symbol)
            .checked_sub(1)
            .map(|code| (code / Self::LENGTHS, code % Self::LENGTHS))
        {
            None => Self::Fresh,
            Some((source, 0)) => Self::Same { source },
            Some((source, length)) => Self::Prefix { source, length },
        }
    }

    /// Where the tokens start; `None` if there are none.
    pub fn copied(self) -> Option<usize> {
        match self {
            Self::Fresh => Some(0),
            Self::Same { .. } => None,
            Self::Prefix { length, .. } => Some(length),
        }
    }

    /// The context of an opening: which sources exist.
    pub fn context(lengths: [usize; 2]) -> u32 {
        u32::from(lengths[0] > 0) + 2 * u32::from(lengths[1] > 0)
    }
}

/// The text between double quotes.
pub(crate) fn unquote(text: &[u8]) -> Option<&[u8]> {
    text.strip_prefix(b"\"")?.strip_suffix(b"\"")
}

/// Calls `visit` with the context and the token of each step through `text[start..]`.
#[inline(always)]
pub(crate) fn tokenize(
    vocabulary: &Vocabulary,
    memory: Memory,
    text: &[u8],
    start: usize,
    mut visit: impl FnMut(u32, u16),
) {
    let (mut position, mut last) = (start, first_token(&text[..start]));
    loop {
        let token = vocabulary.longest(&text[position..]);
        visit(memory.context(&text[..position], last), token);
        if token == END {
            return;
        }
        position += vocabulary.text(token).len();
        last = token;
    }
}

/// What counts as the last token before the first.
#[inline(always)]
fn first_token(copied: &[u8]) -> u16 {
    copied.last().map_or(END, |&byte| byte.into())
}

pub(crate) struct Text {
    /// Every value is in double quotes, as JSON strings are, and these are not coded.
    pub quoted: bool,
    pub memory: Memory,
    pub vocabulary: Vocabulary,
    pub tokens: Distribution,
    pub openings: Option<Distribution>,
}

impl Text {
    pub fn accepts(&self, value: &[u8]) -> bool {
        !self.quoted || unquote(value).is_some()
    }

    pub fn encode<'m>(
        &'m self,
        value: &[u8],
        sources: [&[u8]; 2],
        writer: &mut Writer<'m>,
    ) -> bool {
        let Some(text) = (if self.quoted {
            unquote(value)
        } else {
            Some(value)
        }) else {
            return false;
        };
        let mut opening = Opening::Fresh;
        if let Some(openings) = &self.openings {
            let sources = sources.map(|source| unquote(source).unwrap_or(source));
            opening = Opening::find(text, sources);
            openings.encode(
                Opening::context(sources.map(<[u8]>::len)),
                opening.symbol(),
                writer,
            );
        }
        if let Some(start) = opening.copied() {
            tokenize(
                &self.vocabulary,
                self.memory,
                text,
                start,
                |context, token| self.tokens.encode(context, token, writer),
            );
        }
        true
    }

    pub fn decode(
        &self,
        sources: [Span; 2],
        reader: &mut Reader,
        out: &mut Output,
    ) -> Result<Span, Error> {
        let (copied, is_complete) = self.decode_opening(sources, reader, out)?;
        self.spell(
            copied,
            [].into_iter(),
            (!is_complete).then_some(reader),
            out,
        )
    }

    /// Reads the tokens of several values side by side, while enough of them go on.
    pub fn decode_lanes(
        &self,
        lanes: Mask,
        references: &[Span; LANES],
        texts: &mut [Span; LANES],
        streams: &mut Streams,
        out: &mut Output,
    ) -> Result<(), Error> {
        const ROUNDS_MAX: usize = 32;
        let (mut going, mut contexts) = (Mask::default(), [0; LANES]);
        for lane in lanes.iter() {
            let sources = [references[lane], Span::default()];
            let (copied, is_complete) = match self.openings {
                Some(_) => {
                    streams.detour(lane, |reader| self.decode_opening(sources, reader, out))?
                }
                None => Default::default(),
            };
            let text = out.get(copied);
            (texts[lane], contexts[lane]) = (copied, self.memory.context(text, first_token(text)));
            if !is_complete {
                going.add(lane);
            }
        }
        let (mut rounds, mut counts) = ([[0; LANES]; ROUNDS_MAX], [0; LANES]);
        for tokens in &mut rounds {
            if going.is_few() {
                break;
            }
            self.tokens.decode_lanes(going, &contexts, streams, tokens);
            going = going.such_that(|lane| tokens[lane] != END);
            for lane in going.iter() {
                let text = self.vocabulary.text(tokens[lane]);
                contexts[lane] = self.memory.after(contexts[lane], tokens[lane], text);
                counts[lane] += 1;
            }
        }
        for lane in lanes.iter() {
            let tokens = rounds[..counts[lane]].iter().map(|tokens| tokens[lane]);
            texts[lane] = match going.has(lane) {
                true => streams.detour(lane, |reader| {
                    self.spell(texts[lane], tokens, Some(reader), out)
                }),
                false => self.spell(texts[lane], tokens, None, out),
            }?;
        }
        Ok(())
    }

    /// Appends a value: the `copied` text, `tokens`, and the further tokens of a `reader`.
    #[inline(always)]
    fn spell(
        &self,
        copied: Span,
        tokens: impl Iterator<Item = u16>,
        reader: Option<&mut Reader>,
        out: &mut Output,
    ) -> Result<Span, Error> {
        let value_start = out.end();
        out.push_block(b"\"", self.quoted.into());
        let start = out.end();
        if self.openings.is_some() {
            out.charge(copied.len())?;
            out.repeat(copied);
        }
        let mut last = first_token(out.get(copied));
        let append = |token: u16, out: &mut Output| {
            out.charge(self.vocabulary.text(token).len())?;
            self.vocabulary.copy_to(token, out);
            Ok(token)
        };
        for token in tokens {
            last = append(token, out)?;
        }
        if let Some(reader) = reader {
            let mut local = reader.clone();
            loop {
                let context = self.memory.context(out.get(out.since(start)), last);
                match self.tokens.decode(context, &mut local) {
                    END => break,
                    token => last = append(token, out)?,
                }
            }
            *reader = local;
        }
        out.push_block(b"\"", self.quoted.into());
        Ok(out.since(value_start))
    }

    /// Reads what the value shares with a source, and whether that is all of it.
    #[inline(always)]
    fn decode_opening(
        &self,
        sources: [Span; 2],
        reader: &mut Reader,
        out: &Output,
    ) -> Result<(Span, bool), Error> {
        let Some(openings) = &self.openings else {
            return Ok(Default::default());
        };
        let sources = sources.map(|span| match unquote(out.get(span)) {
            Some(_) => Span {
                start: span.start + 1,
                end: span.end - 1,
            },
            None => span,
        });
        let symbol = openings.decode(Opening::context(sources.map(Span::len)), reader);
        match Opening::from_symbol(symbol) {
            Opening::Fresh => Ok(Default::default()),
            Opening::Same { source } => Ok((sources[source], true)),
            Opening::Prefix { source, length } if length <= sources[source].len() => Ok((
                Span {
                    start: 0,
                    end: length,
                }
                .shifted(sources[source].start),
                false,
            )),
            Opening::Prefix { .. } => Err(Error::DamagedRow),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let openings = self.openings.as_ref().map_or(0, Distribution::memory_bytes);
        self.vocabulary.memory_bytes() + self.tokens.memory_bytes() + openings
    }

    pub fn write(&self, sink: &mut Sink) {
        sink.put(&(self.quoted, self.memory));
        self.vocabulary.write(sink);
        self.tokens.write(sink);
        sink.put(&self.openings.is_some());
        if let Some(openings) = &self.openings {
            openings.write(sink);
        }
    }

    pub fn read(source: &mut Source) -> Result<Self, Error> {
        let (quoted, memory) = source.get()?;
        let vocabulary = Vocabulary::read(source)?;
        let tokens = Distribution::read(source, vocabulary.len())?;
        let openings = source.optional(|source| Distribution::read(source, Opening::ALPHABET))?;
        Ok(Self {
            quoted,
            memory,
            vocabulary,
            tokens,
            openings,
        })
    }
}
