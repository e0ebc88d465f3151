//! Each collection against a model made of standard containers, through growth and decline.

mod large_hash;
mod list;
mod set;
mod sorted_set;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use blitzkv_codec::{Model, Sample, TrainOptions};
use fastrand::Rng;

use super::element::Packed;
use super::shared_vec::SharedVec;
use super::{Coding, CompressedString, End, Stored, Tally, Target};
use crate::collections::Step;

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
        13 => format!(r#"{{"id":{id},"state":"waiting for a worker"}}"#),
        _ => format!("{scattered:x}/").repeat(id % 3 + 1),
    }
    .into_bytes()
}

/// Two models that code the family differently.
static TARGETS: LazyLock<[Target; 2]> = LazyLock::new(|| {
    [0..600, 5000..5300].map(|ids| {
        let mut sample = Sample::new();
        let elements = ids.map(element).filter(|it| (16..100).contains(&it.len()));
        elements.for_each(|element| sample.push(&[(b"", &element)]));
        Target::new(&Arc::new(Model::train(&sample, &TrainOptions::default())))
    })
});

/// Now and then recodes a few elements. The model changes several times in a run, after a plain start.
fn recode_some<C>(
    collection: &mut C,
    (step, steps): (usize, usize),
    len: usize,
    coding: fn(&mut C) -> &mut Coding,
    recode: fn(&mut C, Range<usize>) -> usize,
) {
    if step < steps / 5 || !step.is_multiple_of(4) {
        return;
    }
    let target = Some(&TARGETS[step * 7 / steps % 2]);
    if !coding(collection).has_reached(target) {
        let mut positions = coding(collection).next_stale(target, len, 24);
        if !positions.is_empty() {
            positions.start = recode(collection, positions.clone());
        }
        coding(collection).recoded(positions, target);
    }
}

fn count_coded<'a>(elements: impl Iterator<Item = Stored<'a>>) -> usize {
    elements
        .filter(|it| matches!(it, Stored::Coded(..)))
        .count()
}

#[track_caller]
fn check_tally<'a>(tally: Tally, elements: impl Iterator<Item = &'a Vec<u8>>) {
    assert_eq!(tally.raw_bytes, elements.map(Vec::len).sum::<usize>());
}

#[test]
fn a_shared_vector_equals_a_queue_and_its_clones_stay_as_they_were() {
    let mut rng = Rng::with_seed(1);
    let (mut vector, mut model) = (SharedVec::default(), std::collections::VecDeque::new());
    let mut clones = Vec::new();
    for step in 0..6000 {
        let (end, index) = (
            [End::Front, End::Back][rng.usize(..2)],
            rng.usize(..=model.len()),
        );
        match (grows(&mut rng, step % 1000, 1000), end) {
            (true, _) => {
                vector.push(end, step);
                model.insert(if end == End::Front { 0 } else { model.len() }, step);
            }
            (false, End::Front) => assert_eq!(vector.pop(end), model.pop_front()),
            (false, End::Back) => assert_eq!(vector.pop(end), model.pop_back()),
        }
        if index < model.len() {
            (vector[index], model[index]) = (step, step);
        }
        vector.relocate(&mut Step::numbered(step % 20), Clone::clone);
        if step % 50 == 0 {
            clones.push((vector.clone(), model.clone()));
        }
    }
    for (vector, model) in clones {
        assert!((0..vector.len()).map(|index| vector[index]).eq(model));
    }
}

#[test]
fn any_part_of_a_compressed_string_comes_back() {
    let mut rng = Rng::with_seed(1);
    let text: Vec<u8> = (0..2000).flat_map(element).collect();
    let string = CompressedString::new(&text).unwrap();
    assert!(text.len() > 100_000 && string.packed_bytes() < text.len() / 2);
    assert!(string.to_vec() == text && string.pages().flatten().eq(text.iter().copied()));
    for _ in 0..50 {
        let start = rng.usize(..text.len());
        let range = start..rng.usize(start + 1..=text.len());
        assert!(*string.read(range.clone(), &mut Vec::new()) == text[range]);
    }
    let random: Vec<u8> = (0..300_000).map(|_| rng.u8(..)).collect();
    assert!(CompressedString::new(&random).is_none());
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
