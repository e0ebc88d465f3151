//! `INFO`. It holds every shard while it sums them, so the store's figures are of one moment.

mod activity;
mod details;
mod limits;
mod state;

use std::fmt::Display;

use super::replication;
use crate::commands::arguments::is;
use crate::engine::notifications::blocking::Blocking;
use crate::engine::{Arguments, Categories, Context, Flags, Keys, Outcome, Spec};
use crate::store::StoreTotals;

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("info", -1, Flags::ANY_TIME.union(Flags::ALL_SHARDS), Keys::None, info, "Reports on the server, by section.")
        .syntax("[section]...").category(Categories::DANGEROUS),
];

type Writer = fn(&Context, &StoreTotals, &mut Report);

/// Neighbours with one title form one section.
const SECTIONS: &[(&str, Writer)] = &[
    ("Server", state::server),
    ("Server", details::server),
    ("TLS", details::tls),
    ("Clients", activity::clients),
    ("Clients", limits::clients),
    ("Clients", details::clients),
    ("Memory", state::memory),
    ("Memory", limits::memory),
    ("Memory", details::memory),
    ("Memory", state::scripts),
    ("Persistence", state::persistence),
    ("Stats", activity::stats),
    ("Stats", details::stats),
    ("Replication", replication::info),
    ("CPU", state::cpu),
    ("Modules", |_, _, _| {}),
    ("Commandstats", activity::commands),
    ("Errorstats", activity::errors),
    ("Latencystats", details::latencies),
    ("Cluster", state::cluster),
    ("Blitz", state::blitz),
    ("Keyspace", state::keyspace),
];

#[derive(Default)]
pub struct Report(String);

impl Report {
    /// Line breaks would forge fields, and Java reads the report as properties, in which a
    /// backslash starts an escape.
    pub fn field(&mut self, name: impl Display, value: impl Display) {
        let line = format!("{name}:{value}").replace(['\r', '\n', '\\'], "_");
        self.0.extend([&line, "\r\n"]);
    }

    /// A size, and the same rounded under `name_human`.
    pub fn size(&mut self, name: &str, bytes: u64) {
        self.field(name, bytes);
        let power = (bytes.max(1).ilog2() / 10).min(5);
        let scaled = bytes as f64 / (1u64 << (10 * power)) as f64;
        let (unit, decimals) = (
            ['B', 'K', 'M', 'G', 'T', 'P'][power as usize],
            power.min(1) as usize * 2,
        );
        self.field(
            format_args!("{name}_human"),
            format_args!("{scaled:.decimals$}{unit}"),
        );
    }
}

fn info(cx: &mut Context, arguments: Arguments) -> Outcome {
    let asks_for = |name| arguments[1..].iter().any(|word| is(word, name));
    let wants_all = asks_for("all") || asks_for("everything");
    let wants_default = arguments.len() == 1 || asks_for("default");
    cx.client.share_status(std::time::Instant::now());
    let totals = cx.db.totals();
    // Writing the report takes far longer. Only a transaction or script must keep its shards.
    if cx.client.blocking == Blocking::Allowed {
        cx.db.release();
    }
    let (mut report, mut last_title) = (Report::default(), None);
    for &(title, write) in SECTIONS {
        let is_default = !matches!(title, "Commandstats" | "Latencystats");
        if !(wants_all || wants_default && is_default || asks_for(title)) {
            continue;
        }
        match last_title.replace(title) {
            Some(last) if last == title => {}
            Some(_) => report.0.extend(["\r\n# ", title, "\r\n"]),
            None => report.0.extend(["# ", title, "\r\n"]),
        }
        write(cx, &totals, &mut report);
    }
    cx.reply.verbatim(b"txt", report.0);
    Ok(())
}
