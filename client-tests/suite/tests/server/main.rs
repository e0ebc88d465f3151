//! Tests of a running server, through its sockets, files and signals. A module has one subject.

mod atomicity;
mod bad_requests;
mod batches;
mod collections;
mod command_line;
mod connections;
mod demo;
mod differences;
mod disk;
mod drift;
mod functions;
mod limits;
mod messages;
mod migrate;
mod notation;
mod persistence;
mod pipelines;
mod replication;
mod round_trip;
mod scripts;
mod settings;
mod sort;
mod training;
mod transactions;
mod transcripts;
mod users;
