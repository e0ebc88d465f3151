//! The ways in which a value can be held, and how to bring one into each.

use fastrand::Rng;

use crate::{Client, wait_until};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    Plain,
    /// Under a model, with the row cache off, so that every command decodes the row.
    Compressed,
    /// Under a model, and changed in the row cache.
    Cached,
    /// As `Compressed`, with every element of every collection coded too.
    Elements,
    /// As `Compressed`, and moved to the disk tier before each request.
    Cold,
}

const SAMPLE_ROWS: u32 = 300;
/// Sample keys are numbered from here, clear of the keys that tests use.
const SAMPLE_START: u32 = 770_000;
/// The keyspaces of rows, then those of collections. The last is that of keys which are one word.
const PREFIXES: [&str; 10] = [
    "user:", "doc:", "count:", "list:", "set:", "z:", "stream:", "new:", "geo:", "",
];

impl Storage {
    pub const ALL: [Self; 5] = [
        Self::Plain,
        Self::Compressed,
        Self::Cached,
        Self::Elements,
        Self::Cold,
    ];

    /// Flags for the server. Those of `Plain` suit Valkey too.
    pub fn flags(self) -> &'static [&'static str] {
        match self {
            Self::Plain => &[],
            Self::Compressed => &["--blitz-row-cache-bytes", "0"],
            Self::Cached => &["--blitz-row-cache-bytes", "64mb"],
            Self::Cold => &["--blitz-row-cache-bytes", "0", "--blitz-disk-size", "1gb"],
            Self::Elements => &[
                "--blitz-row-cache-bytes",
                "0",
                "--blitz-element-min-bytes",
                "0",
            ],
        }
    }

    /// Commands that write the rows to train on: [`sample_row`]s in each of its keyspaces.
    pub fn samples(self) -> Vec<Vec<String>> {
        let rows = if self == Self::Plain { 0 } else { SAMPLE_ROWS };
        let mut rng = Rng::with_seed(1);
        let numbers = SAMPLE_START..SAMPLE_START + rows;
        let prefixes = if self == Self::Elements {
            &PREFIXES
        } else {
            &PREFIXES[..3]
        };
        let keys = numbers.flat_map(|n| prefixes.iter().map(move |prefix| format!("{prefix}{n}")));
        keys.map(|key| sample_row(&mut rng, &key)).collect()
    }

    pub fn is_sample_key(key: &[u8]) -> bool {
        let number = str::from_utf8(key)
            .ok()
            .and_then(|key| key.rsplit(':').next()?.parse().ok());
        number.is_some_and(|number| (SAMPLE_START..SAMPLE_START + SAMPLE_ROWS).contains(&number))
    }

    /// Writes the samples and trains on them, so that rows like them are compressed from now on.
    #[track_caller]
    pub fn prepare(self, client: &mut Client) {
        if self == Self::Cold {
            client.ok("CONFIG SET blitz-disk-eager no");
        }
        if self != Self::Plain {
            client.load(self.samples());
            client.train();
        }
        if self == Self::Cold {
            client.ok("CONFIG SET blitz-disk-eager yes");
        }
    }

    /// In `Elements`, asserts that there are elements besides the samples', and that all are coded.
    #[track_caller]
    pub fn check_elements(self, client: &mut Client) {
        if self == Self::Elements {
            let [all, coded] = ["elements", "compressed_elements"].map(|name| client.stat(name));
            let samples = 3 * (PREFIXES.len() as i64 - 3) * i64::from(SAMPLE_ROWS);
            assert!(all > samples && coded == all, "{coded} of {all}");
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
        if self == Self::Cold {
            wait_until(&format!("{key} comes from the disk"), || {
                let fetches = client.info_number("disk_fetches");
                client.call(["TYPE", key]);
                client.info_number("disk_fetches") > fetches
            });
        }
        if self != Self::Cached {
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

/// A command that writes a typical row: a hash for `user:N`, JSON for `doc:N`, a number for
/// `count:N`, else a list.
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
        Some(("count", _)) => format!("SET {key} {}", 1_700_000_000_000 + rng.u64(..1000)),
        _ => format!("RPUSH {key} {name} {city} m{visits}"),
    };
    words.split(' ').map(String::from).collect()
}
