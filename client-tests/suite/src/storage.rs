//! The three ways in which a row can be held, and how to bring a row into each.

use fastrand::Rng;

use crate::{Client, wait_until};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    Plain,
    /// Under a model, with the row cache off, so that every command decodes the row.
    Compressed,
    /// Under a model, and changed in the row cache.
    Cached,
}

const SAMPLE_ROWS: u32 = 300;
/// Sample keys are numbered from here, clear of the keys that tests use.
const SAMPLE_START: u32 = 770_000;

impl Storage {
    pub const ALL: [Self; 3] = [Self::Plain, Self::Compressed, Self::Cached];

    /// Flags for the server. Those of `Plain` suit Valkey too.
    pub fn flags(self) -> &'static [&'static str] {
        match self {
            Self::Plain => &[],
            Self::Compressed => &["--blitz-row-cache-bytes", "0"],
            Self::Cached => &["--blitz-row-cache-bytes", "64mb"],
        }
    }

    /// Commands that write the rows to train on: [`sample_row`]s in each of its keyspaces.
    pub fn samples(self) -> Vec<Vec<String>> {
        let rows = if self == Self::Plain { 0 } else { SAMPLE_ROWS };
        let mut rng = Rng::with_seed(1);
        let numbers = SAMPLE_START..SAMPLE_START + rows;
        let keys = numbers.flat_map(|n| ["user", "doc", "count"].map(|name| format!("{name}:{n}")));
        keys.map(|key| sample_row(&mut rng, &key)).collect()
    }

    pub fn is_sample_key(key: &[u8]) -> bool {
        let number = str::from_utf8(key).ok().and_then(|key| key.split_once(':'));
        let number = number.and_then(|(_, number)| number.parse().ok());
        number.is_some_and(|number| (SAMPLE_START..SAMPLE_START + SAMPLE_ROWS).contains(&number))
    }

    /// Writes the samples and trains on them, so that rows like them are compressed from now on.
    #[track_caller]
    pub fn prepare(self, client: &mut Client) {
        if self != Self::Plain {
            client.load(self.samples());
            client.train();
        }
    }

    /// Brings an existing hash or string into this storage, and asserts that it is there.
    #[track_caller]
    pub fn hold(self, client: &mut Client, key: &str) {
        if self == Self::Plain {
            return assert!(!client.is_compressed(key), "{key} is compressed");
        }
        client.settle();
        assert!(client.is_compressed(key), "{key} is not compressed");
        if self == Self::Compressed {
            return assert_eq!(client.stat("cache_rows"), 0);
        }
        let is_hash = client.call(["TYPE", key]).bytes() == b"hash";
        wait_until(&format!("{key} is read from the row cache"), || {
            let hits = client.stat("cache_hits");
            // A row must prove hot before it enters.
            client.load([[if is_hash { "HGETALL" } else { "GET" }, key]; 16]);
            client.stat("cache_hits") > hits
        });
    }
}

/// A command that writes a typical row: a hash for `user:N`, JSON for `doc:N`, else a number.
pub fn sample_row(rng: &mut Rng, key: &str) -> Vec<String> {
    let mut pick = |words: [&'static str; 4]| words[rng.usize(..4)];
    let name = pick(["Ada", "Grace", "Edsger", "Barbara"]);
    let city = pick(["London", "Lagos", "Lima", "Lyon"]);
    let visits = rng.u8(..50);
    let balance = format!("{}.{:02}", rng.u8(..100), rng.u8(..100));
    let words = match key.split_once(':') {
        Some(("user", _)) => {
            format!("HSET {key} name {name} city {city} visits {visits} balance {balance}")
        }
        Some(("doc", _)) => format!(r#"SET {key} {{"name":"{name}","visits":{visits}}}"#),
        _ => format!("SET {key} {}", 1_700_000_000_000 + rng.u64(..1000)),
    };
    words.split(' ').map(String::from).collect()
}
