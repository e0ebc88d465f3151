//! Sorting when only a part of the result is wanted.
//!
//! Redis does this with the quicksort of Bentley and McIlroy ("Engineering a Sort Function"), and
//! replicates the command. A replica stores the same result only if it breaks ties in the same way.

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::ops::Range;

/// Puts the items at the `wanted` positions that sorting would. If all are wanted, ties keep their
/// order.
pub fn sort_part<T>(items: &mut [T], wanted: Range<usize>, compare: &impl Fn(&T, &T) -> Ordering) {
    // Input that defeats the choice of pivots gets the standard sort instead.
    let depth_max = match wanted.len() == items.len() {
        true => 0,
        false => 3 * items.len().ilog2(),
    };
    quicksort(items, wanted, depth_max, compare);
}

fn quicksort<T>(
    items: &mut [T],
    wanted: Range<usize>,
    depth_left: u32,
    compare: &impl Fn(&T, &T) -> Ordering,
) {
    if wanted.is_empty() {
        return;
    }
    if items.len() < 7 || depth_left == 0 {
        return items.sort_by(compare);
    }
    items.swap(0, pivot(items, compare));
    let equal = partition(items, compare);
    for side in [0..equal.start, equal.end..items.len()] {
        let within = |at: usize| at.clamp(side.start, side.end) - side.start;
        let wanted = within(wanted.start)..within(wanted.end);
        quicksort(&mut items[side], wanted, depth_left - 1, compare);
    }
}

/// The middle item, the median of three, or the median of three medians.
fn pivot<T>(items: &[T], compare: &impl Fn(&T, &T) -> Ordering) -> usize {
    let order = |left: usize, right: usize| compare(&items[left], &items[right]);
    let median = |a, b, c| match (order(a, b) == Less, order(b, c)) {
        (true, Less) | (false, Greater) => b,
        (a_is_lower, _) if a_is_lower == (order(a, c) == Less) => c,
        _ => a,
    };
    let (middle, last, step) = (items.len() / 2, items.len() - 1, items.len() / 8);
    let around = |at| median(at - step, at, at + step);
    match items.len() {
        ..8 => middle,
        8..=40 => median(0, middle, last),
        _ => median(around(step), around(middle), around(last - step)),
    }
}

/// Splits the items around the first, and gives the positions of those that equal it. These gather
/// at both ends, and are swapped to the middle at last.
fn partition<T>(items: &mut [T], compare: &impl Fn(&T, &T) -> Ordering) -> Range<usize> {
    let len = items.len();
    let (mut unequal, mut unseen) = (1..len, 1..len);
    while !unseen.is_empty() {
        let order = compare(&items[unseen.start], &items[0]);
        if order == Equal {
            items.swap(unequal.start, unseen.start);
            unequal.start += 1;
        }
        if order != Greater {
            unseen.start += 1;
            continue;
        }
        while !unseen.is_empty() {
            unseen.end -= 1;
            match compare(&items[unseen.end], &items[0]) {
                Greater => {}
                Equal => {
                    unequal.end -= 1;
                    items.swap(unseen.end, unequal.end);
                }
                Less => {
                    items.swap(unseen.start, unseen.end);
                    unseen.start += 1;
                    break;
                }
            }
        }
    }
    let split = unseen.start;
    let (lower, higher) = (split - unequal.start, unequal.end - split);
    let mut swap_ends = |part: Range<usize>, count: usize| {
        (0..count).for_each(|nth| items.swap(part.start + nth, part.end - count + nth));
    };
    swap_ends(0..split, lower.min(unequal.start));
    swap_ends(split..len, higher.min(len - unequal.end));
    lower..len - higher
}

#[test]
fn the_wanted_part_is_that_of_a_full_sort() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..1000 {
        let (len, spread) = (rng.usize(..120), rng.u8(1..60));
        let mut items: Vec<u8> = (0..len).map(|_| rng.u8(..spread)).collect();
        let start = rng.usize(..=len);
        let (wanted, mut sorted) = (start..rng.usize(start..=len), items.clone());
        sorted.sort_unstable();
        sort_part(&mut items, wanted.clone(), &u8::cmp);
        assert_eq!(items[wanted.clone()], sorted[wanted]);
    }
}
