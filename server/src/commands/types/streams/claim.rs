//! Moving pending entries from one consumer to another.

use blitzkv_protocol::ReplyWriter;

use super::turn::{Turn, take_turn};
use super::{ids, no_key_or_group, write_entry_at};
use crate::collections::stream::{Id, Stream};
use crate::commands::arguments::{Options, is};
use crate::engine::{Arguments, CommandError, Context, Outcome};
use crate::text::number::parse_i64;

#[derive(Default)]
struct Terms {
    idle_ms_min: u64,
    /// When the entry is to count as delivered.
    time_ms: u64,
    deliveries: Option<u64>,
    /// Takes an entry even if it is not pending.
    is_forced: bool,
    wants_only_ids: bool,
}

impl Terms {
    /// Claims an entry that exists, and writes it. False if the terms leave it where it is.
    fn claim(&self, turn: &mut Turn, reply: &mut ReplyWriter, id: Id) -> bool {
        let earlier_deliveries = match turn.group.pending().get(&id) {
            Some(last) if turn.now_ms.saturating_sub(last.time_ms) >= self.idle_ms_min => {
                last.count
            }
            None if self.is_forced => 1,
            _ => return false,
        };
        let deliveries = earlier_deliveries + u64::from(!self.wants_only_ids);
        turn.deliver(id, self.time_ms, self.deliveries.unwrap_or(deliveries));
        if self.wants_only_ids {
            reply.bulk(id.text());
        } else {
            write_entry_at(reply, turn.entries, id);
        }
        true
    }
}

fn number(text: &[u8], what: &str, command: &str) -> Outcome<i64> {
    let complaint = || CommandError::new(format!("ERR Invalid {what} argument for {command}"));
    parse_i64(text).ok_or_else(complaint)
}

fn require_group(cx: &mut Context, key: &[u8], group: &[u8]) -> Outcome {
    match cx.db.entry(key).get::<Stream>()? {
        Some(stream) if stream.groups.get(group).is_some() => Ok(()),
        _ => Err(no_key_or_group(key, group, "")),
    }
}

pub fn claim(cx: &mut Context, arguments: Arguments) -> Outcome {
    let names @ [key, group, _] = [arguments[1], arguments[2], arguments[3]];
    require_group(cx, key, group)?;
    let number = |text, what| number(text, what, "XCLAIM");
    let idle_ms_min = number(arguments[4], "min-idle-time")?.max(0) as u64;
    let ids = arguments[5..]
        .iter()
        .map_while(|word| ids::exact(word).ok());
    let ids: Vec<Id> = ids.collect();

    let now_ms = cx.now_ms() as i64;
    let (mut terms, mut time_ms, mut last_id) = (Terms::default(), now_ms, Id::ZERO);
    let mut options = Options(&arguments[5 + ids.len()..]);
    while let Some(option) = options.next() {
        let takes_value = |name| is(option, name) && !options.0.is_empty();
        if is(option, "force") {
            terms.is_forced = true;
        } else if is(option, "justid") {
            terms.wants_only_ids = true;
        } else if takes_value("idle") {
            time_ms = now_ms.saturating_sub(number(options.value()?, "IDLE option")?);
        } else if takes_value("time") {
            time_ms = number(options.value()?, "TIME option")?;
        } else if takes_value("retrycount") {
            terms.deliveries = number(options.value()?, "RETRYCOUNT option")?
                .try_into()
                .ok();
        } else if takes_value("lastid") {
            last_id = ids::exact(options.value()?)?;
        } else {
            return Err(CommandError::quoting(
                "ERR Unrecognized XCLAIM option '",
                option,
                "'",
            ));
        }
    }
    // The client's clock may be ahead, which is no reason to refuse.
    terms.time_ms = if (0..now_ms).contains(&time_ms) {
        time_ms
    } else {
        now_ms
    } as u64;
    terms.idle_ms_min = idle_ms_min;

    take_turn(cx, names, |turn, reply| {
        turn.group.last_id = turn.group.last_id.max(last_id);
        let (array, mut claimed) = (reply.open(), 0);
        for id in ids {
            match turn.entries.contains(id) {
                true => claimed += usize::from(terms.claim(turn, reply, id)),
                false => turn.forget(id),
            }
        }
        reply.close(array, |reply| reply.array(claimed));
    })
}

pub fn claim_idle(cx: &mut Context, arguments: Arguments) -> Outcome {
    /// How many pending entries are looked at for each one that is wanted.
    const LOOKS_EACH: usize = 10;
    const COUNT_MAX: i64 = i64::MAX / 16;

    let names @ [key, group, _] = [arguments[1], arguments[2], arguments[3]];
    let mut terms = Terms {
        idle_ms_min: number(arguments[4], "min-idle-time", "XAUTOCLAIM")?.max(0) as u64,
        time_ms: cx.now_ms(),
        ..Terms::default()
    };
    let start = ids::start(arguments[5])?;
    let (mut options, mut count) = (Options(&arguments[6..]), 100);
    while let Some(option) = options.next() {
        if is(option, "count") {
            let wanted =
                parse_i64(options.value()?).filter(|count| (1..=COUNT_MAX).contains(count));
            count = wanted.ok_or(CommandError::fixed("ERR COUNT must be > 0"))? as usize;
        } else if is(option, "justid") {
            terms.wants_only_ids = true;
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    require_group(cx, key, group)?;

    take_turn(cx, names, |turn, reply| {
        let pending_from = |turn: &Turn, id| Some(turn.group.pending().up_from(id).next()?.0);
        let (array, mut claimed, mut deleted) = (reply.open(), 0, Vec::new());
        let mut cursor = pending_from(turn, start);
        for _ in 0..count * LOOKS_EACH {
            let Some(id) = cursor.filter(|_| claimed + deleted.len() < count) else {
                break;
            };
            if turn.entries.contains(id) {
                claimed += usize::from(terms.claim(turn, reply, id));
            } else {
                turn.forget(id);
                deleted.push(id);
            }
            cursor = id.next().and_then(|next| pending_from(turn, next));
        }
        reply.close(array, |reply| {
            reply.array(3);
            reply.bulk(cursor.unwrap_or_default().text());
            reply.array(claimed);
        });
        reply.bulks(deleted.into_iter().map(Id::text));
    })
}
