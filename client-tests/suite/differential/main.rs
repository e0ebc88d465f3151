//! Sends the same seeded random commands, valid and invalid, to BlitzKV and to Valkey, and compares
//! their replies, keyspace events, invalidations and data.
//!
//! Each seed is run in both protocols with rows plain, compressed and cached, and with every element
//! coded. A run is a series of rounds: both servers get the same few keys, then random steps drawn from `commands.txt`, and
//! then all their keys are compared.

mod compare;
mod coverage;
mod data;
mod form;
mod generate;
mod grammar;
mod listener;
mod pair;
mod report;
mod run;
mod unordered;

use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;

use blitzkv_client_tests::{Protocol, Storage};

use coverage::Catalog;
use report::Report;
use run::Variant;

const USAGE: &str = "\
usage: differential VALKEY_SERVER [--seeds FIRST..END] [--rounds N] [--storage plain|compressed|cached|elements|cold]
The server under test is the program in BLITZKV_SERVER, or else this crate's server-under-test.";

struct Options {
    peer: PathBuf,
    seeds: Range<u64>,
    rounds: usize,
    storages: Vec<Storage>,
}

fn read_options(mut arguments: impl Iterator<Item = String>) -> Option<Options> {
    let mut options = Options {
        peer: arguments
            .next()
            .filter(|path| !path.starts_with('-'))?
            .into(),
        seeds: 0..2,
        rounds: 100,
        storages: Storage::ALL.into(),
    };
    while let Some(flag) = arguments.next() {
        let value = arguments.next()?;
        match flag.as_str() {
            "--seeds" => {
                let (first, end) = value.split_once("..")?;
                options.seeds = first.parse().ok()?..end.parse().ok()?;
            }
            "--rounds" => options.rounds = value.parse().ok()?,
            "--storage" => {
                let is_named =
                    |storage: &Storage| format!("{storage:?}").eq_ignore_ascii_case(&value);
                options.storages = vec![Storage::ALL.into_iter().find(is_named)?];
            }
            _ => return None,
        }
    }
    Some(options)
}

fn main() -> ExitCode {
    let Some(options) = read_options(std::env::args().skip(1)) else {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    };
    let servers = run::start_servers(&options.peer, Storage::Plain);
    let catalog = Catalog::of(&servers);
    let mut faults = catalog.misdescribed(&servers[0]);
    drop(servers);

    let mut report = Report::default();
    for seed in options.seeds {
        for &storage in &options.storages {
            for protocol in Protocol::BOTH {
                let variant = Variant {
                    seed,
                    storage,
                    protocol,
                };
                run::run(
                    &options.peer,
                    variant,
                    options.rounds,
                    &catalog,
                    &mut report,
                );
            }
        }
    }
    let uncovered = catalog.uncovered(&report).into_iter();
    faults.extend(uncovered.map(|name| format!("{name} was never compared without an error")));
    faults.iter().for_each(|fault| println!("{fault}"));
    println!(
        "{} commands compared ({} of them invalid), of {} names: {} differences",
        report.commands,
        report.refused,
        catalog.covered_count(&report),
        report.differences(),
    );
    ExitCode::from(u8::from(report.differences() > 0 || !faults.is_empty()))
}
