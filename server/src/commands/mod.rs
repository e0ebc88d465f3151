//! The commands. Each module declares its own in `COMMANDS`, and [`table`] lists the modules.

mod admission;
mod arguments;
mod bitmaps;
mod blitz;
mod blocked;
mod client;
mod config;
mod connection;
mod databases;
mod dispatch;
mod dump;
mod expiry;
mod field_expiry;
mod followers;
mod gathering;
mod hashes;
mod info;
mod introspection;
mod keys;
mod latency;
mod lists;
mod objects;
mod pipeline;
mod pubsub;
mod recovery;
mod replication;
mod saving;
mod scan;
mod scripting;
mod server;
mod sets;
mod shared;
mod sorted_sets;
mod special;
mod strings;
pub mod table;
mod transactions;
#[cfg(test)]
mod type_tests;

pub use blocked::serve_blocked;
pub(crate) use dispatch::run;
pub use dispatch::{begin_turn, end_turn, execute, replay};
pub use gathering::Ticket;
pub use pipeline::{PIPELINE_REQUESTS_MAX, execute_all};
