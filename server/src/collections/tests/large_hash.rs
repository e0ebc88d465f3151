use fastrand::Rng;
use indexmap::IndexMap;

use super::{check_scan, check_tally, count_coded, element, grows, recode_some};
use crate::collections::{LargeHash, Step};

type Model = IndexMap<Vec<u8>, (Vec<u8>, Option<u64>)>;

fn compare(hash: &LargeHash, model: &Model, in_order: bool) {
    let fields: Vec<_> = hash.iter().collect();
    let mut found: Vec<_> = fields.iter().map(|it| (&*it.0, &*it.1, it.2)).collect();
    let mut expected: Vec<_> = (model.iter())
        .map(|(name, (value, expiry))| (&name[..], &value[..], *expiry))
        .collect();
    if !in_order {
        found.sort();
        expected.sort();
    }
    assert!(found == expected);
    check_tally(
        hash.tally(),
        model.iter().flat_map(|(name, field)| [name, &field.0]),
    );
    let earliest = expected.iter().filter_map(|field| field.2).min();
    assert_eq!(hash.next_expiry_ms(), earliest);
}

#[test]
fn agrees_with_a_map() {
    for (seed, names, steps) in [(1, 8, 400), (2, 500, 4000), (3, 3000, 8000)] {
        let mut rng = Rng::with_seed(seed);
        let (mut hash, mut model) = (LargeHash::default(), Model::new());
        let mut coded = 0;
        for step in 0..steps {
            recode_some(
                &mut hash,
                (step, steps),
                model.len(),
                |it| &mut it.coding,
                |hash, positions| {
                    hash.recode(positions.clone());
                    positions.start
                },
            );
            let (name, value) = (element(rng.usize(..names)), element(rng.usize(..300)));
            let old = model.get(&name).cloned();
            let old_expiry = old.as_ref().map(|field| field.1);
            assert_eq!(
                hash.get(&name).as_deref(),
                old.as_ref().map(|field| &field.0[..])
            );
            assert_eq!(hash.expiry_ms(&name), old_expiry);
            let expiry = rng.bool().then(|| step as u64 + rng.u64(..2000));
            if !grows(&mut rng, step, steps) {
                assert_eq!(hash.remove(&name), model.shift_remove(&name).is_some());
            } else if rng.u8(..4) == 0 {
                assert_eq!(hash.set_expiry_ms(&name, expiry), old.is_some());
                model.entry(name).and_modify(|field| field.1 = expiry);
            } else {
                let (is_new, expiry) = match rng.u8(..3) {
                    0 => (hash.insert(&name, &value), None),
                    1 => (hash.update(&name, &value), old_expiry.flatten()),
                    _ => (hash.insert_with_expiry(&name, &value, expiry), expiry),
                };
                assert_eq!(is_new, model.insert(name, (value, expiry)).is_none());
            }
            if step % 100 == 0 {
                let is_due = |it: &&(_, Option<u64>)| it.1.is_some_and(|at| at <= step as u64);
                assert_eq!(
                    hash.count_expired(step as u64),
                    model.values().filter(is_due).count()
                );
                for name in hash.remove_expired(step as u64, usize::MAX) {
                    assert!(model.shift_remove(&name).unwrap().1.unwrap() <= step as u64);
                }
                assert!(hash.next_expiry_ms().is_none_or(|next| next > step as u64));
                compare(&hash, &model, names <= 512);
                coded += count_coded(hash.stored().flat_map(|it| [it.0, it.1]));
                hash.relocate(&mut Step::default());
            }
        }
        assert!(coded > 0);
        model.keys().for_each(|name| assert!(hash.remove(name)));
        assert!(hash.is_empty() && hash.memory_bytes() < 512);
    }
}

#[test]
fn a_scan_sees_every_stable_field() {
    check_scan::<LargeHash>(
        |hash, name| _ = hash.insert(name, b"value"),
        |hash, name| _ = hash.remove(name),
        |hash, cursor, visit| hash.scan(cursor, 10, |name, _| visit(name)),
    );
}

#[test]
fn a_map_of_ids_is_compact_and_takes_any_other_field() {
    for (seed, names) in [(1, 1000), (2, 4000)] {
        let mut rng = Rng::with_seed(seed);
        let (mut hash, mut model) = (LargeHash::default(), Model::new());
        for _ in 0..5000 {
            let name = format!("id:{}", 7_000_000 + rng.u32(..names)).into_bytes();
            let value = rng.u32(..100_000_000).to_string().into_bytes();
            assert_eq!(
                hash.get(&name).as_deref(),
                model.get(&name).map(|it| &it.0[..])
            );
            match rng.u8(..5) {
                0 => assert_eq!(hash.remove(&name), model.shift_remove(&name).is_some()),
                _ => assert_eq!(
                    hash.insert(&name, &value),
                    model.insert(name, (value, None)).is_none()
                ),
            }
        }
        compare(&hash, &model, names == 1000);
        assert_eq!(hash.memory_bytes() < 7 * hash.len(), names == 1000);
        let name = model.keys().next().unwrap().clone();
        hash.set_expiry_ms(&name, Some(5));
        model[&name].1 = Some(5);
        hash.insert(b"total", b"many");
        model.insert(b"total".into(), (b"many".into(), None));
        compare(&hash, &model, names == 1000);
    }
}
