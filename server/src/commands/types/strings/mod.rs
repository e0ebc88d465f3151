//! Strings and counters.

mod counters;
mod lcs;
mod parts;
mod whole;

use super::keys::expiry::{MILLISECONDS, SECONDS};
use crate::commands::types::shared::declared;
use crate::engine::{Flags, KeyUse, Keys, Spec};
pub use parts::{clamped_range, edit_padded, string_bytes_max};

const PAIRS: Keys = Keys::Range {
    first: 1,
    last: -1,
    step: 2,
};
const COUNTED_PAIRS: Keys = Keys::Counted {
    count_at: 1,
    destination: false,
    step: 2,
};

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("append", 3, Flags::GROW_FAST, Keys::FIRST, parts::append, "Adds bytes to the end of a string.")
        .syntax("key value").uses(&[KeyUse::RW_INSERT]),
    Spec::new("decr", 2, Flags::GROW_FAST, Keys::FIRST, |cx, it| counters::add(cx, it[1], -1), "Subtracts one from an integer.")
        .syntax("key"),
    Spec::new("decrby", 3, Flags::GROW_FAST, Keys::FIRST, counters::decrby, "Subtracts a number from an integer.")
        .syntax("key amount"),
    Spec::new("delifeq", 3, Flags::WRITE_FAST, Keys::FIRST, whole::delifeq, "Removes a string if it has the given value.")
        .syntax("key value").uses(&[KeyUse::RM_DELETE]),
    Spec::new("get", 2, Flags::READ_FAST, Keys::FIRST, whole::get, "Returns a string.").with(Flags::READS_ROW)
        .syntax("key"),
    Spec::new("getdel", 2, Flags::WRITE_FAST, Keys::FIRST, whole::getdel, "Returns a string and removes it.")
        .syntax("key").uses(&[KeyUse::READ_DELETE]),
    Spec::new("getex", -2, Flags::WRITE_FAST, Keys::FIRST, whole::getex, "Returns a string and changes its expiry.")
        .syntax("key [EX seconds|PX milliseconds|EXAT unix-seconds|PXAT unix-milliseconds|PERSIST]"),
    Spec::new("getrange", 4, Flags::READONLY, Keys::FIRST, parts::getrange, "Returns a part of a string.")
        .syntax("key start end"),
    Spec::new("getset", 3, Flags::GROW_FAST, Keys::FIRST, whole::getset, "Sets a string and returns the one before.")
        .syntax("key value"),
    Spec::new("incr", 2, Flags::GROW_FAST, Keys::FIRST, |cx, it| counters::add(cx, it[1], 1), "Adds one to an integer.")
        .syntax("key"),
    Spec::new("incrby", 3, Flags::GROW_FAST, Keys::FIRST, counters::incrby, "Adds a number to an integer.")
        .syntax("key amount"),
    Spec::new("incrbyfloat", 3, Flags::GROW_FAST, Keys::FIRST, counters::incrbyfloat, "Adds a decimal number to a string.")
        .syntax("key amount"),
    Spec::new("lcs", -3, Flags::READONLY, Keys::FIRST_TWO, lcs::lcs, "Finds the longest subsequence that two strings share.")
        .syntax("key key [LEN] [IDX] [MINMATCHLEN length] [WITHMATCHLEN]"),
    Spec::new("mget", -2, Flags::READ_FAST, Keys::ALL, whole::mget, "Returns several strings.")
        .syntax("key..."),
    Spec::new("mset", -3, Flags::GROW, PAIRS, whole::mset, "Sets several strings at once.")
        .syntax("(key value)...").uses(&[KeyUse::OW_UPDATE]),
    Spec::new("msetex", -4, Flags::GROW, COUNTED_PAIRS, whole::msetex, "Sets several strings with one condition and expiry.")
        .syntax("numkeys (key value)... [NX|XX] [EX seconds|PX milliseconds|EXAT unix-seconds|PXAT unix-milliseconds|KEEPTTL]").uses(&[KeyUse::OW_UPDATE]),
    Spec::new("msetnx", -3, Flags::GROW, PAIRS, whole::msetnx, "Sets several strings if none of the keys exists.")
        .syntax("(key value)...").uses(&[KeyUse::OW_INSERT]),
    Spec::new("psetex", 4, Flags::GROW, Keys::FIRST, |cx, it| whole::setex(cx, it, MILLISECONDS), "Sets a string that expires in some milliseconds.").with(Flags::READS_ROW)
        .syntax("key milliseconds value").uses(&[KeyUse::OW_UPDATE]),
    Spec::new("set", -3, Flags::GROW, Keys::FIRST, whole::set, "Sets a string, perhaps with a condition and an expiry.").with(Flags::READS_ROW)
        .syntax("key value [NX|XX|IFEQ expected] [GET] [EX seconds|PX milliseconds|EXAT unix-seconds|PXAT unix-milliseconds|KEEPTTL]").uses_by_options(declared::set_use),
    Spec::new("setex", 4, Flags::GROW, Keys::FIRST, |cx, it| whole::setex(cx, it, SECONDS), "Sets a string that expires in some seconds.").with(Flags::READS_ROW)
        .syntax("key seconds value").uses(&[KeyUse::OW_UPDATE]),
    Spec::new("setnx", 3, Flags::GROW_FAST, Keys::FIRST, whole::msetnx, "Sets a string if the key does not exist.")
        .syntax("key value").uses(&[KeyUse::OW_INSERT]),
    Spec::new("setrange", 4, Flags::GROW, Keys::FIRST, parts::setrange, "Overwrites a part of a string.")
        .syntax("key offset value").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("strlen", 2, Flags::READ_FAST, Keys::FIRST, parts::strlen, "Returns the length of a string.")
        .syntax("key").uses(&[KeyUse::RO]),
    Spec::new("substr", 4, Flags::READONLY, Keys::FIRST, parts::getrange, "The old name of GETRANGE.")
        .syntax("key start end"),
];
