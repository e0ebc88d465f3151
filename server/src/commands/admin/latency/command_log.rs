//! `COMMANDLOG`, and `SLOWLOG`, which is its older name for one of the three logs.

use super::REPORT;
use crate::commands::arguments::unknown_subcommand;
use crate::engine::{Arguments, CommandError, CommandLog, Context, Keys, Outcome, Spec};
use crate::text::number::parse_i64;

#[rustfmt::skip]
pub const COMMANDLOG: &[Spec] = &[
    Spec::new("get", 4, REPORT, Keys::None, |cx, arguments| get(cx, arguments[2], arguments[3]), "Returns a log's newest entries.")
        .syntax("count (SLOW|LARGE-REQUEST|LARGE-REPLY)"),
    Spec::new("len", 3, REPORT, Keys::None, |cx, arguments| len(cx, arguments[2]), "Counts a log's entries.")
        .syntax("(SLOW|LARGE-REQUEST|LARGE-REPLY)"),
    Spec::new("reset", 3, REPORT, Keys::None, |cx, arguments| reset(cx, arguments[2]), "Removes a log's entries.")
        .syntax("(SLOW|LARGE-REQUEST|LARGE-REPLY)"),
];

#[rustfmt::skip]
pub const SLOWLOG: &[Spec] = &[
    Spec::new("get", -2, REPORT, Keys::None, slowlog_get, "Returns the newest entries.")
        .syntax("[count]"),
    Spec::new("len", 2, REPORT, Keys::None, |cx, _| len(cx, SLOW), "Counts the entries."),
    Spec::new("reset", 2, REPORT, Keys::None, |cx, _| reset(cx, SLOW), "Removes the entries."),
];

const SLOW: &[u8] = b"slow";

fn named<'a>(cx: &Context<'a>, name: &[u8]) -> Outcome<&'a CommandLog> {
    let stats = &cx.server.stats;
    match &name.to_ascii_lowercase()[..] {
        SLOW => Ok(&stats.slow_log),
        b"large-request" => Ok(&stats.large_requests),
        b"large-reply" => Ok(&stats.large_replies),
        _ => Err(CommandError::fixed(
            "ERR type should be one of the following: slow, large-request, large-reply",
        )),
    }
}

fn slowlog_get(cx: &mut Context, arguments: Arguments) -> Outcome {
    match arguments[2..] {
        [] => get(cx, b"10", SLOW),
        [count] => get(cx, count, SLOW),
        _ => Err(unknown_subcommand(arguments)),
    }
}

fn get(cx: &mut Context, count: &[u8], log: &[u8]) -> Outcome {
    let Some(count @ -1..) = parse_i64(count) else {
        return Err(CommandError::fixed(
            "ERR count should be greater than or equal to -1",
        ));
    };
    let entries = named(cx, log)?.newest(usize::try_from(count).unwrap_or(usize::MAX));
    cx.reply.array(entries.len());
    for entry in entries {
        cx.reply.array(6);
        for number in [entry.id, entry.unix_seconds, entry.amount] {
            cx.reply.integer(number as i64);
        }
        cx.reply.bulks(entry.words);
        cx.reply.bulk(entry.address);
        cx.reply.bulk(entry.client_name);
    }
    Ok(())
}

fn len(cx: &mut Context, log: &[u8]) -> Outcome {
    cx.reply.count(named(cx, log)?.count());
    Ok(())
}

fn reset(cx: &mut Context, log: &[u8]) -> Outcome {
    named(cx, log)?.clear();
    cx.reply.ok();
    Ok(())
}
