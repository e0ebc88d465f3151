//! The models that spell out a value which is neither in the dictionary nor a number.

use serde::{Deserialize, Serialize};

use super::{Counted, List, Mixture, RowModel};
use crate::Field;
use crate::coder::{Reader, Writer};
use crate::error::{Error, ensure};
use crate::memory::recycle;
use crate::output::{Output, Span};
use crate::scratch::{DEPTH_MAX, Level, workspace};
use crate::value::text::Text;
use crate::value::{General, Pattern, Splitter};
use crate::wire::{Sink, Source};

pub(crate) enum Body {
    Text(Box<Text>),
    Pattern(Box<Pattern>),
    General(Box<General>),
    /// The value is split and coded as a row of its own.
    Record(Splitter, Box<RowModel>),
    List(Box<List>),
    Counted(Box<Counted>),
    Mixture(Box<Mixture>),
}

/// A body's tag in a serialized model. New kinds go at the end.
#[derive(Serialize, Deserialize)]
enum Kind {
    Text,
    Pattern,
    General,
    Record(Splitter),
    List,
    Counted,
    Mixture,
    DealtList,
    QuickGeneral,
}

/// Splits `value` in the first level's memory and gives the fields to `encode`.
fn with_fields(
    splitter: &Splitter,
    value: &[u8],
    levels: &mut [Level],
    encode: impl FnOnce(&[Field], &mut [Level]) -> bool,
) -> bool {
    let mut fields = recycle(std::mem::take(&mut levels[0].fields));
    let encoded = splitter.split(value, &mut fields) && encode(&fields, levels);
    levels[0].fields = recycle(fields);
    encoded
}

impl Body {
    pub fn record(mut splitter: Splitter, rows: RowModel) -> Self {
        if let Splitter::Marks(marks) = &mut splitter {
            marks.expect(rows.layout.names.iter(), rows.layout.shapes());
        }
        Self::Record(splitter, rows.into())
    }

    /// Whether [`encode`](Self::encode) would succeed.
    pub fn accepts(&self, value: &[u8], levels: &mut [Level]) -> bool {
        match self {
            Self::Text(text) => text.accepts(value),
            Self::Pattern(pattern) => pattern.accepts(value),
            Self::General(_) | Self::Mixture(_) => true,
            Self::Counted(counted) => (counted.header.payload(value))
                .is_some_and(|payload| counted.payload.accepts(payload, levels)),
            Self::Record(splitter, _) => with_fields(splitter, value, levels, |_, _| true),
            Self::List(list) => with_fields(&Splitter::JsonArray, value, levels, |fields, _| {
                list.accepts(fields)
            }),
        }
    }

