//! Access control lists: users, their rules, and whether these allow a request. It knows neither
//! the command table nor the connections.

mod accounts;
mod command_rules;
mod definitions;
mod error;
mod log;
mod needs;
mod password;
mod selector;
#[cfg(test)]
mod tests;
mod user;

pub use accounts::{Account, Accounts, DEFAULT_USER};
pub use command_rules::KnownCommand;
pub use definitions::{Users, is_user_name, read_directives, read_file};
pub use log::{Log, LogEntry, Origin};
pub use needs::{Categories, Denial, KeyUse, Reason, Request};
pub use password::generate_password;
pub use selector::{Selector, Vocabulary};
pub use user::User;
