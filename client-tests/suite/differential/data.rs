//! The data of both servers between rounds.

use blitzkv_client_tests::{Reply, Storage, sample_row};

use crate::compare::sorted;
use crate::form::{Comparison, MILLIS};
use crate::generate::Generator;
use crate::pair::{Outcome, Pair};

const DATABASES: usize = 16;
const ROWS: [&str; 4] = ["user:1", "user:2", "doc:1", "count:1"];

/// Empties both servers, then gives both the samples, on which ours trains.
pub fn start_over(pair: &mut Pair, storage: Storage) {
    for client in &mut pair.0 {
        client.load(["SELECT 0", "FLUSHALL"]);
    }
    storage.prepare(&mut pair.0[0]);
    pair.0[1].load(storage.samples());
}

/// Writes the keys that a round starts with, and asserts how ours holds its rows.
pub fn set_up(pair: &mut Pair, storage: Storage, generator: &mut Generator) -> Outcome {
    for words in generator.setup() {
        pair.same(words)?;
    }
    for key in ROWS {
        pair.same(sample_row(&mut generator.rng, key))?;
        storage.hold(&mut pair.0[0], key);
    }
    storage.check_elements(&mut pair.0[0]);
    Ok(())
}

/// Compares every key but the samples, and deletes it. Returns how many samples are in place.
pub fn compare_and_clear(pair: &mut Pair) -> Outcome<usize> {
    let mut samples = 0;
    for database in (0..DATABASES).rev() {
        pair.same(format!("SELECT {database}"))?;
        let [keys, _] = pair.compare("KEYS *", Comparison::Unordered { group: 1 })?;
        for key in sorted(keys.items(), 1).iter().map(|key| key[0].bytes()) {
            if Storage::is_sample_key(key) {
                samples += usize::from(database == 0);
            } else {
                compare_key(pair, key)?;
                pair.same([b"DEL", key])?;
            }
        }
    }
    Ok(samples)
}

fn compare_key(pair: &mut Pair, key: &[u8]) -> Outcome {
    pair.compare([b"PEXPIRETIME", key], MILLIS)?;
    match pair.same([b"TYPE", key])?.bytes() {
        b"hash" => return compare_hash(pair, key),
        b"set" => drop(pair.compare([b"SMEMBERS", key], Comparison::Unordered { group: 1 })?),
        b"list" => drop(pair.same([b"LRANGE", key, b"0", b"-1"])?),
        b"stream" => drop(pair.compare(
            [b"XINFO", &b"STREAM"[..], key, b"FULL", b"COUNT", b"0"],
            Comparison::Timeless,
        )?),
        b"zset" => drop(pair.compare(
            [b"ZRANGE", key, b"0", b"-1", b"WITHSCORES"],
            Comparison::Scores,
        )?),
        _ => drop(pair.same([b"GET", key])?),
    }
    Ok(())
}

fn compare_hash(pair: &mut Pair, key: &[u8]) -> Outcome {
    // The peer keeps the order of fields only in its packed encoding.
    let encoding = pair.0[1].call([&b"OBJECT"[..], b"ENCODING", key]);
    let comparison = match encoding.bytes() {
        b"listpack" => Comparison::Exact,
        _ => Comparison::Unordered { group: 2 },
    };
    let [fields, _] = pair.compare([b"HGETALL", key], comparison)?;
    let count = (fields.items().len() / 2).to_string();
    let mut words = vec![b"HPEXPIRETIME", key, b"FIELDS", count.as_bytes()];
    words.extend(fields.items().iter().step_by(2).map(Reply::bytes));
    pair.compare(words, MILLIS).map(drop)
}
