//! Draws a random sample of keys from a server or a file.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use super::projection::Projection;
use super::{Failure, Url, progress};
use crate::formats::rdb::{self, Dialect};
use crate::remote::{Remote, Reply};
use crate::store::unix_time_ms;

const SAMPLE_BYTES_MAX: usize = 256 << 20;
/// A value this large is never compressed, and a few of them can outweigh all other keys.
const LARGE_BYTES: usize = 256 << 10;
/// Keys asked for at once; few, so that the server's own clients hardly wait.
const BATCH_KEYS: &str = "200";

pub(super) struct SampledKey {
    pub database: u64,
    pub key: Vec<u8>,
    pub expiry_ms: Option<u64>,
    /// As `DUMP` gives it.
    pub payload: Vec<u8>,
    /// What it takes in the server that it came from, or 0.
    pub present_bytes: u64,
    /// How many keys it stands for.
    pub weight: f64,
}

#[derive(Default)]
pub(super) struct Sample {
    /// In random order.
    pub keys: Vec<SampledKey>,
    pub population: u64,
}

/// Reads the whole file, and gives every large value straight to `projection`.
pub(super) fn from_file(
    path: &Path,
    keys_max: usize,
    projection: &mut Projection,
) -> Result<Sample, Failure> {
    let file = File::open(path)?;
    let bar = progress("Reading", file.metadata()?.len());
    let mut reader = rdb::Reader::new(BufReader::with_capacity(256 << 10, bar.wrap_read(file)))?;
    let (mut random, now_ms) = (fastrand::Rng::with_seed(1), unix_time_ms());
    // Reservoir sampling: each key gets a random number, and those with the lowest are kept.
    let (mut drawn, mut lot_max) = (Vec::<(f64, SampledKey)>::new(), 1.0);
    let (mut bytes, mut small_keys, mut population) = (0, 0u64, 0);
    while let Some(entry) = reader.next_entry()? {
        if entry.expiry_ms.is_some_and(|expiry_ms| expiry_ms < now_ms) {
            continue;
        }
        population += 1;
        if entry.value.items.total_bytes() > LARGE_BYTES {
            projection.add_exactly(entry)?;
            continue;
        }
        small_keys += 1;
        let lot = random.f64();
        if lot < lot_max {
            let key = SampledKey {
                database: entry.database,
                key: entry.key.clone(),
                expiry_ms: entry.expiry_ms,
                payload: rdb::write_dump(&entry.value, Dialect::Valkey),
                present_bytes: 0,
                weight: 1.0,
            };
            bytes += key.bytes();
            drawn.push((lot, key));
        }
        while drawn.len() > keys_max.saturating_add(keys_max / 8) || bytes > SAMPLE_BYTES_MAX {
            drawn.sort_unstable_by(|left, right| left.0.total_cmp(&right.0));
            let kept = keys_max.min(drawn.len() * 8 / 9);
            lot_max = drawn[kept].0;
            bytes -= drawn
                .drain(kept..)
                .map(|(_, key)| key.bytes())
                .sum::<usize>();
        }
    }
    drawn.sort_unstable_by(|left, right| left.0.total_cmp(&right.0));
    drawn.truncate(keys_max);
    let weight = small_keys as f64 / drawn.len() as f64;
    let keys = drawn
        .into_iter()
        .map(|(_, key)| SampledKey { weight, ..key })
        .collect();
    Ok(Sample { keys, population })
}

impl SampledKey {
    fn bytes(&self) -> usize {
        self.key.len() + self.payload.len()
    }
}

