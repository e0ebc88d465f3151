//! Unions, intersections and differences of sets.

use super::reply_members;
use crate::collections::Set;
use crate::commands::types::shared::algebra::{
    Operand, check_operands, difference, intersection, intersection_len, operands, parse_limit,
};
use crate::commands::types::shared::{self, at_least, collect_bounded};
use crate::engine::{Arguments, CommandError, Context, Outcome};
use crate::value::Kind;

#[derive(Clone, Copy)]
pub enum Operation {
    Union,
    Intersection,
    Difference,
}

pub fn reply(cx: &mut Context, arguments: Arguments, operation: Operation) -> Outcome {
    let result = combine(cx, &arguments[1..], operation)?;
    reply_members(cx.reply, &result);
    Ok(())
}

pub fn store(cx: &mut Context, arguments: Arguments, operation: Operation) -> Outcome {
    let result = combine(cx, &arguments[2..], operation)?;
    let event = match operation {
        Operation::Union => "sunionstore",
        Operation::Intersection => "sinterstore",
        Operation::Difference => "sdiffstore",
    };
    let len = result.len();
    shared::store(cx, arguments[1], event, result, len);
    Ok(())
}

fn combine(cx: &mut Context, keys: Arguments, operation: Operation) -> Outcome<Set> {
    check_operands(cx, keys, &[Kind::Set])?;
    let operands = operands(&cx.db, keys);
    match operation {
        Operation::Union => collect_bounded(operands.into_iter().flat_map(Operand::members)),
        Operation::Intersection => collect_bounded(intersection(operands)),
        Operation::Difference => collect_bounded(difference(operands)?.map(|(member, _)| member)),
    }
}

pub fn sintercard(cx: &mut Context, arguments: Arguments) -> Outcome {
    let key_count = at_least(1, arguments[1], "ERR numkeys should be greater than 0")?;
    let (keys, options) = (arguments[2..].split_at_checked(key_count)).ok_or(
        CommandError::fixed("ERR Number of keys can't be greater than number of args"),
    )?;
    let limit = parse_limit(options)?;
    check_operands(cx, keys, &[Kind::Set])?;
    cx.reply
        .count(intersection_len(operands(&cx.db, keys), limit));
    Ok(())
}
