//! Taking the lowest or highest members, with or without waiting.

use blitzkv_protocol::ReplyWriter;

use super::Layout;
use super::ranges::{part_of, write_entries};
use crate::collections::{End, SortedSet};
use crate::commands::types::shared::popping::{MultiPop, Patience, journal_pop};
use crate::commands::types::shared::{MUST_BE_POSITIVE, at_least, shrink};
use crate::engine::{Arguments, CommandError, Context, Outcome};
use crate::value::Kind;

const END_NAMES: [&str; 2] = ["min", "max"];

/// The name of the command, and of its event.
fn pop_name(end: End) -> &'static str {
    match end {
        End::Front => "zpopmin",
        End::Back => "zpopmax",
    }
}

/// Pops up to `count` entries into the reply, and returns how many. The caller writes the header.
fn take(cx: &mut Context, key: &[u8], end: End, count: usize, layout: Layout) -> Outcome<usize> {
    shrink(
        cx,
        key,
        pop_name(end),
        |set: &mut SortedSet, reply: &mut ReplyWriter| {
            let ranks = part_of(0..set.len(), end, 0, count);
            write_entries(reply, layout, set, ranks.clone(), end);
            set.remove_range(ranks.clone());
            ranks.len()
        },
    )
}

fn take_array(
    cx: &mut Context,
    key: &[u8],
    end: End,
    count: usize,
    layout: Layout,
) -> Outcome<usize> {
    let entries = cx.reply.open();
    let taken = take(cx, key, end, count, layout)?;
    cx.reply
        .close(entries, |reply| reply.array(taken * layout.values_each()));
    Ok(taken)
}

pub fn pop(cx: &mut Context, arguments: Arguments, end: End) -> Outcome {
    let (count, layout) = match arguments[2..] {
        [] => (1, Layout::Flat),
        [count] => (
            at_least(0, count, MUST_BE_POSITIVE)?,
            Layout::new(cx.reply, true),
        ),
        _ => return Err(CommandError::SYNTAX),
    };
    take_array(cx, arguments[1], end, count, layout)?;
    Ok(())
}

pub fn blocking_pop(cx: &mut Context, arguments: Arguments, end: End) -> Outcome {
    let last = arguments.len() - 1;
    let patience = Patience::parse(cx, arguments[last])?;
    patience.pop_first(
        cx,
        arguments,
        &arguments[1..last],
        Kind::SortedSet,
        |cx, key| {
            cx.reply.array(3);
            cx.reply.bulk(key);
            take(cx, key, end, 1, Layout::Flat)?;
            journal_pop(cx, pop_name(end), key, 1);
            Ok(())
        },
    )
}

pub fn zmpop(cx: &mut Context, arguments: Arguments) -> Outcome {
    multi_pop(
        cx,
        arguments,
        MultiPop::parse(&arguments[1..], END_NAMES)?,
        Patience::None,
    )
}

pub fn bzmpop(cx: &mut Context, arguments: Arguments) -> Outcome {
    let request = MultiPop::parse(&arguments[2..], END_NAMES)?;
    multi_pop(cx, arguments, request, Patience::parse(cx, arguments[1])?)
}

fn multi_pop(
    cx: &mut Context,
    arguments: Arguments,
    request: MultiPop,
    patience: Patience,
) -> Outcome {
    patience.pop_first(cx, arguments, request.keys, Kind::SortedSet, |cx, key| {
        cx.reply.array(2);
        cx.reply.bulk(key);
        let taken = take_array(cx, key, request.end, request.count, Layout::Pairs)?;
        journal_pop(cx, pop_name(request.end), key, taken);
        Ok(())
    })
}
