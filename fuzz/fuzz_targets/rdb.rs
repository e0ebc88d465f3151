//! No RDB file or `DUMP` payload panics a load. Seed it with `server/tests/fixtures/rdb`.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| blitzkv::fuzzing::load_rdb(data));
