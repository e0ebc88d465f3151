use std::collections::BTreeMap;
use std::io::BufRead;

use blitzkv_codec::Field;

use super::{DELETED, Layout, USUAL_NAMES};
use crate::collections::stream::{Builder, Id, Known, Stream};
use crate::formats::rdb::Error;
use crate::formats::rdb::input::Input;
use crate::formats::rdb::packed::Layout::Listpack;
use crate::text::number::parse_i64;
use crate::value::Strings;

const BAD_NODE: Error = Error::Damaged("a stream's node is malformed");

pub fn read_stream(input: &mut Input<impl BufRead>, layout: Layout) -> Result<Box<Stream>, Error> {
    let (mut builder, mut bytes, mut elements) =
        (Builder::default(), Vec::new(), Strings::default());
    for _ in 0..input.length()? {
        let base = u128::from_be_bytes(input.string(&mut bytes)?.try_into().or(Err(BAD_NODE))?);
        elements.clear();
        Listpack.unpack(input.string(&mut bytes)?, &mut elements)?;
        add_node(&mut builder, base.into(), Elements(elements.iter()))?;
    }
    let (length, last_id) = (input.length()?, id(input)?);
    if length != builder.stream().entries.len() as u64 {
        return Err(Error::Damaged(
            "a stream's length is not that of its entries",
        ));
    }
    let (mut max_deleted_id, mut added) = (Id::ZERO, length);
    if layout >= Layout::Counts {
        let _first_id = id(input)?;
        (max_deleted_id, added) = (id(input)?, input.length()?);
    }
    (builder.counts(last_id, max_deleted_id, added)).map_err(Error::Damaged)?;
    for _ in 0..input.length()? {
        add_group(&mut builder, input, layout)?;
    }
    if layout >= Layout::Producers {
        let _limits = (input.length()?, input.length()?);
        expect_none(input, "a stream with idempotent producers")?;
        let _statistics = (input.length()?, input.length()?);
    }
    Ok(builder.finish())
}

struct Elements<I>(I);

impl<'a, I: Iterator<Item = &'a [u8]>> Elements<I> {
    fn text(&mut self) -> Result<&'a [u8], Error> {
        self.0.next().ok_or(BAD_NODE)
    }

    fn integer(&mut self) -> Result<i64, Error> {
        parse_i64(self.text()?).ok_or(BAD_NODE)
    }

    fn count(&mut self) -> Result<u64, Error> {
        self.integer()?.try_into().or(Err(BAD_NODE))
    }
}

fn add_node<'a>(
    builder: &mut Builder,
    base: Id,
    mut elements: Elements<impl Iterator<Item = &'a [u8]>>,
) -> Result<(), Error> {
    let count = elements.count()? + elements.count()?;
    let names = (0..elements.count()?).map(|_| elements.text());
    let names = names.collect::<Result<Vec<_>, _>>()?;
    elements.count()?;
    builder.node(names.iter().copied());
    let mut fields: Vec<Field> = Vec::new();
    for _ in 0..count {
        let flags = elements.integer()?;
        let id = Id::new(
            base.ms.wrapping_add_signed(elements.integer()?),
            base.sequence.wrapping_add_signed(elements.integer()?),
        );
        fields.clear();
        let known = if flags & USUAL_NAMES != 0 {
            for name in &names {
                fields.push((name, elements.text()?));
            }
            Known::UsualNames
        } else {
            for _ in 0..elements.count()? {
                fields.push((elements.text()?, elements.text()?));
            }
            Known::Nothing
        };
        elements.count()?;
        if flags & DELETED == 0 {
            builder.entry(id, &fields, known).map_err(Error::Damaged)?;
        }
    }
    elements.0.next().map_or(Ok(()), |_| Err(BAD_NODE))
}

/// The group lists its pending entries, and then each consumer lists the IDs of its own.
fn add_group(
    builder: &mut Builder,
    input: &mut Input<impl BufRead>,
    layout: Layout,
) -> Result<(), Error> {
    const UNMATCHED: Error = Error::Damaged("a group and its consumers differ on what is pending");
    let mut name = Vec::new();
    input.string(&mut name)?;
    let last_id = id(input)?;
    let entries_read = match layout {
        Layout::First => builder.stream().entries.added_up_to(last_id),
        _ => Some(input.length()?),
    };
    (builder.group(&name, last_id, entries_read)).map_err(Error::Damaged)?;
    let mut pending = BTreeMap::new();
    for _ in 0..input.length()? {
        let (id, delivery) = (
            raw_id(input)?,
            (time_ms(input)?.unwrap_or(0), input.length()?),
        );
        pending
            .insert(id, delivery)
            .map_or(Ok(()), |_| Err(UNMATCHED))?;
    }
    for _ in 0..input.length()? {
        input.string(&mut name)?;
        let seen_ms = time_ms(input)?;
        let active_ms = if layout >= Layout::ActiveTimes {
            time_ms(input)?
        } else {
            seen_ms
        };
        (builder.consumer(&name, seen_ms.unwrap_or(0), active_ms)).map_err(Error::Damaged)?;
        for _ in 0..input.length()? {
            let id = raw_id(input)?;
            let (time_ms, count) = pending.remove(&id).ok_or(UNMATCHED)?;
            builder
                .pending(id, time_ms, count)
                .map_err(Error::Damaged)?;
        }
    }
    if layout >= Layout::Released {
        expect_none(input, "a stream with entries that XNACK has released")?;
    }
    pending.is_empty().then_some(()).ok_or(UNMATCHED)
}

fn expect_none(input: &mut Input<impl BufRead>, what: &str) -> Result<(), Error> {
    match input.length()? {
        0 => Ok(()),
        _ => Err(Error::Unsupported(what.into())),
    }
}

fn id(input: &mut Input<impl BufRead>) -> Result<Id, Error> {
    Ok(Id::new(input.length()?, input.length()?))
}

fn raw_id(input: &mut Input<impl BufRead>) -> Result<Id, Error> {
    Ok(u128::from_be_bytes(input.array()?).into())
}

fn time_ms(input: &mut Input<impl BufRead>) -> Result<Option<u64>, Error> {
    Ok(i64::from_le_bytes(input.array()?).try_into().ok())
}
