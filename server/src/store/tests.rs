//! The store beside a plain map, under random commands, training and cache eviction.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use blitzkv_codec::{Field, Model, Sample, TrainOptions};
use fastrand::Rng;

use super::*;
use crate::collections::LargeHash;
use crate::value::Kind;

type Bytes = Vec<u8>;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Plain {
    String(Bytes),
    Hash(Vec<(Bytes, Bytes)>),
}

impl Plain {
    pub(super) fn concat(&self) -> Bytes {
        match self {
            Self::String(bytes) => bytes.clone(),
            Self::Hash(fields) => fields
                .iter()
                .flat_map(|it| [&it.0[..], &it.1].concat())
                .collect(),
        }
    }
}

pub(super) type Mirror = BTreeMap<Bytes, (Plain, Option<u64>)>;

pub(super) fn random_key(random: &mut Rng) -> Bytes {
    // A few hot keys, so that rows enter the cache.
    let number = if random.bool() {
        random.u32(..12)
    } else {
        random.u32(..500)
    };
    match number % 4 {
        0 => format!("{}:{number}", "long".repeat(60)),
        1 => format!("user:{number}:cart"),
        _ => format!("user:{number}"),
    }
    .into()
}

fn random_value(random: &mut Rng) -> Bytes {
    match random.u32(..400) {
        0 => vec![b'x'; 200 << 10],
        1..10 => (0..random.usize(..400)).map(|_| random.u8(..)).collect(),
        10..200 => random.u32(..1000).to_string().into(),
        _ => ["London", "Paris is large", "", "007", "1.10"][random.usize(..5)].into(),
    }
}

pub(super) fn read(locked: &mut Locked, key: &[u8]) -> Option<(Plain, Option<u64>)> {
    let mut entry = locked.entry(key);
    let value = match entry.kind()? {
        Kind::String => Plain::String(entry.string().unwrap()?.to_vec()),
        _ => {
            let mut fields = Vec::new();
            let hash = entry.hash().unwrap()?;
            hash.for_each_at(0..hash.len(), true, |name, value| {
                fields.push((name.to_vec(), value.to_vec()))
            });
            Plain::Hash(fields)
        }
    };
    Some((value, entry.expiry_ms()))
}

pub(super) fn train(store: &Store, keyspace: &Arc<Keyspace>) {
    let mut sample = Sample::new();
    store.sample(keyspace, 1.0, |row| {
        if row.plain_bytes < 1000 {
            sample.push(row.fields);
        }
        true
    });
    store.install_model(
        keyspace,
        Arc::new(Model::train(&sample, &TrainOptions::default())),
    );
}

