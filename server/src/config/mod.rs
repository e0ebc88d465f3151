//! Settings, spelled as redis-server spells them.
//!
//! `settings.rs` declares each one once. The fields of [`Config`], its defaults, the file parser,
//! the flags, `--help`, `CONFIG GET`, `SET` and `REWRITE` and the manual's table derive from that.

mod access;
mod command_line;
mod container;
mod events;
mod file;
mod foreign;
mod help;
mod inert;
mod limits;
mod loader;
mod preference;
mod process;
mod replication;
mod rewrite;
mod runtime;
mod settings;
mod shutdown;
mod sockets;
mod syntax;
mod table;
#[cfg(test)]
mod tests;
mod tls;
mod values;

pub use access::ChannelsDefault;
pub use command_line::{Invocation, parse_command_line};
pub use events::KeyspaceEvents;
pub use help::help_text;
pub use limits::ClientClass;
pub use loader::{ConfigError, Origin};
pub use process::{LogFormat, Supervisor, TimestampFormat};
pub use replication::{Address, parse_host};

pub use runtime::SetError;
pub use settings::Config;
pub use shutdown::ShutdownOptions;
pub use tls::{Tls, explain_tls_failure};
pub use values::*;
