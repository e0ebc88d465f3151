//! The measuring half of the benchmarks; `client-tests/bench/run` starts servers and calls this.
//! Each subcommand prints `name value` lines. Servers are always on loopback.

mod coders;
mod data;
mod flood;
mod link;
mod load;
mod raman;
mod row_codecs;
mod timing;
mod tpcc;
mod work;

use pico_args::Arguments;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn main() -> Outcome {
    let mut flags = Arguments::from_env();
    match flags.subcommand()?.as_deref() {
        Some("load") => load::load(&mut flags),
        Some("verify") => load::verify(&mut flags),
        Some("verify-by-scan") => load::verify_by_scan(&mut flags),
        Some("delete") => load::delete(&mut flags),
        Some("work") => work::run(&mut flags),
        Some("flood") => flood::run(&mut flags),
        Some("tpcc-load") => tpcc::load(&mut flags),
        Some("tpcc-run") => tpcc::run(&mut flags),
        Some("tpcc-check") => tpcc::check(&mut flags),
        Some("row-codecs") => row_codecs::run(&mut flags),
        Some("coders") => coders::run(&mut flags),
        _ => Err("use client-tests/bench/run".into()),
    }?;
    match flags.finish().first() {
        Some(unknown) => Err(format!("unknown argument {unknown:?}").into()),
        None => Ok(()),
    }
}
