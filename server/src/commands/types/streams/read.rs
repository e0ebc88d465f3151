//! Reading entries, alone or as a group's consumer.

use std::time::Duration;

use blitzkv_protocol::ReplyWriter;
use smallvec::SmallVec;

use super::turn::{Turn, take_turn};
use super::{ids, no_key_or_group, write_entry, write_entry_at, write_range};
use crate::collections::End;
use crate::collections::stream::{Id, Stream};
use crate::commands::arguments::{Options, integer, is};
use crate::commands::types::shared::popping::Patience;
use crate::engine::notifications::blocking::Wanted;
use crate::engine::{Arguments, CommandError, Context, Outcome};
use crate::text::number::parse_i64;
use crate::value::Kind;

pub fn length(cx: &mut Context, arguments: Arguments) -> Outcome {
    let entry = cx.db.entry(arguments[1]);
    cx.reply.count(
        entry
            .get::<Stream>()?
            .map_or(0, |stream| stream.entries.len()),
    );
    Ok(())
}

pub fn range(cx: &mut Context, arguments: Arguments) -> Outcome {
    range_from(cx, arguments, End::Front)
}

pub fn reverse_range(cx: &mut Context, arguments: Arguments) -> Outcome {
    range_from(cx, arguments, End::Back)
}

fn range_from(cx: &mut Context, arguments: Arguments, from: End) -> Outcome {
    let ids = match from {
        End::Front => ids::range(arguments[2], arguments[3])?,
        End::Back => ids::range(arguments[3], arguments[2])?,
    };
    let (mut options, mut count) = (Options(&arguments[4..]), usize::MAX);
    while let Some(option) = options.next() {
        if !is(option, "count") {
            return Err(CommandError::SYNTAX);
        }
        count = integer(options.value()?)?.max(0) as usize;
    }
    match cx.db.entry(arguments[1]).get::<Stream>()? {
        None => cx.reply.array(0),
        Some(_) if count == 0 => cx.reply.null_array(),
        Some(stream) => write_range(cx.reply, &stream.entries, ids, from, count),
    }
    Ok(())
}

/// The words of `XREAD` or `XREADGROUP`.
struct Request<'a> {
    count: usize,
    patience: Patience,
    /// The names of a group and of its consumer.
    reader: Option<[&'a [u8]; 2]>,
    needs_acknowledgement: bool,
    keys: Arguments<'a>,
    ids: Arguments<'a>,
}

impl<'a> Request<'a> {
    fn parse(cx: &Context, arguments: Arguments<'a>, has_group: bool) -> Outcome<Self> {
        let only_for_groups = |option: &str| match has_group {
            true => Ok(()),
            false => Err(CommandError::new(format!(
                "ERR The {option} option is only supported by XREADGROUP. You called XREAD instead."
            ))),
        };
        let mut request = Self {
            count: usize::MAX,
            patience: Patience::None,
            reader: None,
            needs_acknowledgement: true,
            keys: &[],
            ids: &[],
        };
        let mut words = Options(&arguments[1..]);
        loop {
            match words.value()? {
                word if is(word, "block") => request.patience = patience(cx, words.value()?)?,
                word if is(word, "count") => {
                    request.count = match integer(words.value()?)? {
                        ..=0 => usize::MAX,
                        count => count as usize,
                    }
                }
                word if is(word, "group") => {
                    request.reader = Some([words.value()?, words.value()?]);
                    only_for_groups("GROUP")?;
                }
                word if is(word, "noack") => {
                    request.needs_acknowledgement = false;
                    only_for_groups("NOACK")?;
                }
                word if is(word, "streams") && !words.0.is_empty() => break,
                _ => return Err(CommandError::SYNTAX),
            }
        }
        if !words.0.len().is_multiple_of(2) {
            let (name, symbol) = if has_group {
                ("xreadgroup", '>')
            } else {
                ("xread", '$')
            };
            return Err(CommandError::new(format!(
                "ERR Unbalanced '{name}' list of streams: for each stream key an ID or '{symbol}' \
                 must be specified."
            )));
        }
        (request.keys, request.ids) = words.0.split_at(words.0.len() / 2);
        Ok(request)
    }
}

fn patience(cx: &Context, milliseconds: &[u8]) -> Outcome<Patience> {
    let complaint = match parse_i64(milliseconds) {
        None => "ERR timeout is not an integer or out of range",
        Some(..0) => "ERR timeout is negative",
        Some(0) => return Ok(Patience::Forever),
        Some(ms) if ms.checked_add_unsigned(cx.now_ms()).is_none() => "ERR timeout is out of range",
        Some(ms) => return Ok(Patience::For(Duration::from_millis(ms as u64))),
    };
    Err(CommandError::fixed(complaint))
}

fn write_key(reply: &mut ReplyWriter, key: &[u8]) {
    if !reply.is_resp3() {
        reply.array(2);
    }
    reply.bulk(key);
}

fn write_header(reply: &mut ReplyWriter, streams: usize) {
    match reply.is_resp3() {
        true => reply.map(streams),
        false => reply.array(streams),
    }
}

/// Waits for an entry if the client wants to and may, or else replies that there is none.
fn wait(cx: &mut Context, request: &Request, words: Arguments, wanted: Wanted) {
    let is_waiting = match request.patience {
        Patience::None => false,
        Patience::For(timeout) => cx.block_on(words, request.keys, wanted, Some(timeout)),
        Patience::Forever => cx.block_on(words, request.keys, wanted, None),
    };
    if !is_waiting {
        cx.reply.null_array();
    }
}

