//! The texts of `LATENCY DOCTOR` and `LATENCY GRAPH`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use crate::config::Config;
use crate::engine::{Spike, Spikes};

const COLUMNS: usize = 80;
const ROWS: u64 = 4;

pub fn doctor(events: &BTreeMap<&str, Spikes>, config: &Config, now_seconds: u64) -> String {
    let threshold_ms = config.latency_monitor_threshold;
    if events.is_empty() {
        return match threshold_ms {
            0 => "Latency monitoring is disabled. \
                  Turn it on with CONFIG SET latency-monitor-threshold <milliseconds>.\n"
                .into(),
            _ => format!("No latency spike of {threshold_ms} ms or more was observed.\n"),
        };
    }
    let mut text = String::from("Latency spikes were observed.\n\n");
    for (number, (event, spikes)) in (1..).zip(events) {
        let millis = || spikes.recent.iter().map(|spike| spike.millis);
        let count = spikes.recent.len().max(1) as u64;
        let mean = millis().sum::<u64>() / count;
        let deviation = millis().map(|it| it.abs_diff(mean)).sum::<u64>() / count;
        let oldest = spikes.recent.front().copied().unwrap_or_default();
        let period = now_seconds.saturating_sub(oldest.unix_seconds).max(1) as f64 / count as f64;
        let _ = writeln!(
            text,
            "{number}. {event}: {count} latency spikes (average {mean}ms, mean deviation \
             {deviation}ms, period {period:.2} sec). Worst all time event {}ms.",
            spikes.millis_max
        );
    }
    text += "\nAdvice:\n\n";
    let remedies: BTreeSet<_> = events.keys().filter_map(|event| remedy(event)).collect();
    text.extend(remedies.into_iter().flat_map(|it| ["- ", it, "\n"]));
    let micros = threshold_ms.saturating_mul(1000);
    let is_logged = u64::try_from(config.slowlog_log_slower_than).is_ok_and(|it| it <= micros);
    if events.contains_key("command") && threshold_ms > 0 && !is_logged {
        let _ = writeln!(
            text,
            "- The slow log misses some of these commands: CONFIG SET slowlog-log-slower-than {micros}."
        );
    }
    text
}

fn remedy(event: &str) -> Option<&'static str> {
    Some(match event {
        "command" => {
            "SLOWLOG GET names the slow commands. Scan large keys instead of reading them whole, \
             and keep scripts short."
        }
        "fast-command" => {
            "Commands that do little were held up, behind a slow one or for want of a CPU. Look at \
             the slow log, the CPU quota and swapping."
        }
        "expire-cycle" => "Many keys, or large ones, expire together. Spread their deadlines.",
        "eviction-cycle" => {
            "Much was evicted at once. Lower maxmemory in steps, and split large keys."
        }
        "aof-write" | "aof-fsync" => {
            "The disk is slow to take the append-only file. Give it one of its own, or sync less \
             often with appendfsync."
        }
        _ => return None,
    })
}

/// A column for each spike, with its age written downwards below it.
pub fn graph(event: &str, spikes: &Spikes, now_seconds: u64) -> String {
    let recent: Vec<Spike> = spikes.recent.iter().copied().collect();
    let millis = || recent.iter().map(|spike| spike.millis);
    let (low, high) = (millis().min().unwrap_or(0), millis().max().unwrap_or(0));
    let mut text = format!(
        "{event} - high {high} ms, low {low} ms (all time high {} ms)\n{}\n",
        spikes.millis_max,
        "-".repeat(COLUMNS)
    );
    for part in recent.chunks(COLUMNS) {
        // The top of a column has three heights within its row.
        let step = |spike: &Spike| (spike.millis - low) * (3 * ROWS - 1) / (high - low).max(1);
        for row in (0..ROWS).rev() {
            let cells = part.iter().map(|it| match step(it).checked_sub(3 * row) {
                None => ' ',
                Some(within @ 0..3) => ['_', 'o', '#'][within as usize],
                Some(_) => '|',
            });
            text.extend(cells.chain(['\n']));
        }
        text.push('\n');
        let age = |spike: &Spike| age(now_seconds.saturating_sub(spike.unix_seconds));
        let ages: Vec<_> = part.iter().map(age).collect();
        for at in 0..ages.iter().map(String::len).max().unwrap_or(0) {
            let cells = ages.iter().map(|age| age.chars().nth(at).unwrap_or(' '));
            text.extend(cells.chain(['\n']));
        }
    }
    text
}

fn age(seconds: u64) -> String {
    match seconds {
        ..60 => format!("{seconds}s"),
        60..3600 => format!("{}m", seconds / 60),
        3600..86_400 => format!("{}h", seconds / 3600),
        _ => format!("{}d", seconds / 86_400),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_rise_from_the_lowest_spike_to_the_highest() {
        let recent = [(0, 10), (7000, 15), (7188, 21)].map(|(unix_seconds, millis)| Spike {
            unix_seconds,
            millis,
        });
        let spikes = Spikes {
            recent: recent.into(),
            millis_max: 30,
            ..Spikes::default()
        };
        let graph = graph("command", &spikes, 7200);
        let lines: Vec<_> = graph.lines().collect();
        assert_eq!(
            lines[0],
            "command - high 21 ms, low 10 ms (all time high 30 ms)"
        );
        assert_eq!(
            lines[2..],
            ["  #", "  |", " #|", "_||", "", "231", "hm2", "  s"]
        );
    }
}
