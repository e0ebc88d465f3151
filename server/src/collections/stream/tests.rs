//! Random operations, beside plain maps that get the same ones.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use blitzkv_codec::{Field, Model, Sample, TrainOptions};
use fastrand::Rng;

use super::*;
use crate::collections::{End, Step, Target};

type Row = Vec<(Vec<u8>, Vec<u8>)>;

const LIMITS: NodeLimits = NodeLimits {
    entries: 5,
    bytes: 400,
};

static MODELS: LazyLock<[Arc<Model>; 2]> = LazyLock::new(|| {
    [1, 2].map(|seed| {
        let (mut sample, mut rng) = (Sample::new(), Rng::with_seed(seed));
        (0..200).for_each(|_| sample.push(&fields(&random_row(&mut rng))));
        Arc::new(Model::try_train(&sample, &TrainOptions::default()).unwrap())
    })
});

fn random_row(rng: &mut Rng) -> Row {
    let field = |name: &str, value: String| (name.into(), value.into());
    match rng.u8(..10) {
        0 => vec![field("", String::new())],
        1 => vec![
            field("twice", rng.i64(..).to_string()),
            field("twice", "007".into()),
        ],
        2 => vec![(
            b"noise".into(),
            (0..rng.usize(..300)).map(|_| rng.u8(..)).collect(),
        )],
        _ => vec![
            field("status", ["waiting", "completed"][rng.usize(..2)].into()),
            field("attempt", rng.i32(-5000..5000).to_string()),
            field("queue", "default".into()),
        ],
    }
}

fn fields(row: &Row) -> Vec<Field<'_>> {
    row.iter()
        .map(|(name, value)| (&name[..], &value[..]))
        .collect()
}

#[derive(Clone, Default)]
struct Pair {
    stream: Stream,
    rows: BTreeMap<Id, Row>,
    /// The holder of each entry that the one group has pending.
    holders: BTreeMap<Id, u8>,
    target: Option<Target>,
}

impl Pair {
    fn some_id(&self, rng: &mut Rng) -> Id {
        let id = self.rows.keys().nth(rng.usize(..=self.rows.len()));
        let id = id.copied().unwrap_or_default();
        if rng.u8(..4) == 0 {
            id.next().unwrap()
        } else {
            id
        }
    }

    fn step(&mut self, rng: &mut Rng) {
        let (id, consumer) = (self.some_id(rng), rng.u8(..3));
        let Stream { entries, groups } = &mut self.stream;
        if groups.is_empty() {
            groups.insert(b"group"[..].into(), Group::new(id, None));
        }
        let group = groups.last_mut().unwrap();
        match rng.u16(..400) {
            0..220 => {
                let (last, row) = (entries.last_id, random_row(rng));
                let id = match rng.u8(..3) {
                    0 => last.next().unwrap(),
                    1 => Id::new(last.ms + rng.u64(1..200), 0),
                    _ => Id::new(last.ms + rng.u64(1..1 << 40), rng.u64(..)),
                };
                entries.push(id, &fields(&row), LIMITS);
                self.rows.insert(id, row);
            }
            220..250 => assert_eq!(entries.delete(id), self.rows.remove(&id).is_some()),
            250..256 => self.trim(rng),
            256..340 => {
                let (name, _) = group.add_consumer(&[consumer], 7);
                group.deliver(
                    id,
                    Delivery {
                        consumer: name,
                        time_ms: 9,
                        count: rng.u64(..5),
                    },
                );
                self.holders.insert(id, consumer);
            }
            340..360 => assert_eq!(
                group.acknowledge(id).is_some(),
                self.holders.remove(&id).is_some()
            ),
            360 => {
                let held = self
                    .holders
                    .extract_if(.., |_, holder| *holder == consumer)
                    .count();
                assert_eq!(group.remove_consumer(&[consumer]).unwrap_or(0), held);
            }
            361..364 => self.target = Some(Target::new(&MODELS[rng.usize(..2)])),
            364..368 => _ = entries.relocate(&mut Step::numbered(rng.usize(..2))),
            _ if entries.coding.has_reached(self.target.as_ref()) => {}
            _ => {
                let (target, nodes) = (self.target.as_ref(), entries.node_count());
                let positions = entries.coding.next_stale(target, nodes, rng.usize(1..20));
                entries.recode(positions.clone());
                entries.coding.recoded(positions, target);
            }
        }
    }

    fn trim(&mut self, rng: &mut Rng) {
        let excess = rng.usize(..12).min(self.rows.len());
        let limit = match self.rows.keys().nth(excess) {
            Some(&id) if rng.bool() => Limit::FirstId(id),
            _ => Limit::Length(self.rows.len() - excess),
        };
        let (is_exact, entries_max) = (rng.bool(), rng.usize(1..12));
        let trim = if is_exact {
            Trim::Exact
        } else {
            Trim::Nodes { entries_max }
        };
        let removed = self.stream.entries.trim(limit, trim);
        let most = if is_exact {
            excess
        } else {
            excess.min(entries_max)
        };
        let least = if is_exact {
            excess
        } else {
            most.saturating_sub(LIMITS.entries)
        };
        assert!((least..=most).contains(&removed));
        (0..removed).for_each(|_| drop(self.rows.pop_first()));
    }

