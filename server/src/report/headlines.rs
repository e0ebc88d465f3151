//! The few figures at the top of a report, and the sentences around its table.

use super::text::{count, counted, duration, factor, percent, share, size};
use super::{Disk, Estimate, FACTOR_MIN, Report, Running, Sizes, Subject, UnderLimit};

const WORKING_RANGE: &str = "3 to 6 MiB";

pub(super) struct Headline {
    pub label: &'static str,
    pub value: String,
    pub details: Vec<String>,
    /// The share of a limit that is in use.
    pub fill: Option<f64>,
    pub is_gain: bool,
}

impl Headline {
    fn new(label: &'static str, value: String, details: impl Into<Vec<String>>) -> Self {
        Self {
            label,
            value,
            details: details.into(),
            fill: None,
            is_gain: false,
        }
    }

    fn saving(times: f64, details: impl Into<Vec<String>>) -> Self {
        let label = if times < 1.0 { "No saving" } else { "Saving" };
        Self {
            is_gain: times >= FACTOR_MIN,
            ..Self::new(label, factor(times), details)
        }
    }
}

impl Report {
    pub(super) fn subtitle(&self) -> String {
        match &self.subject {
            Subject::Server(it) => {
                let (role, uptime) = (&it.role, duration(it.uptime_seconds));
                match it.port {
                    0 => format!("A {role}, up for {uptime}"),
                    port => format!("The {role} on port {port}, up for {uptime}"),
                }
            }
            Subject::Estimate(_) => "An estimate from a sample of the keys".into(),
        }
    }

    /// The saving comes first.
    pub(super) fn headlines(&self) -> Vec<Headline> {
        match &self.subject {
            Subject::Server(it) => {
                let always = [saving(&self.total), memory(it), hits(it), evictions(it)];
                always
                    .into_iter()
                    .chain(it.disk.as_ref().map(disk))
                    .collect()
            }
            Subject::Estimate(it) => estimated(it, &self.total),
        }
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        match &self.subject {
            Subject::Server(it) => it.warnings.clone(),
            Subject::Estimate(it) => (it.left_out.iter())
                .map(|it| {
                    let (what, keys) = (&it.what, it.keys);
                    format!("Left out, since BlitzKV cannot hold it: {what}, in about {keys} keys.")
                })
                .collect(),
        }
    }
}

fn saving(total: &Sizes) -> Headline {
    if total.raw_bytes == 0 {
        return Headline::new("Saving", "–".into(), ["No values in memory".into()]);
    }
    let details = [
        format!("{} of raw values", size(total.raw_bytes)),
        format!("{} as stored, with models", size(total.held_bytes())),
    ];
    Headline::saving(total.compression_factor(), details)
}

fn memory(it: &Running) -> Headline {
    let limit = match it.maxmemory {
        0 => "No limit".into(),
        limit => format!("{} of {}", percent(it.used_bytes, limit), size(limit)),
    };
    let details = [limit, format!("{} resident", size(it.resident_bytes))];
    Headline {
        fill: (it.maxmemory > 0).then(|| share(it.used_bytes, it.maxmemory)),
        ..Headline::new("Memory", size(it.used_bytes), details)
    }
}

fn hits(it: &Running) -> Headline {
    match it.hits.saturating_add(it.misses) {
        0 => Headline::new("Hits", "–".into(), ["No reads yet".into()]),
        reads => {
            let details = [
                counted(reads, "read"),
                format!("{} missed", count(it.misses)),
            ];
            Headline::new("Hits", percent(it.hits, reads), details)
        }
    }
}

fn evictions(it: &Running) -> Headline {
    let details = [
        format!("Policy {}", it.maxmemory_policy),
        format!("{} expired", counted(it.expired_keys, "key")),
    ];
    Headline::new("Evictions", count(it.evicted_keys), details)
}

fn disk(it: &Disk) -> Headline {
    let details = [
        format!("{} of {}", size(it.bytes), size(it.bytes_max)),
        format!("{} spilled", count(it.spills)),
        format!("{} fetched", count(it.fetches)),
    ];
    Headline {
        fill: Some(share(it.bytes, it.bytes_max)),
        ..Headline::new("Keys on disk", count(it.cold_keys), details)
    }
}

fn estimated(it: &Estimate, total: &Sizes) -> Vec<Headline> {
    let (label, bytes, source, basis) = match total.present_bytes {
        Some(bytes) => (
            "Now",
            bytes,
            "By the server's MEMORY USAGE",
            "what the keys take now",
        ),
        None => (
            "Raw",
            total.raw_bytes,
            "Keys and values as sent",
            "the raw bytes",
        ),
    };
    let saving = match bytes {
        0 => Headline::new("Saving", "–".into(), ["No keys".into()]),
        _ => Headline::saving(share(bytes, it.bytes), [format!("Against {basis}")]),
    };
    let mut scope = vec!["Beyond an idle server".into()];
    if it.working_bytes > 0 {
        scope.push(format!("With {} of working memory", size(it.working_bytes)));
    }
    let sampled = format!("{} sampled", count(it.sampled_keys));
    vec![
        saving,
        Headline::new(label, size(bytes), [source.into()]),
        Headline::new("In BlitzKV", size(it.bytes), scope),
        Headline::new("Keys", count(it.source_keys), [sampled]),
    ]
}

impl Estimate {
    pub(super) fn allowance(&self) -> Option<String> {
        let bytes = size(self.working_bytes);
        (self.working_bytes > 0)
            .then(|| format!("allows {bytes} for working memory, which is usually {WORKING_RANGE}"))
    }
}

impl UnderLimit {
    pub fn sentence(&self) -> String {
        let outcome = match self.cold_keys {
            _ if !self.fits => "even a disk tier leaves too little memory".into(),
            0 => "every key stays in memory".into(),
            keys => format!(
                "a disk tier would hold about {} keys in {}",
                count(keys),
                size(self.disk_bytes)
            ),
        };
        format!("With maxmemory {}, {outcome}.", size(self.maxmemory))
    }
}
