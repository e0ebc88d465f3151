//! What compression saves, keyspace by keyspace, in a running server or in an estimate.
//!
//! A [`Report`] is the one source of the status page, the HTML file, the JSON and the terminal's
//! tables. It holds key patterns and field names, as printable text, and never a value.

mod headlines;
mod html;
mod live;
mod terminal;
#[cfg(test)]
mod tests;
mod text;

use std::cmp::Reverse;
use std::hash::BuildHasher;
use std::iter::Sum;

use blitzkv_codec::Model;
use serde::{Deserialize, Serialize};

pub use html::SCRIPT;
pub use live::Health;

use crate::training::Status;

/// Data with a lower compression factor does not count as shrinking.
const FACTOR_MIN: f64 = 1.05;

/// Its fields and those of its parts are the names in the JSON, which scripts rely on.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub version: String,
    /// In UTC, as RFC 3339 writes it.
    pub time: String,
    #[serde(flatten)]
    pub subject: Subject,
    pub total: Sizes,
    /// The one that takes the most memory first.
    pub keyspaces: Vec<Keyspace>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Subject {
    Server(Running),
    Estimate(Estimate),
}

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Running {
    pub port: u16,
    pub role: String,
    pub uptime_seconds: u64,
    pub used_bytes: u64,
    pub resident_bytes: u64,
    /// 0 for no limit.
    pub maxmemory: u64,
    pub maxmemory_policy: String,
    pub hits: u64,
    pub misses: u64,
    pub evicted_keys: u64,
    pub expired_keys: u64,
    pub disk: Option<Disk>,
    /// Sentences about what needs attention.
    pub warnings: Vec<String>,
}

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Disk {
    pub cold_keys: u64,
    pub bytes: u64,
    pub bytes_max: u64,
    pub fetches: u64,
    pub spills: u64,
    pub errors: u64,
}

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// Resident memory beyond an idle server's.
    pub bytes: u64,
    /// The part of that which is a fixed allowance.
    pub working_bytes: u64,
    pub sampled_keys: u64,
    pub source_keys: u64,
    pub left_out: Vec<LeftOut>,
    pub limit: Option<UnderLimit>,
}

/// Something that BlitzKV cannot hold.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct LeftOut {
    pub what: String,
    pub keys: u64,
}

/// What a memory limit would leave to the disk tier.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct UnderLimit {
    pub maxmemory: u64,
    /// Whether the data fits at all, with the tier's help.
    pub fits: bool,
    pub cold_keys: u64,
    pub disk_bytes: u64,
}

/// A server's are those of `BLITZ.STATS`. An estimate's bytes include the keys and their index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sizes {
    pub keys: u64,
    /// Rows and elements; in an estimate, keys.
    pub items: u64,
    pub compressed_items: u64,
    pub raw_bytes: u64,
    pub stored_bytes: u64,
    pub model_bytes: u64,
    /// In the server that an estimate sampled, if it said.
    pub present_bytes: Option<u64>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Keyspace {
    pub db: usize,
    pub pattern: String,
    pub status: String,
    /// Why it does not shrink; empty if it does.
    pub reason: String,
    /// Empty if nothing is needed, or nothing would help.
    pub remedy: String,
    pub sizes: Sizes,
    /// `None` unless they were asked for, and empty without a model.
    pub fields: Option<Vec<Field>>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Field {
    /// Empty for a string or an element as a whole.
    pub name: String,
    pub model: String,
    pub parents: Vec<String>,
    pub bits_per_row: f64,
    pub escape_rate: f64,
}

impl Report {
    pub fn new(subject: Subject, mut keyspaces: Vec<Keyspace>) -> Self {
        keyspaces.sort_by_key(|it| Reverse(it.sizes.held_bytes()));
        Self {
            version: env!("CARGO_PKG_VERSION").into(),
            time: text::now(),
            subject,
            total: keyspaces.iter().map(|it| it.sizes).sum(),
            keyspaces,
        }
    }

    /// The server's own figures stay those of all databases.
    pub fn keep_database(&mut self, database: u64) {
        self.keyspaces.retain(|it| it.db as u64 == database);
        self.total = self.keyspaces.iter().map(|it| it.sizes).sum();
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a report has no map, so no key can be refused")
    }

    pub fn from_json(json: &[u8]) -> serde_json::Result<Self> {
        serde_json::from_slice(json)
    }

    /// The largest keyspaces, and how many the others are with their sum.
    fn largest(&self, count: usize) -> (&[Keyspace], Option<(usize, Sizes)>) {
        let (shown, rest) = self.keyspaces.split_at(count.min(self.keyspaces.len()));
        let sum = rest.iter().map(|it| it.sizes).sum();
        (shown, (!rest.is_empty()).then_some((rest.len(), sum)))
    }
}

impl Keyspace {
    pub fn new(db: usize, pattern: &[u8], status: Status, sizes: Sizes) -> Self {
        Self {
            db,
            pattern: text::spelled(pattern),
            status: status.name().into(),
            reason: status.reason().into(),
            remedy: status.remedy().into(),
            sizes,
            fields: None,
        }
    }

    pub fn describe(&mut self, model: Option<&Model>) {
        let fields = model.map_or(Vec::new(), Model::describe_without_values);
        let fields = fields.into_iter().map(|field| Field {
            name: text::spelled(&field.name),
            model: field.model,
            parents: field.parents.iter().map(|it| text::spelled(it)).collect(),
            bits_per_row: rounded(field.bits_per_row, 100.0),
            escape_rate: rounded(field.escape_rate, 10_000.0),
        });
        self.fields = Some(fields.collect());
    }

    /// What a field's bar of the full width stands for.
    fn bits_max(&self) -> f64 {
        let fields = self.fields.iter().flatten();
        fields.map(|it| it.bits_per_row).fold(1.0, f64::max)
    }

    /// Names it in a link. It is short, and the same from one refresh to the next.
    pub fn id(&self) -> String {
        let hash = foldhash::quality::FixedState::default().hash_one((self.db, &self.pattern));
        format!("k{:010x}", hash >> 24)
    }
}

impl Sizes {
    pub fn held_bytes(&self) -> u64 {
        self.stored_bytes.saturating_add(self.model_bytes)
    }

    /// Raw bytes for each stored or model byte.
    pub fn compression_factor(&self) -> f64 {
        match self.raw_bytes {
            0 => 1.0,
            raw_bytes => raw_bytes as f64 / self.held_bytes().max(1) as f64,
        }
    }
}

/// Saturates, since a report may come from another process.
impl Sum for Sizes {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        let add = u64::saturating_add;
        sizes.fold(Self::default(), |sum, it| Self {
            keys: add(sum.keys, it.keys),
            items: add(sum.items, it.items),
            compressed_items: add(sum.compressed_items, it.compressed_items),
            raw_bytes: add(sum.raw_bytes, it.raw_bytes),
            stored_bytes: add(sum.stored_bytes, it.stored_bytes),
            model_bytes: add(sum.model_bytes, it.model_bytes),
            present_bytes: [sum, it]
                .iter()
                .filter_map(|it| it.present_bytes)
                .reduce(add),
        })
    }
}

/// To the nearest multiple of `1 / scale`.
pub fn rounded(value: f64, scale: f64) -> f64 {
    (value * scale).round() / scale
}
