//! Adding and removing entries.

use blitzkv_codec::Field;
use smallvec::SmallVec;

use super::ids;
use crate::collections::stream::{Entries, Id, Limit, NodeLimits, Stream, Trim};
use crate::commands::arguments::{Options, integer, is};
use crate::engine::{Arguments, CommandError, Context, EventClass, Outcome};
use crate::store::OnExpiry;

/// Redis keeps an entry in one listpack, so it could not load a larger one.
const ENTRY_BYTES_MAX: usize = 1 << 30;

#[derive(Clone, Copy)]
enum NewId {
    Next,
    NextAt { ms: u64 },
    Given(Id),
}

impl NewId {
    fn parse(text: &[u8]) -> Outcome<Self> {
        Ok(match ids::time_only(text) {
            _ if text == b"*" => Self::Next,
            Some(ms) => Self::NextAt { ms },
            None => Self::Given(ids::exact(text)?),
        })
    }

    fn after(self, last: Id, now_ms: u64) -> Outcome<Id> {
        let next = last.next().ok_or(CommandError::fixed(
            "ERR The stream has exhausted the last possible ID, unable to add more items",
        ))?;
        let id = match self {
            Self::Next => next.max(Id::new(now_ms, 0)),
            Self::NextAt { ms } if ms == next.ms => next,
            Self::NextAt { ms } => Id::new(ms, 0),
            Self::Given(id) => id,
        };
        (id > last).then_some(id).ok_or(CommandError::fixed(
            "ERR The ID specified in XADD is equal or smaller than the target stream top item",
        ))
    }
}

/// The words of `XADD` or `XTRIM` after the key.
struct Request<'a> {
    trimming: Option<(Limit, Trim)>,
    makes_stream: bool,
    id: Option<NewId>,
    fields: Arguments<'a>,
}

impl<'a> Request<'a> {
    fn parse(cx: &Context, words: Arguments<'a>, adds: bool) -> Outcome<Self> {
        let refuse = |text| Err(CommandError::fixed(text));
        let (mut limit, mut is_approximate, mut entries_max) = (None, false, None);
        let (mut words, mut makes_stream, mut id) = (Options(words), true, None);
        while let Some(word) = words.next() {
            let has_value = !words.0.is_empty();
            if has_value && (is(word, "maxlen") || is(word, "minid")) {
                if limit.is_some() {
                    return refuse(
                        "ERR syntax error, MAXLEN and MINID options at the same time are not compatible",
                    );
                }
                if let [b"~" | b"=", _, ..] = words.0 {
                    is_approximate = words.value()? == b"~";
                }
                limit = Some(match is(word, "maxlen") {
                    true => Limit::Length(size(
                        words.value()?,
                        "ERR The MAXLEN argument must be >= 0.",
                    )?),
                    false => Limit::FirstId(ids::exact(words.value()?)?),
                });
            } else if has_value && is(word, "limit") {
                entries_max = Some(size(
                    words.value()?,
                    "ERR The LIMIT argument must be >= 0.",
                )?);
            } else if !adds {
                return Err(CommandError::SYNTAX);
            } else if is(word, "nomkstream") {
                makes_stream = false;
            } else {
                id = Some(NewId::parse(word)?);
                break;
            }
        }
        if limit.is_none() && entries_max > Some(0) {
            return refuse(
                "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy",
            );
        }
        if limit.is_none() && !adds {
            return refuse("ERR syntax error, XTRIM must be called with a trimming strategy");
        }
        // Redis journals an approximate trim as an exact one, and leaves its LIMIT in.
        let is_replayed = cx.client.on_expiry == OnExpiry::Ignore;
        if entries_max.is_some() && !is_approximate && !is_replayed {
            return refuse("ERR syntax error, LIMIT cannot be used without the special ~ option");
        }
        let trim = match entries_max {
            _ if !is_approximate => Trim::Exact,
            Some(0) => Trim::Nodes {
                entries_max: usize::MAX,
            },
            Some(entries_max) => Trim::Nodes { entries_max },
            None => Trim::Nodes {
                entries_max: default_trim_max(node_limits(cx)),
            },
        };
        Ok(Self {
            trimming: limit.map(|limit| (limit, trim)),
            makes_stream,
            id,
            fields: words.0,
        })
    }

    /// How many entries it removed, and the exact limit that removes the same. Which entries share
    /// a node differs between servers, so the journal needs that.
    fn trim(&self, entries: &mut Entries) -> (usize, Option<Limit>) {
        let Some((limit, trim)) = self.trimming else {
            return (0, None);
        };
        let removed = entries.trim(limit, trim);
        let exact = match (trim, limit) {
            (Trim::Exact, _) => limit,
            (_, Limit::FirstId(_)) if !entries.is_empty() => Limit::FirstId(entries.first_id()),
            _ => Limit::Length(entries.len()),
        };
        (removed, Some(exact))
    }
}

fn size(text: &[u8], complaint: &'static str) -> Outcome<usize> {
    usize::try_from(integer(text)?).or(Err(CommandError::fixed(complaint)))
}

fn node_limits(cx: &Context) -> NodeLimits {
    let config = cx.server.config.load();
    NodeLimits {
        entries: config.stream_node_max_entries as usize,
        bytes: match config.stream_node_max_bytes as usize {
            bytes @ 1..ENTRY_BYTES_MAX => bytes,
            _ => ENTRY_BYTES_MAX,
        },
    }
}

