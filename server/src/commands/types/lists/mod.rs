//! Lists.

mod pops;

use super::shared::popping::parse_end;
use super::shared::{at_least, index_range, shrink, signed_count};
use crate::collections::End::{self, Back, Front};
use crate::collections::List;
use crate::commands::arguments::{Options, integer, is};
use crate::engine::{
    Arguments, CommandError, Context, EventClass, Flags, KeyUse, Keys, Outcome, Spec,
};
use crate::value::Kind;

const POP_OR_WAIT: Flags = Flags::WRITE.union(Flags::BLOCKING);
const MOVE_OR_WAIT: Flags = Flags::GROW.union(Flags::BLOCKING);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("blmove", 6, MOVE_OR_WAIT, Keys::FIRST_TWO, pops::lmove, "Moves an element between lists, waiting for one if need be.")
        .syntax("source destination (LEFT|RIGHT) (LEFT|RIGHT) timeout").uses(&[KeyUse::READ_DELETE, KeyUse::RW_INSERT]),
    Spec::new("blmpop", -5, POP_OR_WAIT, Keys::counted_at(2), pops::blmpop, "Pops from the first list that has elements, waiting if none has.")
        .syntax("timeout numkeys key... (LEFT|RIGHT) [COUNT count]").uses(&[KeyUse::READ_DELETE]),
    Spec::new("blpop", -3, POP_OR_WAIT, Keys::between(1, -2), |cx, it| pops::blocking_pop(cx, it, Front), "Pops the first element of a list, waiting for one if need be.")
        .syntax("key... timeout").uses(&[KeyUse::READ_DELETE]),
    Spec::new("brpop", -3, POP_OR_WAIT, Keys::between(1, -2), |cx, it| pops::blocking_pop(cx, it, Back), "Pops the last element of a list, waiting for one if need be.")
        .syntax("key... timeout").uses(&[KeyUse::READ_DELETE]),
    Spec::new("brpoplpush", 4, MOVE_OR_WAIT, Keys::FIRST_TWO, pops::rpoplpush, "Moves the last element of a list to the front of another, waiting if need be.")
        .syntax("source destination timeout").uses(&[KeyUse::READ_DELETE, KeyUse::RW_INSERT]),
    Spec::new("lindex", 3, Flags::READONLY, Keys::FIRST, lindex, "Returns the element at an index.")
        .syntax("key index"),
    Spec::new("linsert", 5, Flags::GROW, Keys::FIRST, linsert, "Inserts an element next to another.")
        .syntax("key (BEFORE|AFTER) pivot element").uses(&[KeyUse::RW_INSERT]),
    Spec::new("llen", 2, Flags::READ_FAST, Keys::FIRST, llen, "Counts the elements of a list.")
        .syntax("key").uses(&[KeyUse::RO]),
    Spec::new("lmove", 5, Flags::GROW, Keys::FIRST_TWO, pops::lmove, "Moves an element from an end of one list to an end of another.")
        .syntax("source destination (LEFT|RIGHT) (LEFT|RIGHT)").uses(&[KeyUse::READ_DELETE, KeyUse::RW_INSERT]),
    Spec::new("lmpop", -4, Flags::WRITE, Keys::counted_at(1), pops::lmpop, "Pops from the first list that has elements.")
        .syntax("numkeys key... (LEFT|RIGHT) [COUNT count]").uses(&[KeyUse::READ_DELETE]),
    Spec::new("lpop", -2, Flags::WRITE_FAST, Keys::FIRST, |cx, it| pops::pop(cx, it, Front), "Pops elements from the front of a list.")
        .syntax("key [count]").uses(&[KeyUse::READ_DELETE]),
    Spec::new("lpos", -3, Flags::READONLY, Keys::FIRST, lpos, "Finds the indexes of an element.")
        .syntax("key element [RANK rank] [COUNT count] [MAXLEN length]"),
    Spec::new("lpush", -3, Flags::GROW_FAST, Keys::FIRST, |cx, it| push(cx, it, Front), "Adds elements to the front of a list.")
        .syntax("key element...").uses(&[KeyUse::RW_INSERT]),
    Spec::new("lpushx", -3, Flags::GROW_FAST, Keys::FIRST, |cx, it| push_if_present(cx, it, Front), "Adds elements to the front of a list that exists.")
        .syntax("key element...").uses(&[KeyUse::RW_INSERT]),
    Spec::new("lrange", 4, Flags::READONLY, Keys::FIRST, lrange, "Returns the elements between two indexes.")
        .syntax("key start stop"),
    Spec::new("lrem", 4, Flags::WRITE, Keys::FIRST, lrem, "Removes copies of an element.")
        .syntax("key count element").uses(&[KeyUse::RW_DELETE]),
    Spec::new("lset", 4, Flags::GROW, Keys::FIRST, lset, "Replaces the element at an index.")
        .syntax("key index element").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("ltrim", 4, Flags::WRITE, Keys::FIRST, ltrim, "Keeps only the elements between two indexes.")
        .syntax("key start stop").uses(&[KeyUse::RW_DELETE]),
    Spec::new("rpop", -2, Flags::WRITE_FAST, Keys::FIRST, |cx, it| pops::pop(cx, it, Back), "Pops elements from the back of a list.")
        .syntax("key [count]").uses(&[KeyUse::READ_DELETE]),
    Spec::new("rpoplpush", 3, Flags::GROW, Keys::FIRST_TWO, pops::rpoplpush, "Moves the last element of a list to the front of another.")
        .syntax("source destination").uses(&[KeyUse::READ_DELETE, KeyUse::RW_INSERT]),
    Spec::new("rpush", -3, Flags::GROW_FAST, Keys::FIRST, |cx, it| push(cx, it, Back), "Adds elements to the back of a list.")
        .syntax("key element...").uses(&[KeyUse::RW_INSERT]),
    Spec::new("rpushx", -3, Flags::GROW_FAST, Keys::FIRST, |cx, it| push_if_present(cx, it, Back), "Adds elements to the back of a list that exists.")
        .syntax("key element...").uses(&[KeyUse::RW_INSERT]),
];

