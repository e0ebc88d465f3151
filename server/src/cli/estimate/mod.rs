//! `blitzkv estimate`: the memory that a running Redis's data, or a dump's, would take here.
//!
//! A random sample goes into a store of this process and is trained as a server would train it.

mod disk;
mod projection;
mod sample;
mod url;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fmt::Write as _;
use std::io::{self, Write as _};
use std::path::Path;

use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressFinish, ProgressStyle};

use super::Failure;
use crate::training::Status;
use projection::{Projection, Share};
use url::Url;

const USAGE: &str = "\
Prints the memory that the data of a running Redis or Valkey, or of an RDB file, would take in
BlitzKV. It only reads. A password is taken from the URL or from REDISCLI_AUTH.

Usage: blitzkv estimate [options] <redis://[user:password@]host[:port][/db] | dump.rdb>

  --sample KEYS      how many keys to read and train on (200000), up to 256 MiB of them
  --maxmemory SIZE   also say what that limit would leave to the disk tier";
/// An allowance for what a server that has trained keeps resident besides its data: code that has been
/// paged in, buffers, and heap pages that are only partly in use.
const WORKING_BYTES: f64 = 3.5 * (1 << 20) as f64;
const WORKING_RANGE: &str = "3 to 6 MiB";
const KEYSPACES_SHOWN_MAX: usize = 40;
const PATTERN_BYTES_SHOWN_MAX: usize = 48;

pub(super) fn run(mut arguments: impl Iterator<Item = OsString>) -> Result<(), Failure> {
    let (mut source, mut keys_max) = (None, 200_000);
    let mut limit_bytes = None;
    while let Some(word) = arguments.next() {
        match word.to_str() {
            Some("--help" | "-h") => return Ok(writeln!(io::stdout(), "{USAGE}")?),
            Some("--sample") => {
                let count = arguments
                    .next()
                    .and_then(|text| text.to_str()?.parse().ok());
                keys_max = count
                    .filter(|&count| count > 0)
                    .ok_or("--sample needs a number above 0")?;
            }
            Some("--maxmemory") => limit_bytes = Some(disk::parse_limit(arguments.next())?),
            Some(flag) if flag.starts_with('-') => {
                return Err(format!(
                    "estimate has no option {flag:?}; see blitzkv estimate --help"
                )
                .into());
            }
            _ if source.is_some() => return Err("estimate takes one URL or file".into()),
            _ => source = Some(word),
        }
    }
    let source = source
        .ok_or("estimate needs a redis:// URL or an RDB file; see blitzkv estimate --help")?;
    let mut projection = Projection::default();
    let sample = match source.to_str().filter(|text| text.contains("://")) {
        Some(url) => {
            let sample = sample::from_server(&Url::parse(url)?, keys_max)?;
            projection.add_sample(&sample)?;
            sample
        }
        None => {
            let path = Path::new(&source);
            sample::project_file(path, keys_max, &mut projection)
                .map_err(|cause| format!("{}: {cause}", path.display()))?
        }
    };
    let mut text = report(&sample, &projection);
    if let Some(limit_bytes) = limit_bytes {
        text += &disk::report(projection.keyspaces.values().copied().sum(), limit_bytes);
    }
    Ok(io::stdout().write_all(text.as_bytes())?)
}

/// Drawn only on a terminal.
fn progress(label: &'static str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:9} {wide_bar} {percent:>3}% {elapsed}");
    let bar = ProgressBar::new(length).with_style(style.expect("the template is valid"));
    bar.with_message(label)
        .with_finish(ProgressFinish::AndClear)
}

fn report(sample: &sample::Sample, projection: &Projection) -> String {
    let mut rows: Vec<(String, Share, Option<Status>)> = (projection.keyspaces.iter())
        .map(|(name @ (database, pattern), share)| {
            let shown = pattern[..pattern.len().min(PATTERN_BYTES_SHOWN_MAX)].escape_ascii();
            let reason = projection.reasons.get(name).copied();
            (format!("{database:>2}  {shown}"), *share, reason)
        })
        .collect();
    rows.sort_by(|left, right| right.1.bytes.total_cmp(&left.1.bytes));
    let working_bytes = if rows.iter().any(|row| row.1.compressed_keys > 0.0) {
        WORKING_BYTES
    } else {
        0.0
    };
    let mut total: Share = rows.iter().map(|row| row.1).sum();
    if rows.len() > KEYSPACES_SHOWN_MAX {
        let rest = rows.split_off(KEYSPACES_SHOWN_MAX);
        rows.push((
            format!("    {} more", rest.len()),
            rest.iter().map(|row| row.1).sum(),
            None,
        ));
    }
    rows.push(("    total".into(), total, None));
    total.bytes += working_bytes;

    let width = rows
        .iter()
        .map(|row| row.0.len())
        .max()
        .unwrap_or(0)
        .max(12);
    let size = |bytes: f64| HumanBytes(bytes as u64).to_string();
    let now = |share: &Share| {
        if total.present_bytes > 0.0 {
            size(share.present_bytes)
        } else {
            "-".into()
        }
    };
    let mut text = format!(
        "{:width$} {:>13} {:>11} {:>11} {:>11} {:>11} {:>10}\n",
        "db  keyspace", "keys", "raw", "now", "in BlitzKV", "bytes a key", "compressed"
    );
    for (name, share, reason) in &rows {
        let keys = share.keys.max(1.0);
        let _ = writeln!(
            text,
            "{name:width$} {:>13} {:>11} {:>11} {:>11} {:>11.1} {:>9.0}%{}",
            HumanCount(share.keys.round() as u64).to_string(),
            size(share.raw_bytes),
            now(share),
            size(share.bytes),
            share.bytes / keys,
            100.0 * share.compressed_keys / keys,
            reason.map_or(String::new(), |it| format!("  {}", it.name())),
        );
    }
    let reasons: BTreeSet<Status> = rows.iter().filter_map(|row| row.2).collect();
    for (number, reason) in reasons.into_iter().enumerate() {
        let gap = if number == 0 { "\n" } else { "" };
        let _ = writeln!(text, "{gap}{}: {}", reason.name(), reason.advice());
    }
    let _ = writeln!(
        text,
        "\nEstimate: {} bytes ({}) more than an idle server.",
        total.bytes as u64,
        size(total.bytes),
    );
    if working_bytes > 0.0 {
        let allowance = size(working_bytes);
        let _ = writeln!(
            text,
            "That allows {allowance} for working memory, which is usually {WORKING_RANGE}."
        );
    }
    let _ = writeln!(
        text,
        "The sample was {} of {} keys.",
        HumanCount((sample.keys.len() + sample.large.len()) as u64),
        HumanCount(sample.population),
    );
    if total.present_bytes > 0.0 {
        let _ = writeln!(
            text,
            "The server says that they take {:.1} times as much now.",
            total.present_bytes / total.bytes
        );
    }
    for (what, keys) in &projection.unsupported {
        let _ = writeln!(
            text,
            "Left out, since BlitzKV cannot hold it: {what}, in about {keys:.0} keys."
        );
    }
    text
}
