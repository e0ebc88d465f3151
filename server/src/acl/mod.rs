//! Access control lists: users, their rules, and whether these allow a request. It knows neither
//! the command table nor the connections.

mod needs;

pub use needs::{Categories, KeyUse};
