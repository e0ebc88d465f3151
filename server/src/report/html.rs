//! A report as HTML. The template escapes all that it is given.

use std::collections::HashSet;

use askama::Template;

use super::headlines::Headline;
use super::text::{self, share};
use super::{Estimate, Keyspace, Report, Sizes, Subject};

/// Refreshes the status page.
pub const SCRIPT: &str = include_str!("../../templates/refresh.js");
/// As many as one database can have. The others are summed.
const KEYSPACES_MAX: usize = 256;
/// A reason shows in a closed keyspace if it is new, or the keyspace has this share of the memory.
const NOTABLE_SHARE: f64 = 0.02;

#[derive(Template)]
#[template(path = "report.html", whitespace = "minimize")]
struct Page<'a> {
    report: &'a Report,
    is_live: bool,
    estimate: Option<&'a Estimate>,
    headlines: Vec<Headline>,
    rows: Vec<Row<'a>>,
    rest: Option<(usize, Sizes)>,
    /// What a bar of the full width stands for.
    bytes_max: u64,
    names_databases: bool,
}

struct Row<'a> {
    keyspace: &'a Keyspace,
    leads_with_reason: bool,
}

struct Bar {
    /// Its class in the style sheet.
    kind: &'static str,
    label: &'static str,
    bytes: u64,
}

impl Report {
    /// The status page, on which the keyspaces that come with their fields are open.
    pub fn to_page(&self) -> String {
        self.render(true)
    }

    /// One file, with no script.
    pub fn to_html(&self) -> String {
        self.render(false)
    }

    fn render(&self, is_live: bool) -> String {
        let (shown, rest) = self.largest(KEYSPACES_MAX);
        let mut reasons = HashSet::new();
        let rows = shown.iter().map(|keyspace| {
            let weight = share(keyspace.sizes.held_bytes(), self.total.held_bytes());
            Row {
                keyspace,
                leads_with_reason: reasons.insert(&keyspace.reason) || weight >= NOTABLE_SHARE,
            }
        });
        let mut page = Page {
            report: self,
            is_live,
            estimate: match &self.subject {
                Subject::Server(_) => None,
                Subject::Estimate(it) => Some(it),
            },
            headlines: self.headlines(),
            rows: rows.collect(),
            rest,
            bytes_max: 0,
            names_databases: shown.iter().any(|it| it.db != 0),
        };
        let sizes = shown.iter().map(|it| it.sizes).chain(rest.map(|it| it.1));
        let bars = sizes.flat_map(|it| page.bars(&it));
        page.bytes_max = bars.map(|bar| bar.bytes).max().unwrap_or(0);
        page.to_string()
    }
}

impl Page<'_> {
    fn bars(&self, sizes: &Sizes) -> Vec<Bar> {
        let held = self.estimate.map_or("stored", |_| "BlitzKV");
        let bars = [
            ("raw", "raw", Some(sizes.raw_bytes)),
            ("now", "now", sizes.present_bytes),
            ("held", held, Some(sizes.held_bytes())),
        ];
        let bar = |(kind, label, bytes): (_, _, Option<u64>)| {
            Some(Bar {
                kind,
                label,
                bytes: bytes?,
            })
        };
        bars.into_iter().filter_map(bar).collect()
    }

    /// Against the memory that it takes now, where that is known.
    fn saving(&self, sizes: &Sizes) -> String {
        match sizes.present_bytes.unwrap_or(sizes.raw_bytes) {
            0 => "–".into(),
            bytes => text::factor(share(bytes, sizes.held_bytes())),
        }
    }

    fn width(&self, bar: &Bar) -> String {
        width(share(bar.bytes, self.bytes_max))
    }

    fn details(&self, sizes: &Sizes) -> String {
        let (items, each) = match self.estimate {
            Some(_) => ("keys", "key"),
            None => ("rows and elements", "row or element"),
        };
        let models = match sizes.model_bytes {
            0 => String::new(),
            bytes => format!(" The stored bytes include {} of models.", text::size(bytes)),
        };
        format!(
            "{} of {} {items} are compressed. On average a {each} of {:.1} bytes takes {:.1}.{models}",
            text::count(sizes.compressed_items),
            text::count(sizes.items),
            share(sizes.raw_bytes, sizes.items),
            share(sizes.held_bytes(), sizes.items),
        )
    }
}

/// A share as a length in CSS.
fn width(share: f64) -> String {
    format!("{:.1}%", 100.0 * share.clamp(0.0, 1.0))
}

impl Keyspace {
    /// Its badge's class in the style sheet.
    fn tone(&self) -> &'static str {
        match self.status.as_str() {
            _ if self.reason.is_empty() => "good",
            "failed" => "bad",
            _ if self.remedy.is_empty() => "calm",
            _ => "warn",
        }
    }
}
