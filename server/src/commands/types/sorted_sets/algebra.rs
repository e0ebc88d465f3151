//! Unions, intersections and differences of sorted sets. Plain sets may take part.

use super::Layout;
use crate::collections::{Element, SortedSet};
use crate::commands::arguments::{Options, integer, is};
use crate::commands::types::shared;
use crate::commands::types::shared::algebra::{
    Operand, check_operands, difference, intersection_len, operands, parse_limit,
};
use crate::commands::types::shared::{check_growth, collect_bounded};
use crate::engine::{Arguments, CommandError, Context, Outcome};
use crate::memory;
use crate::store::Locked;
use crate::text::number::parse_f64;
use crate::value::Kind;

type Entry<'a> = (Element<'a>, f64);
/// Combines a member's score so far with its next weighted score.
type Aggregate = fn(f64, f64) -> f64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Union,
    Intersection,
    Difference,
}

pub fn reply(cx: &mut Context, arguments: Arguments, operation: Operation) -> Outcome {
    let (keys, options) = split_keys(cx, arguments[0], &arguments[1..])?;
    let recipe = Recipe::parse(operation, keys, options, true)?;
    let (entries, layout) = (
        recipe.evaluate(&cx.db)?,
        Layout::new(cx.reply, recipe.with_scores),
    );
    cx.reply.array(entries.len() * layout.values_each());
    entries
        .into_iter()
        .for_each(|entry| layout.write(cx.reply, entry));
    Ok(())
}

pub fn store(cx: &mut Context, arguments: Arguments, operation: Operation) -> Outcome {
    let (keys, options) = split_keys(cx, arguments[0], &arguments[2..])?;
    let recipe = Recipe::parse(operation, keys, options, false)?;
    let result: SortedSet = collect_bounded(recipe.evaluate(&cx.db)?)?;
    let event = match operation {
        Operation::Union => "zunionstore",
        Operation::Intersection => "zinterstore",
        Operation::Difference => "zdiffstore",
    };
    let len = result.len();
    shared::store(cx, arguments[1], event, result, len);
    Ok(())
}

pub fn zintercard(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (keys, options) = split_keys(cx, arguments[0], &arguments[1..])?;
    let limit = parse_limit(options)?;
    cx.reply
        .count(intersection_len(operands(&cx.db, keys), limit));
    Ok(())
}

/// Splits `numkeys key… option…` into keys, whose types it checks, and options.
fn split_keys<'a>(
    cx: &mut Context,
    command: &[u8],
    words: Arguments<'a>,
) -> Outcome<(Arguments<'a>, Arguments<'a>)> {
    let key_count @ 1.. = integer(words[0])? else {
        let command = command.to_ascii_lowercase();
        return Err(CommandError::quoting(
            "ERR at least 1 input key is needed for '",
            &command,
            "' command",
        ));
    };
    let (keys, options) = words[1..]
        .split_at_checked(key_count as usize)
        .ok_or(CommandError::SYNTAX)?;
    check_operands(cx, keys, &[Kind::SortedSet, Kind::Set])?;
    Ok((keys, options))
}

struct Recipe<'a> {
    operation: Operation,
    keys: Arguments<'a>,
    weights: Vec<f64>,
    aggregate: Aggregate,
    with_scores: bool,
}

impl<'a> Recipe<'a> {
    fn parse(
        operation: Operation,
        keys: Arguments<'a>,
        options: Arguments,
        may_show_scores: bool,
    ) -> Outcome<Self> {
        let weights = vec![1.0; keys.len()];
        let mut it = Self {
            operation,
            keys,
            weights,
            aggregate: sum,
            with_scores: false,
        };
        let (mut options, may_weigh) = (Options(options), operation != Operation::Difference);
        while let Some(option) = options.next() {
            if may_weigh && is(option, "weights") && options.0.len() >= keys.len() {
                for weight in &mut it.weights {
                    *weight = parse_f64(options.value()?)
                        .ok_or(CommandError::fixed("ERR weight value is not a float"))?;
                }
            } else if may_weigh && is(option, "aggregate") {
                it.aggregate = match options.value()? {
                    name if is(name, "sum") => sum,
                    name if is(name, "min") => |old, new| if new < old { new } else { old },
                    name if is(name, "max") => |old, new| if new > old { new } else { old },
                    _ => return Err(CommandError::SYNTAX),
                };
            } else if may_show_scores && is(option, "withscores") {
                it.with_scores = true;
            } else {
                return Err(CommandError::SYNTAX);
            }
        }
        Ok(it)
    }

    /// The result, in the order of a sorted set.
    fn evaluate<'b>(&self, db: &'b Locked) -> Outcome<Vec<Entry<'b>>> {
        let operands = operands(db, self.keys);
        let mut weighted: Vec<_> = operands
            .iter()
            .copied()
            .zip(self.weights.iter().copied())
            .collect();
        // Sums depend on their order, and Redis adds the smallest operand first.
        weighted.sort_by_key(|(operand, _)| operand.len());
        let mut entries = match self.operation {
            Operation::Union => union(&weighted, self.aggregate)?,
            Operation::Intersection => intersection(&weighted, self.aggregate)?,
            Operation::Difference => collect_bounded(difference(operands)?)?,
        };
        // Adding zero makes -0 and 0 one score.
        entries.sort_unstable_by(|a, b| {
            (a.1 + 0.0)
                .total_cmp(&(b.1 + 0.0))
                .then_with(|| a.0[..].cmp(&b.0))
        });
        Ok(entries)
    }
}

fn union<'a>(operands: &[(Operand<'a>, f64)], aggregate: Aggregate) -> Outcome<Vec<Entry<'a>>> {
    let (mut scores, start) = (foldhash::HashMap::default(), memory::thread_bytes());
    for &(operand, weight) in operands {
        for (member, score) in operand.entries() {
            check_growth(start)?;
            let score = zero_if_nan(score * weight);
            scores
                .entry(member)
                .and_modify(|old| *old = aggregate(*old, score))
                .or_insert(score);
        }
    }
    Ok(scores.into_iter().collect())
}

fn intersection<'a>(
    operands: &[(Operand<'a>, f64)],
    aggregate: Aggregate,
) -> Outcome<Vec<Entry<'a>>> {
    let (smallest, weight) = operands[0];
    let combine = |(member, score): Entry<'a>| {
        let add = |old, &(other, weight): &(Operand, f64)| {
            Some(aggregate(old, other.score(&member)? * weight))
        };
        let score = (operands[1..].iter()).try_fold(zero_if_nan(score * weight), add)?;
        Some((member, score))
    };
    collect_bounded(smallest.entries().filter_map(combine))
}

fn sum(old: f64, new: f64) -> f64 {
    zero_if_nan(old + new)
}

/// Infinities can cancel or be multiplied by zero, and a score must be a number.
fn zero_if_nan(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}
