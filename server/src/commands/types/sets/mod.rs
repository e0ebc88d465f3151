//! Sets.

mod algebra;

use blitzkv_protocol::ReplyWriter;

use super::keys::scan::{self, ScanOptions};
use super::shared::sampling::{distinct_positions, reply_sample};
use super::shared::{MUST_BE_POSITIVE, at_least, shrink, signed_count};
use crate::collections::Set;
use crate::engine::{
    Arguments, CommandError, Context, EventClass, Flags, KeyUse, Keys, Outcome, Spec,
};
use crate::value::Kind;
use algebra::Operation::{Difference, Intersection, Union};

/// A large pop reaches the journal as several commands, so that none is too long to replay.
const JOURNALED_MEMBERS_MAX: usize = 1024;

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("sadd", -3, Flags::GROW_FAST, Keys::FIRST, sadd, "Adds members to a set.")
        .syntax("key member...").uses(&[KeyUse::RW_INSERT]),
    Spec::new("scard", 2, Flags::READ_FAST, Keys::FIRST, scard, "Counts the members of a set.")
        .syntax("key").uses(&[KeyUse::RO]),
    Spec::new("sdiff", -2, Flags::READONLY, Keys::ALL, |cx, it| algebra::reply(cx, it, Difference), "Returns the members of a set that the others lack.")
        .syntax("key..."),
    Spec::new("sdiffstore", -3, Flags::GROW, Keys::ALL, |cx, it| algebra::store(cx, it, Difference), "Stores the members of a set that the others lack.")
        .syntax("destination key...").uses(&[KeyUse::OW_UPDATE, KeyUse::READ]),
    Spec::new("sinter", -2, Flags::READONLY, Keys::ALL, |cx, it| algebra::reply(cx, it, Intersection), "Returns the members that several sets share.")
        .syntax("key..."),
    Spec::new("sintercard", -3, Flags::READONLY, Keys::counted_at(1), algebra::sintercard, "Counts the members that several sets share.")
        .syntax("numkeys key... [LIMIT limit]"),
    Spec::new("sinterstore", -3, Flags::GROW, Keys::ALL, |cx, it| algebra::store(cx, it, Intersection), "Stores the members that several sets share.")
        .syntax("destination key...").uses(&[KeyUse::OW_UPDATE, KeyUse::READ]),
    Spec::new("sismember", 3, Flags::READ_FAST, Keys::FIRST, reply_membership, "Says whether a set has a member.")
        .syntax("key member").uses(&[KeyUse::RO]),
    Spec::new("smembers", 2, Flags::READONLY, Keys::FIRST, smembers, "Returns every member of a set.")
        .syntax("key"),
    Spec::new("smismember", -3, Flags::READ_FAST, Keys::FIRST, smismember, "Says which of several members a set has.")
        .syntax("key member..."),
    Spec::new("smove", 4, Flags::WRITE_FAST, Keys::FIRST_TWO, smove, "Moves a member from one set to another.")
        .syntax("source destination member").uses(&[KeyUse::READ_DELETE, KeyUse::RW_INSERT]),
    Spec::new("spop", -2, Flags::WRITE_FAST, Keys::FIRST, spop, "Removes members chosen at random and returns them.")
        .syntax("key [count]").uses(&[KeyUse::READ_DELETE]),
    Spec::new("srandmember", -2, Flags::READONLY, Keys::FIRST, srandmember, "Returns members chosen at random.")
        .syntax("key [count]"),
    Spec::new("srem", -3, Flags::WRITE_FAST, Keys::FIRST, srem, "Removes members from a set.")
        .syntax("key member...").uses(&[KeyUse::RW_DELETE]),
    Spec::new("sscan", -3, Flags::READONLY, Keys::FIRST, sscan, "Walks through a set, a few members at a time.")
        .syntax("key cursor [MATCH pattern] [COUNT count]"),
    Spec::new("sunion", -2, Flags::READONLY, Keys::ALL, |cx, it| algebra::reply(cx, it, Union), "Returns the members of any of several sets.")
        .syntax("key..."),
    Spec::new("sunionstore", -3, Flags::GROW, Keys::ALL, |cx, it| algebra::store(cx, it, Union), "Stores the members of any of several sets.")
        .syntax("destination key...").uses(&[KeyUse::OW_UPDATE, KeyUse::READ]),
];

fn sadd(cx: &mut Context, arguments: Arguments) -> Outcome {
    let added = add(cx, arguments[1], &arguments[2..])?;
    cx.reply.count(added);
    Ok(())
}

fn srem(cx: &mut Context, arguments: Arguments) -> Outcome {
    let removed = remove(cx, arguments[1], &arguments[2..])?;
    cx.reply.count(removed);
    Ok(())
}

