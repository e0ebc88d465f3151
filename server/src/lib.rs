//! A Redis-compatible server that compresses each row with learned models.

pub mod collections;
pub mod rdb;
pub mod text;

pub mod config;
pub mod lua;
pub mod memory;
