//! Fixed formats of random characters: UUIDs, hex digests, tokens, random text.

use serde::{Deserialize, Serialize};

use super::alphabet::Alphabet;
use crate::coder::{Reader, Writer};
use crate::error::{Error, ensure};
use crate::memory::heap_bytes;
use crate::output::{Output, Span};
use crate::table::Distribution;
use crate::wire::{Sink, Source};

pub(crate) const ALPHABETS_MAX: usize = 16;
pub(crate) const PARTS_MAX: usize = 64;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Part {
    Fixed(Vec<u8>),
    /// `length` bytes of an alphabet, and the value's extra length if the run is `elastic`.
    Run {
        alphabet: u8,
        length: u32,
        elastic: bool,
    },
}

impl Part {
    fn length(&self, extra: usize) -> usize {
        match *self {
            Self::Fixed(ref text) => text.len(),
            Self::Run {
                length, elastic, ..
            } => length as usize + if elastic { extra } else { 0 },
        }
    }
}

pub(crate) struct Pattern {
    alphabets: Vec<Alphabet>,
    parts: Vec<Part>,
    /// The extra length, if one of the parts is elastic.
    extras: Option<Distribution>,
    length_min: usize,
}

impl Pattern {
    pub fn new(alphabets: Vec<Alphabet>, parts: Vec<Part>, extras: Option<Distribution>) -> Self {
        Self {
            length_min: parts.iter().map(|part| part.length(0)).sum(),
            alphabets,
            parts,
            extras,
        }
    }

    /// The extra length of `value`, if that is one the pattern has.
    fn extra(&self, value: &[u8]) -> Option<usize> {
        let choices = self.extras.as_ref().map_or(1, Distribution::alphabet);
        value
            .len()
            .checked_sub(self.length_min)
            .filter(|&extra| extra < choices)
    }

    /// Whether the fixed parts match and `run` approves of all the others.
    fn walk(
        &self,
        mut value: &[u8],
        extra: usize,
        mut run: impl FnMut(&Alphabet, &[u8]) -> bool,
    ) -> bool {
        self.parts.iter().all(|part| {
            value
                .split_off(..part.length(extra))
                .is_some_and(|text| match part {
                    Part::Fixed(fixed) => fixed == text,
                    Part::Run { alphabet, .. } => {
                        run(&self.alphabets[usize::from(*alphabet)], text)
                    }
                })
        })
    }

    pub fn accepts(&self, value: &[u8]) -> bool {
        self.extra(value)
            .is_some_and(|extra| self.walk(value, extra, Alphabet::holds))
    }

    pub fn encode<'m>(&'m self, value: &[u8], writer: &mut Writer<'m>) -> bool {
        let Some(extra) = self.extra(value) else {
            return false;
        };
        if let Some(extras) = &self.extras {
            extras.encode(0, extra as u16, writer);
        }
        self.walk(value, extra, |alphabet, run| {
            alphabet.encode(run, writer).is_some()
        })
    }

    pub fn decode(&self, reader: &mut Reader, out: &mut Output) -> Result<Span, Error> {
        let extra = self
            .extras
            .as_ref()
            .map_or(0, |extras| extras.decode(0, reader).into());
        out.charge(self.length_min + extra)?;
        let start = out.end();
        for part in &self.parts {
            match part {
                Part::Fixed(text) => out.push(text),
                Part::Run { alphabet, .. } => {
                    self.alphabets[usize::from(*alphabet)]
                        .decode(reader, out.extend(part.length(extra)))?;
                }
            }
        }
        Ok(out.since(start))
    }

    pub fn memory_bytes(&self) -> usize {
        let fixed = self.parts.iter().map(|part| {
            if let Part::Fixed(text) = part {
                heap_bytes(text)
            } else {
                0
            }
        });
        let alphabets = self.alphabets.iter().map(Alphabet::memory_bytes);
        heap_bytes(&self.parts)
            + fixed.chain(alphabets).sum::<usize>()
            + self.extras.as_ref().map_or(0, Distribution::memory_bytes)
    }

    pub fn write(&self, sink: &mut Sink) {
        let members: Vec<&[u8]> = self.alphabets.iter().map(Alphabet::members).collect();
        sink.put(&(
            members,
            &self.parts,
            self.extras.as_ref().map(|extras| extras.alphabet() as u16),
        ));
        if let Some(extras) = &self.extras {
            extras.write(sink);
        }
    }

    pub fn read(source: &mut Source) -> Result<Self, Error> {
        let (members, parts, choices): (Vec<Vec<u8>>, Vec<Part>, Option<u16>) = source.get()?;
        ensure(
            members.len() <= ALPHABETS_MAX && parts.len() <= PARTS_MAX,
            "pattern size",
        )?;
        let alphabets: Option<Vec<_>> = members
            .iter()
            .map(|members| Alphabet::new(members))
            .collect();
        let alphabets = alphabets.ok_or(Error::DamagedModel("pattern alphabet"))?;
        let known = |part: &Part| !matches!(part, Part::Run { alphabet, .. } if usize::from(*alphabet) >= alphabets.len());
        let elastic = parts
            .iter()
            .filter(|part| matches!(part, Part::Run { elastic: true, .. }))
            .count();
        ensure(
            parts.iter().all(known) && elastic == usize::from(choices.is_some()),
            "pattern parts",
        )?;
        let extras = choices
            .map(|choices| Distribution::read(source, choices.into()))
            .transpose()?;
        Ok(Self::new(alphabets, parts, extras))
    }
}
