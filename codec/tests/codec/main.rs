//! The codec through its public interface, on generated rows.

mod blocks;
mod coder;
mod compression;
mod damage;
mod format;
mod harness;
mod lanes;
mod round_trip;
mod serialized;
mod short_cuts;
mod structure;
mod tables;
