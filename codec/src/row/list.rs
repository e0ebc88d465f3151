//! JSON arrays: glue and elements in turn, with one column for all the elements.

use super::{Column, Given};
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
        deeper: &mut [Level],
    ) -> bool {
        let mut previous: &[u8] = &[];
        for (position, &(glue, element)) in fields.iter().enumerate() {
            let Some(symbol) = self.glue.find(glue) else {
                return false;
            };
            self.sequence
                .encode(Self::context(position), symbol, writer);
            if position + 1 < fields.len() {
                self.element.encode(
                    element,
                    0,
                    || Given {
                        base: 0,
                        sources: [reference, previous],
                    },
                    writer,
                    deeper,
                );
                previous = element;
            }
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
        let (Level { spans, .. }, deeper) = descend(levels);
        spans.clear();
        let mut previous = Span::default();
        let closing = loop {
            let glue = self
                .sequence
                .decode(Self::context(spans.len()), reader)
                .into();
            if Self::closes(self.glue.get(glue)) {
                break glue;
            }
            let given = || Given {
                base: 0,
                sources: [reference, previous],
            };
            previous = self
                .element
                .decode(0, given, true, reader, out, deeper)?
                .text;
            out.charge(Output::FIELD_CHARGE + self.glue.get(glue).len() + previous.len())?;
            spans.push((self.glue.span(glue), previous));
        };
        let start = out.end();
        for &(glue, element) in spans.iter() {
            out.push_from(self.glue.padded(), glue);
            out.repeat(element);
        }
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

    pub fn read(source: &mut Source, depth: usize) -> Result<Self, Error> {
        let glue = Dictionary::new(Strings::read(source, Self::GLUE_MAX)?);
        Ok(Self {
            sequence: Distribution::read(source, glue.len())?,
            element: Column::read(source, depth)?,
            glue,
        })
    }
}
