//! Sockets: listening, and carrying bytes between clients and commands.

mod accept;
mod connection;
mod limits;
mod listener;
mod metrics;
mod replies;
mod session;

pub use listener::{Listeners, address_of};
pub use replies::note_idle;
