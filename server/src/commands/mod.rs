//! The commands: [`dispatch`] takes a request to its handler, [`types`] has the handlers that work
//! on keys, and [`admin`] those about the server and its connections.
//!
//! A module of handlers declares them in `COMMANDS`, and [`table`] lists the modules.

mod admin;
mod arguments;
mod dispatch;
mod types;

pub use admin::acl::load_users;
pub use admin::blitz::may_see_report;
pub use dispatch::blocked::serve_blocked;
pub use dispatch::gathering::Ticket;
pub use dispatch::monitoring::log_request;
pub use dispatch::permissions::log_in_by_certificate;
pub use dispatch::pipeline::{PIPELINE_REQUESTS_MAX, execute_all};
pub use dispatch::renaming::rename_commands;
pub use dispatch::{begin_turn, end_turn, execute, replay, run, table};
