//! Commands about the server and its connections.

pub mod acl;
pub mod blitz;
pub mod client;
pub mod cluster;
pub mod config;
pub mod connection;
pub mod databases;
pub mod info;
pub mod introspection;
pub mod latency;
pub mod memory;
pub mod pubsub;
pub mod replication;
pub mod saving;
pub mod server;
