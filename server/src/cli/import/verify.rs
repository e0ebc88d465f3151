//! Compares the sources with the target, key by key.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use super::digest::Digest;
use super::functions::{self, Libraries};
use super::ledger::{Key, Record};
use super::progress::{Progress, count};
use super::source::Control;
use super::target::Target;
use super::{Import, Outcome, fatal};
use crate::cli::Failure;
use crate::remote::{Connection, Reply, printable};
use crate::store::unix_time_ms;

const SCAN_KEYS: &[u8] = b"200";
/// A key that differs is read again, as it may have expired between the two sides.
const READINGS: usize = 3;
const SHOWN_MAX: u64 = 20;

struct Comparison<'a> {
    import: &'a Import,
    differences: AtomicU64,
    shown: Mutex<String>,
    libraries: Mutex<Vec<Libraries>>,
}

/// Fails if anything differs.
pub fn run(import: &Import) -> Result<(), Failure> {
    let comparison = Comparison {
        import,
        differences: AtomicU64::new(0),
        shown: Mutex::default(),
        libraries: Mutex::default(),
    };
    let keys = import.for_each_source(|number, progress| comparison.compare(number, progress))?;
    let mut target = Reader::new(&import.target)?;
    comparison.find_extra_keys(&mut target)?;
    comparison.compare_libraries(&mut target)?;
    write!(io::stdout(), "{}", comparison.shown.lock())?;
    match comparison.differences.into_inner() {
        0 => Ok(writeln!(
            io::stdout(),
            "Verified {} keys: all are equal.",
            count(keys)
        )?),
        found => Err(format!(
            "differences in {} keys compared: {}",
            count(keys),
            count(found)
        )
        .into()),
    }
}

impl Comparison<'_> {
    fn report(&self, difference: String) {
        if self.differences.fetch_add(1, Relaxed) < SHOWN_MAX {
            *self.shown.lock() += &format!("{difference}\n");
        }
    }

    /// Returns the number of keys that the source has.
    fn compare(&self, number: usize, mut progress: Progress) -> Outcome<u64> {
        let import = self.import;
        let mut source = Control::new(&import.sources[number]);
        source.reopen();
        source.survey()?;
        let (mut target, mut compared) = (Reader::new(&import.target)?, 0);
        for (database, _) in source.databases()? {
            source.select(database)?;
            target.select(database)?;
            let mut cursor = Some(b"0".to_vec());
            while let Some(at) = cursor.filter(|_| !import.has_failed()) {
                source
                    .connection()?
                    .send(&[b"SCAN", &at[..], b"COUNT", SCAN_KEYS]);
                let mut keys;
                (cursor, keys) = page(&source.receive("SCAN")?, database)?;
                keys.retain(|key| self.is_first_sight(key, number));
                compared += keys.len() as u64;
                self.compare_keys(keys, &mut source, &mut target)?;
                progress.status(format!("compared {} keys", count(compared)));
            }
        }
        if !import.options.skips_functions {
            let libraries = functions::libraries(&source.call(&functions::LIST)?);
            self.libraries.lock().push(libraries);
        }
        source.survey()?;
        Ok(compared)
    }

    /// A scan may repeat a key.
    fn is_first_sight(&self, key: &Key, source: usize) -> bool {
        let record = Record {
            source,
            copy: 0,
            deadline_ms: Record::NEVER,
        };
        let claim = self.import.ledger.claim(key, record);
        if let Err(other) = claim {
            let [one, other] = [source, other].map(|it| &self.import.sources[it].url);
            self.report(format!("{key} is in both {one} and {other}"));
        }
        claim == Ok(None)
    }

    fn compare_keys(
        &self,
        mut keys: Vec<Key>,
        source: &mut Control,
        target: &mut Reader,
    ) -> Outcome {
        for reading in 1..=READINGS {
            for key in &keys {
                for command in [&b"DUMP"[..], b"PEXPIRETIME"] {
                    source.connection()?.send(&[command, &key.name]);
                    target.send(&key.name, &[command, &key.name]);
                }
            }
            let now_ms = unix_time_ms().saturating_add(target.clock_lead_ms);
            for key in std::mem::take(&mut keys) {
                let ours = held(
                    source.receive("DUMP")?,
                    source.receive("PEXPIRETIME")?,
                    now_ms,
                )?;
                let theirs = held(target.receive()?, target.receive()?, now_ms)?;
                match difference(ours, theirs, self.import.target.is_proxy) {
                    Some(text) if reading == READINGS => self.report(format!("{key} {text}")),
                    Some(_) => keys.push(key),
                    None => {}
                }
            }
        }
        Ok(())
    }

    fn find_extra_keys(&self, target: &mut Reader) -> Outcome {
        for server in &self.import.target.servers {
            target.send(&server.route, &[b"INFO", b"keyspace"]);
            for (database, _) in target.receive()?.key_counts() {
                let database = database as usize;
                if !self.import.sources.iter().any(|it| it.wants(database)) {
                    continue;
                }
                target.select(database)?;
                let mut cursor = Some(b"0".to_vec());
                while let Some(at) = cursor {
                    target.send(&server.route, &[b"SCAN", &at, b"COUNT", SCAN_KEYS]);
                    let keys;
                    (cursor, keys) = page(&target.receive()?, database)?;
                    for key in keys
                        .iter()
                        .filter(|it| self.import.ledger.get(it).is_none())
                    {
                        self.report(format!("{key} is only on the target"));
                    }
                }
            }
        }
        Ok(())
    }

    fn compare_libraries(&self, target: &mut Reader) -> Outcome {
        if self.import.options.skips_functions {
            return Ok(());
        }
        let mut theirs = Libraries::new();
        if !self.import.target.is_proxy {
            target.send(b"", &functions::LIST.map(str::as_bytes));
            theirs = functions::libraries(&target.receive()?);
        }
        let ours = self.libraries.lock();
        let differing =
            (ours.iter().flatten()).filter(|(name, code)| theirs.get(*name) != Some(code));
        for (name, _) in differing {
            self.report(format!(
                "library {} is not the same on the target",
                printable(name)
            ));
        }
        for name in theirs
            .keys()
            .filter(|name| !ours.iter().any(|it| it.contains_key(*name)))
        {
            self.report(format!("library {} is only on the target", printable(name)));
        }
        Ok(())
    }
}

