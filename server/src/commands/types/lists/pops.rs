//! Taking elements from the ends of lists, with or without waiting.

use blitzkv_protocol::ReplyWriter;

use super::push_all;
use crate::collections::{End, List};
use crate::commands::types::shared::popping::{MultiPop, Patience, journal_pop, parse_end};
use crate::commands::types::shared::{MUST_BE_POSITIVE, at_least, shrink};
use crate::engine::{Arguments, CommandError, Context, Outcome};
use crate::value::Kind;

/// Single pops decode an element once, and a long run of them would move its page each time.
const FEW_POPS: usize = 4;
const END_NAMES: [&str; 2] = ["left", "right"];

/// The name of the command, and of its event.
fn pop_name(end: End) -> &'static str {
    match end {
        End::Front => "lpop",
        End::Back => "rpop",
    }
}

/// Pops one element, or an array of up to `count`, into the reply. Returns how many, unless the
/// key is missing.
fn take(cx: &mut Context, key: &[u8], end: End, count: Option<usize>) -> Outcome<Option<usize>> {
    let mut popped = None;
    shrink(
        cx,
        key,
        pop_name(end),
        |list: &mut List, reply: &mut ReplyWriter| {
            let taken = count.unwrap_or(1).min(list.len());
            if count.is_some() {
                reply.array(taken);
            }
            if taken <= FEW_POPS {
                (0..taken).for_each(|_| list.pop(end, |element| reply.bulk(element)));
            } else {
                let write = |element| reply.bulk(element);
                match end {
                    End::Front => list.iter().take(taken).for_each(write),
                    End::Back => list.iter().rev().take(taken).for_each(write),
                }
                list.discard(end, taken);
            }
            *popped.insert(taken)
        },
    )?;
    Ok(popped)
}

pub fn pop(cx: &mut Context, arguments: Arguments, end: End) -> Outcome {
    let count = match arguments[2..] {
        [] => None,
        [count] => Some(at_least(0, count, MUST_BE_POSITIVE)?),
        _ => return Err(CommandError::wrong_arity(pop_name(end))),
    };
    match (take(cx, arguments[1], end, count)?, count) {
        (Some(_), _) => {}
        (None, Some(_)) => cx.reply.null_array(),
        (None, None) => cx.reply.null(),
    }
    Ok(())
}

pub fn blocking_pop(cx: &mut Context, arguments: Arguments, end: End) -> Outcome {
    let last = arguments.len() - 1;
    let patience = Patience::parse(cx, arguments[last])?;
    patience.pop_first(cx, arguments, &arguments[1..last], Kind::List, |cx, key| {
        take_named(cx, key, end, None)
    })
}

pub fn lmpop(cx: &mut Context, arguments: Arguments) -> Outcome {
    multi_pop(
        cx,
        arguments,
        MultiPop::parse(&arguments[1..], END_NAMES)?,
        Patience::None,
    )
}

pub fn blmpop(cx: &mut Context, arguments: Arguments) -> Outcome {
    let request = MultiPop::parse(&arguments[2..], END_NAMES)?;
    multi_pop(cx, arguments, request, Patience::parse(cx, arguments[1])?)
}

fn multi_pop(
    cx: &mut Context,
    arguments: Arguments,
    request: MultiPop,
    patience: Patience,
) -> Outcome {
    patience.pop_first(cx, arguments, request.keys, Kind::List, |cx, key| {
        take_named(cx, key, request.end, Some(request.count))
    })
}

/// Replies with the key of a list that exists and what is popped from it.
fn take_named(cx: &mut Context, key: &[u8], end: End, count: Option<usize>) -> Outcome {
    cx.reply.array(2);
    cx.reply.bulk(key);
    let taken = take(cx, key, end, count)?;
    journal_pop(cx, pop_name(end), key, taken.unwrap_or(0));
    Ok(())
}

/// `LMOVE`, or `BLMOVE` with its timeout.
pub fn lmove(cx: &mut Context, arguments: Arguments) -> Outcome {
    let ends = [
        parse_end(arguments[3], END_NAMES)?,
        parse_end(arguments[4], END_NAMES)?,
    ];
    if move_element(cx, arguments, ends, arguments.get(5))? {
        cx.journal_as(&[
            b"LMOVE",
            arguments[1],
            arguments[2],
            arguments[3],
            arguments[4],
        ]);
    }
    Ok(())
}

/// `RPOPLPUSH`, or `BRPOPLPUSH` with its timeout.
pub fn rpoplpush(cx: &mut Context, arguments: Arguments) -> Outcome {
    if move_element(cx, arguments, [End::Back, End::Front], arguments.get(3))? {
        cx.journal_as(&[b"RPOPLPUSH", arguments[1], arguments[2]]);
    }
    Ok(())
}

/// Whether there was an element to move.
fn move_element(
    cx: &mut Context,
    arguments: Arguments,
    [from, to]: [End; 2],
    timeout: Option<&&[u8]>,
) -> Outcome<bool> {
    let (source, destination) = (arguments[1], arguments[2]);
    let patience = timeout.map_or(Ok(Patience::None), |seconds| Patience::parse(cx, seconds))?;
    let entry = cx.db.entry(source);
    let element = entry.get::<List>()?.and_then(|list| match from {
        End::Front => list.iter().next(),
        End::Back => list.iter().next_back(),
    });
    let Some(element) = element.map(|element| element.to_vec()) else {
        if !patience.wait(cx, arguments, &[source], Kind::List) {
            cx.reply.null();
        }
        return Ok(false);
    };
    // Pushing first finds a wrong type before anything is lost, and keeps a rotated list alive.
    push_all(cx, destination, to, &[&element])?;
    take(cx, source, from, None)?;
    Ok(true)
}
