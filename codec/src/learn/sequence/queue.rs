//! Decides how many recent values the string model may take a prefix from.

use super::Past;
use crate::block::sequence::Queue;
use crate::learn::column::Values;
use crate::learn::fit::{Evidence, fit, histogram};
use crate::learn::structure::Choice;
use crate::learn::{Terms, entropy_bits};
use crate::row::{Body, Column, FIRST_BODY};
use crate::value::vocabulary::common_prefix;

/// About what the string model spends on a byte that it must spell out.
const SPELLED_BYTE_BITS: f64 = 3.0;

/// Makes recent values the second source of `values`. Returns their queue, and the bits that it
/// spends on saying which.
pub(super) fn offer(
    choice: &Choice,
    past: &Past,
    values: &mut Values,
    terms: Terms,
) -> Option<(Queue, f64)> {
    let counts = &choice.view().counts;
    let spelled =
        f64::from(counts[usize::from(FIRST_BODY)]) / f64::from(counts.iter().sum::<u32>());
    if spelled == 0.0 {
        return None;
    }
    let (mut ages, mut latest, mut best) = (Vec::new(), Vec::new(), Vec::new());
    let mut gained_bytes = 0;
    for (text, earlier) in values.texts.iter().zip(past.earlier()) {
        let recent = values.texts[earlier].iter().rev().copied();
        let age = Queue::best_age(text, recent.clone().take(Queue::LENGTH));
        let sources = [0, age].map(|age| recent.clone().nth(age).unwrap_or_default());
        gained_bytes += common_prefix(text, sources[1]) - common_prefix(text, sources[0]);
        ages.push(age as u16);
        latest.push(sources[0]);
        best.push(sources[1]);
    }
    let age_bits = entropy_bits(histogram(&ages, Queue::LENGTH));
    if gained_bytes as f64 * spelled * SPELLED_BYTE_BITS <= age_bits {
        values.sources[1] = latest;
        return Some((Queue { ages: None }, 0.0));
    }
    values.sources[1] = best;
    let evidence = Evidence {
        alphabet: Queue::LENGTH,
        symbols: &ages,
        complete: true,
        ..Evidence::default()
    };
    let ages = Some(fit(evidence, terms.byte_bits));
    Some((Queue { ages }, age_bits))
}

/// What was `offered`, unless the fitted column takes no prefixes.
pub(super) fn keep_if_used(offered: Option<(Queue, f64)>, column: &Column) -> (Option<Queue>, f64) {
    let takes_prefixes = |body: &Body| matches!(body, Body::Text(text) if text.openings.is_some());
    match offered {
        Some((queue, bits)) if column.bodies.iter().any(takes_prefixes) => (Some(queue), bits),
        _ => (None, 0.0),
    }
}
