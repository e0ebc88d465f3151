//! A stream in a snapshot, as a series of records that may run over several parts.

use std::sync::Arc;

use blitzkv_codec::{Field, Model, RowBuffer};
use smallvec::SmallVec;

use super::read::{PlacedModel, UNKNOWN_MODEL};
use crate::collections::Target;
use crate::collections::stream::{
    Builder, Consumer, Delivery, Group, Id, Known, Node, Packed, Stream,
};
use crate::formats::Error;
use crate::formats::wire::{Cursor, put_bytes, put_number};
use crate::value::Strings;

mod kind {
    pub const START: u8 = 0;
    pub const NODE: u8 = 1;
    pub const ENTRY_OF_VALUES: u8 = 2;
    pub const ENTRY_OF_PAIRS: u8 = 3;
    pub const CODED_ENTRY: u8 = 4;
    pub const GROUP: u8 = 5;
    pub const CONSUMER: u8 = 6;
    pub const PENDING: u8 = 7;
    pub const END: u8 = 8;
}

#[derive(Clone, Copy)]
pub(super) enum Record<'a> {
    Start,
    Node(&'a Node),
    Entry(Packed<'a>),
    Group(&'a [u8], &'a Group),
    Consumer(&'a [u8], &'a Consumer),
    Pending(Id, &'a Delivery),
    End,
}

pub(super) fn records(stream: &Stream) -> impl Iterator<Item = Record<'_>> {
    use std::iter::once;
    let nodes = stream.entries.nodes();
    let entries =
        nodes.flat_map(|node| once(Record::Node(node)).chain(node.iter().map(Record::Entry)));
    let groups = stream.groups.iter().flat_map(|(name, group)| {
        let consumers = group.consumers().iter().flat_map(|(name, consumer)| {
            let pending = group.pending_of(consumer, Id::ZERO);
            once(Record::Consumer(name, consumer))
                .chain(pending.map(|(id, it)| Record::Pending(*id, it)))
        });
        once(Record::Group(name, group)).chain(consumers)
    });
    once(Record::Start)
        .chain(entries)
        .chain(groups)
        .chain(once(Record::End))
}

pub(super) struct StreamWriter<'a, F> {
    stream: &'a Stream,
    /// Gives the number under which the file has a model, plus one.
    reference: F,
    previous: Id,
}

impl<'a, F: Fn(&Arc<Model>) -> u64> StreamWriter<'a, F> {
    pub fn new(stream: &'a Stream, reference: F) -> Self {
        Self {
            stream,
            reference,
            previous: Id::ZERO,
        }
    }

    pub fn put(&mut self, out: &mut Vec<u8>, record: Record) {
        let entries = &self.stream.entries;
        let known = |number: Option<u64>| number.map_or(0, |number| number + 1);
        match record {
            Record::Start => {
                out.push(kind::START);
                let model = entries
                    .coding
                    .current()
                    .filter(|_| entries.sums().tally.codable > 0);
                put_number(out, model.map_or(0, &self.reference));
            }
            Record::Node(node) => {
                out.push(kind::NODE);
                put_number(out, node.names().count() as u64);
                node.names().for_each(|name| put_bytes(out, name));
            }
            Record::Entry(entry) => {
                out.push(match entry.slot() {
                    Some(_) => kind::CODED_ENTRY,
                    None if entry.has_usual_names() => kind::ENTRY_OF_VALUES,
                    None => kind::ENTRY_OF_PAIRS,
                });
                self.put_id(out, entry.id);
                if let Some(slot) = entry.slot() {
                    put_number(out, (self.reference)(entries.coding.model(slot)));
                }
                put_bytes(out, entry.body);
            }
            Record::Group(name, group) => {
                out.push(kind::GROUP);
                put_bytes(out, name);
                self.put_id(out, group.last_id);
                put_wide(out, known(group.entries_read));
            }
            Record::Consumer(name, consumer) => {
                out.push(kind::CONSUMER);
                put_bytes(out, name);
                put_wide(out, consumer.seen_ms);
                put_wide(out, known(consumer.active_ms));
            }
            Record::Pending(id, delivery) => {
                out.push(kind::PENDING);
                self.put_id(out, id);
                put_wide(out, delivery.time_ms);
                put_wide(out, delivery.count);
            }
            Record::End => {
                out.push(kind::END);
                self.put_id(out, entries.last_id);
                self.put_id(out, entries.max_deleted_id);
                put_wide(out, entries.added);
            }
        }
    }

    fn put_id(&mut self, out: &mut Vec<u8>, id: Id) {
        put_wide(out, id.ms.wrapping_sub(self.previous.ms));
        put_wide(out, id.sequence);
        self.previous = id;
    }
}

