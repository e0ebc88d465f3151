//! What commands run on: the [`Server`] that all clients share, each [`Client`], and the
//! [`Context`] of one command. No sockets and no particular command.

mod access;
pub mod clients;
pub mod cluster;
mod command;
mod conditions;
mod context;
mod error;
pub mod journal;
mod key_search;
pub mod maxmemory;
pub mod notifications;
mod persistence;
pub mod replication;
pub mod scripts;
mod server;
mod shutdown;
mod stats;

pub use crate::acl::{Categories, KeyUse};
pub use clients::client::{Client, Modes};
pub use clients::handle::{ClientHandle, Labels, Status};
pub use clients::pause::PauseScope;
pub use command::{Arguments, Channels, Databases, Flags, Keys, Spec};
pub use conditions::Condition;
pub use context::Context;
pub use error::{CommandError, Outcome};
pub use journal::effects::Effects;
pub use key_search::KeySearch;
pub use maxmemory::MemoryState;
pub use notifications::events::EventClass;
pub use persistence::{Claim, Hold, SaveStatus, Task, TaskHistory};
pub use server::{REDIS_VERSION, Server};
pub use stats::{COMMANDS_MAX, CommandCounts, CommandLog, Counter, Counts, Spike, Spikes};