fn push(cx: &mut Context, arguments: Arguments, end: End) -> Outcome {
    let len = push_all(cx, arguments[1], end, &arguments[2..])?;
    cx.reply.count(len);
    Ok(())
}

fn push_if_present(cx: &mut Context, arguments: Arguments, end: End) -> Outcome {
    if cx.db.entry(arguments[1]).exists() {
        return push(cx, arguments, end);
    }
    cx.reply.count(0);
    Ok(())
}

/// Returns the new length.
fn push_all(cx: &mut Context, key: &[u8], end: End, elements: Arguments) -> Outcome<usize> {
    let len = cx.db.entry(key).edit(|list: &mut List| {
        elements.iter().for_each(|element| list.push(end, element));
        list.len()
    })?;
    cx.changed(
        key,
        EventClass::List,
        if end == Front { "lpush" } else { "rpush" },
    );
    Ok(len)
}

fn llen(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply
        .count(cx.db.entry(arguments[1]).get()?.map_or(0, List::len));
    Ok(())
}

/// The element that an index names, if the list is long enough.
fn existing_index(text: &[u8], list: &List) -> Outcome<Option<usize>> {
    let index = integer(text)?;
    Ok(index_range(index, index, list.len()).next())
}

fn lindex(cx: &mut Context, arguments: Arguments) -> Outcome {
    let entry = cx.db.entry(arguments[1]);
    cx.reply.bulk_or_null(match entry.get::<List>()? {
        Some(list) => existing_index(arguments[2], list)?.and_then(|index| list.get(index)),
        None => None,
    });
    Ok(())
}

fn lset(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut entry = cx.db.entry(arguments[1]);
    let index = existing_index(arguments[2], entry.get()?.ok_or(CommandError::NO_SUCH_KEY)?)?;
    let index = index.ok_or(CommandError::fixed("ERR index out of range"))?;
    entry.edit(|list: &mut List| list.set(index, arguments[3]))?;
    cx.changed(arguments[1], EventClass::List, "lset");
    cx.reply.ok();
    Ok(())
}