    /// Returns false, possibly after writing something, if the value does not fit this model.
    pub fn encode<'m>(
        &'m self,
        value: &[u8],
        sources: [&[u8]; 2],
        writer: &mut Writer<'m>,
        levels: &mut [Level],
    ) -> bool {
        match self {
            Self::Text(text) => text.encode(value, sources, writer),
            Self::Pattern(pattern) => pattern.encode(value, writer),
            Self::General(general) => general.encode(value, writer, workspace(levels)),
            Self::Counted(counted) => (counted.header.payload(value))
                .is_some_and(|payload| counted.payload.encode(payload, sources, writer, levels)),
            Self::Mixture(mixture) => {
                mixture.encode(value, sources, writer, levels);
                true
            }
            Self::Record(splitter, rows) => {
                with_fields(splitter, value, levels, |fields, levels| {
                    rows.encode(fields, writer, levels);
                    true
                })
            }
            Self::List(list) => {
                with_fields(&Splitter::JsonArray, value, levels, |fields, levels| {
                    list.encode(fields, sources[0], writer, levels)
                })
            }
        }
    }

    pub fn decode(
        &self,
        sources: [Span; 2],
        reader: &mut Reader,
        out: &mut Output,
        levels: &mut [Level],
    ) -> Result<Span, Error> {
        match self {
            Self::Text(text) => text.decode(sources, reader, out),
            Self::Pattern(pattern) => pattern.decode(reader, out),
            Self::General(general) => general.decode(reader, out, workspace(levels)),
            Self::Counted(counted) => counted.decode(sources, reader, out, levels),
            Self::Mixture(mixture) => mixture.decode(sources, reader, out, levels),
            Self::Record(_, rows) => rows.decode_joined(reader, out, levels),
            Self::List(list) => list.decode(sources[0], reader, out, levels),
        }
    }

    /// The columns that can be read side by side.
    pub(super) fn columns_in_all(&self) -> usize {
        match self {
            Self::Record(_, rows) => rows.columns_in_all(),
            Self::Counted(counted) => counted.payload.columns_in_all(),
            Self::Mixture(mixture) => {
                (mixture.kinds.iter().map(|it| it.column.columns_in_all())).fold(1, usize::max)
            }
            Self::Text(_) | Self::Pattern(_) | Self::General(_) | Self::List(_) => 1,
        }
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Text(text) => match text.vocabulary.phrases() {
                0 => "markov".into(),
                phrases => format!("text({phrases} phrases)"),
            },
            Self::Pattern(_) => "pattern".into(),
            Self::General(_) => "zstd".into(),
            Self::Record(splitter, rows) => {
                format!("{}({} parts)", splitter.name(), rows.nodes.len())
            }
            Self::List(list) if list.is_dealt => {
                format!("dealt array of {}", list.element.describe())
            }
            Self::List(list) => format!("array of {}", list.element.describe()),
            Self::Counted(counted) => format!("length and {}", counted.payload.describe()),
            Self::Mixture(mixture) => format!("mixture({} kinds)", mixture.kinds.len()),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        match self {
            Self::Text(text) => size_of::<Text>() + text.memory_bytes(),
            Self::Pattern(pattern) => size_of::<Pattern>() + pattern.memory_bytes(),
            Self::General(general) => size_of::<General>() + general.memory_bytes(),
            Self::Record(splitter, rows) => {
                splitter.memory_bytes() + size_of::<RowModel>() + rows.memory_bytes()
            }
            Self::Counted(counted) => size_of::<Counted>() + counted.memory_bytes(),
            Self::Mixture(mixture) => size_of::<Mixture>() + mixture.memory_bytes(),
            Self::List(list) => size_of::<List>() + list.memory_bytes(),
        }
    }

    pub fn write(&self, sink: &mut Sink) {
        sink.put(&match self {
            Self::Text(_) => Kind::Text,
            Self::Pattern(_) => Kind::Pattern,
            Self::General(general) if general.is_quick => Kind::QuickGeneral,
            Self::General(_) => Kind::General,
            Self::Record(splitter, _) => Kind::Record(splitter.clone()),
            Self::Counted(_) => Kind::Counted,
            Self::Mixture(_) => Kind::Mixture,
            Self::List(list) if list.is_dealt => Kind::DealtList,
            Self::List(_) => Kind::List,
        });
        match self {
            Self::Text(text) => text.write(sink),
            Self::Pattern(pattern) => pattern.write(sink),
            Self::General(general) => general.write(sink),
            Self::Record(_, rows) => rows.write(sink),
            Self::List(list) => list.write(sink),
            Self::Counted(counted) => counted.write(sink),
            Self::Mixture(mixture) => mixture.write(sink),
        }
    }

    /// `depth` counts the bodies around this one.
    pub fn read(source: &mut Source, depth: usize) -> Result<Self, Error> {
        let kind = source.get()?;
        ensure(
            depth < DEPTH_MAX
                || matches!(
                    kind,
                    Kind::Text | Kind::Pattern | Kind::General | Kind::QuickGeneral
                ),
            "nested too deep",
        )?;
        let body = match kind {
            Kind::Text => Self::Text(Text::read(source)?.into()),
            Kind::Pattern => Self::Pattern(Pattern::read(source)?.into()),
            Kind::General => Self::General(General::read(source, false)?.into()),
            Kind::QuickGeneral => Self::General(General::read(source, true)?.into()),
            Kind::Record(splitter) => Self::record(splitter, RowModel::read(source, depth + 1)?),
            Kind::List => Self::List(List::read(source, false, depth + 1)?.into()),
            Kind::DealtList => Self::List(List::read(source, true, depth + 1)?.into()),
            Kind::Counted => Self::Counted(Counted::read(source, depth + 1)?.into()),
            Kind::Mixture => Self::Mixture(Mixture::read(source, depth + 1)?.into()),
        };
        // The columns and bodies within this one have accounted for themselves.
        source.spend(match &body {
            Self::Record(splitter, rows) => splitter.memory_bytes() + rows.layout.memory_bytes(),
            Self::Counted(counted) => body.memory_bytes() - counted.payload.memory_bytes(),
            Self::Mixture(mixture) => mixture.own_bytes(),
            Self::List(list) => list.memory_bytes() - list.element.memory_bytes(),
            _ => body.memory_bytes(),
        })?;
        Ok(body)
    }
}