    fn check_range(&self, ids: [Id; 2], from: End, count: usize) {
        let rows = self
            .rows
            .iter()
            .filter(|(id, _)| (ids[0]..=ids[1]).contains(id));
        let mut wanted: Vec<_> = rows.collect();
        if from == End::Back {
            wanted.reverse();
        }
        let mut wanted = wanted.into_iter().take(count);
        self.stream
            .entries
            .read(ids[0]..=ids[1], from, count, |id, found| {
                let (wanted_id, row) = wanted.next().unwrap();
                assert_eq!((id, found), (*wanted_id, &fields(row)[..]));
            });
        assert_eq!(wanted.next(), None);
    }

    fn check_whole(&self) {
        self.check_range([Id::ZERO, Id::MAX], End::Front, usize::MAX);
        let (entries, mut sums) = (&self.stream.entries, Sums::default());
        (self.rows.values()).for_each(|row| sums += Sums::of(&fields(row)));
        sums.body_bytes = entries
            .nodes()
            .flat_map(Node::iter)
            .map(|it| it.body.len())
            .sum();
        assert_eq!(entries.sums(), sums);
        assert_eq!(
            entries.first_id(),
            self.rows.keys().next().copied().unwrap_or_default()
        );
        assert_eq!(
            entries.top_id(),
            self.rows.keys().last().copied().unwrap_or_default()
        );

        let (_, group) = self.stream.groups.first().unwrap();
        let pending = group.pending().iter().map(|(id, it)| (*id, it.consumer[0]));
        assert!(pending.eq(self.holders.clone()));
        for (name, consumer) in group.consumers().iter() {
            let held = self
                .holders
                .iter()
                .filter(|(_, holder)| **holder == name[0]);
            assert!(consumer.pending_from(Id::ZERO).eq(held.map(|(id, _)| *id)));
        }
    }
}

/// For the tests of file formats. A long run leaves entries in every form.
pub fn random_stream(seed: u64, steps: usize) -> Stream {
    let (mut pair, mut rng) = (Pair::default(), Rng::with_seed(seed));
    (0..steps).for_each(|_| pair.step(&mut rng));
    pair.stream
}

#[test]
fn a_stream_agrees_with_plain_maps_and_leaves_its_clones_alone() {
    let mut coded = 0;
    for (seed, steps) in (0..20).map(|seed| (seed, 100)).chain([(20, 2500)]) {
        let (mut pair, mut rng) = (Pair::default(), Rng::with_seed(seed));
        pair.step(&mut rng);
        let mut clone = pair.clone();
        for step in 1..=steps {
            pair.step(&mut rng);
            let ids = [(); 2].map(|()| pair.some_id(&mut rng));
            pair.check_range(ids, [End::Front, End::Back][step % 2], rng.usize(1..20));
            assert_eq!(
                pair.stream.entries.contains(ids[0]),
                pair.rows.contains_key(&ids[0])
            );
            if step % (steps / 10) == 0 {
                pair.check_whole();
                std::mem::replace(&mut clone, pair.clone()).check_whole();
            }
        }
        let entries = pair.stream.entries.nodes().flat_map(Node::iter);
        coded += entries.filter(|entry| entry.slot().is_some()).count();
    }
    assert!(coded > 500, "{coded}");
}

#[test]
fn a_paged_map_agrees_with_a_plain_one() {
    let (mut map, mut plain, mut rng) = (PagedMap::default(), BTreeMap::new(), Rng::with_seed(1));
    for step in 0..12_000 {
        let key = if step < 400 { step } else { rng.u32(..1000) };
        match step < 400 || step < 5000 && rng.u8(..4) > 0 {
            true => assert_eq!(map.insert(key, step), plain.insert(key, step)),
            false => assert_eq!(map.remove(&key), plain.remove(&key)),
        }
        let (key, copied) = (rng.u32(..1000), |(key, value): (&u32, &u32)| (*key, *value));
        let (above, below) = (plain.range(key..), plain.range(..=key).rev());
        assert!(
            map.up_from(key)
                .take(3)
                .copied()
                .eq(above.take(3).map(copied))
        );
        assert!(
            map.down_from(key)
                .take(3)
                .copied()
                .eq(below.take(3).map(copied))
        );
        assert_eq!((map.len(), map.get(&key)), (plain.len(), plain.get(&key)));
    }
}

#[test]
fn a_write_beside_a_clone_copies_pages_and_not_the_stream() {
    let (mut stream, mut group) = (Stream::default(), Group::default());
    let (consumer, _) = group.add_consumer(b"worker", 0);
    for id in (1..=100_000).map(|ms| Id::new(ms, 0)) {
        stream.entries.push(
            id,
            &[(b"name", b"value")],
            NodeLimits {
                entries: 100,
                bytes: 0,
            },
        );
        group.deliver(
            id,
            Delivery {
                consumer: consumer.clone(),
                time_ms: 0,
                count: 1,
            },
        );
    }
    stream.groups.insert(consumer, group);
    let (before, id) = (crate::memory::thread_bytes(), Id::new(20_000, 0));
    let mut clone = stream.clone();
    assert!(clone.entries.delete(id) && clone.groups.last_mut().unwrap().acknowledge(id).is_some());
    let copied_bytes = (crate::memory::thread_bytes() - before) as usize;
    assert!(
        (1..stream.memory_bytes() / 100).contains(&copied_bytes),
        "{copied_bytes}"
    );
}
