//! Draws a random sample of keys from a server or a file.

use std::collections::HashSet;
use std::fs::File;
use std::hash::BuildHasher;
use std::io::{self, BufReader};
use std::path::Path;

use super::projection::Projection;
use super::{Failure, Url, progress};
use crate::formats::rdb::{self, Dialect};
use crate::remote::{Connection, Reply, cluster};
use crate::store::unix_time_ms;
use crate::value::Kind;

/// For the small values and the large ones each.
const SAMPLE_BYTES_MAX: usize = 256 << 20;
/// A few values this large can outweigh all other keys, so they are not left to chance.
const LARGE_BYTES: usize = 256 << 10;
/// A server is searched for large values among this many times the sample's keys.
const SEARCH_FACTOR: f64 = 10.0;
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
    /// They are sought apart, and have weights of their own.
    pub large: Vec<SampledKey>,
    pub population: u64,
}

/// Samples a file and gives it all to `projection`, which counts every large value exactly.
pub(super) fn project_file(
    path: &Path,
    keys_max: usize,
    projection: &mut Projection,
) -> Result<Sample, Failure> {
    let now_ms = unix_time_ms();
    let (sample, has_more) = from_file(path, now_ms, keys_max, projection)?;
    projection.add_sample(&sample)?;
    // The large collections that the sample had no room for needed its models.
    if has_more {
        let mut sampled = sample.large.len();
        read_file(path, now_ms, |entry| {
            if is_large(entry) && entry.value.kind != Kind::String {
                match sampled.checked_sub(1) {
                    Some(rest) => sampled = rest,
                    None => projection.add_exactly(entry)?,
                }
            }
            Ok(())
        })?;
    }
    Ok(sample)
}

fn is_large(entry: &rdb::Entry) -> bool {
    entry.value.total_bytes() > LARGE_BYTES
}

/// Leaves out the keys that had expired at `now_ms`.
fn read_file(
    path: &Path,
    now_ms: u64,
    mut visit: impl FnMut(&rdb::Entry) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let file = File::open(path)?;
    let bar = progress("Reading", file.metadata()?.len());
    let mut reader = rdb::Reader::new(BufReader::with_capacity(256 << 10, bar.wrap_read(file)))?;
    while let Some(entry) = reader.next_entry()? {
        if entry.expiry_ms.is_none_or(|expiry_ms| expiry_ms >= now_ms) {
            visit(entry)?;
        }
    }
    Ok(())
}

/// Large strings need no model and go straight to `projection`. Also says whether large collections
/// were left out.
fn from_file(
    path: &Path,
    now_ms: u64,
    keys_max: usize,
    projection: &mut Projection,
) -> Result<(Sample, bool), Failure> {
    let (mut random, mut sample) = (fastrand::Rng::with_seed(1), Sample::default());
    // Reservoir sampling: each key gets a random number, and those with the lowest are kept.
    let (mut drawn, mut lot_max) = (Vec::<(f64, SampledKey)>::new(), 1.0);
    let (mut bytes, mut small_keys, mut large_bytes, mut has_more) = (0, 0u64, 0, false);
    read_file(path, now_ms, |entry| {
        sample.population += 1;
        if is_large(entry) {
            if entry.value.kind == Kind::String {
                projection.add_exactly(entry)?;
            } else if large_bytes < SAMPLE_BYTES_MAX {
                large_bytes += entry.value.total_bytes();
                sample.large.push(SampledKey::of(entry));
            } else {
                has_more = true;
            }
            return Ok(());
        }
        small_keys += 1;
        let lot = random.f64();
        if lot < lot_max {
            let key = SampledKey::of(entry);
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
        Ok(())
    })?;
    drawn.sort_unstable_by(|left, right| left.0.total_cmp(&right.0));
    drawn.truncate(keys_max);
    let weight = small_keys as f64 / drawn.len() as f64;
    sample.keys = drawn
        .into_iter()
        .map(|(_, key)| SampledKey { weight, ..key })
        .collect();
    Ok((sample, has_more))
}

impl SampledKey {
    fn of(entry: &rdb::Entry) -> Self {
        Self {
            database: entry.database,
            key: entry.key.clone(),
            expiry_ms: entry.expiry_ms,
            payload: rdb::write_dump(&entry.value, Dialect::Valkey),
            present_bytes: 0,
            weight: 1.0,
        }
    }

    fn bytes(&self) -> usize {
        self.key.len() + self.payload.len()
    }
}

/// `SCAN` goes in the order of the keys' hashes, so its first keys are a random sample.
pub(super) fn from_server(url: &Url, keys_max: usize) -> Result<Sample, Failure> {
    let mut servers = connect(url)?;
    let mut databases = Vec::new();
    for (number, server) in servers.iter_mut().enumerate() {
        let counts = server.call(&["INFO", "keyspace"])?.key_counts();
        databases.extend(counts.into_iter().map(|(it, count)| (number, it, count)));
    }
    databases.retain(|&(_, database, _)| url.database.is_none_or(|wanted| wanted == database));
    let population = databases
        .iter()
        .fold(0u64, |sum, &(.., count)| sum.saturating_add(count));
    let bar = progress("Reading", population.min(keys_max as u64));
    let mut sample = Sample {
        population,
        ..Sample::default()
    };
    // Each server lists its databases in order, so 0 is still selected when its turn comes.
    for (number, database, count) in databases {
        let server = &mut servers[number];
        if database != 0 {
            server.call(&["SELECT", &database.to_string()])?;
        }
        let share = count as f64 / population as f64;
        let (keys_max, bytes_max) = (share * keys_max as f64, share * SAMPLE_BYTES_MAX as f64);
        let mut scan = Scan {
            server,
            cursor: Some(b"0".to_vec()),
            seen: HashSet::new(),
        };
        let (mut small, mut large, mut bytes) = (Vec::new(), Vec::new(), [0.0; 2]);
        while (scan.seen.len() as f64) < keys_max
            && bytes.iter().all(|&bytes| bytes < bytes_max)
            && let Some(keys) = scan.next_keys()?
        {
            for key in fetch(scan.server, database, &keys)? {
                let is_large = key.present_bytes > LARGE_BYTES as u64;
                bytes[usize::from(is_large)] += key.bytes() as f64;
                if is_large { &mut large } else { &mut small }.push(key);
            }
            bar.inc(keys.len() as u64);
        }
        scan.weigh(&mut small, count);
        while (scan.seen.len() as f64) < SEARCH_FACTOR * keys_max
            && bytes[1] < bytes_max
            && let Some(keys) = scan.next_keys()?
        {
            let keys = only_large(scan.server, keys)?;
            for key in fetch(scan.server, database, &keys)? {
                bytes[1] += key.bytes() as f64;
                large.push(key);
            }
        }
        scan.weigh(&mut large, count);
        sample.keys.append(&mut small);
        sample.large.append(&mut large);
    }
    fastrand::Rng::with_seed(1).shuffle(&mut sample.keys);
    Ok(sample)
}

/// A scan of one database.
struct Scan<'a> {
    server: &'a mut Connection,
    /// `None` at the end.
    cursor: Option<Vec<u8>>,
    /// The keys' hashes, since a scan may repeat a key.
    seen: HashSet<u64>,
}

