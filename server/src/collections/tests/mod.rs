//! Each collection against a model made of standard containers, through growth and decline.

mod large_hash;
mod list;
mod set;
mod sorted_set;

use std::collections::BTreeSet;

use fastrand::Rng;

use super::element::Packed;

/// The `id`th of a family of distinct elements that covers every stored form.
fn element(id: usize) -> Vec<u8> {
    let scattered = (id as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    match id % 16 {
        _ if id == 0 => String::new(),
        _ if id % 97 == 96 => format!("{id}-").repeat(id % 3000),
        0 => format!("{:08x}-00ff-4abc-9def-{id:012x}", scattered >> 32),
        1 => format!("user{:08x}-00ff-4abc-9def-{id:012x}", scattered >> 32),
        2..6 => format!("user{}", scattered >> 1),
        6 => format!("user{scattered}0"),
        7 => format!("user{id:08}"),
        8 | 9 => id.to_string(),
        10 => format!("-{id}"),
        11 => format!("{id:019}"),
        12 => format!("\0{id}\u{ff}"),
        _ => format!("{scattered:x}/").repeat(id % 3 + 1),
    }
    .into_bytes()
}

/// Whether a step should add rather than remove: mostly yes in the first half, then mostly no.
fn grows(rng: &mut Rng, step: usize, steps: usize) -> bool {
    rng.u8(..10) < if step < steps / 2 { 8 } else { 1 }
}

/// Scans a collection that swells and shrinks meanwhile; every stable member must be seen.
fn check_scan<C: Default>(
    insert: impl Fn(&mut C, &[u8]),
    remove: impl Fn(&mut C, &[u8]),
    scan: impl Fn(&C, u64, &mut dyn FnMut(&[u8])) -> u64,
) {
    let mut collection = C::default();
    let mut unseen: BTreeSet<Vec<u8>> = (0..600).map(element).collect();
    unseen
        .iter()
        .for_each(|member| insert(&mut collection, member));
    let (mut cursor, mut calls) = (0, 0);
    while calls == 0 || cursor != 0 {
        cursor = scan(&collection, cursor, &mut |member| {
            unseen.remove(member);
        });
        assert!(cursor < 1 << 53);
        for id in 0..200 {
            let passing = format!("passing{}", calls % 8 * 200 + id);
            match calls / 8 % 2 {
                0 => insert(&mut collection, passing.as_bytes()),
                _ => remove(&mut collection, passing.as_bytes()),
            }
        }
        calls += 1;
    }
    assert!(calls > 16, "the scan should outlast growth and decline");
    assert_eq!(unseen.len(), 0);
    assert_eq!(scan(&collection, u64::MAX, &mut |_| {}), 0);
}

#[test]
fn digits_come_back_as_written() {
    for count in 0..=21 {
        for digit in ["0", "1", "9"] {
            for last in ["", "0", "9"] {
                let member = format!("id:{}{last}", digit.repeat(count));
                let packed = Packed::new(b"id:", member.as_bytes());
                assert_eq!(matches!(packed, Packed::Number(_)), member.len() <= 22);
                assert_eq!(&*packed.spell(b"id:"), member.as_bytes());
            }
        }
    }
}

#[test]
fn only_exact_uuids_are_packed_as_such() {
    let original = *b"job:0123abcd-4567-89ef-0a1b-fedcba987654";
    for at in 4..original.len() {
        for byte in 0..=u8::MAX {
            let mut member = original;
            member[at] = byte;
            let is_uuid = match original[at] {
                b'-' => byte == b'-',
                _ => b"0123456789abcdef".contains(&byte),
            };
            let packed = Packed::new(b"job:", &member);
            assert_eq!(matches!(packed, Packed::Uuid(_)), is_uuid);
            assert_eq!(*packed.spell(b"job:"), member);
        }
    }
}

#[test]
fn the_longest_stems_still_spell_their_members() {
    for stem in (20..50).map(|length| "s".repeat(length)) {
        let uuids = (0..200).map(|id| format!("{stem}00000000-0000-0000-0000-{id:012}"));
        let numbers = (0..200).map(|id| format!("{stem}{id:019}"));
        let members: Vec<String> = uuids.chain(numbers).collect();
        let set = super::Set::from_iter(&members);
        assert!(
            set.iter()
                .zip(&members)
                .all(|(found, member)| *found == *member.as_bytes())
        );
    }
}