fn lrange(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (first, last) = (integer(arguments[2])?, integer(arguments[3])?);
    let entry = cx.db.entry(arguments[1]);
    let list = entry.get::<List>()?;
    let indexes = index_range(first, last, list.map_or(0, List::len));
    cx.reply.array(indexes.len());
    if let Some(list) = list {
        list.for_each_in(indexes, |element| cx.reply.bulk(element));
    }
    Ok(())
}

fn ltrim(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, first, last) = (arguments[1], integer(arguments[2])?, integer(arguments[3])?);
    let mut entry = cx.db.entry(key);
    if entry.expect_kind(Kind::List)? {
        let removed = entry.edit(|list: &mut List| {
            let length = list.len();
            let kept = index_range(first, last, length);
            list.discard(Back, length - kept.end);
            list.discard(Front, kept.start);
            length - list.len()
        })?;
        let key_is_gone = !entry.exists();
        if removed > 0 {
            cx.changed(key, EventClass::List, "ltrim");
        } else {
            // It is announced, but it is no write.
            let database = cx.db.database();
            cx.server
                .notifications
                .notify(database, key, EventClass::List, "ltrim");
        }
        if key_is_gone {
            cx.changed(key, EventClass::Generic, "del");
        }
    }
    cx.reply.ok();
    Ok(())
}

fn linsert(cx: &mut Context, arguments: Arguments) -> Outcome {
    let side = parse_end(arguments[2], ["before", "after"])?;
    let mut entry = cx.db.entry(arguments[1]);
    let Some(list) = entry.get::<List>()? else {
        cx.reply.count(0);
        return Ok(());
    };
    let Some(pivot) = list
        .matches(Front, arguments[3])
        .position(|is_match| is_match)
    else {
        cx.reply.integer(-1);
        return Ok(());
    };
    cx.reply.count(list.len() + 1);
    entry.edit(|list: &mut List| list.insert(pivot + usize::from(side == Back), arguments[4]))?;
    cx.changed(arguments[1], EventClass::List, "linsert");
    Ok(())
}

fn lrem(cx: &mut Context, arguments: Arguments) -> Outcome {
    let count = signed_count(arguments[2])?;
    let (from, limit) = (
        end_by_sign(count),
        unlimited_if_zero(count.unsigned_abs() as usize),
    );
    let remove = |list: &mut List, _: &mut _| list.remove_matching(from, arguments[3], limit);
    let removed = shrink(cx, arguments[1], "lrem", remove)?;
    cx.reply.count(removed);
    Ok(())
}

fn lpos(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (mut rank, mut count, mut compared_max) = (1, None, 0);
    let mut options = Options(&arguments[3..]);
    while let Some(option) = options.next() {
        let value = options.value()?;
        match option {
            _ if is(option, "rank") => rank = signed_count(value)?,
            _ if is(option, "count") => {
                count = Some(at_least(0, value, "ERR COUNT can't be negative")?)
            }
            _ if is(option, "maxlen") => {
                compared_max = at_least(0, value, "ERR MAXLEN can't be negative")?
            }
            _ => return Err(CommandError::SYNTAX),
        }
        if rank == 0 {
            return Err(CommandError::fixed(
                "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list",
            ));
        }
    }
    let (entry, empty) = (cx.db.entry(arguments[1]), List::default());
    let list = entry.get()?.unwrap_or(&empty);
    let compared = list
        .matches(end_by_sign(rank), arguments[2])
        .take(unlimited_if_zero(compared_max));
    let indexes: Vec<usize> = (compared.enumerate().filter(|&(_, is_match)| is_match))
        .map(|(distance, _)| {
            if rank < 0 {
                list.len() - 1 - distance
            } else {
                distance
            }
        })
        .skip(rank.unsigned_abs() as usize - 1)
        .take(count.map_or(1, unlimited_if_zero))
        .collect();
    if count.is_some() {
        cx.reply.array(indexes.len());
    } else if indexes.is_empty() {
        cx.reply.null();
    }
    indexes.into_iter().for_each(|index| cx.reply.count(index));
    Ok(())
}

fn end_by_sign(count: i64) -> End {
    if count < 0 { Back } else { Front }
}

fn unlimited_if_zero(limit: usize) -> usize {
    if limit == 0 { usize::MAX } else { limit }
}
