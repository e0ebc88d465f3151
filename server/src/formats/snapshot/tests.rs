use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::Arc;

use blitzkv_codec::{Model, Sample, TrainOptions};
use fastrand::Rng;

use super::*;
use crate::collections::stream::NodeLimits;
use crate::collections::stream::tests::random_stream;
use crate::collections::{End, LargeHash, List, Set, SortedSet};
use crate::formats::Error;
use crate::memory;
use crate::store::{KeyspaceTotals, OnExpiry, ShardSet, Store, Ttl};
use crate::value::{Collection, PlainValue};

const DATABASES_USED: usize = 3;
const FAR_MS: u64 = 1 << 50;

type Contents = BTreeMap<(usize, Vec<u8>), (PlainValue, Option<u64>)>;

fn contents(store: &Store) -> Contents {
    let mut contents = Contents::new();
    for database in 0..DATABASES_USED {
        let mut db = store.lock(ShardSet::ALL, database);
        db.clock.on_expiry = OnExpiry::Ignore;
        let mut keys = Vec::new();
        db.scan(0, usize::MAX, |key, _| keys.push(key.to_vec()));
        for key in keys {
            let mut entry = db.peek(&key);
            let value = entry.value().unwrap().unwrap().to_plain();
            let expiry_ms = entry.expiry_ms();
            contents.insert((database, key), (value, expiry_ms));
        }
    }
    contents
}

fn raw_sizes(store: &Store) -> (u64, u64) {
    let usages = store.totals().keyspaces.into_iter().map(|it| it.usage);
    usages.fold((0, 0), |sum, it| {
        (sum.0 + it.raw_bytes, sum.1 + it.name_bytes)
    })
}

fn train(store: &Store, recodes: bool) {
    for counted in store.totals().keyspaces {
        let mut sample = Sample::new();
        store.sample(&counted.keyspace, 0.1, |row| {
            if row.plain_bytes < 200 {
                sample.push(row.fields);
            }
            true
        });
        store.install_model(
            &counted.keyspace,
            Arc::new(Model::train(&sample, &TrainOptions::default())),
        );
        if recodes {
            store.recode(&counted.keyspace, || true);
        }
    }
}

fn random_write(store: &Store, random: &mut Rng) {
    // A few hot keys, so that the row cache holds changed rows.
    let number = if random.u8(..4) == 0 {
        random.u32(..16)
    } else {
        random.u32(..3000)
    };
    let key = format!("{}:{number}", ["user", "page"][number as usize % 2]).into_bytes();
    let mut db = store.lock(ShardSet::of(&key), random.usize(..DATABASES_USED));
    let mut entry = db.entry(&key);
    let text = format!("the value of number {}", random.u16(..100)).into_bytes();
    let expiry_ms = random.bool().then(|| FAR_MS + random.u64(..1000));
    // A write to a key of another type fails, and must leave no trace either.
    match random.u16(..400) {
        0..20 => _ = entry.remove(),
        20..40 => entry.set_expiry(expiry_ms),
        40..90 => entry.set_string(&text, Ttl::Set(expiry_ms)),
        90..100 => _ = entry.edit(|list: &mut List| list.push(End::Back, &text)),
        100..110 => _ = entry.edit(|set: &mut Set| set.insert(&text)),
        110..120 => _ = entry.edit(|set: &mut SortedSet| set.insert(&text, random.f64())),
        120..130 => {
            _ = entry.edit(|hash: &mut LargeHash| hash.insert_with_expiry(&text, b"", expiry_ms))
        }
        132..136 => {
            let stream = random_stream(random.u64(..), random.usize(..40));
            entry.put(stream.into_value(), Ttl::Set(expiry_ms));
        }
        131 => {
            let members = (0..300).map(|number| format!("the value of number {number}"));
            let list = members.collect::<List>().into_value();
            entry.put(list, Ttl::Set(expiry_ms));
        }
        130 => _ = entry.edit_string(|bytes| bytes.resize(random.usize(..100_000), 7)),
        _ => _ = entry.set_fields(&[(b"kind", b"visitor"), (&[b'a' + random.u8(..3)], &text)]),
    }
}

fn filled(random: &mut Rng, writes: usize) -> Box<Store> {
    let store = Box::<Store>::default();
    store.configure(None, &[]);
    (0..writes).for_each(|_| random_write(&store, random));
    train(&store, true);
    store.upkeep();
    store
}

fn begin(store: &Store) -> Snapshot<'_> {
    Snapshot::new(
        store,
        store.lock(ShardSet::ALL, 0).begin_snapshot().unwrap(),
    )
}

