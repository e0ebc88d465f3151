//! Tests of a running server, through its sockets, files and signals. A module has one subject.

mod atomicity;
mod bad_requests;
mod demo;
mod differences;
mod drift;
mod limits;
mod notation;
mod persistence;
mod pipelines;
mod replication;
mod round_trip;
mod training;
mod transcripts;
