//! `XINFO`.

use blitzkv_protocol::ReplyWriter;

use super::{no_group, write_entry_at, write_known, write_range};
use crate::collections::End;
use crate::collections::stream::{Consumer, Entries, Group, Id, Stream};
use crate::commands::arguments::{integer, is, unknown_subcommand};
use crate::engine::{Arguments, CommandError, Context, Outcome};

/// How many entries of each list `FULL` shows unless it is told.
const FULL_COUNT: usize = 10;

/// Writes the name of a map's next value.
fn named<'a>(reply: &'a mut ReplyWriter, name: &str) -> &'a mut ReplyWriter {
    reply.bulk(name);
    reply
}

pub fn stream(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (entry, reply) = (cx.db.entry(arguments[2]), &mut *cx.reply);
    let Stream { entries, groups } = entry.get()?.ok_or(CommandError::NO_SUCH_KEY)?;
    let full_count = match &arguments[3..] {
        [] => None,
        [full] if is(full, "full") => Some(FULL_COUNT),
        [full, option, count] if is(full, "full") && is(option, "count") => {
            Some(match integer(count)? {
                ..0 => FULL_COUNT,
                0 => usize::MAX,
                count => count as usize,
            })
        }
        _ => return Err(unknown_subcommand(arguments)),
    };
    reply.map(if full_count.is_some() { 9 } else { 10 });
    named(reply, "length").count(entries.len());
    named(reply, "radix-tree-keys").count(entries.node_count());
    // There is no such tree. This is the least that one with these keys would have.
    named(reply, "radix-tree-nodes").count(entries.node_count() + 1);
    named(reply, "last-generated-id").bulk(entries.last_id.text());
    named(reply, "max-deleted-entry-id").bulk(entries.max_deleted_id.text());
    named(reply, "entries-added").integer(entries.added as i64);
    named(reply, "recorded-first-entry-id").bulk(entries.first_id().text());
    if let Some(count) = full_count {
        write_range(
            named(reply, "entries"),
            entries,
            Id::ZERO..=Id::MAX,
            End::Front,
            count,
        );
        named(reply, "groups").array(groups.len());
        for (name, group) in groups.iter() {
            write_full_group(reply, entries, name, group, count);
        }
        return Ok(());
    }
    named(reply, "groups").count(groups.len());
    for (name, id) in [
        ("first-entry", entries.first_id()),
        ("last-entry", entries.top_id()),
    ] {
        if !write_entry_at(named(reply, name), entries, id) {
            reply.null();
        }
    }
    Ok(())
}

fn write_position(reply: &mut ReplyWriter, entries: &Entries, group: &Group) {
    named(reply, "last-delivered-id").bulk(group.last_id.text());
    write_known(
        named(reply, "entries-read"),
        group.entries_read.map(|read| read as i64),
    );
    write_known(named(reply, "lag"), group.lag(entries));
}

fn write_full_group(
    reply: &mut ReplyWriter,
    entries: &Entries,
    name: &[u8],
    group: &Group,
    count: usize,
) {
    reply.map(7);
    named(reply, "name").bulk(name);
    write_position(reply, entries, group);
    named(reply, "pel-count").count(group.pending().len());
    named(reply, "pending").array(group.pending().len().min(count));
    for (id, delivery) in group.pending().iter().take(count) {
        reply.array(4);
        reply.bulk(id.text());
        reply.bulk(&delivery.consumer);
        reply.integer(delivery.time_ms as i64);
        reply.integer(delivery.count as i64);
    }
    named(reply, "consumers").array(group.consumers().len());
    for (name, consumer) in group.consumers().iter() {
        write_full_consumer(reply, group, name, consumer, count);
    }
}

fn write_full_consumer(
    reply: &mut ReplyWriter,
    group: &Group,
    name: &[u8],
    consumer: &Consumer,
    count: usize,
) {
    reply.map(5);
    named(reply, "name").bulk(name);
    named(reply, "seen-time").integer(consumer.seen_ms as i64);
    named(reply, "active-time").integer(consumer.active_ms.map_or(-1, |ms| ms as i64));
    named(reply, "pel-count").count(consumer.pending_count());
    named(reply, "pending").array(consumer.pending_count().min(count));
    for (id, delivery) in group.pending_of(consumer, Id::ZERO).take(count) {
        reply.array(3);
        reply.bulk(id.text());
        reply.integer(delivery.time_ms as i64);
        reply.integer(delivery.count as i64);
    }
}

pub fn groups(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (entry, reply) = (cx.db.entry(arguments[2]), &mut *cx.reply);
    let Stream { entries, groups } = entry.get()?.ok_or(CommandError::NO_SUCH_KEY)?;
    reply.array(groups.len());
    for (name, group) in groups.iter() {
        reply.map(6);
        named(reply, "name").bulk(name);
        named(reply, "consumers").count(group.consumers().len());
        named(reply, "pending").count(group.pending().len());
        write_position(reply, entries, group);
    }
    Ok(())
}

pub fn consumers(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, name, now_ms) = (arguments[2], arguments[3], cx.now_ms());
    let (entry, reply) = (cx.db.entry(key), &mut *cx.reply);
    let stream = entry.get::<Stream>()?.ok_or(CommandError::NO_SUCH_KEY)?;
    let group = stream.groups.get(name).ok_or_else(|| no_group(key, name))?;
    let since = |ms: u64| now_ms.saturating_sub(ms) as i64;
    reply.array(group.consumers().len());
    for (name, consumer) in group.consumers().iter() {
        reply.map(4);
        named(reply, "name").bulk(name);
        named(reply, "pending").count(consumer.pending_count());
        named(reply, "idle").integer(since(consumer.seen_ms));
        named(reply, "inactive").integer(consumer.active_ms.map_or(-1, since));
    }
    Ok(())
}
