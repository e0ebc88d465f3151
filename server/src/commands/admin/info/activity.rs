//! The sections of `INFO` about clients and what they have done.

use super::Report;
use crate::commands::dispatch::table;
use crate::engine::notifications::pubsub::Topic;
use crate::engine::{Context, Modes, PauseScope, Status};
use crate::store::StoreTotals;

pub fn clients(cx: &Context, _: &StoreTotals, report: &mut Report) {
    let server = cx.server;
    let open = server
        .clients
        .by_id
        .iter()
        .filter(|client| !client.is_killed());
    let statuses: Vec<Status> = open.map(|client| client.status()).collect();
    let count = |holds: fn(&Status) -> bool| statuses.iter().filter(|status| holds(status)).count();
    report.field(
        "connected_clients",
        count(|it| !it.modes.contains(Modes::REPLICA)),
    );
    report.field("blocked_clients", count(|it| it.is_blocked));
    report.field(
        "tracking_clients",
        server.notifications.tracking.client_count(),
    );
    report.field(
        "pubsub_clients",
        count(|it| it.modes.contains(Modes::SUBSCRIBED)),
    );
    report.field("watching_clients", count(|it| it.watched_keys > 0));
    report.field(
        "total_watched_keys",
        server.notifications.watchers.key_count(),
    );
    let (actions, remaining) = match server.clients.pause.remaining() {
        Some((PauseScope::All, remaining)) => ("all", remaining.as_millis()),
        Some((PauseScope::Writes, remaining)) => ("write", remaining.as_millis()),
        None => ("none", 0),
    };
    report.field("paused_actions", actions);
    report.field("paused_timeout_milliseconds", remaining);
}

pub fn stats(cx: &Context, totals: &StoreTotals, report: &mut Report) {
    let server = cx.server;
    let counts = server.stats.counts();
    report.field("total_commands_processed", counts.calls());
    counts
        .counters()
        .for_each(|(name, count)| report.field(name, count));
    let [commands, input_bytes, output_bytes] = server.stats.rates();
    report.field("instantaneous_ops_per_sec", commands.round());
    report.field(
        "instantaneous_input_kbps",
        format_args!("{:.2}", input_bytes / 1024.0),
    );
    report.field(
        "instantaneous_output_kbps",
        format_args!("{:.2}", output_bytes / 1024.0),
    );
    report.field("expired_keys", totals.activity.expired_keys);
    report.field("expired_fields", totals.activity.expired_fields);
    report.field("keyspace_hits", totals.activity.keyspace_hits);
    report.field("keyspace_misses", totals.activity.keyspace_misses);
    report.field(
        "pubsub_channels",
        server.notifications.channels.count(Topic::Channel),
    );
    report.field(
        "pubsub_patterns",
        server.notifications.channels.count(Topic::Pattern),
    );
    report.field(
        "pubsubshard_channels",
        server.notifications.channels.count(Topic::ShardChannel),
    );
    let [keys, items, prefixes] = server.notifications.tracking.totals();
    report.field("tracking_total_keys", keys);
    report.field("tracking_total_items", items);
    report.field("tracking_total_prefixes", prefixes);
}

pub fn commands(cx: &Context, _: &StoreTotals, report: &mut Report) {
    for (id, counts) in cx.server.stats.counts().commands {
        let (calls, micros, rejected, failed) = (
            counts.calls(),
            counts.micros(),
            counts.rejected(),
            counts.failed(),
        );
        let mean = micros as f64 / calls.max(1) as f64;
        report.field(
            format_args!("cmdstat_{}", table::all()[id].full_name),
            format_args!("calls={calls},usec={micros},usec_per_call={mean:.2},rejected_calls={rejected},failed_calls={failed}"),
        );
    }
}

pub fn errors(cx: &Context, _: &StoreTotals, report: &mut Report) {
    for (code, count) in cx.server.stats.errors() {
        report.field(
            format_args!("errorstat_{code}"),
            format_args!("count={count}"),
        );
    }
}
