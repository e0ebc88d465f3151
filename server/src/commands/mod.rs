//! The commands. Each module declares its own in `COMMANDS`, and [`table`] lists the modules.

mod arguments;
mod blitz;
mod blocked;
mod connection;
mod databases;
mod dispatch;
mod expiry;
mod hashes;
mod keys;
mod objects;
mod scan;
pub mod table;

pub use blocked::serve_blocked;
pub use dispatch::execute;
