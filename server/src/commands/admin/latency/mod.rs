//! `LATENCY`, `SLOWLOG` and `COMMANDLOG`: what took long, and what was large.

mod command_log;
mod report;

use crate::commands::dispatch::table;
use crate::engine::{Arguments, CommandError, Context, Flags, Keys, Outcome, Spec, Spikes};

const REPORT: Flags = Flags::ADMIN.union(Flags::ANY_TIME);
const LATENCY_REPORT: Flags = REPORT.union(Flags::NOSCRIPT);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::container("commandlog", command_log::COMMANDLOG, "Reports on the latest slow or large commands."),
    Spec::container("latency", LATENCY, "Reports on how long commands and chores take."),
    Spec::container("slowlog", command_log::SLOWLOG, "Reports on the latest slow commands."),
];

#[rustfmt::skip]
const LATENCY: &[Spec] = &[
    Spec::new("doctor", 2, LATENCY_REPORT, Keys::None, doctor, "Describes the latency spikes, with advice."),
    Spec::new("graph", 3, LATENCY_REPORT, Keys::None, graph, "Draws an event's latency spikes.")
        .syntax("event"),
    Spec::new("histogram", -2, LATENCY_REPORT, Keys::None, histogram, "Returns how the times of commands are distributed.")
        .syntax("[command]..."),
    Spec::new("history", 3, LATENCY_REPORT, Keys::None, history, "Lists an event's latency spikes.")
        .syntax("event"),
    Spec::new("latest", 2, LATENCY_REPORT, Keys::None, latest, "Lists each event's latest latency spike and its totals."),
    Spec::new("reset", -2, LATENCY_REPORT, Keys::None, reset, "Forgets the latency spikes of some events, or of all.")
        .syntax("[event]..."),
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
    let is_on = cx.server.config.load().latency_tracking;
    commands.retain(|&id, counts| is_on && is_wanted[id] && counts.calls() > 0);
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

fn spikes_of(cx: &Context, event: &[u8]) -> Option<(&'static str, Spikes)> {
    let mut events = cx.server.stats.latency.events().into_iter();
    events.find(|(name, _)| name.as_bytes() == event)
}

fn doctor(cx: &mut Context, _: Arguments) -> Outcome {
    let (events, config) = (cx.server.stats.latency.events(), cx.server.config.load());
    let text = report::doctor(&events, &config, cx.now_ms() / 1000);
    cx.reply.verbatim(b"txt", text);
    Ok(())
}

fn graph(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (event, spikes) = spikes_of(cx, arguments[2]).ok_or_else(|| {
        CommandError::quoting("ERR No samples available for event '", arguments[2], "'")
    })?;
    let text = report::graph(event, &spikes, cx.now_ms() / 1000);
    cx.reply.verbatim(b"txt", text);
    Ok(())
}

fn history(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (_, spikes) = spikes_of(cx, arguments[2]).unwrap_or_default();
    cx.reply.array(spikes.recent.len());
    for spike in spikes.recent {
        cx.reply.array(2);
        cx.reply.integer(spike.unix_seconds as i64);
        cx.reply.integer(spike.millis as i64);
    }
    Ok(())
}

fn latest(cx: &mut Context, _: Arguments) -> Outcome {
    let events = cx.server.stats.latency.events();
    cx.reply.array(events.len());
    for (event, spikes) in events {
        let last = spikes.recent.back().copied().unwrap_or_default();
        cx.reply.array(6);
        cx.reply.bulk(event);
        for number in [
            last.unix_seconds,
            last.millis,
            spikes.millis_max,
            spikes.millis_sum,
            spikes.count,
        ] {
            cx.reply.integer(number as i64);
        }
    }
    Ok(())
}

fn reset(cx: &mut Context, arguments: Arguments) -> Outcome {
    let named = &arguments[2..];
    let is_chosen = |event: &str| named.is_empty() || named.contains(&event.as_bytes());
    cx.reply.count(cx.server.stats.latency.forget(is_chosen));
    Ok(())
}
