//! The commands. Each module declares its own in `COMMANDS`, and [`table`] lists the modules.

mod admission;
mod arguments;
mod blitz;
mod blocked;
mod client;
mod connection;
mod databases;
mod dispatch;
mod expiry;
mod followers;
mod hashes;
mod info;
mod introspection;
mod keys;
mod latency;
mod objects;
mod pubsub;
mod scan;
mod scripting;
mod server;
mod special;
pub mod table;
mod transactions;

pub use blocked::serve_blocked;
pub use dispatch::{begin_turn, end_turn, execute};
