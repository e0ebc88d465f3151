//! The store beside a plain map, with nearly every key cold.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use tempfile::TempDir;

use super::*;
use crate::store::tests::{Mirror, random_key, random_write, read, train};
use crate::store::{Clock, Content, Row, ShardSet, SnapshotHeader, SnapshotKey, Ttl};

fn open() -> (Store, TempDir) {
    let (store, folder) = (Store::default(), tempfile::tempdir().unwrap());
    store.open_tier(folder.path(), 1 << 30, 0).unwrap();
    (store, folder)
}

fn set(store: &Store, key: &str, expiry_ms: Option<u64>) {
    let mut locked = store.lock(ShardSet::of(key.as_bytes()), 0);
    (locked.entry(key.as_bytes())).set_string(key.as_bytes(), Ttl::Set(expiry_ms));
}

fn write_out(store: &Store) {
    store.spill_all();
    store.compact_tier(true).unwrap();
}

/// Each key's expiry and its names and values, back to back.
type Flat = BTreeMap<Vec<u8>, (Option<u64>, Vec<u8>)>;

fn flatten(mirror: &Mirror) -> Flat {
    let keys = mirror.iter();
    keys.map(|(key, (value, expiry_ms))| (key.clone(), (*expiry_ms, value.concat())))
        .collect()
}

fn read_snapshot(store: &Store, mut header: SnapshotHeader) -> Flat {
    let (mut all, mut decoded) = (Flat::new(), Default::default());
    let mut take = |saved: &SnapshotKey| {
        let mut bytes = Vec::new();
        let mut add = |name: &[u8], value: &[u8]| bytes.extend([name, value].concat());
        match saved.content {
            Content::Plain(row) => row.for_each(add),
            Content::Coded(model, code) => {
                model.decode(code, &mut decoded).unwrap();
                Row::Decoded(&decoded).for_each(add);
            }
            Content::Held(value) => value.to_plain().items.iter().for_each(|it| add(b"", it)),
        }
        let before = all.insert(saved.key.into(), (saved.expiry_ms, bytes));
        assert!(before.is_none(), "a key came twice");
        Ok::<_, DiskError>(())
    };
    (store.read_snapshot(|batch| batch.iter().try_for_each(|it| take(&it)))).unwrap();
    assert!(store.lock(ShardSet::ALL, 0).begin_snapshot().is_none());
    header.cold.read(take).unwrap();
    all
}

#[test]
fn a_store_of_cold_keys_equals_a_plain_map() {
    for seed in 0..2 {
        let (mut random, (store, _folder)) = (Rng::with_seed(seed), open());
        let (mut mirrors, mut snapshot) = ([Mirror::new(), Mirror::new()], None);
        let (mut snapshots, mut models_max) = (0, 0);
        for step in 0..8000 {
            let key = random_key(&mut random);
            if random.bool() {
                store.prefetch(0, &key).unwrap();
            }
            let mut locked = store.lock(ShardSet::ALL, 0);
            if random.bool() {
                random_write(&mut random, &mut locked, &mut mirrors[0], &key);
            }
            let is_right = read(&mut locked, &key).as_ref() == mirrors[0].get(&key);
            assert!(is_right, "seed {seed}, step {step}");
            assert_eq!(locked.key_count(), mirrors[0].len());
            drop(locked);
            if step % 40 != 39 {
                continue;
            }
            let keyspace = random.choice(store.totals().keyspaces).unwrap().keyspace;
            let lock = || store.lock(ShardSet::ALL, 0);
            match random.u8(..16) {
                0..3 => {
                    train(&store, &keyspace);
                    store.recode(&keyspace, || true);
                }
                3 => store.drop_empty_keyspaces(),
                4 => drop(store.regroup(0, 1000, 1000.0, || true)),
                5 => store.compact_tier(random.u8(..4) == 0).unwrap(),
                6 => drop(store.spill()),
                7 if snapshot.is_none() => {
                    lock().swap_databases(0, 1);
                    mirrors.swap(0, 1);
                    if random.u8(..4) == 0 {
                        drop(lock().flush(0));
                        mirrors[0].clear();
                    }
                }
                8..11 => match snapshot.take() {
                    Some((header, expected)) => {
                        assert!(read_snapshot(&store, header) == expected, "seed {seed}");
                        snapshots += 1;
                    }
                    None => {
                        // The same key in both databases would seem to come twice.
                        drop(lock().flush(1));
                        mirrors[1].clear();
                        snapshot = Some((lock().begin_snapshot().unwrap(), flatten(&mirrors[0])));
                    }
                },
                11 => {
                    let mut keys = Vec::new();
                    lock().scan(0, usize::MAX, |key, _| keys.push(key.to_vec()));
                    keys.sort();
                    assert!(keys.iter().eq(mirrors[0].keys()), "seed {seed}");
                    assert!(mirrors[0].contains_key(&lock().random_key().unwrap()[..]));
                }
                _ => {}
            }
            store.spill_all();
            let expiring = mirrors[0].values().filter(|it| it.1.is_some()).count();
            assert_eq!(store.totals().databases[0].expiring_keys, expiring);
            models_max = models_max.max(cold_models(&store));
        }
        let fetches = store.tier_totals().fetches;
        assert!(
            fetches > 2000 && snapshots > 5 && models_max > 3,
            "seed {seed} missed a state: {fetches}, {snapshots}, {models_max}"
        );
        if let Some((header, expected)) = snapshot {
            assert!(read_snapshot(&store, header) == expected, "seed {seed}");
        }
        for (database, mirror) in mirrors.iter().enumerate() {
            let mut locked = store.lock(ShardSet::ALL, database);
            for (key, expected) in mirror {
                assert!(read(&mut locked, key).as_ref() == Some(expected));
                locked.entry(key).remove();
            }
        }
        store.compact_tier(true).unwrap();
        let (totals, disk_bytes) = (store.totals(), store.tier_totals().disk_bytes);
        let left = (
            totals.keyspaces.len(),
            totals.cold_keys,
            cold_models(&store),
        );
        assert_eq!((left, disk_bytes), ((0, 0, 0), 0));
    }
}