fn loaded(file: &[u8], expired: Expired) -> Result<Box<Store>, Error> {
    let store = Box::<Store>::default();
    load(&store, file, expired).map(|_| store)
}

/// A file that lets the store change whenever it is written to.
struct Meddler<F>(Vec<u8>, F);

impl<F: FnMut() -> io::Result<()>> Write for Meddler<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1()?;
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_snapshot_holds_the_data_of_its_start_whatever_happens_meanwhile() {
    let mut random = Rng::with_seed(1);
    let store = filled(&mut random, 10_000);
    for round in 0..6 {
        (0..2000).for_each(|_| random_write(&store, &mut random));
        let (expected, expected_sizes) = (contents(&store), raw_sizes(&store));
        let mut writes = 0;
        let mut file = Meddler(Vec::new(), || {
            writes += 1;
            (0..100).for_each(|_| random_write(&store, &mut random));
            match (round, writes) {
                (0, 10) => store.lock(ShardSet::ALL, 0).swap_databases(0, 2),
                (1, 3 | 10) => train(&store, true),
                (2, 10) => return Err(io::ErrorKind::StorageFull.into()),
                (3, 10) => train(&store, false),
                (4, 10 | 12) => drop(store.lock(ShardSet::ALL, 0).flush(1)),
                _ => store.upkeep(),
            }
            store.recode_collections(|| true);
            store.drop_empty_keyspaces();
            Ok(())
        });
        let outcome = write(begin(&store), &mut file);
        let file = file.0;
        assert!(
            writes >= 10 && outcome.is_ok() == (round != 2),
            "round {round}"
        );
        if let Ok(written) = outcome {
            let copy = loaded(&file, Expired::Keep).unwrap();
            assert!(contents(&copy) == expected, "round {round}");
            let is_coded = |it: &KeyspaceTotals| it.usage.compressed_elements > 0;
            assert!(
                copy.totals().keyspaces.iter().any(is_coded),
                "round {round}"
            );
            assert_eq!(written.keys, expected.len() as u64);
            assert_eq!(raw_sizes(&copy), expected_sizes, "round {round}");
            assert!(
                copy.totals()
                    .keyspaces
                    .iter()
                    .all(|it| !it.keyspace.has_old_models())
            );
        }
    }
}

#[test]
fn large_values_go_in_parts_and_expired_keys_can_be_left_out() {
    let store = filled(&mut Rng::with_seed(2), 1500);
    let mut db = store.lock(ShardSet::ALL, 0);
    let members = || (0..3000).map(|number| format!("{number:050}").into_bytes());
    db.entry(b"list")
        .edit(|list: &mut List| members().for_each(|it| list.push(End::Back, &it)))
        .unwrap();
    db.entry(b"zset")
        .edit(|set: &mut SortedSet| members().for_each(|it| _ = set.insert(&it, -0.5)))
        .unwrap();
    let fill = |hash: &mut LargeHash| {
        members().for_each(|it| _ = hash.insert_with_expiry(&it, b"v", Some(FAR_MS)))
    };
    db.entry(b"hash").edit(fill).unwrap();
    let mut stream = random_stream(1, 1500);
    for member in members() {
        let (id, limits) = (
            stream.entries.last_id.next().unwrap(),
            NodeLimits {
                entries: 100,
                bytes: 0,
            },
        );
        stream.entries.push(id, &[(b"member", &member)], limits);
    }
    assert!(stream.entries.sums().body_bytes > 64 << 10);
    db.entry(b"stream").put(stream.into_value(), Ttl::Keep);
    db.entry(b"").set_string(&[9; 300_000], Ttl::Keep);
    db.entry(b"empty")
        .edit_string(|bytes| bytes.resize(300, 0))
        .unwrap();
    db.entry(b"empty").edit_string(Vec::clear).unwrap();
    drop(db);
    let (live, live_sizes) = (contents(&store), raw_sizes(&store));
    let mut db = store.lock(ShardSet::ALL, 0);
    db.entry(b"gone")
        .set_string(&[9; 300_000], Ttl::Set(Some(1)));
    db.entry(b"user:9999")
        .set_string(b"value number 7", Ttl::Set(Some(1)));
    drop(db);

    let mut file = Vec::new();
    assert!(write(begin(&store), &mut file).unwrap().has_field_expiries);
    assert!(contents(&loaded(&file, Expired::Keep).unwrap()) == contents(&store));
    let copy = loaded(&file, Expired::Drop).unwrap();
    assert!(contents(&copy) == live);
    assert_eq!(raw_sizes(&copy), live_sizes);
}

