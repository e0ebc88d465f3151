use std::collections::HashMap;

use fastrand::Rng;

use super::{check_scan, check_tally, count_coded, element, grows, recode_some};
use crate::collections::{Boundary, Element, SortedSet, Step};

type Entry = (f64, Vec<u8>);

#[derive(Default)]
struct Model {
    ordered: Vec<Entry>,
    scores: HashMap<Vec<u8>, f64>,
}

impl Model {
    fn rank(&self, member: &[u8], score: f64) -> usize {
        (self.ordered).partition_point(|entry| (entry.0, &entry.1[..]) < (score, member))
    }

    fn remove(&mut self, member: &[u8]) -> Option<f64> {
        let score = self.scores.remove(member)?;
        Some(self.ordered.remove(self.rank(member, score)).0)
    }

    fn insert(&mut self, member: &[u8], score: f64) -> Option<f64> {
        let old = self.remove(member);
        self.ordered
            .insert(self.rank(member, score), (score, member.to_vec()));
        self.scores.insert(member.to_vec(), score);
        old
    }
}

fn any_score(rng: &mut Rng) -> f64 {
    match rng.u8(..8) {
        0 => [f64::NEG_INFINITY, -0.0, 5e-324, 1e300, f64::INFINITY][rng.usize(..5)],
        1 | 2 => rng.i8(-3..3).into(),
        3 => rng.f64() - 0.5,
        _ => (rng.i64(..) >> rng.u8(..64)) as f64,
    }
}

fn owned<'a>(entries: impl Iterator<Item = (Element<'a>, f64)>) -> Vec<Entry> {
    entries
        .map(|(member, score)| (score, member.to_vec()))
        .collect()
}

fn check_reads(set: &SortedSet, model: &Model, member: &[u8], score: f64) {
    let known = model.scores.get(member);
    let ranked = known.map(|&score| (model.rank(member, score), score));
    assert_eq!(set.rank_and_score(member), ranked);
    let below = model.ordered.partition_point(|entry| entry.0 < score);
    let up_to = model.ordered.partition_point(|entry| entry.0 <= score);
    assert_eq!(set.rank_at(Boundary::BeforeScore(score)), below);
    assert_eq!(set.rank_at(Boundary::AfterScore(score)), up_to);
    let ranks = below.saturating_sub(30)..up_to.min(below + 30);
    assert!(owned(set.range(ranks.clone())) == model.ordered[ranks.clone()]);
    assert!(
        owned(set.range_rev(ranks.clone()))
            .iter()
            .rev()
            .eq(&model.ordered[ranks])
    );
}

#[test]
fn agrees_with_a_sorted_vector() {
    for (ids, steps) in [(5, 200), (90, 1500), (400, 4000), (40_000, 40_000)] {
        let mut rng = Rng::with_seed(ids as u64);
        let (mut set, mut model) = (SortedSet::default(), Model::default());
        let mut coded = 0;
        for step in 0..steps {
            recode_some(
                &mut set,
                (step, steps),
                model.ordered.len(),
                |it| &mut it.coding,
                |set, ranks| {
                    set.recode(ranks.clone());
                    ranks.start
                },
            );
            let (member, score) = (element(rng.usize(..ids)), any_score(&mut rng));
            if step % 16 == 0 {
                check_reads(&set, &model, &member, score);
            }
            if grows(&mut rng, step, steps) {
                assert_eq!(set.insert(&member, score), model.insert(&member, score));
            } else if step < steps / 2 || rng.u8(..30) > 0 {
                assert_eq!(set.remove(&member), model.remove(&member));
            } else {
                let start = rng.usize(..=set.len());
                let ranks = start..set.len().min(start + rng.usize(..50));
                set.remove_range(ranks.clone());
                for (_, member) in model.ordered.drain(ranks) {
                    model.scores.remove(&member);
                }
            }
            assert_eq!(set.len(), model.ordered.len());
            if step % (steps / 10) == 0 {
                assert!(owned(set.iter()) == model.ordered);
                check_tally(set.tally(), model.scores.keys());
                coded += count_coded(set.stored().map(|it| it.0));
                set.relocate(&mut Step::default());
            }
        }
        assert!(coded > 0);
    }
}

#[test]
fn equal_scores_are_ordered_by_member() {
    let mut members: Vec<Vec<u8>> = (0..1500).map(element).collect();
    let set: SortedSet = members.iter().map(|member| (member, 1.0)).collect();
    members.sort();
    for (rank, member) in members.iter().enumerate() {
        assert_eq!(*set.get_at(rank).0, **member);
        assert_eq!(set.rank_at(Boundary::BeforeMember(member)), rank);
        assert_eq!(set.rank_at(Boundary::AfterMember(member)), rank + 1);
    }
}

#[test]
fn numbered_members_are_compact_and_memory_follows_removals() {
    let mut rng = Rng::with_seed(1);
    let entries: Vec<(String, f64)> = (0..10_000)
        .map(|_| (format!("user{}", rng.i64(0..)), rng.i32(..).into()))
        .collect();
    let mut set: SortedSet = entries.iter().cloned().collect();
    assert!(set.memory_bytes() < 26 * set.len());
    for (member, score) in &entries[500..] {
        assert_eq!(set.remove(member.as_bytes()), Some(*score));
    }
    assert!(set.memory_bytes() < 40 * set.len());
}

#[test]
fn a_scan_sees_every_stable_member_even_as_it_moves() {
    check_scan::<SortedSet>(
        |set, member| {
            set.insert(member, set.len() as f64);
            let lowest = set.get_at(0).0.to_vec();
            set.insert(&lowest, set.get_at(set.len() - 1).1 + 1.0);
        },
        |set, member| _ = set.remove(member),
        |set, cursor, visit| set.scan(cursor, 10, |member, _| visit(member)),
    );
}