pub(super) fn random_write(random: &mut Rng, locked: &mut Locked, mirror: &mut Mirror, key: &[u8]) {
    let name = |random: &mut Rng| Bytes::from(format!("field{}", random.u8(..8)));
    let far_ms = random.bool().then(|| random.u64(1 << 50..1 << 63));
    let mut entry = locked.entry(key);
    match (random.u8(..12), mirror.get_mut(key)) {
        (0, _) => assert_eq!(entry.remove(), mirror.remove(key).is_some()),
        (1, _) => {
            let value = random_value(random);
            entry.set_string(&value, Ttl::Set(far_ms));
            mirror.insert(key.into(), (Plain::String(value), far_ms));
        }
        (2, Some((_, expiry_ms))) => {
            entry.set_expiry(far_ms);
            *expiry_ms = far_ms;
        }
        (3, Some(copied)) => {
            let (value, copied, target) = (
                entry.value().unwrap().unwrap(),
                copied.clone(),
                random_key(random),
            );
            locked.entry(&target).put(value, Ttl::Set(copied.1));
            mirror.insert(target, copied);
        }
        (4..7, Some((Plain::String(bytes), _))) => {
            let more = random_value(random);
            entry.edit_string(|bytes| bytes.extend(&more)).unwrap();
            bytes.extend(more);
        }
        (7..9, Some((Plain::String(_), _))) => assert_eq!(
            entry.set_fields(&[(b"a", b"b")]),
            Err(StoreError::WrongType)
        ),
        (_, Some((Plain::String(_), _))) => {
            assert_eq!(entry.remove(), mirror.remove(key).is_some())
        }
        (4 | 5, Some((Plain::Hash(fields), _))) => {
            let (name, count) = (name(random), fields.len());
            let expected = fields
                .iter()
                .find(|field| field.0 == name)
                .map(|field| &field.1[..]);
            assert_eq!(entry.hash_field(&name).unwrap(), expected);
            assert_eq!(
                entry.hash_names().unwrap().unwrap().get(&name).is_some(),
                expected.is_some()
            );
            fields.retain(|field| field.0 != name);
            assert_eq!(entry.remove_fields(&[&name]), Ok(count - fields.len()));
            if fields.is_empty() {
                mirror.remove(key);
            }
        }
        _ => {
            let updates: Vec<_> = (0..random.usize(1..5))
                .map(|_| (name(random), random_value(random)))
                .collect();
            let (Plain::Hash(fields), _) = mirror
                .entry(key.into())
                .or_insert((Plain::Hash(Vec::new()), None))
            else {
                unreachable!("strings are matched above");
            };
            let count = fields.len();
            for (name, value) in updates.clone() {
                match fields.iter_mut().find(|field| field.0 == name) {
                    Some(field) => field.1 = value,
                    None => fields.push((name, value)),
                }
            }
            let updates: Vec<Field> = updates
                .iter()
                .map(|(name, value)| (&name[..], &value[..]))
                .collect();
            assert_eq!(entry.set_fields(&updates), Ok(fields.len() - count));
        }
    }
}

fn totals(store: &Store) -> RowUsage {
    let mut totals = RowUsage::default();
    store
        .totals()
        .keyspaces
        .iter()
        .for_each(|keyspace| totals += keyspace.usage);
    totals
}

#[test]
fn the_store_equals_a_plain_map() {
    for seed in 0..3 {
        let (mut random, store, mut mirror) =
            (Rng::with_seed(seed), Store::default(), Mirror::new());
        let mut compressed_rows_max = 0;
        for step in 0..12_000 {
            let key = random_key(&mut random);
            let mut locked = store.lock(ShardSet::ALL, 0);
            if random.bool() {
                random_write(&mut random, &mut locked, &mut mirror, &key);
            }
            assert!(
                read(&mut locked, &key).as_ref() == mirror.get(&key),
                "seed {seed}, step {step}"
            );
            drop(locked);
            // Whatever else is drawn, rows get coded and cached.
            if step % 4000 == 1000 {
                store.configure(None, &[]);
                for keyspace in store.totals().keyspaces.iter().map(|it| &it.keyspace) {
                    train(&store, keyspace);
                    store.recode(keyspace, || true);
                }
            }
            if step % 200 == 199 {
                let keyspace = random.choice(store.totals().keyspaces).unwrap().keyspace;
                match random.u8(..5) {
                    0 => train(&store, &keyspace),
                    1 => {
                        let random = Mutex::new(random.fork());
                        store.recode(&keyspace, || random.lock().u8(..40) > 0)
                    }
                    2 => store.recode(&keyspace, || true),
                    3 => store.configure([None, Some(0), Some(20_000)][random.usize(..3)], &[]),
                    _ => store.drop_empty_keyspaces(),
                }
                store.upkeep();
                compressed_rows_max = compressed_rows_max.max(totals(&store).compressed_rows());
            }
        }
        let raw_bytes = |value: &Plain| match value {
            Plain::String(bytes) => bytes.len(),
            Plain::Hash(fields) => fields
                .iter()
                .map(|(name, value)| name.len() + value.len())
                .sum(),
        };
        assert_eq!(totals(&store).rows(), mirror.len() as u64);
        assert_eq!(
            totals(&store).raw_bytes,
            mirror
                .values()
                .map(|(value, _)| raw_bytes(value) as u64)
                .sum::<u64>()
        );
        let totals = store.totals();
        assert_eq!(
            totals.databases[0].expiring_keys,
            mirror
                .values()
                .filter(|(_, expiry)| expiry.is_some())
                .count()
        );
        assert!(
            compressed_rows_max > 50 && totals.activity.cache_writebacks > 10,
            "seed {seed} missed a state"
        );
        for (key, expected) in &mirror {
            let mut locked = store.lock(ShardSet::of(key), 0);
            assert!(
                read(&mut locked, key).as_ref() == Some(expected),
                "seed {seed}"
            );
            locked.entry(key).remove();
        }
        let totals = store.totals();
        assert_eq!(
            (
                totals.keyspaces.len(),
                totals.table_bytes,
                totals.cache_bytes
            ),
            (0, 0, 0)
        );
    }
}