#[test]
fn a_snapshot_cut_short_anywhere_is_refused() {
    let store = Box::<Store>::default();
    store
        .lock(ShardSet::ALL, 0)
        .entry(b"key")
        .set_string(b"value", Ttl::Keep);
    let mut file = Vec::new();
    write(begin(&store), &mut file).unwrap();
    for length in 0..file.len() {
        assert!(matches!(
            loaded(&file[..length], Expired::Keep),
            Err(Error::Truncated { .. })
        ));
    }
    file.push(0);
    assert!(loaded(&file, Expired::Keep).is_err());
}

#[test]
fn one_snapshot_runs_at_a_time_and_outlasts_any_writes() {
    let store = Box::<Store>::default();
    let fill = |byte| {
        let (mut db, row) = (store.lock(ShardSet::ALL, 0), vec![byte; 256 << 10]);
        (0..300u16).for_each(|key| db.entry(&key.to_be_bytes()).set_string(&row, Ttl::Keep));
    };
    fill(1);
    let (expected, snapshot) = (contents(&store), begin(&store));
    assert!(store.lock(ShardSet::ALL, 0).begin_snapshot().is_none());
    assert!(!store.snapshot_memory.is_over_budget());
    fill(2);
    assert!(store.snapshot_memory.is_over_budget());
    let mut file = Vec::new();
    write(snapshot, &mut file).unwrap();
    assert_eq!(store.snapshot_memory.retained_bytes(), 0);
    assert!(contents(&loaded(&file, Expired::Keep).unwrap()) == expected);
}

#[test]
fn a_write_during_a_snapshot_copies_a_page_of_its_collection() {
    let store = Box::<Store>::default();
    let add = |numbers: std::ops::Range<u64>| {
        let mut db = store.lock(ShardSet::ALL, 0);
        let members = || {
            numbers
                .clone()
                .map(|it| (format!("{it} is a member of it").into_bytes(), it))
        };
        let outcomes = [
            db.entry(b"list")
                .edit(|list: &mut List| members().for_each(|it| list.push(End::Back, &it.0))),
            db.entry(b"set")
                .edit(|set: &mut Set| members().for_each(|it| _ = set.insert(&it.0))),
            db.entry(b"zset").edit(|set: &mut SortedSet| {
                members().for_each(|it| _ = set.insert(&it.0, it.1 as f64))
            }),
            db.entry(b"hash").edit(|hash: &mut LargeHash| {
                members()
                    .for_each(|it| _ = hash.insert_with_expiry(&it.0, b"v", Some(FAR_MS + it.1)))
            }),
        ];
        assert_eq!(outcomes, [Ok(()); 4]);
    };
    add(0..40_000);
    let (expected, snapshot) = (contents(&store), begin(&store));
    let before = memory::thread_bytes();
    add(40_000..40_001);
    // The four take about eight megabytes.
    let copied_bytes = memory::thread_bytes() - before;
    assert!(copied_bytes < 200_000, "{copied_bytes}");
    assert!(store.snapshot_memory.retained_bytes() > copied_bytes as u64 / 2);
    let mut file = Vec::new();
    write(snapshot, &mut file).unwrap();
    assert!(contents(&loaded(&file, Expired::Keep).unwrap()) == expected);
}

#[test]
fn a_renamed_collection_is_saved_under_the_model_that_it_has() {
    let store = filled(&mut Rng::with_seed(3), 3000);
    let mut db = store.lock(ShardSet::ALL, 0);
    let members = (0..20_000).map(|number| format!("the value of number {}", number % 100));
    db.entry(b"user:5000")
        .edit(|list: &mut List| members.for_each(|it| list.push(End::Back, it.as_bytes())))
        .unwrap();
    drop(db);
    train(&store, true);
    let mut db = store.lock(ShardSet::ALL, 0);
    let value = db.entry(b"user:5000").value().unwrap().unwrap();
    (0..DATABASES_USED).for_each(|database| drop(db.flush(database)));
    db.entry(b"queue:1").put(value, Ttl::Keep);
    drop(db);
    let mut file = Vec::new();
    write(begin(&store), &mut file).unwrap();
    assert!(file.len() < 200_000, "{}", file.len());
    let copy = loaded(&file, Expired::Keep).unwrap();
    assert!(contents(&copy) == contents(&store));
    let queue = &copy.totals().keyspaces[0];
    assert!(queue.keyspace.model().is_none() && queue.usage.compressed_elements == 20_000);
}
