//! Sorted sets.

mod add;
mod algebra;
mod bounds;
mod members;
mod pops;
mod ranges;

use blitzkv_protocol::ReplyWriter;

use crate::collections::Element;
use crate::collections::End::{Back, Front};
use crate::engine::{Flags, KeyUse, Keys, Spec};
pub(super) use add::zadd;
use algebra::Operation::{Difference, Intersection, Union};
use bounds::By::{Member, Rank, Score};

const POP_OR_WAIT: Flags = Flags::WRITE.union(Flags::BLOCKING);
const STORED_OPERANDS: Keys = Keys::Counted {
    count_at: 2,
    destination: true,
    step: 1,
};

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("bzmpop", -5, POP_OR_WAIT, Keys::counted_at(2), pops::bzmpop, "Pops from the first sorted set that has members, waiting if none has.")
        .syntax("timeout numkeys key... (MIN|MAX) [COUNT count]").uses(&[KeyUse::READ_DELETE]),
    Spec::new("bzpopmax", -3, POP_OR_WAIT.union(Flags::FAST), Keys::between(1, -2), |cx, it| pops::blocking_pop(cx, it, Back), "Pops the highest member, waiting for one if need be.")
        .syntax("key... timeout").uses(&[KeyUse::READ_DELETE]),
    Spec::new("bzpopmin", -3, POP_OR_WAIT.union(Flags::FAST), Keys::between(1, -2), |cx, it| pops::blocking_pop(cx, it, Front), "Pops the lowest member, waiting for one if need be.")
        .syntax("key... timeout").uses(&[KeyUse::READ_DELETE]),
    Spec::new("zadd", -4, Flags::GROW_FAST, Keys::FIRST, add::zadd, "Adds members to a sorted set or changes their scores.")
        .syntax("key [NX|XX] [GT|LT] [CH] [INCR] (score member)...").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("zcard", 2, Flags::READ_FAST, Keys::FIRST, members::zcard, "Counts the members of a sorted set.")
        .syntax("key").uses(&[KeyUse::RO]),
    Spec::new("zcount", 4, Flags::READ_FAST, Keys::FIRST, |cx, it| ranges::count(cx, it, Score), "Counts the members between two scores.")
        .syntax("key min max"),
    Spec::new("zdiff", -3, Flags::READONLY, Keys::counted_at(1), |cx, it| algebra::reply(cx, it, Difference), "Returns the members of a sorted set that the others lack.")
        .syntax("numkeys key... [WITHSCORES]"),
    Spec::new("zdiffstore", -4, Flags::GROW, STORED_OPERANDS, |cx, it| algebra::store(cx, it, Difference), "Stores the members of a sorted set that the others lack.")
        .syntax("destination numkeys key...").uses(&[KeyUse::OW_UPDATE, KeyUse::READ]),
    Spec::new("zincrby", 4, Flags::GROW_FAST, Keys::FIRST, add::zincrby, "Adds a number to a member's score.")
        .syntax("key amount member"),
    Spec::new("zinter", -3, Flags::READONLY, Keys::counted_at(1), |cx, it| algebra::reply(cx, it, Intersection), "Returns the members that several sorted sets share.")
        .syntax("numkeys key... [WEIGHTS weight...] [AGGREGATE (SUM|MIN|MAX)] [WITHSCORES]"),
    Spec::new("zintercard", -3, Flags::READONLY, Keys::counted_at(1), algebra::zintercard, "Counts the members that several sorted sets share.")
        .syntax("numkeys key... [LIMIT limit]"),
    Spec::new("zinterstore", -4, Flags::GROW, STORED_OPERANDS, |cx, it| algebra::store(cx, it, Intersection), "Stores the members that several sorted sets share.")
        .syntax("destination numkeys key... [WEIGHTS weight...] [AGGREGATE (SUM|MIN|MAX)]").uses(&[KeyUse::OW_UPDATE, KeyUse::READ]),
    Spec::new("zlexcount", 4, Flags::READ_FAST, Keys::FIRST, |cx, it| ranges::count(cx, it, Member), "Counts the members between two strings.")
        .syntax("key min max"),
    Spec::new("zmpop", -4, Flags::WRITE, Keys::counted_at(1), pops::zmpop, "Pops from the first sorted set that has members.")
        .syntax("numkeys key... (MIN|MAX) [COUNT count]").uses(&[KeyUse::READ_DELETE]),
    Spec::new("zmscore", -3, Flags::READ_FAST, Keys::FIRST, members::zmscore, "Returns the scores of several members.")
        .syntax("key member..."),
    Spec::new("zpopmax", -2, Flags::WRITE_FAST, Keys::FIRST, |cx, it| pops::pop(cx, it, Back), "Pops the highest members.")
        .syntax("key [count]").uses(&[KeyUse::READ_DELETE]),
    Spec::new("zpopmin", -2, Flags::WRITE_FAST, Keys::FIRST, |cx, it| pops::pop(cx, it, Front), "Pops the lowest members.")
        .syntax("key [count]").uses(&[KeyUse::READ_DELETE]),
    Spec::new("zrandmember", -2, Flags::READONLY, Keys::FIRST, members::zrandmember, "Returns members chosen at random.")
        .syntax("key [count [WITHSCORES]]"),
    Spec::new("zrange", -4, Flags::READONLY, Keys::FIRST, |cx, it| ranges::reply(cx, it, None), "Returns the members between two ranks, scores or strings.")
        .syntax("key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]"),
    Spec::new("zrangebylex", -4, Flags::READONLY, Keys::FIRST, |cx, it| ranges::reply(cx, it, Some((Member, Front))), "Returns the members between two strings.")
        .syntax("key min max [LIMIT offset count]"),
    Spec::new("zrangebyscore", -4, Flags::READONLY, Keys::FIRST, |cx, it| ranges::reply(cx, it, Some((Score, Front))), "Returns the members between two scores.")
        .syntax("key min max [WITHSCORES] [LIMIT offset count]"),
    Spec::new("zrangestore", -5, Flags::GROW, Keys::FIRST_TWO, ranges::zrangestore, "Stores the members between two ranks, scores or strings.")
        .syntax("destination source start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count]").uses(&[KeyUse::OW_UPDATE, KeyUse::READ]),
    Spec::new("zrank", -3, Flags::READ_FAST, Keys::FIRST, |cx, it| members::rank(cx, it, Front), "Returns a member's rank, counted from the lowest.")
        .syntax("key member [WITHSCORE]"),
    Spec::new("zrem", -3, Flags::WRITE_FAST, Keys::FIRST, members::zrem, "Removes members from a sorted set.")
        .syntax("key member...").uses(&[KeyUse::RW_DELETE]),
    Spec::new("zremrangebylex", 4, Flags::WRITE, Keys::FIRST, |cx, it| ranges::remove(cx, it, Member), "Removes the members between two strings.")
        .syntax("key min max").uses(&[KeyUse::RW_DELETE]),
    Spec::new("zremrangebyrank", 4, Flags::WRITE, Keys::FIRST, |cx, it| ranges::remove(cx, it, Rank), "Removes the members between two ranks.")
        .syntax("key start stop").uses(&[KeyUse::RW_DELETE]),
    Spec::new("zremrangebyscore", 4, Flags::WRITE, Keys::FIRST, |cx, it| ranges::remove(cx, it, Score), "Removes the members between two scores.")
        .syntax("key min max").uses(&[KeyUse::RW_DELETE]),
    Spec::new("zrevrange", -4, Flags::READONLY, Keys::FIRST, |cx, it| ranges::reply(cx, it, Some((Rank, Back))), "Returns the members between two ranks, highest first.")
        .syntax("key start stop [WITHSCORES]"),
    Spec::new("zrevrangebylex", -4, Flags::READONLY, Keys::FIRST, |cx, it| ranges::reply(cx, it, Some((Member, Back))), "Returns the members between two strings, highest first.")
        .syntax("key max min [LIMIT offset count]"),
    Spec::new("zrevrangebyscore", -4, Flags::READONLY, Keys::FIRST, |cx, it| ranges::reply(cx, it, Some((Score, Back))), "Returns the members between two scores, highest first.")
        .syntax("key max min [WITHSCORES] [LIMIT offset count]"),
    Spec::new("zrevrank", -3, Flags::READ_FAST, Keys::FIRST, |cx, it| members::rank(cx, it, Back), "Returns a member's rank, counted from the highest.")
        .syntax("key member [WITHSCORE]"),
    Spec::new("zscan", -3, Flags::READONLY, Keys::FIRST, members::zscan, "Walks through a sorted set, a few members at a time.")
        .syntax("key cursor [MATCH pattern] [COUNT count] [NOSCORES]"),
    Spec::new("zscore", 3, Flags::READ_FAST, Keys::FIRST, members::reply_scores, "Returns a member's score.")
        .syntax("key member"),
    Spec::new("zunion", -3, Flags::READONLY, Keys::counted_at(1), |cx, it| algebra::reply(cx, it, Union), "Returns the members of any of several sorted sets.")
        .syntax("numkeys key... [WEIGHTS weight...] [AGGREGATE (SUM|MIN|MAX)] [WITHSCORES]"),
    Spec::new("zunionstore", -4, Flags::GROW, STORED_OPERANDS, |cx, it| algebra::store(cx, it, Union), "Stores the members of any of several sorted sets.")
        .syntax("destination numkeys key... [WEIGHTS weight...] [AGGREGATE (SUM|MIN|MAX)]").uses(&[KeyUse::OW_UPDATE, KeyUse::READ]),
];

/// How a reply lists members.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    Members,
    /// Each member is followed by its score.
    Flat,
    /// Each member and its score are an array.
    Pairs,
}

impl Layout {
    /// What `WITHSCORES`, or its absence, means in the protocol in use.
    fn new(reply: &ReplyWriter, with_scores: bool) -> Self {
        match (with_scores, reply.is_resp3()) {
            (false, _) => Self::Members,
            (true, false) => Self::Flat,
            (true, true) => Self::Pairs,
        }
    }

    fn values_each(self) -> usize {
        if self == Self::Flat { 2 } else { 1 }
    }

    #[inline]
    fn write(self, reply: &mut ReplyWriter, (member, score): (Element, f64)) {
        if self == Self::Pairs {
            reply.array(2);
        }
        reply.bulk(member);
        if self != Self::Members {
            reply.double(score);
        }
    }
}