/// A hundred nodes' worth, so that one command does not take long.
fn default_trim_max(limits: NodeLimits) -> usize {
    match limits.entries {
        0 => 10_000,
        entries => entries.saturating_mul(100).min(1_000_000),
    }
}

/// Journals the command and its key, then `limit`, then `rest`.
fn journal(cx: &mut Context, arguments: Arguments, limit: Option<Limit>, rest: [Arguments; 2]) {
    if !cx.server.journal.is_active() {
        return;
    }
    let limit = limit.map(|limit| match limit {
        Limit::Length(length) => (
            "MAXLEN",
            itoa::Buffer::new().format(length).as_bytes().into(),
        ),
        Limit::FirstId(id) => ("MINID", id.text()),
    });
    let mut words = SmallVec::<[&[u8]; 64]>::from_slice(&arguments[..2]);
    if let Some((option, value)) = &limit {
        words.extend([option.as_bytes(), b"=", value]);
    }
    words.extend(rest[0].iter().copied());
    words.extend(rest[1].iter().copied());
    cx.journal_as(&words);
}

pub fn add(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, request) = (arguments[1], Request::parse(cx, &arguments[2..], true)?);
    let (Some(new_id), (pairs @ [_, ..], [])) = (request.id, request.fields.as_chunks()) else {
        return Err(CommandError::wrong_arity("xadd"));
    };
    if let NewId::Given(Id::ZERO) = new_id {
        return Err(CommandError::fixed(
            "ERR The ID specified in XADD must be greater than 0-0",
        ));
    }
    let (now_ms, limits) = (cx.now_ms(), node_limits(cx));
    let mut entry = cx.db.entry(key);
    let last_id = entry.get::<Stream>()?.map(|stream| stream.entries.last_id);
    if last_id.is_none() && !request.makes_stream {
        cx.reply.null();
        return Ok(());
    }
    let id = new_id.after(last_id.unwrap_or_default(), now_ms)?;
    if request.fields.iter().map(|text| text.len()).sum::<usize>() > ENTRY_BYTES_MAX {
        return Err(CommandError::fixed(
            "ERR Elements are too large to be stored",
        ));
    }
    let fields: SmallVec<[Field; 32]> = pairs.iter().map(|&[name, value]| (name, value)).collect();
    let (trimmed, limit) = entry.edit(|stream: &mut Stream| {
        stream.entries.push(id, &fields, limits);
        request.trim(&mut stream.entries)
    })?;
    let id = id.text();
    cx.reply.bulk(&id);
    cx.changed(key, EventClass::Stream, "xadd");
    if trimmed > 0 {
        cx.changed(key, EventClass::Stream, "xtrim");
    }
    journal(cx, arguments, limit, [&[&id], request.fields]);
    Ok(())
}

pub fn trim(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, request) = (arguments[1], Request::parse(cx, &arguments[2..], false)?);
    let mut entry = cx.db.entry(key);
    let (trimmed, limit) = match entry.get::<Stream>()? {
        Some(_) => entry.edit(|stream: &mut Stream| request.trim(&mut stream.entries))?,
        None => (0, None),
    };
    if trimmed > 0 {
        cx.changed(key, EventClass::Stream, "xtrim");
        journal(cx, arguments, limit, [&[], &[]]);
    }
    cx.reply.count(trimmed);
    Ok(())
}

pub fn delete(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (mut entry, mut deleted) = (cx.db.entry(arguments[1]), 0);
    if entry.get::<Stream>()?.is_some() {
        let ids = ids::all_exact(&arguments[2..])?;
        deleted = entry.edit(|stream: &mut Stream| {
            ids.iter().filter(|&&id| stream.entries.delete(id)).count()
        })?;
    }
    if deleted > 0 {
        cx.changed(arguments[1], EventClass::Stream, "xdel");
    }
    cx.reply.count(deleted);
    Ok(())
}

pub fn set_id(cx: &mut Context, arguments: Arguments) -> Outcome {
    let too_small = |what: &str, than: &str| {
        let text = format!("ERR The {what} specified in XSETID is smaller than {than}");
        Err(CommandError::new(text))
    };
    let (key, id) = (arguments[1], ids::exact(arguments[2])?);
    let (mut options, mut added, mut max_deleted_id) = (Options(&arguments[3..]), None, Id::ZERO);
    while let Some(option) = options.next() {
        if is(option, "entriesadded") {
            added = Some(size(
                options.value()?,
                "ERR entries_added must be positive",
            )?);
        } else if is(option, "maxdeletedid") {
            max_deleted_id = ids::exact(options.value()?)?;
            if id < max_deleted_id {
                return too_small("ID", "the provided max_deleted_entry_id");
            }
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    let mut entry = cx.db.entry(key);
    let entries = &entry
        .get::<Stream>()?
        .ok_or(CommandError::NO_SUCH_KEY)?
        .entries;
    if id < entries.max_deleted_id {
        return too_small("ID", "current max_deleted_entry_id");
    } else if id < entries.top_id() {
        return too_small("ID", "the target stream top item");
    } else if added.is_some_and(|added| added < entries.len()) {
        return too_small("entries_added", "the target stream length");
    }
    entry.edit(|Stream { entries, .. }| {
        entries.last_id = id;
        entries.added = added.map_or(entries.added, |added| added as u64);
        if max_deleted_id != Id::ZERO {
            entries.max_deleted_id = max_deleted_id;
        }
    })?;
    cx.changed_unwatched(key, Some("xsetid"));
    cx.reply.ok();
    Ok(())
}
