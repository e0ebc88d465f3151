//! A Redis-compatible server that compresses each row with learned models.
//!
//! The product is the `blitzkv` program, and [`cli::main`] is all that this library offers. The
//! modules are listed from the lowest layer up, and none imports a later one.

pub mod text;

pub mod memory;

pub mod config;

pub mod collections;

pub mod store;

pub mod training;

pub mod lua;
pub mod rdb;

pub mod disk;

pub mod engine;

pub mod persistence;

pub mod commands;

mod background;
mod replication;

mod net;

pub mod cli;

#[doc(hidden)]
pub mod fuzzing;
