//! Tests of a running server, through its sockets, files and signals. A module has one subject.

mod notation;
