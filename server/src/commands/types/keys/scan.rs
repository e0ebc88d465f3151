//! Listing keys, and what the `SCAN` commands of all types share.

use blitzkv_protocol::ReplyWriter;

use crate::commands::arguments::{Options, integer, is, pattern};
use crate::engine::{
    Arguments, Categories, CommandError, Condition, Context, Flags, Keys, Outcome, Spec,
};
use crate::text::glob;
use crate::value::Kind;

const READ_ALL: Flags = Flags::READONLY.union(Flags::ALL_SHARDS);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("keys", 2, READ_ALL, Keys::None, keys, "Returns every key that matches a pattern.")
        .syntax("pattern").category(Categories::DANGEROUS),
    Spec::new("scan", -2, READ_ALL, Keys::None, scan, "Walks through the keys, a few at a time.")
        .syntax("cursor [MATCH pattern] [COUNT count] [TYPE type]").with(Flags::WALKS_SHARDS),
];

const TYPE_NAMES: [&str; 6] = ["string", "hash", "list", "set", "zset", "stream"];

pub fn cursor(text: &[u8]) -> Outcome<u64> {
    str::from_utf8(text)
        .ok()
        .and_then(|text| text.parse().ok())
        .ok_or(CommandError::fixed("ERR invalid cursor"))
}

pub struct ScanOptions<'a> {
    pub count: usize,
    /// `NOVALUES` or `NOSCORES`.
    pub names_only: bool,
    pattern: Option<&'a [u8]>,
    type_name: Option<&'a [u8]>,
}

impl<'a> ScanOptions<'a> {
    /// `kind` is the type of the collection to scan, or `None` for the keys.
    pub fn parse(options: Arguments<'a>, kind: Option<Kind>) -> Outcome<Self> {
        let mut it = Self {
            count: 10,
            names_only: false,
            pattern: None,
            type_name: None,
        };
        let mut options = Options(options);
        while let Some(option) = options.next() {
            if is(option, "count") {
                let count = usize::try_from(integer(options.value()?)?).ok();
                it.count = count
                    .filter(|&count| count > 0)
                    .ok_or(CommandError::SYNTAX)?;
            } else if is(option, "match") {
                it.pattern = Some(pattern(options.value()?)?).filter(|&pattern| pattern != b"*");
            } else if is(option, "type") && kind.is_none() {
                let name = *it.type_name.insert(options.value()?);
                if !TYPE_NAMES.iter().any(|known| is(name, known)) {
                    return Err(CommandError::quoting("ERR unknown type name '", name, "'"));
                }
            } else if is(option, "novalues") && kind != Some(Kind::Hash) {
                return Err(CommandError::fixed(
                    "ERR NOVALUES option can only be used in HSCAN",
                ));
            } else if is(option, "noscores") && kind != Some(Kind::SortedSet) {
                return Err(CommandError::fixed(
                    "ERR NOSCORES option can only be used in ZSCAN",
                ));
            } else if is(option, "novalues") || is(option, "noscores") {
                it.names_only = true;
            } else {
                return Err(CommandError::SYNTAX);
            }
        }
        Ok(it)
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        self.pattern
            .is_none_or(|pattern| glob::matches(pattern, name, false))
    }
}

/// Writes a scan's reply. `walk` passes each item to its argument and returns the next cursor.
pub fn reply_page(reply: &mut ReplyWriter, walk: impl FnOnce(&mut dyn FnMut(&[u8])) -> u64) {
    let (page, mut items) = (reply.open(), 0);
    let next_cursor = walk(&mut |item| {
        reply.bulk(item);
        items += 1;
    });
    reply.close(page, |reply| {
        reply.array(2);
        reply.bulk_integer(next_cursor);
        reply.array(items);
    });
}

fn scan(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (cursor, options) = (
        cursor(arguments[1])?,
        ScanOptions::parse(&arguments[2..], None)?,
    );
    reply_page(cx.reply, |emit| {
        let visit = |key: &[u8], kind: Kind| {
            if options.type_name.is_none_or(|name| is(name, kind.name())) && options.matches(key) {
                emit(key);
            }
        };
        let is_held_up = || {
            cx.server.conditions.get().contains(Condition::SLOW_SCRIPT)
                || cx.server.persistence.is_loading()
        };
        match cx.db.holds_all() {
            true => cx.db.scan(cursor, options.count, visit),
            false => (cx.db).scan_in_turn((cursor, options.count), is_held_up, visit),
        }
    });
    Ok(())
}

fn keys(cx: &mut Context, arguments: Arguments) -> Outcome {
    pattern(arguments[1])?;
    let (list, mut count) = (cx.reply.open(), 0);
    cx.db.scan(0, usize::MAX, |key, _| {
        if arguments[1] == b"*" || glob::matches(arguments[1], key, false) {
            cx.reply.bulk(key);
            count += 1;
        }
    });
    cx.reply.close(list, |reply| reply.array(count));
    Ok(())
}
