//! No snapshot panics a load, or the reads and the save after it, even with the right checksums.
//! Seed it with `server/tests/fixtures/format-*`.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| blitzkv::fuzzing::load_snapshot(data));
