//! When data is saved and loaded: snapshots, the append-only file, and RDB in both directions.
//! Functions here wait for the disk, so request threads call only those that say they may.

mod append_only;
mod evictions;
mod export;
mod import;
mod load;
mod metadata;
mod ownership;
mod paths;
mod position;
mod record;
mod report;
mod schedule;
mod shutdown;
mod source;
mod startup;
mod tasks;

pub use export::{Stored, convert, write_rdb};
pub use import::{check_rdb, is_empty, load_rdb};
pub use ownership::check_may_write;
pub use position::{forget_mended_fault, record_fault, restore_fault, save_mended_data};
pub use report::figures;
pub use shutdown::shut_down;
pub use startup::{begin, end_loading};
pub use tasks::{Start, save_flush, save_next, start};

pub use crate::formats::Error;