#[test]
fn a_scan_returns_every_stable_key_while_the_table_grows_and_shrinks() {
    for seed in 0..4 {
        let (mut random, store) = (Rng::with_seed(seed), Store::default());
        let mut locked = store.lock(ShardSet::ALL, 0);
        let mut missing: BTreeSet<Bytes> = (0..1500)
            .map(|number| format!("stable:{number}").into())
            .collect();
        missing
            .iter()
            .for_each(|key| locked.entry(key).set_string(b"", Ttl::Keep));
        let (mut cursor, mut others) = (0, 0);
        loop {
            let wanted = if random.u8(..12) == 0 {
                random.usize(..8000)
            } else {
                others
            };
            (others..wanted).for_each(|number| {
                locked
                    .entry(format!("other:{number}").as_bytes())
                    .set_string(b"", Ttl::Keep)
            });
            (wanted..others).for_each(|number| {
                assert!(locked.entry(format!("other:{number}").as_bytes()).remove())
            });
            others = wanted;
            cursor = locked.scan(cursor, 20, |key, _| {
                missing.remove(key);
            });
            if cursor == 0 {
                break;
            }
        }
        assert!(missing.is_empty(), "seed {seed}");
    }
}

#[test]
fn a_common_pattern_gets_a_keyspace_after_a_flood_of_rare_ones() {
    let (mut random, store) = (Rng::with_seed(1), Store::default());
    let set = |key: &str| {
        store
            .lock(ShardSet::ALL, 0)
            .entry(key.as_bytes())
            .set_string(b"v", Ttl::Keep)
    };
    for _ in 0..5000 {
        set(&format!(
            "{}:1",
            (0..8).map(|_| random.lowercase()).collect::<String>()
        ));
    }
    (0..1000).for_each(|number| set(&format!("order:{number}")));
    let totals = store.totals();
    assert!(totals.keyspaces.len() <= 256);
    let orders = totals
        .keyspaces
        .iter()
        .find(|it| it.keyspace.pattern() == b"order:*")
        .unwrap();
    assert!(orders.keys > 900);
    assert!((0..1000).all(|number| {
        store
            .lock(ShardSet::ALL, 0)
            .entry(format!("order:{number}").as_bytes())
            .exists()
    }));
}

#[test]
fn expired_keys_go_when_read_or_swept_and_are_reported_once() {
    let store = Store::for_threads(16, 16, false);
    let mut locked = store.lock(ShardSet::ALL, 3);
    locked.clock.set(1000);
    for number in 0..30_000 {
        let expiry_ms = if number % 3 == 0 { u64::MAX >> 1 } else { 2000 };
        locked
            .entry(format!("k:{number}").as_bytes())
            .set_string(b"v", Ttl::Set(Some(expiry_ms)));
    }
    locked.clock.set(2001);
    assert!(!locked.entry(b"k:1").exists());
    assert_eq!(
        locked.take_expired_keys(),
        [ExpiredKey {
            database: 3,
            key: b"k:1"[..].into(),
            is_by_fields: false,
            fields: vec![],
            key_is_gone: true
        }]
    );
    drop(locked);
    let expired_keys = Mutex::new(1);
    let report = |locked: &mut Locked| *expired_keys.lock() += locked.take_expired_keys().len();
    // So little time that the sweep needs its team.
    while store.sweep_expired(Duration::from_millis(10), || true, report) {}
    assert_eq!(
        (expired_keys.into_inner(), store.totals().databases[3].keys),
        (20_000, 10_000)
    );
}

