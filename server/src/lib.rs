//! A Redis-compatible server that compresses each row with learned models.
//!
//! The product is the `blitzkv` program, and [`cli::main`] is all that this library offers. The
//! modules are listed from the lowest layer up, and none imports a later one.

mod text;
mod varint;

mod memory;

mod config;

mod acl;

mod remote;

mod collections;

mod value;

mod store;

mod training;

mod formats;
mod lua;

mod engine;

mod persistence;

mod report;

mod commands;

mod background;
mod replication;

mod net;

pub mod cli;

#[doc(hidden)]
pub mod fuzzing;
