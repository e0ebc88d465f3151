//! A harness for black-box tests: a [`Server`] process in a folder of its own and a blocking
//! [`Client`]. Everything panics on failure, with a message that says what was sent and received.
//!
//! ```no_run
//! use blitzkv_client_tests::Server;
//!
//! let server = Server::start(&["--maxclients", "100"]);
//! let mut client = server.client();
//! client.ok("SET greeting 'hello there'");
//! client.check("MGET greeting other", r#"["hello there", nil]"#);
//! assert_eq!(client.call(["STRLEN", "greeting"]).integer(), 11);
//! ```
//!
//! [`Pattern`] describes the notation for expected replies. The server is this workspace's own,
//! unless the environment variable `BLITZKV_SERVER` names another program, such as Valkey.

mod client;
mod command;
mod inspect;
mod pattern;
mod port;
mod server;
mod storage;
mod wait;

pub use blitzkv_test_replies::Reply;
pub use client::{Client, Protocol};
pub use command::Command;
pub use pattern::Pattern;
pub use port::Port;
pub use server::{Exit, Launch, Server, Signal, server_program};
pub use storage::{Storage, sample_row};
pub use wait::{PATIENCE, wait_until};
