//! `blitzkv estimate`: the memory that a running Redis's data, or a dump's, would take here.
//!
//! A random sample goes into a store of this process and is trained as a server would train it.

mod disk;
mod projection;
mod sample;
mod summary;

use std::ffi::OsString;
use std::io::{self, Write as _};
use std::path::Path;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::Failure;
use super::report::Output;
use crate::remote::{TlsFiles, Url};
use projection::Projection;

const USAGE: &str = "\
Prints the memory that the data of a running Redis or Valkey, or of an RDB file, would take in
BlitzKV. It only reads. A password is taken from the URL or from REDISCLI_AUTH. One node of a
cluster stands for all its primaries.

Usage: blitzkv estimate [options] <redis[s]://[user:password@]host[:port][/db] | dump.rdb>

  --sample KEYS             how many keys to read and train on (200000), up to 256 MiB of them
  --maxmemory SIZE          also say what that limit would leave to the disk tier
  --fields                  also print how each field would be coded
  --json                    print JSON in place of the tables
  --html FILE               also write the report as one HTML file";
/// An allowance for what a server that has trained keeps resident besides its data: code that has been
/// paged in, buffers, and heap pages that are only partly in use.
const WORKING_BYTES: f64 = 3.5 * (1 << 20) as f64;

pub(super) fn run(mut arguments: impl Iterator<Item = OsString>) -> Result<(), Failure> {
    let (mut source, mut keys_max) = (None, 200_000);
    let (mut limit_bytes, mut output) = (None, Output::default());
    let mut tls = TlsFiles::default();
    while let Some(word) = arguments.next() {
        match word.to_str() {
            Some("--help" | "-h") => {
                return Ok(writeln!(io::stdout(), "{USAGE}\n{}", TlsFiles::USAGE)?);
            }
            Some("--sample") => {
                let count = arguments
                    .next()
                    .and_then(|text| text.to_str()?.parse().ok());
                keys_max = count
                    .filter(|&count| count > 0)
                    .ok_or("--sample needs a number above 0")?;
            }
            Some("--maxmemory") => limit_bytes = Some(disk::parse_limit(arguments.next())?),
            Some(flag) if TlsFiles::has_flag(flag) => tls.set(flag, arguments.next())?,
            Some(flag) if output.take(flag, &mut arguments)? => {}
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
            let sample = sample::from_server(&Url::parse(url)?.with_tls(&tls), keys_max)?;
            projection.add_sample(&sample)?;
            sample
        }
        None => {
            let path = Path::new(&source);
            output.check_spares(path)?;
            sample::project_file(path, keys_max, &mut projection)
                .map_err(|cause| format!("{}: {cause}", path.display()))?
        }
    };
    output.write(&summary::report(&sample, &projection, limit_bytes))
}

/// Drawn only on a terminal.
fn progress(label: &'static str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:9} {wide_bar} {percent:>3}% {elapsed}");
    let bar = ProgressBar::new(length).with_style(style.expect("the template is valid"));
    bar.with_message(label)
        .with_finish(ProgressFinish::AndClear)
}
