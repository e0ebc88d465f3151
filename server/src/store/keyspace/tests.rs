//! Regrouping changes where keys are, and nothing that a client or a snapshot can see.

use std::sync::Arc;

use blitzkv_codec::{Model, Sample, TrainOptions};

use crate::collections::{End, LargeHash, List};
use crate::store::{AccessMetric, RowUsage, ShardSet, Store, Ttl};

const KEYS: usize = 3000;
const FAR_MS: u64 = 1 << 50;
/// As if the store had this many times the keys.
const SCALE: f64 = 50.0;

fn key(number: usize) -> Vec<u8> {
    let tenant = [number % 23, number % 23 / 2].map(|it| char::from(b'a' + it as u8));
    let entity = ["orders", "users", "events"][number % 3];
    format!("tenant-{}{}corp:{entity}:{number}", tenant[0], tenant[1]).into()
}

fn filled() -> Box<Store> {
    let store = Box::<Store>::default();
    store.set_access_metric(AccessMetric::Frequency {
        log_factor: 0,
        decay_ms: 0,
    });
    for number in 0..KEYS {
        let (key, id) = (key(number), number.to_string());
        let mut locked = store.lock(ShardSet::of(&key), 0);
        let mut entry = locked.entry(&key);
        match number % 3 {
            0 => {
                let order = format!(r#"{{"order":{id},"total":12,"state":"shipped"}}"#);
                entry.set_string(order.as_bytes(), Ttl::Keep);
            }
            1 => {
                let set = |hash: &mut LargeHash| {
                    hash.insert(b"login", id.as_bytes());
                    let expiry_ms = (number % 2 == 0).then_some(FAR_MS);
                    hash.insert_with_expiry(b"country", b"New Zealand", expiry_ms);
                };
                entry.edit(set).unwrap();
            }
            _ => {
                let event = format!(r#"{{"event":"page viewed","visitor":{id},"page":"/home"}}"#);
                let push = |list: &mut List| list.push(End::Back, event.as_bytes());
                entry.edit(push).unwrap();
            }
        }
        entry.set_expiry((number % 5 == 0).then_some(FAR_MS + number as u64));
        for _ in 0..number % 7 {
            locked.entry(&key);
        }
    }
    store
}

/// Everything that can be seen of the keys, and the sums of their sizes.
fn contents(store: &Store) -> (Vec<String>, [u64; 3]) {
    let mut usage = RowUsage::default();
    (store.totals().keyspaces.iter()).for_each(|it| usage += it.usage);
    let mut locked = store.lock(ShardSet::ALL, 0);
    let describe = |number| {
        let key = key(number);
        let mut entry = locked.peek(&key);
        let value = entry.value().unwrap().unwrap().to_plain();
        let items: Vec<_> = value.items.iter().collect();
        let expiries = (entry.expiry_ms(), value.earliest_field_expiry_ms());
        format!("{items:?} {expiries:?} {:?}", entry.access())
    };
    let sums = [usage.rows(), usage.elements, usage.raw_bytes];
    ((0..KEYS).map(describe).collect(), sums)
}

fn patterns(store: &Store) -> Vec<String> {
    let keyspaces = store.totals().keyspaces;
    let patterns = keyspaces.iter().map(|it| it.keyspace.pattern());
    let mut patterns: Vec<_> = patterns.map(|it| it.escape_ascii().to_string()).collect();
    patterns.sort();
    patterns
}

const LEARNED: [&str; 3] = ["tenant-*:events:*", "tenant-*:orders:*", "tenant-*:users:*"];

#[test]
fn moved_keys_keep_values_expiries_and_uses_and_stay_compressed() {
    let store = filled();
    let (mut sample, keyspaces) = (Sample::new(), store.totals().keyspaces);
    for it in &keyspaces {
        store.sample(&it.keyspace, 0.2, |row| {
            sample.push(row.fields);
            true
        });
    }
    let model = Arc::new(Model::train(&sample, &TrainOptions::default()));
    for it in &keyspaces {
        store.install_model(&it.keyspace, model.clone());
        store.recode(&it.keyspace, || true);
    }
    store.configure(Some(1 << 20), &[]);
    // A changed row whose true value only the row cache has.
    for _ in 0..50 {
        let key = key(1);
        let mut locked = store.lock(ShardSet::of(&key), 0);
        let mut entry = locked.entry(&key);
        entry.set_fields(&[(b"login", b"hot")]).unwrap();
    }
    assert_eq!(store.totals().cache_rows, 1);
    let (before, writes) = (contents(&store), store.lock(ShardSet::ALL, 0).write_count());

    let regrouped = store.regroup(0, 1000, SCALE, || true);

    assert_eq!(patterns(&store), LEARNED);
    assert_eq!(
        (regrouped.receivers.len(), regrouped.is_unfinished),
        (3, false)
    );
    assert!(contents(&store) == before);
    assert_eq!(store.lock(ShardSet::ALL, 0).write_count(), writes);
    for it in store.totals().keyspaces {
        let compressed = it.usage.compressed_rows() + it.usage.compressed_elements;
        assert_eq!(compressed, it.keys as u64);
        assert_eq!(it.usage.written_bytes, 0);
    }
}

#[test]
fn keys_move_only_once_a_snapshot_has_ended() {
    let store = filled();
    let (before, guessed) = (contents(&store), patterns(&store));
    let header = store.lock(ShardSet::ALL, 0).begin_snapshot().unwrap();
    assert!(store.regroup(0, 1000, SCALE, || true).is_unfinished);
    assert_eq!(patterns(&store), guessed);
    let mut saved = 0;
    let read: Result<(), std::convert::Infallible> = store.read_snapshot(|batch| {
        for key in batch.iter() {
            assert!(header.keyspaces.iter().any(|it| it.id == key.keyspace));
            saved += 1;
        }
        Ok(())
    });
    assert_eq!((read, saved), (Ok(()), KEYS));

    assert!(!store.regroup(0, 1000, SCALE, || true).is_unfinished);
    assert_eq!(patterns(&store), LEARNED);
    assert!(contents(&store) == before);
}

#[test]
fn declared_patterns_keep_their_keys() {
    let store = Box::<Store>::default();
    store.configure(None, &["tenant-aacorp:*".into()]);
    for key in (0..KEYS).map(key) {
        let mut locked = store.lock(ShardSet::of(&key), 0);
        locked.entry(&key).set_string(&[b'x'; 100], Ttl::Keep);
    }
    store.regroup(0, 1000, SCALE, || true);
    assert_eq!(patterns(&store), ["tenant-*:*", "tenant-aacorp:*"]);
}