/// The next cursor unless the scan has ended, and the keys.
fn page(reply: &Reply, database: usize) -> Outcome<(Option<Vec<u8>>, Vec<Key>)> {
    let [Reply::Bulk(cursor), Reply::Array(names)] = reply.items() else {
        return fatal("a reply to SCAN is not a cursor and keys");
    };
    let keys = names.iter().map(|name| Key::new(database, name.bytes()));
    Ok(((cursor != b"0").then(|| cursor.clone()), keys.collect()))
}

/// A key's value and its expiry, which is -1 for none.
type Held = Option<(Digest, i64)>;

fn held(payload: Reply, expiry: Reply, now_ms: u64) -> Outcome<Held> {
    match (payload, expiry) {
        (Reply::Null, _) | (_, Reply::Integer(-2)) => Ok(None),
        (_, Reply::Integer(expiry_ms @ 0..)) if expiry_ms as u64 <= now_ms => Ok(None),
        (Reply::Bulk(payload), Reply::Integer(expiry_ms)) => {
            Ok(Digest::of(&payload, now_ms)?.map(|digest| (digest, expiry_ms)))
        }
        _ => fatal("a reply to DUMP and PEXPIRETIME is not a value and a time"),
    }
}

/// A script's numbers are doubles, so a time that `is_rounded` came through one.
fn difference(source: Held, target: Held, is_rounded: bool) -> Option<String> {
    let ((ours, our_ms), (theirs, their_ms)) = match (source, target) {
        (None, None) => return None,
        (Some(_), None) => return Some("is missing on the target".into()),
        (None, Some(_)) => return Some("is only on the target".into()),
        (Some(source), Some(target)) => (source, target),
    };
    if ours.kind != theirs.kind {
        let (ours, theirs) = (ours.kind.name(), theirs.kind.name());
        Some(format!("is a {ours}, but a {theirs} on the target"))
    } else if ours != theirs {
        Some("has other contents on the target".into())
    } else if our_ms == their_ms || is_rounded && our_ms as f64 == their_ms as f64 {
        None
    } else {
        Some(format!(
            "has the expiry {our_ms}, but {their_ms} on the target"
        ))
    }
}

/// A connection to the target whose faults name it.
struct Reader<'a> {
    target: &'a Target,
    connection: Connection,
    clock_lead_ms: u64,
    database: usize,
}

impl<'a> Reader<'a> {
    fn new(target: &'a Target) -> Outcome<Self> {
        let mut connection = target.url.connect().map_err(|it| target.blame(&it))?;
        Ok(Self {
            clock_lead_ms: target
                .check(&mut connection)
                .map_err(|it| target.blame(&it))?,
            target,
            connection,
            database: 0,
        })
    }

    fn select(&mut self, database: usize) -> Outcome {
        if std::mem::replace(&mut self.database, database) == database {
            return Ok(());
        }
        if self.target.is_proxy {
            return fatal(format!(
                "there are keys in database {database}, but a proxy serves only 0"
            ));
        }
        self.connection.send(&["SELECT", &database.to_string()]);
        self.receive().map(drop)
    }

    fn send(&mut self, route: &[u8], words: &[&[u8]]) {
        self.target.send(&mut self.connection, route, words);
    }

    fn receive(&mut self) -> Outcome<Reply> {
        let reply = self.connection.receive().and_then(Reply::accepted);
        reply.map_err(|error| self.target.blame(&error))
    }
}
