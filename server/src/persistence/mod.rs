//! When data is saved and loaded: snapshots, the append-only file, and RDB in both directions.
//! Functions here wait for the disk, so request threads call only those that say they may.

mod append_only;
mod export;
mod import;
mod metadata;
mod paths;
mod report;
mod schedule;
mod startup;
mod tasks;

pub use export::write_rdb;
pub use import::load_rdb;
pub use report::figures;
pub use schedule::shut_down;
pub use startup::begin;
pub use tasks::{Start, save_next, start};

pub use crate::formats::Error;
