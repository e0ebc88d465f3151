//! The short cuts for writes, beside a plain map.

use blitzkv_codec::{Field, RowBuffer};
use fastrand::Rng;

use super::Ttl;
use crate::store::tests::{Mirror, Plain, read, train};
use crate::store::{Content, Row, ShardSet, Store};

const ROWS: usize = 3000;
const FIELDS: usize = 6;

fn key(number: usize) -> Vec<u8> {
    format!("row:{number}").into()
}

fn field(random: &mut Rng, number: usize) -> (Vec<u8>, Vec<u8>) {
    let value = match random.u8(..100) {
        0 => "long".repeat(random.usize(..100)),
        1..50 => random.u32(..5000).to_string(),
        _ => ["", "open", "closed"][random.usize(..3)].into(),
    };
    (format!("field{number}").into(), value.into())
}

fn compress(store: &Store) {
    for counted in store.totals().keyspaces {
        train(store, &counted.keyspace);
        store.recode(&counted.keyspace, || true);
    }
}

struct Table {
    store: Store,
    mirror: Mirror,
    random: Rng,
}

impl Table {
    fn compressed() -> Self {
        let (store, mirror, random) = (Store::default(), Mirror::new(), Rng::with_seed(1));
        let mut table = Self {
            store,
            mirror,
            random,
        };
        (0..ROWS).for_each(|row| table.write(row, 0..FIELDS));
        compress(&table.store);
        table
    }

    fn write(&mut self, row: usize, numbers: std::ops::Range<usize>) {
        let updates: Vec<_> = numbers.map(|it| field(&mut self.random, it)).collect();
        let mirrored = self.mirror.entry(key(row));
        let (Plain::Hash(fields), _) = mirrored.or_insert((Plain::Hash(Vec::new()), None)) else {
            unreachable!("there are only hashes");
        };
        let count = fields.len();
        for update in updates.clone() {
            match fields.iter_mut().find(|field| field.0 == update.0) {
                Some(field) => *field = update,
                None => fields.push(update),
            }
        }
        let (key, updates) = (key(row), updates.iter().map(|it| (&it.0[..], &it.1[..])));
        let mut locked = self.store.lock(ShardSet::of(&key), 0);
        let added = locked
            .entry(&key)
            .set_fields(&updates.collect::<Vec<Field>>());
        assert_eq!(added, Ok(fields.len() - count));
    }

    /// Writes single fields, with a round of upkeep now and then.
    fn churn(&mut self, writes: usize) {
        for step in 0..writes {
            let (row, number) = (self.random.usize(..ROWS), self.random.usize(..FIELDS));
            self.write(row, number..number + 1);
            if step % 500 == 0 {
                self.store.upkeep();
            }
        }
    }

    /// The patches' bytes by the partitions' counts and by their records, which must agree.
    fn patch_bytes(&self) -> usize {
        let mut all_bytes = 0;
        for shard in &self.store.shards {
            for partition in shard.lock().partitions.iter().flatten() {
                let buckets = 0..partition.table.bucket_count();
                let records = buckets.flat_map(|bucket| partition.table.records_in(bucket));
                let found = records.map(|(position, record)| partition.parse(position, record));
                let bytes: usize = found.map(|it| partition.patch(&it).0.len()).sum();
                assert_eq!(bytes, partition.patching.bytes);
                all_bytes += bytes;
            }
        }
        all_bytes
    }

    fn check(&self) {
        let raw_bytes = self.mirror.values().map(|it| it.0.concat().len() as u64);
        let keyspaces = self.store.totals().keyspaces;
        let counted = keyspaces.iter().map(|it| it.usage.raw_bytes);
        assert_eq!(counted.sum::<u64>(), raw_bytes.sum::<u64>());
        for (key, expected) in &self.mirror {
            let mut locked = self.store.lock(ShardSet::of(key), 0);
            assert_eq!(read(&mut locked, key).as_ref(), Some(expected));
        }
    }
}

