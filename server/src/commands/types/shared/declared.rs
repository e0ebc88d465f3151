//! The rights that depend on a command's options. Each errs towards asking for more.

use crate::commands::arguments::is;
use crate::engine::{Arguments, KeyUse};

pub fn set_use(arguments: Arguments) -> KeyUse {
    let has = |option| arguments.iter().skip(3).any(|word| is(word, option));
    match has("get") {
        true => KeyUse::READ_UPDATE,
        false => KeyUse::OW_UPDATE,
    }
}

pub fn bitfield_use(arguments: Arguments) -> KeyUse {
    let mut rest = arguments.get(2..).unwrap_or_default();
    loop {
        match rest {
            [] => return KeyUse::READ,
            [word, _, _, after @ ..] if is(word, "get") => rest = after,
            [word, _, after @ ..] if is(word, "overflow") => rest = after,
            _ => return KeyUse::READ_UPDATE,
        }
    }
}

/// Where `COPY` names a database.
pub fn copy_databases(arguments: Arguments) -> Vec<usize> {
    (4..arguments.len())
        .filter(|&at| is(arguments[at - 1], "db"))
        .collect()
}
