//! Commands on members that are named, sampled or scanned.

use blitzkv_protocol::DoubleText;

use super::Layout;
use crate::collections::{End, SortedSet};
use crate::commands::arguments::is;
use crate::commands::types::keys::scan::{self, ScanOptions};
use crate::commands::types::shared::sampling::reply_sample;
use crate::commands::types::shared::{shrink, signed_count};
use crate::engine::{Arguments, CommandError, Context, Outcome};
use crate::value::Kind;

pub fn zcard(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply
        .count(cx.db.entry(arguments[1]).get()?.map_or(0, SortedSet::len));
    Ok(())
}

pub fn zmscore(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.array(arguments.len() - 2);
    reply_scores(cx, arguments)
}

pub fn reply_scores(cx: &mut Context, arguments: Arguments) -> Outcome {
    let entry = cx.db.entry(arguments[1]);
    let set = entry.get::<SortedSet>()?;
    for member in &arguments[2..] {
        match set.and_then(|set| set.score(member)) {
            Some(score) => cx.reply.double(score),
            None => cx.reply.null(),
        }
    }
    Ok(())
}

pub fn rank(cx: &mut Context, arguments: Arguments, from: End) -> Outcome {
    let with_score = match arguments[3..] {
        [] => false,
        [option] if is(option, "withscore") => true,
        [_] => return Err(CommandError::SYNTAX),
        _ => {
            return Err(CommandError::wrong_arity(if from == End::Front {
                "zrank"
            } else {
                "zrevrank"
            }));
        }
    };
    let entry = cx.db.entry(arguments[1]);
    let found = entry.get::<SortedSet>()?.and_then(|set| {
        let (rank, score) = set.rank_and_score(arguments[2])?;
        Some((
            if from == End::Front {
                rank
            } else {
                set.len() - 1 - rank
            },
            score,
        ))
    });
    match (found, with_score) {
        (None, false) => cx.reply.null(),
        (None, true) => cx.reply.null_array(),
        (Some((rank, _)), false) => cx.reply.count(rank),
        (Some((rank, score)), true) => {
            cx.reply.array(2);
            cx.reply.count(rank);
            cx.reply.double(score);
        }
    }
    Ok(())
}

pub fn zrem(cx: &mut Context, arguments: Arguments) -> Outcome {
    let removed = shrink(cx, arguments[1], "zrem", |set: &mut SortedSet, _| {
        arguments[2..]
            .iter()
            .filter_map(|member| set.remove(member))
            .count()
    })?;
    cx.reply.count(removed);
    Ok(())
}

pub fn zrandmember(cx: &mut Context, arguments: Arguments) -> Outcome {
    let Some(count) = arguments.get(2) else {
        let entry = cx.db.entry(arguments[1]);
        let set = entry.get::<SortedSet>()?;
        cx.reply
            .bulk_or_null(set.map(|set| set.get_at(fastrand::usize(..set.len())).0));
        return Ok(());
    };
    let count = signed_count(count)?;
    let with_scores = match arguments[3..] {
        [] => false,
        [option] if is(option, "withscores") => true,
        _ => return Err(CommandError::SYNTAX),
    };
    if with_scores && count.abs() > i64::MAX / 2 {
        return Err(CommandError::fixed("ERR value is out of range"));
    }
    let (entry, empty) = (cx.db.entry(arguments[1]), SortedSet::default());
    let (set, layout) = (
        entry.get()?.unwrap_or(&empty),
        Layout::new(cx.reply, with_scores),
    );
    reply_sample(
        cx.reply,
        set.len(),
        count,
        layout.values_each(),
        |reply, rank| {
            layout.write(reply, set.get_at(rank));
        },
    )
}

pub fn zscan(cx: &mut Context, arguments: Arguments) -> Outcome {
    let cursor = scan::cursor(arguments[2])?;
    let entry = cx.db.entry(arguments[1]);
    let Some(set) = entry.get::<SortedSet>()? else {
        scan::reply_page(cx.reply, |_| 0);
        return Ok(());
    };
    let options = ScanOptions::parse(&arguments[3..], Some(Kind::SortedSet))?;
    scan::reply_page(cx.reply, |emit| {
        set.scan(cursor, options.count, |member, score| {
            if options.matches(member) {
                emit(member);
                if !options.names_only {
                    emit(DoubleText::new(score).as_bytes());
                }
            }
        })
    });
    Ok(())
}