/// `SCAN` goes in the order of the keys' hashes, so its first keys are a random sample.
pub(super) fn from_server(url: &Url, keys_max: usize) -> Result<Sample, Failure> {
    let mut server = connect(url)?;
    let mut databases = key_counts(&server.call(&["INFO", "keyspace"])?);
    databases.retain(|&(database, _)| url.database.is_none_or(|wanted| wanted == database));
    let population = databases
        .iter()
        .fold(0u64, |sum, &(_, count)| sum.saturating_add(count));
    let bar = progress("Reading", population.min(keys_max as u64));
    let mut sample = Sample {
        population,
        ..Sample::default()
    };
    for (database, count) in databases {
        if database != 0 || sample.population != count {
            server.call(&["SELECT", &database.to_string()])?;
        }
        let share = count as f64 / population as f64;
        let (keys_max, bytes_max) = (share * keys_max as f64, share * SAMPLE_BYTES_MAX as f64);
        let (first, mut seen, mut bytes) = (sample.keys.len(), HashSet::new(), 0);
        let mut cursor = b"0".to_vec();
        let is_whole = loop {
            let page = server.call(&[b"SCAN", &cursor[..], b"COUNT", BATCH_KEYS.as_bytes()])?;
            let [next, keys] = page.items() else {
                return Err("the server's reply to SCAN is not a cursor and keys".into());
            };
            let keys = keys.items().iter().map(Reply::bytes);
            let fresh: Vec<&[u8]> = keys.filter(|key| seen.insert(key.to_vec())).collect();
            for key in fetch(&mut server, database, &fresh)? {
                bytes += key.bytes();
                sample.keys.push(key);
            }
            bar.inc(fresh.len() as u64);
            cursor = next.bytes().to_vec();
            if cursor == b"0" || seen.len() as f64 >= keys_max || bytes as f64 >= bytes_max {
                break cursor == b"0";
            }
        };
        let weight = if is_whole {
            1.0
        } else {
            count as f64 / seen.len() as f64
        };
        sample.keys[first..]
            .iter_mut()
            .for_each(|key| key.weight = weight.max(1.0));
    }
    fastrand::Rng::with_seed(1).shuffle(&mut sample.keys);
    Ok(sample)
}

fn connect(url: &Url) -> Result<Remote, Failure> {
    let Url { host, port, .. } = url;
    let mut server = Remote::connect(host, *port)
        .map_err(|cause| format!("no server answers on {host} port {port}: {cause}"))?;
    let mut words = vec![b"AUTH".to_vec()];
    words.extend_from_slice(&url.credentials);
    if url.credentials.is_empty() {
        words.extend(
            std::env::var_os("REDISCLI_AUTH").map(|password| password.into_encoded_bytes()),
        );
    }
    if words.len() > 1 {
        server.call(&words)?;
    }
    // Keeps the sample from looking recently used. The error of a server before 7.2 is ignored.
    server.send(&["CLIENT", "NO-TOUCH", "ON"]);
    server.receive()?;
    Ok(server)
}

/// From lines such as `db0:keys=12,expires=0,avg_ttl=0`.
fn key_counts(info: &Reply) -> Vec<(u64, u64)> {
    let count = |line: &str| {
        let (database, rest) = line.strip_prefix("db")?.split_once(":keys=")?;
        Some((
            database.parse().ok()?,
            rest.split(',').next()?.parse().ok()?,
        ))
    };
    String::from_utf8_lossy(info.bytes())
        .lines()
        .filter_map(count)
        .collect()
}

/// Leaves out keys that are gone by now.
fn fetch(server: &mut Remote, database: u64, keys: &[&[u8]]) -> io::Result<Vec<SampledKey>> {
    for &key in keys {
        server.send(&[b"DUMP", key]);
        server.send(&[b"PTTL", key]);
        server.send(&[&b"MEMORY"[..], b"USAGE", key]);
    }
    let (mut fetched, now_ms) = (Vec::new(), unix_time_ms());
    for &key in keys {
        let payload = server.receive()?.accepted()?;
        let mut number = || {
            Ok::<_, io::Error>(
                server
                    .receive()?
                    .integer()
                    .and_then(|it| u64::try_from(it).ok()),
            )
        };
        let (ttl_ms, present_bytes) = (number()?, number()?);
        if let Reply::Bulk(payload) = payload {
            fetched.push(SampledKey {
                database,
                key: key.to_vec(),
                expiry_ms: ttl_ms.map(|ttl_ms| now_ms + ttl_ms),
                payload,
                present_bytes: present_bytes.unwrap_or(0),
                weight: 1.0,
            });
        }
    }
    Ok(fetched)
}
