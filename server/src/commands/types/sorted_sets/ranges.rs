//! Reading, counting, copying and removing a stretch of a sorted set.

use std::ops::Range;

use blitzkv_protocol::ReplyWriter;

use super::Layout;
use super::bounds::{Bounds, By};
use crate::collections::{End, SortedSet};
use crate::commands::arguments::{integer, is};
use crate::commands::types::shared::{collect_bounded, shrink, store};
use crate::engine::{Arguments, CommandError, Context, Outcome};

/// `first last [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]`.
struct Query<'a> {
    bounds: Bounds<'a>,
    from: End,
    offset: usize,
    count: usize,
    with_scores: bool,
}

impl<'a> Query<'a> {
    /// The older commands have their kind of bounds and their direction `fixed` by their names.
    fn parse(
        words: Arguments<'a>,
        fixed: Option<(By, End)>,
        may_show_scores: bool,
    ) -> Outcome<Self> {
        let (mut by, mut from) = fixed.unzip();
        let (mut offset, mut count, mut with_scores) = (0, -1, false);
        let mut options = &words[2..];
        while let [option, rest @ ..] = options {
            options = rest;
            match rest {
                [skipped, taken, rest @ ..] if is(option, "limit") => {
                    (offset, count, options) = (integer(skipped)?, integer(taken)?, rest);
                }
                _ if may_show_scores && is(option, "withscores") => with_scores = true,
                _ if from.is_none() && is(option, "rev") => from = Some(End::Back),
                _ if by.is_none() && is(option, "byscore") => by = Some(By::Score),
                _ if by.is_none() && is(option, "bylex") => by = Some(By::Member),
                _ => return Err(CommandError::SYNTAX),
            }
        }
        let (by, from) = (by.unwrap_or(By::Rank), from.unwrap_or(End::Front));
        match by {
            By::Rank if count != -1 => {
                return Err(CommandError::fixed(
                    "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
                ));
            }
            By::Rank => offset = 0,
            By::Member if with_scores => {
                return Err(CommandError::fixed(
                    "ERR syntax error, WITHSCORES not supported in combination with BYLEX",
                ));
            }
            By::Member | By::Score => {}
        }
        // A negative offset skips everything, and a negative count takes everything.
        let [offset, count] =
            [offset, count].map(|number| usize::try_from(number).unwrap_or(usize::MAX));
        let bounds = Bounds::parse(by, from, words[0], words[1])?;
        Ok(Self {
            bounds,
            from,
            offset,
            count,
            with_scores,
        })
    }

    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        part_of(self.bounds.ranks(set), self.from, self.offset, self.count)
    }
}

/// Up to `count` of `ranks`, after skipping `offset` at one end.
pub fn part_of(ranks: Range<usize>, from: End, offset: usize, count: usize) -> Range<usize> {
    let offset = offset.min(ranks.len());
    let count = count.min(ranks.len() - offset);
    let start = match from {
        End::Front => ranks.start + offset,
        End::Back => ranks.end - offset - count,
    };
    start..start + count
}

/// Writes the entries at `ranks`, without an array's header.
pub fn write_entries(
    reply: &mut ReplyWriter,
    layout: Layout,
    set: &SortedSet,
    ranks: Range<usize>,
    from: End,
) {
    let write = |entry| layout.write(reply, entry);
    match from {
        End::Front => set.range(ranks).for_each(write),
        End::Back => set.range_rev(ranks).for_each(write),
    }
}

pub fn reply(cx: &mut Context, arguments: Arguments, fixed: Option<(By, End)>) -> Outcome {
    let query = Query::parse(&arguments[2..], fixed, true)?;
    let (entry, empty) = (cx.db.entry(arguments[1]), SortedSet::default());
    let set = entry.get()?.unwrap_or(&empty);
    let (ranks, layout) = (query.ranks(set), Layout::new(cx.reply, query.with_scores));
    cx.reply.array(ranks.len() * layout.values_each());
    write_entries(cx.reply, layout, set, ranks, query.from);
    Ok(())
}

pub fn zrangestore(cx: &mut Context, arguments: Arguments) -> Outcome {
    let query = Query::parse(&arguments[3..], None, false)?;
    let entry = cx.db.entry(arguments[2]);
    let result = entry
        .get()?
        .map(|set: &SortedSet| collect_bounded(set.range(query.ranks(set))));
    let result: SortedSet = result.transpose()?.unwrap_or_default();
    let len = result.len();
    store(cx, arguments[1], "zrangestore", result, len);
    Ok(())
}

pub fn count(cx: &mut Context, arguments: Arguments, by: By) -> Outcome {
    let bounds = Bounds::parse(by, End::Front, arguments[2], arguments[3])?;
    cx.reply.count(
        cx.db
            .entry(arguments[1])
            .get()?
            .map_or(0, |set| bounds.ranks(set).len()),
    );
    Ok(())
}

pub fn remove(cx: &mut Context, arguments: Arguments, by: By) -> Outcome {
    let bounds = Bounds::parse(by, End::Front, arguments[2], arguments[3])?;
    let event = match by {
        By::Rank => "zremrangebyrank",
        By::Score => "zremrangebyscore",
        By::Member => "zremrangebylex",
    };
    let removed = shrink(cx, arguments[1], event, |set: &mut SortedSet, _| {
        let ranks = bounds.ranks(set);
        set.remove_range(ranks.clone());
        ranks.len()
    })?;
    cx.reply.count(removed);
    Ok(())
}