fn smove(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (source, destination, member) = (arguments[1], arguments[2], arguments[3]);
    let is_member = cx
        .db
        .entry(source)
        .get::<Set>()?
        .map(|set| set.contains(member));
    if is_member.is_some() {
        cx.db.entry(destination).expect_kind(Kind::Set)?;
    }
    if is_member == Some(true) && source != destination {
        remove(cx, source, &[member])?;
        add(cx, destination, &[member])?;
    }
    cx.reply.flag(is_member == Some(true));
    Ok(())
}

fn add(cx: &mut Context, key: &[u8], members: Arguments) -> Outcome<usize> {
    let insert_all = |set: &mut Set| members.iter().filter(|member| set.insert(member)).count();
    let added = cx.db.entry(key).edit(insert_all)?;
    if added > 0 {
        cx.changed(key, EventClass::Set, "sadd");
    }
    Ok(added)
}

fn remove(cx: &mut Context, key: &[u8], members: Arguments) -> Outcome<usize> {
    shrink(cx, key, "srem", |set: &mut Set, _| {
        members.iter().filter(|member| set.remove(member)).count()
    })
}

fn scard(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply
        .count(cx.db.entry(arguments[1]).get()?.map_or(0, Set::len));
    Ok(())
}

fn smismember(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.array(arguments.len() - 2);
    reply_membership(cx, arguments)
}

fn reply_membership(cx: &mut Context, arguments: Arguments) -> Outcome {
    let entry = cx.db.entry(arguments[1]);
    let set = entry.get::<Set>()?;
    for member in &arguments[2..] {
        cx.reply.flag(set.is_some_and(|set| set.contains(member)));
    }
    Ok(())
}

fn smembers(cx: &mut Context, arguments: Arguments) -> Outcome {
    reply_members(
        cx.reply,
        cx.db.entry(arguments[1]).get()?.unwrap_or(&Set::default()),
    );
    Ok(())
}

fn reply_members(reply: &mut ReplyWriter, set: &Set) {
    reply.set(set.len());
    set.iter().for_each(|member| reply.bulk(member));
}

fn sscan(cx: &mut Context, arguments: Arguments) -> Outcome {
    let cursor = scan::cursor(arguments[2])?;
    let entry = cx.db.entry(arguments[1]);
    let Some(set) = entry.get::<Set>()? else {
        scan::reply_page(cx.reply, |_| 0);
        return Ok(());
    };
    let options = ScanOptions::parse(&arguments[3..], Some(Kind::Set))?;
    scan::reply_page(cx.reply, |emit| {
        set.scan(cursor, options.count, |member| {
            if options.matches(member) {
                emit(member);
            }
        })
    });
    Ok(())
}

fn srandmember(cx: &mut Context, arguments: Arguments) -> Outcome {
    let count = optional_count(arguments)?.map(signed_count).transpose()?;
    let entry = cx.db.entry(arguments[1]);
    match (entry.get::<Set>()?, count) {
        (None, Some(_)) => cx.reply.array(0),
        (set, None) => cx
            .reply
            .bulk_or_null(set.map(|set| set.get_at(fastrand::usize(..set.len())))),
        (Some(set), Some(count)) => {
            reply_sample(cx.reply, set.len(), count, 1, |reply, position| {
                reply.bulk(set.get_at(position))
            })?;
        }
    }
    Ok(())
}

fn spop(cx: &mut Context, arguments: Arguments) -> Outcome {
    let key = arguments[1];
    let count = optional_count(arguments)?
        .map(|count| at_least(0, count, MUST_BE_POSITIVE))
        .transpose()?;
    let (mut popped, mut took_all) = (Vec::new(), false);
    let taken = shrink(cx, key, "spop", |set: &mut Set, reply| {
        if count.is_some_and(|count| count >= set.len()) {
            took_all = true;
            reply_members(reply, set);
            return std::mem::take(set).len();
        }
        let mut positions = distinct_positions(set.len(), count.unwrap_or(1));
        popped.extend(
            positions
                .iter()
                .map(|&position| set.get_at(position).to_vec()),
        );
        // From the highest down, a removal moves no member that is still to be removed.
        positions.sort_unstable();
        positions
            .iter()
            .rev()
            .for_each(|&position| set.remove_at(position));
        popped.len()
    })?;
    match count {
        _ if took_all => cx.journal_as(&[b"DEL", key]),
        Some(_) => cx.reply.set(taken),
        None if taken == 0 => cx.reply.null(),
        None => {}
    }
    popped.iter().for_each(|member| cx.reply.bulk(member));
    for members in popped.chunks(JOURNALED_MEMBERS_MAX) {
        let words = [b"SREM", key]
            .into_iter()
            .chain(members.iter().map(Vec::as_slice));
        cx.journal_as(&words.collect::<Vec<_>>());
    }
    Ok(())
}

fn optional_count<'a>(arguments: Arguments<'a>) -> Outcome<Option<&'a [u8]>> {
    match arguments[2..] {
        [] => Ok(None),
        [count] => Ok(Some(count)),
        _ => Err(CommandError::SYNTAX),
    }
}
