//! Intersections and differences, over sets and sorted sets alike.

use super::{at_least, collect_bounded};
use crate::collections::{Element, Set, SortedSet};
use crate::commands::arguments::{Options, is};
use crate::engine::{Arguments, CommandError, Context, Outcome};
use crate::store::Locked;
use crate::value::Kind;

/// One input. The members of a plain set score 1.
#[derive(Clone, Copy)]
pub enum Operand<'a> {
    Missing,
    Set(&'a Set),
    Sorted(&'a SortedSet),
}

/// Looks each key up, so that it expires and counts as used, and checks that it is one of `kinds`.
pub fn check_operands(cx: &mut Context, keys: Arguments, kinds: &[Kind]) -> Outcome {
    for key in keys {
        if cx
            .db
            .entry(key)
            .kind()
            .is_some_and(|kind| !kinds.contains(&kind))
        {
            return Err(CommandError::WRONG_TYPE);
        }
    }
    Ok(())
}

/// The values of keys that have passed [`check_operands`].
pub fn operands<'a>(db: &'a Locked, keys: Arguments) -> Vec<Operand<'a>> {
    let operand = |key| match db.collection(key) {
        Ok(Some(set)) => Operand::Set(set),
        _ => (db.collection(key).ok().flatten()).map_or(Operand::Missing, Operand::Sorted),
    };
    keys.iter().copied().map(operand).collect()
}

impl<'a> Operand<'a> {
    pub fn len(self) -> usize {
        match self {
            Self::Missing => 0,
            Self::Set(set) => set.len(),
            Self::Sorted(set) => set.len(),
        }
    }

    pub fn score(self, member: &[u8]) -> Option<f64> {
        match self {
            Self::Missing => None,
            Self::Set(set) => set.contains(member).then_some(1.0),
            Self::Sorted(set) => set.score(member),
        }
    }

    pub fn entries(self) -> Box<dyn Iterator<Item = (Element<'a>, f64)> + 'a> {
        match self {
            Self::Missing => Box::new(std::iter::empty()),
            Self::Set(set) => Box::new(set.iter().map(|member| (member, 1.0))),
            Self::Sorted(set) => Box::new(set.iter()),
        }
    }

    pub fn members(self) -> impl Iterator<Item = Element<'a>> {
        self.entries().map(|(member, _)| member)
    }
}

/// The members that all of one or more operands have.
pub fn intersection(mut operands: Vec<Operand<'_>>) -> impl Iterator<Item = Element<'_>> {
    operands.sort_by_key(|operand| operand.len());
    let smallest = operands.remove(0);
    (smallest.members())
        .filter(move |member| operands.iter().all(|other| other.score(member).is_some()))
}

/// The size of the intersection, counted no further than a `limit` other than 0.
pub fn intersection_len(operands: Vec<Operand>, limit: usize) -> usize {
    let limit = if limit == 0 { usize::MAX } else { limit };
    intersection(operands).take(limit).count()
}

/// The entries of the first operand that no other has.
pub fn difference(
    mut operands: Vec<Operand<'_>>,
) -> Outcome<impl Iterator<Item = (Element<'_>, f64)>> {
    let first = operands.remove(0);
    // Small operands are pooled, or a great many of them would each be probed for every member.
    let is_small = |other: &mut Operand| other.len() < first.len() / 4;
    let pooled: foldhash::HashSet<Element> =
        collect_bounded(operands.extract_if(.., is_small).flat_map(Operand::members))?;
    Ok(first.entries().filter(move |(member, _)| {
        !pooled.contains(member) && operands.iter().all(|other| other.score(member).is_none())
    }))
}

/// The `LIMIT` of `SINTERCARD` and `ZINTERCARD`; 0 if there is none.
pub fn parse_limit(options: Arguments) -> Outcome<usize> {
    let (mut options, mut limit) = (Options(options), 0);
    while let Some(option) = options.next() {
        if !is(option, "limit") {
            return Err(CommandError::SYNTAX);
        }
        limit = at_least(0, options.value()?, "ERR LIMIT can't be negative")?;
    }
    Ok(limit)
}