impl Scan<'_> {
    fn next_keys(&mut self) -> Result<Option<Vec<Vec<u8>>>, Failure> {
        let Some(cursor) = &self.cursor else {
            return Ok(None);
        };
        let page = (self.server).call(&[b"SCAN", &cursor[..], b"COUNT", BATCH_KEYS.as_bytes()])?;
        let [next, keys] = page.items() else {
            return Err("the server's reply to SCAN is not a cursor and keys".into());
        };
        self.cursor = Some(next.bytes().to_vec()).filter(|cursor| cursor != b"0");
        let keys = keys.items().iter().map(Reply::bytes);
        let fresh = keys.filter(|key| self.seen.insert(self.seen.hasher().hash_one(key)));
        Ok(Some(fresh.map(<[u8]>::to_vec).collect()))
    }

    /// Makes `keys`, which were found so far, stand for a database of `count` keys.
    fn weigh(&self, keys: &mut [SampledKey], count: u64) {
        let weight = match self.cursor {
            Some(_) => (count as f64 / self.seen.len() as f64).max(1.0),
            None => 1.0,
        };
        keys.iter_mut().for_each(|key| key.weight = weight);
    }
}

fn only_large(server: &mut Connection, keys: Vec<Vec<u8>>) -> io::Result<Vec<Vec<u8>>> {
    for key in &keys {
        server.send(&[&b"MEMORY"[..], b"USAGE", key]);
    }
    let mut large = Vec::new();
    for key in keys {
        let bytes = server.receive()?.integer();
        large.extend(bytes.filter(|&it| it > LARGE_BYTES as i64).map(|_| key));
    }
    Ok(large)
}

/// The server, or every primary of its cluster.
fn connect(url: &Url) -> io::Result<Vec<Connection>> {
    let url = url.clone().or_password_from("REDISCLI_AUTH");
    let mut first = url.connect()?;
    let mut servers = match cluster::nodes(&mut first, &url)? {
        Some(nodes) => (cluster::primaries(&nodes)?.iter())
            .map(|node| node.url.connect())
            .collect::<io::Result<_>>()?,
        None => vec![first],
    };
    for server in &mut servers {
        // Keeps the sample from looking recently used. The error of a server before 7.2 is ignored.
        server.send(&["CLIENT", "NO-TOUCH", "ON"]);
        server.receive()?;
    }
    Ok(servers)
}

/// Leaves out keys that are gone by now.
fn fetch(server: &mut Connection, database: u64, keys: &[Vec<u8>]) -> io::Result<Vec<SampledKey>> {
    for key in keys {
        server.send(&[&b"DUMP"[..], key]);
        server.send(&[&b"PTTL"[..], key]);
        server.send(&[&b"MEMORY"[..], b"USAGE", key]);
    }
    let (mut fetched, now_ms) = (Vec::new(), unix_time_ms());
    for key in keys {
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