#[test]
fn a_hash_leaves_the_row_form_when_large_and_returns_when_small() {
    let store = Store::default();
    let mut locked = store.lock(ShardSet::ALL, 0);
    let mut entry = locked.entry(b"h");
    let names: Vec<Bytes> = (0..600).map(|number| format!("f{number}").into()).collect();
    names
        .iter()
        .for_each(|name| assert_eq!(entry.set_fields(&[(name, b"v")]), Ok(1)));
    assert_eq!(
        entry.get::<LargeHash>().unwrap().map(LargeHash::len),
        Some(600)
    );
    names[100..]
        .iter()
        .for_each(|name| assert_eq!(entry.remove_fields(&[name]), Ok(1)));
    assert_eq!(entry.encoding_name(), Some("listpack"));
    assert!(entry.get::<LargeHash>().unwrap().is_none());
    assert_eq!(entry.hash().unwrap().map(HashView::len), Some(100));
}

#[test]
fn a_sweep_reads_only_the_zones_that_are_due() {
    let store = Store::default();
    let mut locked = store.lock(ShardSet::ALL, 0);
    locked.clock.set(1000);
    for number in 0..200_000 {
        let expiry_ms = (number >= 199_990).then_some(2000);
        (locked.entry(format!("k:{number}").as_bytes())).set_string(b"v", Ttl::Set(expiry_ms));
    }
    drop(locked);
    // One round reads a tenth of each of these tables at most.
    store.sweep_expired(Duration::ZERO, || true, |_| {});
    assert_eq!(store.totals().databases[0].keys, 199_990);
}

#[test]
fn a_look_up_expires_a_bounded_number_of_fields_and_hides_the_rest() {
    let store = Store::default();
    let mut locked = store.lock(ShardSet::ALL, 0);
    locked.clock.set(1000);
    let fill = |hash: &mut LargeHash| {
        for number in 0..20_000 {
            hash.insert_with_expiry(number.to_string().as_bytes(), b"v", Some(2000 + number));
        }
    };
    locked.entry(b"all").edit(fill).unwrap();
    locked.entry(b"most").edit(fill).unwrap();
    locked
        .entry(b"most")
        .set_fields(&[(b"kept", b"v")])
        .unwrap();
    locked.clock.set(50_000);
    assert!(!locked.entry(b"all").exists());
    assert_eq!(locked.entry(b"most").hash_len(), Ok(1));
    assert_eq!(locked.entry(b"most").hash_field(b"19999"), Ok(None));
    assert_eq!(
        locked.entry(b"most").set_fields(&[(b"19998", b"new")]),
        Ok(1)
    );
    let listed: usize = locked
        .take_expired_keys()
        .iter()
        .map(|it| it.fields.len())
        .sum();
    assert!(listed < 5000, "{listed}");
    drop(locked);
    store.sweep_expired(Duration::MAX, || true, |_| {});
    let mut locked = store.lock(ShardSet::ALL, 0);
    assert_eq!(locked.entry(b"most").encoding_name(), Some("listpack"));
    assert_eq!(
        locked.entry(b"most").hash().unwrap().map(HashView::len),
        Some(2)
    );
    assert_eq!(locked.totals().activity.expired_fields, 40_000);
}

#[test]
fn a_hash_that_becomes_a_row_as_its_fields_expire_keeps_a_write() {
    let store = Store::default();
    let mut locked = store.lock(ShardSet::ALL, 0);
    locked.clock.set(1000);
    let fill = |hash: &mut LargeHash| {
        for number in 0..1030 {
            hash.insert_with_expiry(format!("f{number}").as_bytes(), b"v", Some(2000 + number));
        }
        hash.insert(b"kept", b"v");
    };
    locked.entry(b"h").edit(fill).unwrap();
    locked.clock.set(50_000);
    assert_eq!(locked.entry(b"h").set_fields(&[(b"f1029", b"new")]), Ok(1));
    assert_eq!(
        locked.entry(b"h").hash_field(b"f1029"),
        Ok(Some(&b"new"[..]))
    );
    assert_eq!(locked.entry(b"h").hash_len(), Ok(2));
}
