use std::collections::VecDeque;

use fastrand::Rng;

use super::{check_tally, count_coded, element, grows, recode_some};
use crate::collections::{End, List, Step};

fn remove_matching(model: &mut VecDeque<Vec<u8>>, from: End, value: &[u8], limit: usize) -> usize {
    let mut copies: Vec<usize> = (0..model.len()).filter(|&at| model[at] == value).collect();
    copies.reverse();
    let taken = limit.min(copies.len());
    let doomed = match from {
        End::Front => &copies[copies.len() - taken..],
        End::Back => &copies[..taken],
    };
    doomed.iter().for_each(|&at| drop(model.remove(at)));
    taken
}

#[test]
fn agrees_with_a_queue() {
    for (seed, values, steps) in [(1, 5, 300), (2, 90, 4000), (3, 3000, 4000)] {
        let mut rng = Rng::with_seed(seed);
        let (mut list, mut model) = (List::default(), VecDeque::new());
        let mut coded = 0;
        for step in 0..steps {
            recode_some(
                &mut list,
                (step, steps),
                model.len(),
                |it| &mut it.coding,
                List::recode,
            );
            let value = element(rng.usize(..values));
            let end = if rng.bool() { End::Front } else { End::Back };
            let index = rng.usize(..=model.len());
            assert_eq!(
                list.get(index).map(|found| found.to_vec()).as_ref(),
                model.get(index)
            );
            match (grows(&mut rng, step, steps), rng.u8(..8)) {
                (true, 0 | 1) => {
                    list.insert(index, &value);
                    model.insert(index, value);
                }
                (true, 2) if index < model.len() => {
                    list.set(index, &value);
                    model[index] = value;
                }
                (true, _) => {
                    list.push(end, &value);
                    model.insert(if end == End::Front { 0 } else { model.len() }, value);
                }
                (false, 0) => {
                    let limit = rng.usize(1..6);
                    let removed = remove_matching(&mut model, end, &value, limit);
                    assert_eq!(list.remove_matching(end, &value, limit), removed);
                }
                (false, 1) if !model.is_empty() => {
                    let last = if end == End::Front {
                        0
                    } else {
                        model.len() - 1
                    };
                    let mut popped = Vec::new();
                    list.pop(end, |element| popped.push(element.to_vec()));
                    assert_eq!(popped, [model.remove(last).unwrap()]);
                }
                (false, _) => {
                    let count = rng.usize(..3);
                    list.discard(end, count);
                    let kept = model.len().saturating_sub(count);
                    match end {
                        End::Front => drop(model.drain(..model.len() - kept)),
                        End::Back => model.truncate(kept),
                    }
                }
            }
            assert_eq!(list.len(), model.len());
            if step % 100 == 0 {
                let backwards = list.iter().rev().map(|found| found.to_vec());
                assert!(backwards.eq(model.iter().rev().cloned()));
                let (mut visited, end) = (Vec::new(), list.len().min(index + 700));
                list.for_each_in(index..end, |found| visited.push(found.to_vec()));
                let wanted = list.iter_from(index).take(700).map(|found| found.to_vec());
                assert!(wanted.eq(visited));
                let later = list.iter_from(index).map(|found| found.to_vec());
                assert!(later.eq(model.iter().skip(index).cloned()));
                let matches = model.iter().map(|other| *other == element(1));
                assert!(list.matches(End::Back, &element(1)).eq(matches.rev()));
                check_tally(list.tally(), model.iter());
                coded += count_coded(list.stored());
                list.relocate(&mut Step::default());
            }
        }
        assert!(coded > 0, "seed {seed}");
    }
}

#[test]
fn memory_follows_removals() {
    let mut list: List = (0..20_000)
        .map(|id| if id % 100 == 0 { "kept" } else { "doomed" })
        .collect();
    assert_eq!(list.encoding_name(), "quicklist");
    assert_eq!(
        list.remove_matching(End::Front, b"doomed", usize::MAX),
        19_800
    );
    assert_eq!(list.encoding_name(), "listpack");
    assert!(list.memory_bytes() < 1500);
}