fn cold_models(store: &Store) -> usize {
    let locked = store.lock(ShardSet::ALL, 0);
    let origins = (0..SHARDS).filter_map(|shard| Some(&locked.cold_keys(shard)?.origins));
    let models = (origins.flatten().flatten()).filter_map(|it| it.model.as_ref().map(Arc::as_ptr));
    models.collect::<BTreeSet<_>>().len()
}

#[test]
fn a_scan_returns_every_stable_key_while_keys_move_both_ways() {
    let (mut random, (store, _folder)) = (Rng::with_seed(1), open());
    let name = |number: usize| format!("stable:{number}");
    (0..4000).for_each(|number| set(&store, &name(number), None));
    let mut missing: BTreeSet<Vec<u8>> = (0..4000).map(|it| name(it).into()).collect();
    let (mut cursor, mut steps) = (0, 0);
    loop {
        match random.u8(..40) {
            0 => store.spill_all(),
            1 => (0..random.usize(..4000)).for_each(|number| set(&store, &name(number), None)),
            2..8 => drop(store.spill()),
            _ => set(&store, &name(random.usize(..4000)), None),
        }
        let (locked, mut page) = (store.lock(ShardSet::ALL, 0), 0);
        cursor = locked.scan(cursor, 10, |key, _| {
            missing.remove(key);
            page += 1;
        });
        assert!(page < 50, "{page} keys in one step");
        steps += 1;
        if cursor == 0 {
            break;
        }
    }
    assert!(missing.is_empty() && steps > 200, "{steps} steps");
}

#[test]
fn a_read_that_a_move_has_overtaken_is_not_used() {
    let (store, _folder) = open();
    set(&store, "key", None);
    store.spill_all();
    let hash = crate::store::keys::hash(b"key");
    let with_cold = |look: &mut dyn FnMut(&cold::ColdKeys)| {
        let locked = store.lock(ShardSet::ALL, 0);
        look((0..SHARDS).find_map(|it| locked.cold_keys(it)).unwrap())
    };
    let mut read = None;
    with_cold(&mut |cold| read = cold.begin_read(hash, b"key"));
    let read = read.unwrap();
    with_cold(&mut |cold| assert!(cold.is_unchanged_since(&read)));
    set(&store, "key", None);
    store.spill_all();
    with_cold(&mut |cold| assert!(!cold.is_unchanged_since(&read)));
}

#[test]
fn only_the_cold_keys_that_are_due_expire_and_each_once() {
    let (store, _folder) = open();
    let now_ms = Clock::default().now_ms();
    for number in 0..1000 {
        let expiry_ms = [None, Some(now_ms - 1 - number), Some(now_ms + 3_600_000)];
        set(
            &store,
            &format!("key:{number}"),
            expiry_ms[number as usize % 3],
        );
    }
    write_out(&store);
    let mut expired = Vec::new();
    let mut sweep = || store.sweep_cold(|| true, |db| expired.extend(db.take_expired_keys()));
    while sweep().unwrap() {}
    let names: BTreeSet<_> = expired.iter().map(|it| it.key.to_vec()).collect();
    let due = (1..1000).step_by(3).map(|it| format!("key:{it}").into());
    assert_eq!((expired.len(), names), (333, due.collect()));
    assert_eq!(store.totals().cold_keys, 667);
}

#[test]
fn few_missing_keys_reach_the_disk() {
    let (store, _folder) = open();
    (0..30_000).for_each(|number| set(&store, &format!("key:{number}"), None));
    write_out(&store);
    let locked = store.lock(ShardSet::ALL, 0);
    let passes = |number: &u32| locked.may_be_cold(0, format!("key:{number}").as_bytes());
    assert_eq!((0..30_000).filter(passes).count(), 30_000);
    assert!((30_000..60_000).filter(passes).count() < 300);
}
