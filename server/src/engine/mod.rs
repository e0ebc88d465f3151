//! What commands run on: the [`Server`] that all clients share, each [`Client`], and the
//! [`Context`] of one command. No sockets and no particular command.

pub mod blocking;
mod client;
mod command;
mod context;
mod effects;
mod error;
pub mod journal;
mod server;

pub use client::{Client, ClientHandle, Suspension};
pub use command::{Arguments, Flags, Keys, Spec};
pub use context::Context;
pub use effects::{Change, Effects, EventClass};
pub use error::{CommandError, Outcome};
pub use server::Server;
