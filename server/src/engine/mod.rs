//! What commands run on: the [`Server`] that all clients share, each [`Client`], and the
//! [`Context`] of one command. No sockets and no particular command.

pub mod blocking;
mod client;
mod command;
mod conditions;
mod connections;
mod context;
pub mod descriptors;
mod durability;
mod effects;
mod error;
mod events;
mod handle;
pub mod journal;
mod monitor;
pub mod pubsub;
pub mod replication;
mod room;
mod scripts;
mod server;
mod slowlog;
mod stats;
pub mod tracking;
mod transaction;

pub use client::{Client, Modes};
pub use command::{Arguments, Flags, Keys, Spec};
pub use conditions::{Condition, PauseScope};
pub use context::Context;
pub use durability::{Durability, Hold, SaveStatus, Task, TaskHistory};
pub use effects::Effects;
pub use error::{CommandError, Outcome};
pub use events::EventClass;
pub use handle::{ClientHandle, Labels, Status};
pub use room::Room;
pub use server::{REDIS_VERSION, Server};
pub use stats::{COMMANDS_MAX, CommandTotals, Counter, Totals};
