//! Commands on streams.

mod add;
mod claim;
mod groups;
mod ids;
mod info;
mod pending;
mod read;
mod turn;

use std::ops::RangeInclusive;

use blitzkv_codec::Field;
use blitzkv_protocol::ReplyWriter;

use crate::collections::End;
use crate::collections::stream::{Entries, Id};
use crate::engine::{CommandError, Flags, KeySearch, KeyUse, Keys, Spec};

const SECOND: Keys = Keys::between(2, 2);
const UPDATE: &[KeyUse] = &[KeyUse::RW_UPDATE];
const INSERT: &[KeyUse] = &[KeyUse::RW_INSERT];
const DELETE: &[KeyUse] = &[KeyUse::RW_DELETE];

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("xack", -4, Flags::WRITE_FAST, Keys::FIRST, pending::acknowledge, "Marks pending entries as done.")
        .uses(UPDATE).syntax("key group id..."),
    Spec::new("xadd", -5, Flags::GROW_FAST, Keys::FIRST, add::add, "Appends an entry to a stream, and may trim it.")
        .uses(UPDATE).syntax("key [NOMKSTREAM] [(MAXLEN|MINID) [operator] threshold [LIMIT count]] id (field value)..."),
    Spec::new("xautoclaim", -6, Flags::WRITE_FAST, Keys::FIRST, claim::claim_idle, "Finds pending entries that have been idle, and gives them to a consumer.")
        .uses(DELETE).syntax("key group consumer min-idle-time start [COUNT count] [JUSTID]"),
    Spec::new("xclaim", -6, Flags::WRITE_FAST, Keys::FIRST, claim::claim, "Gives pending entries to a consumer.")
        .uses(UPDATE).syntax("key group consumer min-idle-time id... [IDLE milliseconds] [TIME unix-milliseconds] [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID id]"),
    Spec::new("xdel", -3, Flags::WRITE_FAST, Keys::FIRST, add::delete, "Removes entries by their IDs.")
        .uses(DELETE).syntax("key id..."),
    Spec::container("xgroup", &[
        Spec::new("create", -5, Flags::GROW, SECOND, groups::create, "Makes a consumer group.")
            .uses(INSERT).syntax("key group id [MKSTREAM] [ENTRIESREAD count]"),
        Spec::new("createconsumer", 5, Flags::GROW, SECOND, groups::create_consumer, "Adds a consumer to a group.")
            .uses(INSERT).syntax("key group consumer"),
        Spec::new("delconsumer", 5, Flags::WRITE, SECOND, groups::delete_consumer, "Removes a consumer, and forgets what it has pending.")
            .uses(DELETE).syntax("key group consumer"),
        Spec::new("destroy", 4, Flags::WRITE, SECOND, groups::destroy, "Removes a consumer group.")
            .uses(DELETE).syntax("key group"),
        Spec::new("setid", -5, Flags::WRITE, SECOND, groups::set_id, "Sets the ID after which a group reads.")
            .uses(UPDATE).syntax("key group id [ENTRIESREAD count]"),
    ], "Manages a stream's consumer groups."),
    Spec::container("xinfo", &[
        Spec::new("consumers", 4, Flags::READONLY, SECOND, info::consumers, "Describes the consumers of a group.")
            .syntax("key group"),
        Spec::new("groups", 3, Flags::READONLY, SECOND, info::groups, "Describes the groups of a stream.")
            .syntax("key"),
        Spec::new("stream", -3, Flags::READONLY, SECOND, info::stream, "Describes a stream.")
            .syntax("key [FULL [COUNT count]]"),
    ], "Inspects a stream."),
    Spec::new("xlen", 2, Flags::READ_FAST, Keys::FIRST, read::length, "Returns the number of entries in a stream.")
        .uses(&[KeyUse::RO]).syntax("key"),
    Spec::new("xpending", -3, Flags::READONLY, Keys::FIRST, pending::list, "Lists or sums up a group's entries that await acknowledgement.")
        .syntax("key group [[IDLE min-idle-time] start end count [consumer]]"),
    Spec::new("xrange", -4, Flags::READONLY, Keys::FIRST, read::range, "Returns the entries between two IDs.")
        .syntax("key start end [COUNT count]"),
    Spec::new("xread", -4, Flags::READONLY, Keys::Found(KeySearch::Streams { from: 1 }), read::read, "Returns the entries after an ID from each of some streams, or waits for one.")
        .with(Flags::BLOCKING).syntax("[COUNT count] [BLOCK milliseconds] STREAMS key... id..."),
    Spec::new("xreadgroup", -7, Flags::WRITE, Keys::Found(KeySearch::Streams { from: 4 }), read::read_group, "Delivers a group's new entries to a consumer, or its pending ones again.")
        .with(Flags::BLOCKING).uses(&[KeyUse::READ]).syntax("GROUP group consumer [COUNT count] [BLOCK milliseconds] [NOACK] STREAMS key... id..."),
    Spec::new("xrevrange", -4, Flags::READONLY, Keys::FIRST, read::reverse_range, "Returns the entries between two IDs, newest first.")
        .syntax("key end start [COUNT count]"),
    Spec::new("xsetid", -3, Flags::GROW_FAST, Keys::FIRST, add::set_id, "Sets a stream's last ID and its counts.")
        .uses(UPDATE).syntax("key id [ENTRIESADDED count] [MAXDELETEDID id]"),
    Spec::new("xtrim", -4, Flags::WRITE, Keys::FIRST, add::trim, "Removes the oldest entries of a stream.")
        .uses(DELETE).syntax("key (MAXLEN|MINID) [operator] threshold [LIMIT count]"),
];

fn write_entry(reply: &mut ReplyWriter, id: Id, fields: &[Field]) {
    reply.array(2);
    reply.bulk(id.text());
    reply.array(2 * fields.len());
    for (name, value) in fields {
        reply.bulk(name);
        reply.bulk(value);
    }
}

/// False, with nothing written, if there is no such entry.
fn write_entry_at(reply: &mut ReplyWriter, entries: &Entries, id: Id) -> bool {
    let write = |id, fields: &[Field]| write_entry(reply, id, fields);
    entries.read(id..=id, End::Front, 1, write) > 0
}

fn write_range(
    reply: &mut ReplyWriter,
    entries: &Entries,
    ids: RangeInclusive<Id>,
    from: End,
    count: usize,
) {
    let array = reply.open();
    let write = |id, fields: &[Field]| write_entry(reply, id, fields);
    let written = entries.read(ids, from, count, write);
    reply.close(array, |reply| reply.array(written));
}

fn write_known(reply: &mut ReplyWriter, number: Option<i64>) {
    match number {
        Some(number) => reply.integer(number),
        None => reply.null(),
    }
}

fn no_key_or_group(key: &[u8], group: &[u8], context: &str) -> CommandError {
    let (key, group) = (CommandError::quotable(key), CommandError::quotable(group));
    let start = b"NOGROUP No such key '";
    CommandError::new(
        [
            start,
            key,
            b"' or consumer group '",
            group,
            b"'",
            context.as_bytes(),
        ]
        .concat(),
    )
}

fn no_group(key: &[u8], group: &[u8]) -> CommandError {
    let (key, group) = (CommandError::quotable(key), CommandError::quotable(group));
    let start = b"NOGROUP No such consumer group '";
    CommandError::new([start, group, b"' for key name '", key, b"'"].concat())
}