/// A number has 63 bits at most. The highest one says that all 64 follow.
const WIDE: u64 = i64::MAX as u64;

fn put_wide(out: &mut Vec<u8>, number: u64) {
    put_number(out, number.min(WIDE));
    if number >= WIDE {
        out.extend(number.to_le_bytes());
    }
}

fn wide(frame: &mut Cursor) -> Result<u64, Error> {
    match frame.number()? {
        WIDE => frame.word(),
        number => Ok(number),
    }
}

/// Holds a stream from its first record to its last.
#[derive(Default)]
pub(super) struct StreamReader {
    builder: Option<Builder>,
    names: Strings,
    previous: Id,
    row: RowBuffer,
}

const OUT_OF_PLACE: Error = Error::Malformed("a part of a stream is out of place");

impl StreamReader {
    /// Reads `count` records. Returns the stream if they are its last, as `is_last` must say.
    pub fn read(
        &mut self,
        frame: &mut Cursor,
        count: u64,
        is_last: bool,
        models: &[Arc<PlacedModel>],
    ) -> Result<Option<Box<Stream>>, Error> {
        let model = |reference: usize| {
            let placed = reference
                .checked_sub(1)
                .and_then(|number| models.get(number));
            placed.map(|it| &it.saved.model).ok_or(UNKNOWN_MODEL)
        };
        for left in (0..count).rev() {
            let kind = frame.byte()?;
            if kind == kind::START && self.builder.is_none() {
                let reference = frame.size()?;
                let current = (reference > 0).then(|| model(reference)).transpose()?;
                self.builder = Some(Builder::new(current.map(Target::new).as_ref()));
                self.previous = Id::ZERO;
                continue;
            }
            let builder = self.builder.as_mut().ok_or(OUT_OF_PLACE)?;
            let mut id = |frame: &mut Cursor| -> Result<Id, Error> {
                self.previous = Id::new(self.previous.ms.wrapping_add(wide(frame)?), wide(frame)?);
                Ok(self.previous)
            };
            let outcome = match kind {
                kind::NODE => {
                    self.names.clear();
                    for _ in 0..frame.number()? {
                        self.names.push(frame.bytes()?);
                    }
                    builder.node(self.names.iter());
                    Ok(())
                }
                kind::ENTRY_OF_VALUES => {
                    let (id, fields) = (id(frame)?, plain_fields(frame, Some(&self.names))?);
                    builder.entry(id, &fields, Known::UsualNames)
                }
                kind::ENTRY_OF_PAIRS => {
                    builder.entry(id(frame)?, &plain_fields(frame, None)?, Known::Nothing)
                }
                kind::CODED_ENTRY => {
                    let (id, model, code) = (id(frame)?, model(frame.size()?)?, frame.bytes()?);
                    (model.decode(code, &mut self.row)).or(Err(Error::Malformed(
                        "an entry does not decode under its model",
                    )))?;
                    let known = match builder.stream().entries.coding.current() {
                        Some(current) if Arc::ptr_eq(current, model) => Known::Code(code),
                        _ => Known::Nothing,
                    };
                    builder.entry(id, &self.row.iter().collect::<Fields>(), known)
                }
                kind::GROUP => {
                    builder.group(frame.bytes()?, id(frame)?, wide(frame)?.checked_sub(1))
                }
                kind::CONSUMER => {
                    builder.consumer(frame.bytes()?, wide(frame)?, wide(frame)?.checked_sub(1))
                }
                kind::PENDING => builder.pending(id(frame)?, wide(frame)?, wide(frame)?),
                kind::END if is_last && left == 0 => {
                    (builder.counts(id(frame)?, id(frame)?, wide(frame)?))
                        .map_err(Error::Malformed)?;
                    return Ok(self.builder.take().map(Builder::finish));
                }
                _ => return Err(OUT_OF_PLACE),
            };
            outcome.map_err(Error::Malformed)?;
        }
        if is_last { Err(OUT_OF_PLACE) } else { Ok(None) }
    }
}

type Fields<'a> = SmallVec<[Field<'a>; 32]>;

/// Reads a body that has a value for each of `names`, or else names and values in turn.
fn plain_fields<'a, 'f: 'a>(
    frame: &mut Cursor<'f>,
    names: Option<&'a Strings>,
) -> Result<Fields<'a>, Error> {
    let (mut body, mut fields) = (Cursor(frame.bytes()?), Fields::new());
    for name in names.iter().flat_map(|names| names.iter()) {
        fields.push((name, body.bytes()?));
    }
    while !body.is_empty() {
        if names.is_some() {
            return Err(Error::Malformed("an entry has more values than names"));
        }
        fields.push((body.bytes()?, body.bytes()?));
    }
    Ok(fields)
}
