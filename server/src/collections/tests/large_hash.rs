use fastrand::Rng;
use indexmap::IndexMap;

use super::{check_scan, element, grows};
use crate::collections::LargeHash;

type Model = IndexMap<Vec<u8>, (Vec<u8>, Option<u64>)>;

fn compare(hash: &LargeHash, model: &Model, in_order: bool) {
    let mut found: Vec<_> = hash.iter_with_expiry().collect();
    let mut expected: Vec<_> = (model.iter())
        .map(|(name, (value, expiry))| (&name[..], &value[..], *expiry))
        .collect();
    if !in_order {
        found.sort();
        expected.sort();
    }
    assert!(found == expected);
    let raw_bytes = expected
        .iter()
        .map(|(name, value, _)| name.len() + value.len());
    assert_eq!(hash.raw_bytes(), raw_bytes.sum::<usize>());
    let earliest = expected.iter().filter_map(|field| field.2).min();
    assert_eq!(hash.next_expiry_ms(), earliest);
}

#[test]
fn agrees_with_a_map() {
    for (seed, names, steps) in [(1, 8, 400), (2, 500, 4000), (3, 3000, 8000)] {
        let mut rng = Rng::with_seed(seed);
        let (mut hash, mut model) = (LargeHash::default(), Model::new());
        for step in 0..steps {
            let (name, value) = (element(rng.usize(..names)), element(rng.usize(..300)));
            let old = model.get(&name).cloned();
            let old_expiry = old.as_ref().map(|field| field.1);
            assert_eq!(hash.get(&name), old.as_ref().map(|field| &field.0[..]));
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
                for name in hash.remove_expired(step as u64) {
                    assert!(model.shift_remove(&name).unwrap().1.unwrap() <= step as u64);
                }
                assert!(hash.next_expiry_ms().is_none_or(|next| next > step as u64));
                compare(&hash, &model, names <= 512);
            }
        }
        model.keys().for_each(|name| assert!(hash.remove(name)));
        assert!(hash.random().is_none() && hash.memory_bytes() < 512);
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
