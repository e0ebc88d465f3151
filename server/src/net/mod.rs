//! Sockets: listening, and carrying bytes between clients and commands.

mod connection;
mod listener;
mod session;

pub use listener::Listeners;
