//! Keys that come after a keyword. A search must agree with its command's handler on every request
//! that the handler accepts, since only the keys found here are locked and checked.

use std::ops::Range;

use super::Arguments;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeySearch {
    /// The first half of the words after `STREAMS`. `COMMAND INFO` tells clients to look from `from`.
    Streams { from: usize },
    /// Argument 1 of `SORT`, and the word after its last `STORE` if it `may_store`.
    Sort { may_store: bool },
    /// Argument 1, and the word after the last `STORE` or `STOREDIST` among the options, which
    /// begin at `from`.
    GeoRadius { from: usize },
    /// Argument 3 of `MIGRATE`, or the words after `KEYS`.
    Migrate,
}

impl KeySearch {
    /// Whether argument 1 is a key, and where the others are.
    #[inline(never)]
    pub(super) fn find(self, arguments: Arguments) -> (bool, Range<usize>) {
        let last_value = |found: Option<usize>| found.map_or(0..0, |at| at + 1..at + 2);
        match self {
            Self::Streams { .. } => {
                let others = &[("block", 1), ("count", 1), ("group", 2)];
                let found = keywords(arguments, 1, &["streams"], others).next();
                let first = found.map_or(arguments.len(), |at| at + 1);
                (false, first..first + (arguments.len() - first) / 2)
            }
            Self::Sort { may_store } => {
                let others = &[("limit", 2), ("get", 1), ("by", 1)];
                let found = keywords(arguments, 2, &["store"], others).last();
                (true, last_value(found.filter(|_| may_store)))
            }
            Self::GeoRadius { from } => {
                let found = keywords(arguments, from, &["store", "storedist"], &[]).last();
                (true, last_value(found))
            }
            Self::Migrate => {
                let others = &[("auth", 1), ("auth2", 2)];
                match keywords(arguments, 6, &["keys"], others).next() {
                    Some(at) if arguments[3].is_empty() => (false, at + 1..arguments.len()),
                    Some(_) => (false, 0..0),
                    None => (false, 3..4),
                }
            }
        }
    }
}

/// The positions of the `wanted` options that have a word after them. The values of options are
/// skipped, since they may spell a keyword: `others` says how many the other options have.
fn keywords(
    arguments: Arguments,
    mut at: usize,
    wanted: &[&str],
    others: &[(&str, usize)],
) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        while at + 1 < arguments.len() {
            let word = arguments[at];
            let is = |name: &str| word.eq_ignore_ascii_case(name.as_bytes());
            if wanted.iter().any(|name| is(name)) {
                at += 2;
                return Some(at - 2);
            }
            let option = others.iter().find(|(name, _)| is(name));
            at += 1 + option.map_or(0, |&(_, values)| values);
        }
        None
    })
}
