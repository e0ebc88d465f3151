//! Redis's append-only file gives the same commands however it is read, and a cut only loses the
//! last ones. Seed it with `server/tests/fixtures/redis-aof`.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| blitzkv::fuzzing::read_redis_log(data));
