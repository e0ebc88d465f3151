//! Pops from the first of several keys, which may wait for one to fill.

use std::time::Duration;

use super::at_least;
use crate::collections::End;
use crate::commands::arguments::is;
use crate::engine::{Arguments, CommandError, Context, Outcome};
use crate::text::number::parse_f64_saturating;
use crate::value::Kind;

/// How long a command waits when there is nothing to take.
#[derive(Clone, Copy)]
pub enum Patience {
    None,
    For(Duration),
    Forever,
}

impl Patience {
    /// Reads a timeout in seconds, where 0 is no limit.
    pub fn parse(cx: &Context, seconds: &[u8]) -> Outcome<Self> {
        let seconds = parse_f64_saturating(seconds).ok_or(CommandError::fixed(
            "ERR timeout is not a float or out of range",
        ))?;
        match (seconds * 1000.0).ceil() as i64 {
            ..0 => Err(CommandError::fixed("ERR timeout is negative")),
            0 => Ok(Self::Forever),
            ms if ms.checked_add_unsigned(cx.now_ms()).is_none() => {
                Err(CommandError::fixed("ERR timeout is out of range"))
            }
            ms => Ok(Self::For(Duration::from_millis(ms as u64))),
        }
    }

    /// Blocks the client on `keys` if it wants to and may. If not, the caller must reply.
    #[must_use]
    pub fn wait(self, cx: &mut Context, request: Arguments, keys: Arguments, kind: Kind) -> bool {
        match self {
            Self::None => false,
            Self::For(timeout) => cx.block_on(request, keys, kind, Some(timeout)),
            Self::Forever => cx.block_on(request, keys, kind, None),
        }
    }

    /// Runs `pop` on the first of `keys` that exists. With none, waits or replies with a null array.
    pub fn pop_first(
        self,
        cx: &mut Context,
        request: Arguments,
        keys: Arguments,
        kind: Kind,
        pop: impl FnOnce(&mut Context, &[u8]) -> Outcome,
    ) -> Outcome {
        for key in keys {
            if cx.db.entry(key).expect_kind(kind)? {
                return pop(cx, key);
            }
        }
        if !self.wait(cx, request, keys, kind) {
            cx.reply.null_array();
        }
        Ok(())
    }
}

/// The arguments of `LMPOP` and `ZMPOP`: `numkeys key… end [COUNT count]`.
pub struct MultiPop<'a> {
    pub keys: Arguments<'a>,
    pub end: End,
    pub count: usize,
}

impl<'a> MultiPop<'a> {
    pub fn parse(words: Arguments<'a>, end_names: [&str; 2]) -> Outcome<Self> {
        let key_count = at_least(1, words[0], "ERR numkeys should be greater than 0")?;
        let Some((keys, [end, options @ ..])) = words[1..].split_at_checked(key_count) else {
            return Err(CommandError::SYNTAX);
        };
        let end = parse_end(end, end_names)?;
        let (count, rest) = match options {
            [option, count, rest @ ..] if is(option, "count") => (
                at_least(1, count, "ERR count should be greater than 0")?,
                rest,
            ),
            rest => (1, rest),
        };
        match rest {
            [] => Ok(Self { keys, end, count }),
            _ => Err(CommandError::SYNTAX),
        }
    }
}

pub fn parse_end(word: &[u8], [front, back]: [&str; 2]) -> Outcome<End> {
    match word {
        _ if is(word, front) => Ok(End::Front),
        _ if is(word, back) => Ok(End::Back),
        _ => Err(CommandError::SYNTAX),
    }
}

/// Journals a pop as the plain command, which neither waits nor chooses among keys.
pub fn journal_pop(cx: &mut Context, command: &str, key: &[u8], count: usize) {
    let mut digits = itoa::Buffer::new();
    let words = [command.as_bytes(), key, digits.format(count).as_bytes()];
    cx.journal_as(&words[..if count == 1 { 2 } else { 3 }]);
}
