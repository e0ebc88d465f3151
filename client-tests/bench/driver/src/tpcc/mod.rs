//! A load in the shape of TPC-C: its nine tables as hashes, and New-Order and Payment as
//! transactions. Money is in cents. It is not an audited TPC-C.

mod consistency;
mod population;
mod text;
mod transactions;

use fastrand::Rng;

pub use consistency::check;
pub use population::load;
pub use transactions::run;

use crate::Outcome;
use crate::link::Link;

const ITEMS: u32 = 100_000;
const DISTRICTS: u32 = 10;
const CUSTOMERS: u32 = 3000;
/// Orders up to this one have been delivered at the start.
const DELIVERED_ORDERS: u32 = 2100;

macro_rules! row {
    ($($name:literal => $value:expr),* $(,)?) => { Vec::from([$(($name, $value.to_string())),*]) };
}
use row;

fn put(link: &mut Link, key: &str, row: &[(&str, String)]) {
    link.send(
        &["HSET", key]
            .into_iter()
            .chain(row.iter().flat_map(|(name, value)| [*name, value]))
            .collect::<Vec<_>>(),
    );
}

fn number(bytes: &[u8]) -> Outcome<i64> {
    Ok(str::from_utf8(bytes)?.parse()?)
}

/// TPC-C's non-uniform choice of a number from 1 to `count`.
fn skewed(random: &mut Rng, mask: u32, count: u32) -> u32 {
    (random.u32(..=mask) | random.u32(1..=count)) % count + 1
}
