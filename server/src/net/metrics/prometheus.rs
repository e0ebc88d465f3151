//! The figures, in Prometheus's text format.

use std::fmt::{Display, Write};

use crate::commands::table;
use crate::engine::{CommandCounts, Counts, Server};
use crate::memory;
use crate::report::{Health, Sizes};
use crate::store::{KeyspaceTotals, StoreTotals};

/// Powers of four, from 1 µs to about 4 s.
const LATENCY_BOUNDS: u32 = 12;

/// A name that ends in `_total` is a counter, one in `_duration_seconds` a histogram.
#[derive(Default)]
struct Page(String);

impl Page {
    fn family(&mut self, name: &str, help: &str) {
        let kind = match name {
            _ if name.ends_with("_total") => "counter",
            _ if name.ends_with("_duration_seconds") => "histogram",
            _ => "gauge",
        };
        let _ = writeln!(
            self.0,
            "# HELP blitzkv_{name} {help}\n# TYPE blitzkv_{name} {kind}"
        );
    }

    fn sample(&mut self, name: &str, labels: &str, value: impl Display) {
        let _ = writeln!(self.0, "blitzkv_{name}{{{labels}}} {value}");
    }

    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help);
        let _ = writeln!(self.0, "blitzkv_{name} {value}");
    }
}

/// A label's value is spelled as redis-cli would print it, so different bytes stay different text.
fn label(name: &str, value: &[u8]) -> String {
    let text = value
        .escape_ascii()
        .to_string()
        .replace("\\'", "'")
        .replace("\\\"", "\"");
    format!(
        "{name}=\"{}\"",
        text.replace('\\', "\\\\").replace('"', "\\\"")
    )
}

pub(super) fn render(server: &Server) -> String {
    let (mut page, totals, counts) = (
        Page::default(),
        server.store.totals(),
        server.stats.counts(),
    );
    process(&mut page, server, &totals);
    for (name, count) in counts.counters() {
        let help = format!("INFO's {name}.");
        page.single(
            &format!("{}_total", name.trim_start_matches("total_")),
            &help,
            count,
        );
    }
    commands(&mut page, &counts);
    keyspaces(&mut page, &totals.keyspaces);
    page.0
}

fn process(page: &mut Page, server: &Server, totals: &StoreTotals) {
    let (config, activity) = (server.config.load(), totals.activity);
    let jobs = server.trainer.review(totals, &config);
    let health = Health::of(server);
    #[rustfmt::skip]
    let figures = [
        ("uptime_seconds", "Time since the start.", server.stats.started_at.elapsed().as_secs()),
        ("connected_clients", "Open connections.", server.clients.by_id.len() as u64),
        ("memory_used_bytes", "What counts towards maxmemory.", memory::used_bytes()),
        ("memory_resident_bytes", "The resident set.", memory::resident_bytes()),
        ("memory_max_bytes", "maxmemory, or 0.", config.maxmemory),
        ("memory_clients_bytes", "Clients' buffers.", server.clients.buffer_bytes() as u64),
        ("keyspace_hits_total", "Reads that found their key.", activity.keyspace_hits),
        ("keyspace_misses_total", "Reads that did not.", activity.keyspace_misses),
        ("expired_keys_total", "Keys that expired.", activity.expired_keys),
        ("row_cache_bytes", "Decompressed rows kept at hand.", totals.cache_bytes as u64),
        ("row_cache_hits_total", "Compressed rows found in the row cache.", activity.cache_hits),
        ("row_cache_misses_total", "Compressed rows that had to be decoded.", activity.cache_misses),
        ("trainings_total", "Models trained.", server.trainer.trainings()),
        ("background_jobs", "Trainings due or running.", jobs as u64),
        ("save_failing", "1 while the snapshot cannot be saved.", health.is_save_failing.into()),
        ("aof_failing", "1 while the append-only file cannot be written or rewritten.", health.is_log_failing.into()),
        ("primary_link_down", "1 while a replica is not following its primary.", health.is_link_down.into()),
    ];
    figures
        .into_iter()
        .for_each(|(name, help, value)| page.single(name, help, value));
    let [cold_keys, disk_bytes, counters @ ..] = server.store.tier_figures(totals);
    for (name, help, value) in [cold_keys, disk_bytes] {
        page.single(name, help, value);
    }
    for (name, help, value) in counters {
        page.single(&format!("{name}_total"), help, value);
    }
}

fn commands(page: &mut Page, counts: &Counts) {
    let labelled = || {
        counts
            .commands
            .iter()
            .map(|(&id, it)| (label("command", table::all()[id].full_name.as_bytes()), it))
    };
    for (name, help, count) in [
        (
            "commands_total",
            "Commands run.",
            CommandCounts::calls as fn(&_) -> _,
        ),
        (
            "commands_failed_total",
            "Commands that ran and gave an error.",
            CommandCounts::failed,
        ),
        (
            "commands_rejected_total",
            "Commands refused before they ran.",
            CommandCounts::rejected,
        ),
    ] {
        page.family(name, help);
        labelled().for_each(|(labels, it)| page.sample(name, &labels, count(it)));
    }
    page.family(
        "command_duration_seconds",
        "Time to run a command, without the network.",
    );
    for (labels, it) in labelled() {
        const BUCKET: &str = "command_duration_seconds_bucket";
        for bound_micros in (0..LATENCY_BOUNDS).map(|power| 4u64.pow(power)) {
            let calls: u64 = it
                .histogram()
                .filter(|&(micros, _)| micros <= bound_micros)
                .map(|(_, calls)| calls)
                .sum();
            page.sample(
                BUCKET,
                &format!("{labels},le=\"{}\"", bound_micros as f64 / 1e6),
                calls,
            );
        }
        page.sample(BUCKET, &format!("{labels},le=\"+Inf\""), it.calls());
        page.sample(
            "command_duration_seconds_sum",
            &labels,
            it.micros() as f64 / 1e6,
        );
        page.sample("command_duration_seconds_count", &labels, it.calls());
    }
}

fn keyspaces(page: &mut Page, keyspaces: &[KeyspaceTotals]) {
    #[rustfmt::skip]
    let figures = [
        ("keyspace_keys", "Keys of every type.", (|it| it.keys as f64) as fn(&KeyspaceTotals) -> f64),
        ("keyspace_rows", "Hashes and strings.", |it| it.usage.rows() as f64),
        ("keyspace_compressed_rows", "Rows held under a model.", |it| it.usage.compressed_rows() as f64),
        ("keyspace_elements", "Elements of collections that are worth coding.", |it| it.usage.elements as f64),
        ("keyspace_compressed_elements", "Elements held under a model.", |it| it.usage.compressed_elements as f64),
        ("keyspace_raw_bytes", "Field names and values as clients sent them.", |it| it.usage.raw_bytes as f64),
        ("keyspace_stored_bytes", "Values as stored.", |it| it.usage.stored_bytes as f64),
        ("keyspace_model_bytes", "Memory of the models.", |it| it.keyspace.model_bytes() as f64),
        ("keyspace_compression_factor", "Raw bytes for each stored or model byte.", |it| Sizes::of(it).compression_factor()),
    ];
    for (name, help, figure) in figures {
        page.family(name, help);
        for it in keyspaces {
            page.sample(
                name,
                &format!(
                    "db=\"{}\",{}",
                    it.database,
                    label("keyspace", it.keyspace.pattern())
                ),
                figure(it),
            );
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_label_stays_one_quoted_value() {
        assert_eq!(
            super::label("k", b"a\"} 1\n\\'\xff"),
            r#"k="a\"} 1\\n\\\\'\\xff""#
        );
    }
}