pub fn read(cx: &mut Context, arguments: Arguments) -> Outcome {
    let request = Request::parse(cx, arguments, false)?;
    let (streams, mut served) = (cx.reply.open(), 0);
    let mut known_ids = SmallVec::<[Id; 4]>::new();
    for (key, &text) in request.keys.iter().zip(request.ids) {
        let entry = cx.db.entry(key);
        let entries = entry.get::<Stream>()?.map(|stream| &stream.entries);
        let last_id = entries.map_or(Id::ZERO, |entries| entries.last_id);
        let known_id = match text {
            b"$" => last_id,
            b"+" => last_id.previous().unwrap_or_default(),
            b">" => {
                return Err(CommandError::fixed(
                    "ERR The > ID can be specified only when calling XREADGROUP using the GROUP \
                     <group> <consumer> option.",
                ));
            }
            _ => ids::exact(text)?,
        };
        known_ids.push(known_id);
        let entries = entries.filter(|entries| entries.top_id() > known_id);
        if let Some((entries, start)) = entries.zip(known_id.next()) {
            write_key(cx.reply, key);
            write_range(
                cx.reply,
                entries,
                start..=Id::MAX,
                End::Front,
                request.count,
            );
            served += 1;
        }
    }
    if served > 0 {
        cx.reply.close(streams, |reply| write_header(reply, served));
        return Ok(());
    }
    // `$` must mean the same when the request runs again.
    let known_ids: SmallVec<[_; 4]> = known_ids.into_iter().map(Id::text).collect();
    let mut words = SmallVec::<[&[u8]; 16]>::from_slice(arguments);
    for (word, known_id) in words.iter_mut().rev().zip(known_ids.iter().rev()) {
        if *word == b"$" {
            *word = known_id;
        }
    }
    wait(cx, &request, &words, Kind::Stream.into());
    Ok(())
}

pub fn read_group(cx: &mut Context, arguments: Arguments) -> Outcome {
    let request = Request::parse(cx, arguments, true)?;
    let missing_group = CommandError::fixed("ERR Missing GROUP option for XREADGROUP");
    let [group, consumer] = request.reader.ok_or(missing_group)?;
    // Nothing is delivered until the whole request is known to be good.
    let mut history_starts = SmallVec::<[Option<Id>; 4]>::new();
    for (key, &text) in request.keys.iter().zip(request.ids) {
        let entry = cx.db.entry(key);
        if (entry.get::<Stream>()?).is_none_or(|stream| stream.groups.get(group).is_none()) {
            return Err(no_key_or_group(
                key,
                group,
                " in XREADGROUP with GROUP option",
            ));
        }
        history_starts.push(match text {
            b">" => None,
            [symbol @ (b'$' | b'+')] => return Err(meaningless(char::from(*symbol))),
            _ => ids::exact(text)?.next(),
        });
    }
    let (streams, mut served) = (cx.reply.open(), 0);
    for (key, history_start) in request.keys.iter().zip(history_starts) {
        take_turn(cx, [key, group, consumer], |turn, reply| {
            if history_start.is_none() && turn.entries.top_id() <= turn.group.last_id {
                return;
            }
            write_key(reply, key);
            let array = reply.open();
            let written = match history_start {
                Some(start) => deliver_history(turn, reply, start, request.count),
                None => deliver_new(turn, reply, &request),
            };
            reply.close(array, |reply| reply.array(written));
            served += 1;
        })?;
    }
    match served {
        0 => wait(cx, &request, arguments, Wanted::AnyChange),
        _ => cx.reply.close(streams, |reply| write_header(reply, served)),
    }
    Ok(())
}

fn deliver_new(turn: &mut Turn, reply: &mut ReplyWriter, request: &Request) -> usize {
    let (entries, start) = (turn.entries, turn.group.last_id.next().unwrap_or(Id::MAX));
    entries.read(start..=Id::MAX, End::Front, request.count, |id, fields| {
        write_entry(reply, id, fields);
        turn.group.advance(entries, id);
        if request.needs_acknowledgement {
            turn.deliver(id, turn.now_ms, 1);
        }
    })
}

fn deliver_history(turn: &mut Turn, reply: &mut ReplyWriter, start: Id, count: usize) -> usize {
    let consumer = turn.group.consumers().get(turn.consumer()).into_iter();
    let pending = consumer.flat_map(|consumer| turn.group.pending_of(consumer, start));
    let pending: Vec<_> = (pending.take(count))
        .map(|(id, delivery)| (*id, delivery.count))
        .collect();
    for &(id, deliveries) in &pending {
        if write_entry_at(reply, turn.entries, id) {
            turn.deliver_again(id, turn.now_ms, deliveries + 1);
        } else {
            reply.array(2);
            reply.bulk(id.text());
            reply.null_array();
        }
    }
    pending.len()
}

fn meaningless(symbol: char) -> CommandError {
    CommandError::new(format!(
        "ERR The {symbol} ID is meaningless in the context of XREADGROUP: you want to read the \
         history of this consumer by specifying a proper ID, or use the > ID to get new messages. \
         The {symbol} ID would just return an empty result set."
    ))
}