#[test]
fn patched_rows_read_and_count_as_their_latest_values() {
    let mut table = Table::compressed();
    let mut patch_bytes_max = 0;
    for round in 0..12 {
        table.churn(2000);
        patch_bytes_max = patch_bytes_max.max(table.patch_bytes());
        for _ in 0..300 {
            let row = table.random.usize(..ROWS);
            let (key, choice) = (key(row), table.random.u8(..6));
            let Some((Plain::Hash(fields), expiry_ms)) = table.mirror.get_mut(&key) else {
                continue;
            };
            let mut locked = table.store.lock(ShardSet::of(&key), 0);
            let mut entry = locked.entry(&key);
            match choice {
                0 => {
                    *expiry_ms = Some(1 << 50);
                    entry.set_expiry(*expiry_ms);
                }
                1 => assert_eq!(entry.remove(), table.mirror.remove(&key).is_some()),
                // So many reads take the row into the cache.
                2 => (fields.iter().cycle().take(20)).for_each(|(name, value)| {
                    assert_eq!(entry.hash_field(name), Ok(Some(&value[..])))
                }),
                _ => {
                    drop(locked);
                    table.write(row, usize::from(choice)..FIELDS + round % 2);
                }
            }
        }
        if round == 6 {
            compress(&table.store);
        }
        table.check();
    }
    assert!(patch_bytes_max > ROWS, "{patch_bytes_max}");
    assert!(patch_bytes_max < table.store.totals().table_bytes / 4);
    (0..400).for_each(|_| table.store.upkeep());
    assert_eq!(table.patch_bytes(), 0);
    table.check();
}

#[test]
fn a_snapshot_has_the_patches_of_its_instant() {
    let mut table = Table::compressed();
    table.churn(4000);
    assert!(table.patch_bytes() > 0);
    let (expected, mut saved) = (table.mirror.clone(), Mirror::new());
    let _header = table.store.lock(ShardSet::ALL, 0).begin_snapshot().unwrap();
    table.churn(2000);
    let mut decoded = RowBuffer::default();
    let read = table.store.read_snapshot(|batch| {
        for key in batch.iter() {
            let row = match key.content {
                Content::Coded(model, code) => {
                    model.decode(code, &mut decoded)?;
                    Row::Decoded(&decoded)
                }
                Content::Plain(row) => row,
                Content::Held(_) => unreachable!("there are only rows"),
            };
            let fields = row
                .fields()
                .into_iter()
                .map(|it| (it.0.into(), it.1.into()));
            saved.insert(key.key.into(), (Plain::Hash(fields.collect()), None));
        }
        Ok::<_, blitzkv_codec::Error>(())
    });
    assert!(read.is_ok() && saved == expected);
    table.check();
}

#[test]
fn rare_writes_a_near_limit_and_a_cache_that_is_off_leave_no_patches() {
    let mut table = Table::compressed();
    table.churn(ROWS / 20);
    table.store.upkeep();
    table.churn(ROWS / 20);
    assert_eq!(table.patch_bytes(), 0);
    table.store.expect_memory_limit(1);
    table.churn(ROWS);
    assert_eq!(table.patch_bytes(), 0);
    table.store.expect_memory_limit(0);
    table.store.configure(Some(0), &[]);
    table.churn(ROWS);
    assert_eq!(table.patch_bytes(), 0);
    table.store.configure(None, &[]);
    table.churn(ROWS);
    assert!(table.patch_bytes() > 0);
}

#[test]
fn patches_give_way_at_once_when_memory_is_needed() {
    let mut table = Table::compressed();
    table.churn(4000);
    assert!(table.patch_bytes() > 0);
    while table.store.free_patches() {}
    assert_eq!(table.patch_bytes(), 0);
    table.check();
}

#[test]
fn a_long_code_notes_its_length_through_every_change() {
    let (store, mut random) = (Store::default(), Rng::with_seed(1));
    let mut lengths = [0; 300];
    let mut noted = 0;
    for step in 0..6000 {
        // A few rows are hot, and pass through the cache.
        let rows = if random.bool() { 4 } else { lengths.len() };
        let row = random.usize(..rows);
        let key = key(row);
        let mut locked = store.lock(ShardSet::of(&key), 0);
        let mut entry = locked.entry(&key);
        assert_eq!(entry.string_len(), Ok(lengths[row]));
        noted += usize::from(entry.found.is_some_and(|it| it.head.string_bytes > 0));
        if random.bool() {
            lengths[row] = random.usize(..400);
            let text: Vec<u8> = (0..lengths[row]).map(|_| random.u8(b'a'..=b'p')).collect();
            entry.set_string(&text, Ttl::Keep);
        } else {
            entry.set_expiry(random.bool().then_some(1 << 50));
        }
        drop(locked);
        match step % 2000 {
            1000 => compress(&store),
            _ if step % 10 == 0 => store.upkeep(),
            _ => {}
        }
    }
    assert!(noted > 500, "{noted}");
    let raw_bytes = store.totals().keyspaces[0].usage.raw_bytes;
    assert_eq!(raw_bytes as usize, lengths.iter().sum::<usize>());
}
