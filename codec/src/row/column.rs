//! The model of one column. Every value starts with a *head* symbol, which says how it goes on:
//!
//! ```text
//! | 0: verbatim | 1, 2: a body | a dictionary value ... | a bucket of numbers ... |
//! ```
//!
//! The head alone depends on the column's parents, and is all that its children see.

use super::Body;
use crate::coder::{Reader, Writer};
use crate::dictionary::Strings;
use crate::error::{Error, ensure};
use crate::literals::{LITERAL_BYTES_MAX, Literals};
use crate::memory::heap_bytes;
use crate::output::{Output, Span};
use crate::scratch::{Cell, Level};
use crate::table::{ALPHABET_MAX, Distribution};
use crate::value::number::Numbers;
use crate::wire::{Sink, Source};

pub(crate) const VERBATIM: u16 = 0;
pub(crate) const FIRST_BODY: u16 = 1;
pub(crate) const FIRST_LITERAL: u16 = 3;
const BODIES_MAX: usize = (FIRST_LITERAL - FIRST_BODY) as usize;

/// What a value is coded relative to, apart from its context.
pub(crate) struct Given<T> {
    /// Numbers are coded as their difference from this.
    pub base: i64,
    /// Texts that the value may share its start with.
    pub sources: [T; 2],
}

pub(crate) struct Column {
    pub heads: Distribution,
    pub literals: Literals,
    /// The number that each literal spells. Empty unless the column is another's base.
    pub literal_numbers: Vec<i64>,
    pub numbers: Option<Box<Numbers>>,
    pub bodies: Vec<Body>,
}

impl Column {
    /// Makes literals report their numbers, as a base must.
    pub fn keep_numbers(&mut self) {
        if let Some(numbers) = &self.numbers
            && self.literal_numbers.is_empty()
        {
            let number = |text| numbers.parse(text).map_or(0, |parsed| parsed.number);
            self.literal_numbers = self.literals.iter().map(number).collect();
        }
    }

    #[inline(always)]
    pub(super) fn literal_number(&self, literal: usize) -> i64 {
        self.literal_numbers.get(literal).copied().unwrap_or(0)
    }

    #[inline(always)]
    pub(super) fn literal_of(&self, head: u16) -> Option<usize> {
        Some(usize::from(head).wrapping_sub(FIRST_LITERAL.into()))
            .filter(|&literal| literal < self.literals.len())
    }

    #[inline(always)]
    pub(super) fn bucket_of(&self, head: u16) -> Option<(&Numbers, usize)> {
        let bucket =
            usize::from(head).checked_sub(usize::from(FIRST_LITERAL) + self.literals.len())?;
        Some((self.numbers.as_deref()?, bucket))
    }

    /// The length of the longest literal or number.
    pub(super) fn listed_bytes_max(&self) -> usize {
        let number = self
            .numbers
            .as_ref()
            .map_or(0, |numbers| numbers.text_bytes_max());
        self.literals
            .iter()
            .map(<[u8]>::len)
            .fold(number, usize::max)
    }

    /// Itself, or the parts of its widest body.
    pub(super) fn columns_in_all(&self) -> usize {
        self.bodies
            .iter()
            .map(Body::columns_in_all)
            .fold(1, usize::max)
    }

    /// Writes any value; returns its head and its number, or zero.
    #[inline(always)]
    pub fn encode<'m, 'v>(
        &'m self,
        value: &[u8],
        context: u32,
        given: impl FnOnce() -> Given<&'v [u8]>,
        writer: &mut Writer<'m>,
        levels: &mut [Level],
    ) -> (u16, i64) {
        match self.literals.find(value) {
            Some(literal) => {
                self.heads.encode(context, FIRST_LITERAL + literal, writer);
                (FIRST_LITERAL + literal, self.literal_number(literal.into()))
            }
            None => self.encode_unlisted(value, context, given(), writer, levels),
        }
    }

