//! The three ways to name a stretch of a sorted set.

use std::ops::Range;

use crate::collections::{Boundary, End, SortedSet};
use crate::commands::arguments::integer;
use crate::commands::types::shared::index_range;
use crate::engine::{CommandError, Outcome};
use crate::text::number::parse_f64_saturating;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum By {
    Rank,
    Score,
    Member,
}

pub enum Bounds<'a> {
    /// The first and last rank, counted from this end.
    Ranks(i64, i64, End),
    /// The lower and the upper edge.
    Between(Edge<'a>, Edge<'a>),
}

#[derive(Clone, Copy)]
pub enum Edge<'a> {
    Extreme(End),
    At(Boundary<'a>),
}

impl<'a> Bounds<'a> {
    /// A range that is read from the back names its upper edge first.
    pub fn parse(by: By, from: End, first: &'a [u8], last: &'a [u8]) -> Outcome<Self> {
        let (lower, upper) = if from == End::Front {
            (first, last)
        } else {
            (last, first)
        };
        let (edge, complaint): (fn(_, _) -> _, _) = match by {
            By::Rank => return Ok(Self::Ranks(integer(first)?, integer(last)?, from)),
            By::Score => (score_edge, "ERR min or max is not a float"),
            By::Member => (member_edge, "ERR min or max not valid string range item"),
        };
        let edges = edge(lower, End::Front).zip(edge(upper, End::Back));
        let (lower, upper) = edges.ok_or(CommandError::fixed(complaint))?;
        Ok(Self::Between(lower, upper))
    }

    /// The ranks within the bounds, counted from the lowest member.
    pub fn ranks(&self, set: &SortedSet) -> Range<usize> {
        let rank_of = |edge| match edge {
            Edge::Extreme(End::Front) => 0,
            Edge::Extreme(End::Back) => set.len(),
            Edge::At(boundary) => set.rank_at(boundary),
        };
        match *self {
            Self::Ranks(first, last, End::Front) => index_range(first, last, set.len()),
            Self::Ranks(first, last, End::Back) => index_range(!last, !first, set.len()),
            Self::Between(lower, upper) => {
                let start = rank_of(lower);
                start..rank_of(upper).max(start)
            }
        }
    }
}

/// `1.5` includes that score and `(1.5` does not. Redis reads no digits at all as 0.
fn score_edge(text: &[u8], side: End) -> Option<Edge<'_>> {
    let (includes, digits) = match text {
        [b'(', digits @ ..] => (false, digits),
        digits => (true, digits),
    };
    let score = if digits.is_empty() {
        0.0
    } else {
        parse_f64_saturating(digits)?
    };
    Some(match (side, includes) {
        (End::Front, true) if score == f64::NEG_INFINITY => Edge::Extreme(side),
        (End::Back, true) if score == f64::INFINITY => Edge::Extreme(side),
        (End::Front, true) | (End::Back, false) => Edge::At(Boundary::BeforeScore(score)),
        (End::Front, false) | (End::Back, true) => Edge::At(Boundary::AfterScore(score)),
    })
}

/// `[a` includes that member and `(a` does not; `-` and `+` are the ends of the set.
fn member_edge(text: &[u8], side: End) -> Option<Edge<'_>> {
    Some(match (side, text) {
        (_, b"-") => Edge::Extreme(End::Front),
        (_, b"+") => Edge::Extreme(End::Back),
        (End::Front, [b'[', member @ ..]) | (End::Back, [b'(', member @ ..]) => {
            Edge::At(Boundary::BeforeMember(member))
        }
        (End::Front, [b'(', member @ ..]) | (End::Back, [b'[', member @ ..]) => {
            Edge::At(Boundary::AfterMember(member))
        }
        _ => return None,
    })
}
