//! Sockets: listening, and carrying bytes between clients and commands.

mod accept;
mod batching;
mod connection;
mod limits;
mod listener;
mod metrics;
mod ports;
mod session;
mod tls;

pub use batching::note_idle;
pub use listener::{Listeners, address_of};