    fn encode_unlisted<'m>(
        &'m self,
        value: &[u8],
        context: u32,
        given: Given<&[u8]>,
        writer: &mut Writer<'m>,
        levels: &mut [Level],
    ) -> (u16, i64) {
        let mark = writer.mark();
        if let Some(numbers) = &self.numbers
            && let Some(parsed) = numbers.parse(value)
        {
            let bucket = numbers
                .edges
                .bucket_of(parsed.number.wrapping_sub(given.base));
            let head = FIRST_LITERAL + (self.literals.len() + bucket) as u16;
            self.heads.encode(context, head, writer);
            if numbers.encode(parsed, bucket, given.base, writer) {
                return (head, parsed.number);
            }
            writer.rewind(mark);
        }
        for (head, body) in (FIRST_BODY..).zip(&self.bodies) {
            self.heads.encode(context, head, writer);
            if body.encode(value, given.sources, writer, levels) {
                return (head, 0);
            }
            writer.rewind(mark);
        }
        self.heads.encode(context, VERBATIM, writer);
        writer.natural(value.len() as u64);
        writer.raw(value);
        (VERBATIM, 0)
    }

    /// Reads a value. Its text may be left out unless `render` is set.
    #[inline(always)]
    pub fn decode(
        &self,
        context: u32,
        given: impl FnOnce() -> Given<Span>,
        render: bool,
        reader: &mut Reader,
        out: &mut Output,
        levels: &mut [Level],
    ) -> Result<Cell, Error> {
        let head = self.heads.decode(context, reader);
        let (number, text) = if let Some(literal) = self.literal_of(head) {
            let text = if render {
                self.literals.copy_to(literal, out)
            } else {
                None
            };
            (self.literal_number(literal), text.unwrap_or_default())
        } else if let Some((numbers, bucket)) = self.bucket_of(head) {
            let (base, start) = (given().base, out.end());
            let number = numbers.decode(bucket, base, reader, render.then_some(out));
            (number, out.since(start))
        } else {
            let sources = given().sources;
            (
                0,
                reader.detour(|reader| self.decode_body(head, sources, reader, out, levels))?,
            )
        };
        Ok(Cell {
            head,
            number,
            text,
            position: 0,
        })
    }

    #[inline(never)]
    pub(super) fn decode_body(
        &self,
        head: u16,
        sources: [Span; 2],
        reader: &mut Reader,
        out: &mut Output,
        levels: &mut [Level],
    ) -> Result<Span, Error> {
        if head != VERBATIM {
            let body = self
                .bodies
                .get(usize::from(head - FIRST_BODY))
                .ok_or(Error::DamagedRow)?;
            return body.decode(sources, reader, out, levels);
        }
        let (start, length) = (out.end(), reader.natural() as usize);
        out.push(reader.raw(length).ok_or(Error::DamagedRow)?);
        Ok(out.since(start))
    }

    pub fn describe(&self) -> String {
        let literals = match self.literals.len() {
            0 => None,
            1 if self.bodies.is_empty() => Some("constant".into()),
            count => Some(format!("categorical({count})")),
        };
        let numbers = self
            .numbers
            .as_ref()
            .map(|numbers| match numbers.edges.buckets() - 2 {
                0 | 1 => numbers.kind().into(),
                buckets => format!("{}({buckets} buckets)", numbers.kind()),
            });
        let parts: Vec<String> = literals
            .into_iter()
            .chain(numbers)
            .chain(self.bodies.iter().map(Body::describe))
            .collect();
        if parts.is_empty() {
            "verbatim".into()
        } else {
            parts.join(" + ")
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.heads.memory_bytes()
            + self.literals.memory_bytes()
            + heap_bytes(&self.literal_numbers)
            + self
                .numbers
                .as_ref()
                .map_or(0, |numbers| numbers.memory_bytes())
            + heap_bytes(&self.bodies)
            + self.bodies.iter().map(Body::memory_bytes).sum::<usize>()
    }

    pub fn write(&self, sink: &mut Sink) {
        self.literals.to_strings().write(0, sink);
        sink.put(&self.numbers.is_some());
        if let Some(numbers) = &self.numbers {
            numbers.write(sink);
        }
        self.heads.write(sink);
        sink.put(&(self.bodies.len() as u8));
        self.bodies.iter().for_each(|body| body.write(sink));
    }

    pub fn read(source: &mut Source, depth: usize) -> Result<Self, Error> {
        let literals = Strings::read(source, ALPHABET_MAX)?;
        ensure(
            literals.iter().all(|text| text.len() <= LITERAL_BYTES_MAX),
            "literal too long",
        )?;
        let literals = Literals::new(literals.iter());
        let numbers = source.optional(Numbers::read)?.map(Box::new);
        let buckets = numbers
            .as_ref()
            .map_or(0, |numbers| numbers.edges.buckets());
        let heads = Distribution::read(
            source,
            usize::from(FIRST_LITERAL) + literals.len() + buckets,
        )?;
        let count: u8 = source.get()?;
        ensure(usize::from(count) <= BODIES_MAX, "too many bodies")?;
        let mut column = Self {
            heads,
            literals,
            literal_numbers: Vec::new(),
            numbers,
            bodies: Vec::with_capacity(count.into()),
        };
        source.spend(size_of::<Self>() + column.memory_bytes())?;
        for _ in 0..count {
            column.bodies.push(Body::read(source, depth)?);
        }
        Ok(column)
    }
}
