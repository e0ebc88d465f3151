//! JSON arrays: glue and elements in turn, with one column for all the elements.

use super::{Column, DEALT_ELEMENTS_MIN, Given, dealt};
use crate::Field;
use crate::coder::{Reader, Writer};
use crate::dictionary::{Dictionary, Strings};
use crate::error::Error;
use crate::output::{Output, Span};
use crate::scratch::{Level, descend};
use crate::table::Distribution;
use crate::wire::{Sink, Source};

pub(crate) struct List {
    /// What comes before an element, or ends the array.
    pub glue: Dictionary,
    /// The glue, given its position. This codes the array's length too.
    pub sequence: Distribution,
    pub element: Column,
    /// All the glue comes first, and the elements of a long array are [`dealt`] to several streams.
    pub is_dealt: bool,
}

impl List {
    pub const GLUE_MAX: usize = 256;

    pub fn context(position: usize) -> u32 {
        position.min(255) as u32
    }

    fn closes(glue: &[u8]) -> bool {
        glue.trim_ascii_end().ends_with(b"]")
    }

    pub fn accepts(&self, fields: &[Field]) -> bool {
        fields
            .iter()
            .all(|(glue, _)| self.glue.find(glue).is_some())
    }

    /// An element may share its start with `reference` or with the element before it.
    pub fn encode<'m>(
        &'m self,
        fields: &[Field],
        reference: &[u8],
        writer: &mut Writer<'m>,
        levels: &mut [Level],
    ) -> bool {
        let (level, deeper) = descend(levels);
        let (elements, mut previous) = (&fields[..fields.len() - 1], &[][..]);
        let mut encode_element = |element, writer: &mut Writer<'m>, deeper: &mut [Level]| {
            let sources = [reference, std::mem::replace(&mut previous, element)];
            self.element
                .encode(element, 0, || Given { base: 0, sources }, writer, deeper);
        };
        for (position, &(glue, element)) in fields.iter().enumerate() {
            let Some(symbol) = self.glue.find(glue) else {
                return false;
            };
            self.sequence
                .encode(Self::context(position), symbol, writer);
            if position < elements.len() && !self.is_dealt {
                encode_element(element, writer, deeper);
            }
        }
        if self.is_dealt && elements.len() >= DEALT_ELEMENTS_MIN {
            return dealt::encode(&self.element, elements, writer, level, deeper);
        } else if self.is_dealt {
            elements
                .iter()
                .for_each(|field| encode_element(field.1, writer, deeper));
        }
        true
    }

    pub fn decode(
        &self,
        reference: Span,
        reader: &mut Reader,
        out: &mut Output,
        levels: &mut [Level],
    ) -> Result<Span, Error> {
        let (level, deeper) = descend(levels);
        let mut previous = Span::default();
        let mut decode_element = |reader: &mut Reader, out: &mut Output, deeper: &mut [Level]| {
            let given = || Given {
                base: 0,
                sources: [reference, previous],
            };
            previous = self
                .element
                .decode(0, given, true, reader, out, deeper)?
                .text;
            out.charge(previous.len()).map(|()| previous)
        };
        level.spans.clear();
        let closing = loop {
            let glue = self
                .sequence
                .decode(Self::context(level.spans.len()), reader)
                .into();
            if Self::closes(self.glue.get(glue)) {
                break glue;
            }
            out.charge(Output::FIELD_CHARGE + self.glue.get(glue).len())?;
            let element = match self.is_dealt {
                true => Span::default(),
                false => decode_element(reader, out, deeper)?,
            };
            level.spans.push((self.glue.span(glue), element));
        };
        if self.is_dealt && level.spans.len() >= DEALT_ELEMENTS_MIN {
            dealt::decode(&self.element, reader, out, level, deeper)?;
        } else if self.is_dealt {
            for (_, element) in &mut level.spans {
                *element = decode_element(reader, out, deeper)?;
            }
        }
        let start = out.end();
        out.join(self.glue.padded(), level.spans.iter().copied());
        self.glue.copy_to(closing, out);
        Ok(out.since(start))
    }

    pub fn memory_bytes(&self) -> usize {
        self.glue.memory_bytes() + self.sequence.memory_bytes() + self.element.memory_bytes()
    }

    pub fn write(&self, sink: &mut Sink) {
        self.glue.write(0, sink);
        self.sequence.write(sink);
        self.element.write(sink);
    }

    pub fn read(source: &mut Source, is_dealt: bool, depth: usize) -> Result<Self, Error> {
        let glue = Dictionary::new(Strings::read(source, Self::GLUE_MAX)?);
        Ok(Self {
            sequence: Distribution::read(source, glue.len())?,
            element: Column::read(source, depth)?,
            glue,
            is_dealt,
        })
    }
}
