//! The entries that a group has delivered and that await acknowledgement.

use std::ops::RangeInclusive;

use blitzkv_protocol::ReplyWriter;

use super::{ids, no_key_or_group};
use crate::collections::stream::{Delivery, Group, Id, Stream};
use crate::commands::arguments::{integer, is};
use crate::engine::{Arguments, CommandError, Context, Outcome};

pub fn acknowledge(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, name) = (arguments[1], arguments[2]);
    let (mut entry, mut acknowledged) = (cx.db.entry(key), 0);
    if (entry.get::<Stream>()?).is_some_and(|stream| stream.groups.get(name).is_some()) {
        let ids = ids::all_exact(&arguments[3..])?;
        entry.edit(|stream: &mut Stream| {
            if let Some(group) = stream.groups.get_mut(name) {
                acknowledged = ids.iter().filter_map(|&id| group.acknowledge(id)).count();
            }
        })?;
    }
    if acknowledged > 0 {
        cx.changed_unwatched(key, None);
    }
    cx.reply.count(acknowledged);
    Ok(())
}

struct Filter<'a> {
    idle_ms_min: u64,
    ids: RangeInclusive<Id>,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Filter<'a> {
    fn parse(words: Arguments<'a>) -> Outcome<Self> {
        let (idle_ms_min, words) = match words {
            _ if !(3..=6).contains(&words.len()) => return Err(CommandError::SYNTAX),
            [option, ms, rest @ ..] if is(option, "idle") => (integer(ms)?.max(0) as u64, rest),
            _ => (0, words),
        };
        let [first, last, count, rest @ ..] = words else {
            return Err(CommandError::SYNTAX);
        };
        Ok(Self {
            idle_ms_min,
            count: integer(count)?.max(0) as usize,
            ids: ids::range(first, last)?,
            consumer: rest.first().copied(),
        })
    }

    /// `pending` starts at the filter's first ID.
    fn write(
        &self,
        reply: &mut ReplyWriter,
        now_ms: u64,
        pending: impl Iterator<Item = &'a (Id, Delivery)>,
    ) {
        let idle_ms = |delivery: &Delivery| now_ms.saturating_sub(delivery.time_ms);
        let pending = pending.take_while(|(id, _)| id <= self.ids.end());
        let pending = pending.filter(|(_, delivery)| idle_ms(delivery) >= self.idle_ms_min);
        let (array, mut written) = (reply.open(), 0);
        for (id, delivery) in pending.take(self.count) {
            reply.array(4);
            reply.bulk(id.text());
            reply.bulk(&delivery.consumer);
            reply.integer(idle_ms(delivery) as i64);
            reply.integer(delivery.count as i64);
            written += 1;
        }
        reply.close(array, |reply| reply.array(written));
    }
}

pub fn list(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, name, now_ms) = (arguments[1], arguments[2], cx.now_ms());
    let filter = (arguments.len() > 3).then(|| Filter::parse(&arguments[3..]));
    let filter = filter.transpose()?;
    let entry = cx.db.entry(key);
    let group = (entry.get::<Stream>()?).and_then(|stream| stream.groups.get(name));
    let group = group.ok_or_else(|| no_key_or_group(key, name, ""))?;
    let Some(filter) = filter else {
        write_summary(cx.reply, group);
        return Ok(());
    };
    let start = *filter.ids.start();
    match filter.consumer.map(|name| group.consumers().get(name)) {
        None => filter.write(cx.reply, now_ms, group.pending().up_from(start)),
        Some(Some(consumer)) => filter.write(cx.reply, now_ms, group.pending_of(consumer, start)),
        Some(None) => cx.reply.array(0),
    }
    Ok(())
}

fn write_summary(reply: &mut ReplyWriter, group: &Group) {
    let pending = group.pending();
    reply.array(4);
    reply.count(pending.len());
    reply.bulk_or_null(pending.first().map(|(id, _)| id.text()));
    reply.bulk_or_null(pending.last().map(|(id, _)| id.text()));
    if pending.is_empty() {
        return reply.null_array();
    }
    let holders = || (group.consumers().iter()).filter(|(_, it)| it.pending_count() > 0);
    reply.array(holders().count());
    for (name, consumer) in holders() {
        reply.array(2);
        reply.bulk(name);
        reply.bulk_integer(consumer.pending_count() as u64);
    }
}
