use std::collections::BTreeSet;

use fastrand::Rng;

use super::{check_scan, check_tally, count_coded, element, grows, recode_some};
use crate::collections::{Set, Step};

fn integer(id: usize) -> Vec<u8> {
    let sign = if id.is_multiple_of(3) { -1 } else { 1 };
    ((sign * id as i64) << (id % 57)).to_string().into_bytes()
}

#[test]
fn agrees_with_a_set_in_every_form() {
    let mixed: fn(usize) -> Vec<u8> = element;
    for (member_of, ids, steps, encoding) in [
        (mixed, 90, 1000, "listpack"),
        (mixed, 3000, 8000, "hashtable"),
        (integer, 400, 2000, "intset"),
        (integer, 2000, 4000, "hashtable"),
    ] {
        let mut rng = Rng::with_seed(ids as u64);
        let (mut set, mut model) = (Set::default(), BTreeSet::new());
        let mut coded = 0;
        for step in 0..steps {
            recode_some(
                &mut set,
                (step, steps),
                model.len(),
                |it| &mut it.coding,
                Set::recode,
            );
            let member = member_of(rng.usize(..ids));
            assert_eq!(set.contains(&member), model.contains(&member));
            if grows(&mut rng, step, steps) {
                assert_eq!(set.insert(&member), model.insert(member));
            } else if set.is_empty() || rng.u8(..4) > 0 {
                assert_eq!(set.remove(&member), model.remove(&member));
            } else {
                let position = rng.usize(..set.len());
                assert!(model.remove(&*set.get_at(position)));
                set.remove_at(position);
            }
            assert_eq!(set.len(), model.len());
            if step % 200 == 0 {
                assert!(model == set.iter().map(|member| member.to_vec()).collect());
                check_tally(set.tally(), model.iter());
                coded += count_coded(set.stored());
                set.relocate(&mut Step::default());
            }
        }
        assert!(coded > 0 || member_of(13) == integer(13));
        assert_eq!(set.encoding_name(), encoding);
        model.iter().for_each(|member| assert!(set.remove(member)));
        assert!(set.memory_bytes() < 512);
    }
}

#[test]
fn small_sets_keep_the_order_that_redis_does() {
    let listed = |members: [&str; 3]| -> Vec<String> {
        let set = Set::from_iter(members);
        set.iter()
            .map(|member| member.escape_ascii().to_string())
            .collect()
    };
    assert_eq!(listed(["10", "-300", "2"]), ["-300", "2", "10"]);
    assert_eq!(listed(["b", "02", "a"]), ["b", "02", "a"]);
}

#[test]
fn a_scan_sees_every_stable_member() {
    check_scan::<Set>(
        |set, member| _ = set.insert(member),
        |set, member| _ = set.remove(member),
        |set, cursor, visit| set.scan(cursor, 10, visit),
    );
}
