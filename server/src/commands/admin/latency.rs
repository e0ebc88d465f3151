//! `SLOWLOG` and `LATENCY`: how long commands take.

use crate::commands::arguments::unknown_subcommand;
use crate::commands::dispatch::table;
use crate::engine::{Arguments, CommandError, Context, Flags, Keys, Outcome, Spec};
use crate::text::number::parse_i64;

const REPORT: Flags = Flags::ADMIN.union(Flags::ANY_TIME);
const LATENCY_REPORT: Flags = REPORT.union(Flags::NOSCRIPT);

pub const COMMANDS: &[Spec] = &[
    Spec::container("latency", LATENCY, "Reports on how long commands take."),
    Spec::container("slowlog", SLOWLOG, "Reports on the latest slow commands."),
];

/// The answers about events are those of a Redis whose latency monitor is off.
#[rustfmt::skip]
const LATENCY: &[Spec] = &[
    Spec::new("histogram", -2, LATENCY_REPORT, Keys::None, histogram, "Returns how the times of commands are distributed.")
        .syntax("[command]..."),
    Spec::new("history", 3, LATENCY_REPORT, Keys::None, no_events, "Lists an event's latency spikes; none are recorded.")
        .syntax("event"),
    Spec::new("latest", 2, LATENCY_REPORT, Keys::None, no_events, "Lists the latest latency spikes; none are recorded."),
    Spec::new("reset", -2, LATENCY_REPORT, Keys::None, reset_events, "Forgets latency spikes; none are recorded.")
        .syntax("[event]..."),
];

#[rustfmt::skip]
const SLOWLOG: &[Spec] = &[
    Spec::new("get", -2, REPORT, Keys::None, slowlog_get, "Returns the newest entries.")
        .syntax("[count]"),
    Spec::new("len", 2, REPORT, Keys::None, slowlog_len, "Counts the entries."),
    Spec::new("reset", 2, REPORT, Keys::None, slowlog_reset, "Removes the entries."),
];

fn histogram(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut is_wanted = vec![arguments.len() == 2; table::all().len()];
    for command in arguments[2..]
        .iter()
        .filter_map(|name| table::find_full(name))
    {
        std::iter::once(command)
            .chain(command.subcommands())
            .for_each(|it| is_wanted[it.id] = true);
    }
    let mut commands = cx.server.stats.counts().commands;
    commands.retain(|&id, counts| is_wanted[id] && counts.calls() > 0);
    cx.reply.map(commands.len());
    for (id, counts) in commands {
        cx.reply.bulk(&table::all()[id].full_name);
        cx.reply.map(2);
        cx.reply.bulk("calls");
        cx.reply.integer(counts.calls() as i64);
        cx.reply.bulk("histogram_usec");
        cx.reply.map(counts.histogram().count());
        let mut calls_so_far = 0;
        for (micros, calls) in counts.histogram() {
            calls_so_far += calls;
            cx.reply.integer(micros as i64);
            cx.reply.integer(calls_so_far as i64);
        }
    }
    Ok(())
}

fn no_events(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply.array(0);
    Ok(())
}

fn reset_events(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply.count(0);
    Ok(())
}

fn slowlog_get(cx: &mut Context, arguments: Arguments) -> Outcome {
    let count = match arguments[2..] {
        [] => 10,
        [count] => match parse_i64(count) {
            Some(count @ -1..) => usize::try_from(count).unwrap_or(usize::MAX),
            _ => {
                return Err(CommandError::fixed(
                    "ERR count should be greater than or equal to -1",
                ));
            }
        },
        _ => return Err(unknown_subcommand(arguments)),
    };
    let entries = cx.server.stats.slow_log.newest(count);
    cx.reply.array(entries.len());
    for entry in entries {
        cx.reply.array(6);
        for number in [entry.id, entry.unix_seconds, entry.micros] {
            cx.reply.integer(number as i64);
        }
        cx.reply.bulks(entry.words);
        cx.reply.bulk(entry.address);
        cx.reply.bulk(entry.client_name);
    }
    Ok(())
}

fn slowlog_len(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply.count(cx.server.stats.slow_log.count());
    Ok(())
}

fn slowlog_reset(cx: &mut Context, _: Arguments) -> Outcome {
    cx.server.stats.slow_log.clear();
    cx.reply.ok();
    Ok(())
}
