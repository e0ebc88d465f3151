//! Values of unrelated kinds in one column, each kind with a model of its own.

use super::{Given, Node};
use crate::Error;
use crate::coder::{Reader, Writer};
use crate::memory::heap_bytes;
use crate::output::{Output, Span};
use crate::scratch::Level;
use crate::table::Distribution;
use crate::value::Marks;
use crate::wire::{Sink, Source};

pub(crate) struct Mixture {
    /// A text that only values of one kind have, for each kind but the last.
    pub signs: Marks,
    pub choice: Distribution,
    /// The last is for values without a sign.
    pub kinds: Vec<Node>,
}

impl Mixture {
    /// The start of a value, which decides its kind.
    pub fn opening(value: &[u8]) -> &[u8] {
        &value[..value.len().min(192)]
    }

    pub fn kind_of(signs: &Marks, value: &[u8]) -> usize {
        let sign = signs.find(Self::opening(value), 0);
        sign.map_or(signs.len(), |sign| sign.number)
    }

    pub fn encode<'m>(
        &'m self,
        value: &[u8],
        sources: [&[u8]; 2],
        writer: &mut Writer<'m>,
        levels: &mut [Level],
    ) {
        let (kind, given) = (Self::kind_of(&self.signs, value), || Given {
            base: 0,
            sources,
        });
        self.choice.encode(0, kind as u16, writer);
        let column = &self.kinds[kind].column;
        column.encode(value, 0, given, writer, levels);
    }

    pub fn decode(
        &self,
        sources: [Span; 2],
        reader: &mut Reader,
        out: &mut Output,
        levels: &mut [Level],
    ) -> Result<Span, Error> {
        let column = &self.kinds[usize::from(self.choice.decode(0, reader))].column;
        let given = || Given { base: 0, sources };
        Ok(column.decode(0, given, true, reader, out, levels)?.text)
    }

    /// The memory apart from what the kinds' columns own.
    pub fn own_bytes(&self) -> usize {
        self.signs.memory_bytes() + self.choice.memory_bytes() + heap_bytes(&self.kinds)
    }

    pub fn memory_bytes(&self) -> usize {
        self.own_bytes() + self.kinds.iter().map(Node::memory_bytes).sum::<usize>()
    }

    pub fn write(&self, sink: &mut Sink) {
        sink.put(&self.signs);
        self.choice.write(sink);
        self.kinds.iter().for_each(|kind| kind.write(sink));
    }

    pub fn read(source: &mut Source, depth: usize) -> Result<Self, Error> {
        let signs: Marks = source.get()?;
        let choice = Distribution::read(source, signs.len() + 1)?;
        let kinds = (0..=signs.len()).map(|_| Node::read(source, 0, depth));
        let mut kinds: Vec<Node> = kinds.collect::<Result<_, _>>()?;
        kinds.shrink_to_fit();
        Ok(Self {
            signs,
            choice,
            kinds,
        })
    }
}
