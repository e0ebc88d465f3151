//! Reading a command's arguments, with Redis's errors.

use crate::engine::{Arguments, CommandError, Context, Outcome};
use crate::text::number::parse_i64;

/// The most items that a reply may hold when the client alone decides how many, as with a negative
/// count to `HRANDFIELD`.
pub const REPEATED_ITEMS_MAX: u64 = 1 << 24;
/// The most bytes of such a reply.
pub const REPEATED_BYTES_MAX: usize = 256 << 20;
pub const REPLY_TOO_LARGE: CommandError =
    CommandError::fixed("ERR count is too large: the reply would exceed the limit");

pub fn integer(text: &[u8]) -> Outcome<i64> {
    parse_i64(text).ok_or(CommandError::NOT_AN_INTEGER)
}

pub fn database(cx: &Context, text: &[u8]) -> Outcome<usize> {
    let number = i32::try_from(integer(text)?);
    in_databases(
        cx,
        number.map_err(|_| {
            CommandError::fixed(
                "ERR value is out of range, value must between -2147483648 and 2147483647",
            )
        })?,
    )
}

pub fn in_databases(cx: &Context, number: i32) -> Outcome<usize> {
    usize::try_from(number)
        .ok()
        .filter(|&number| number < cx.server.store.database_count())
        .ok_or(CommandError::fixed("ERR DB index is out of range"))
}

/// For a subcommand with more words than it takes.
pub fn unknown_subcommand(arguments: Arguments) -> CommandError {
    let advice = format!(
        "'. Try {} HELP.",
        arguments[0].to_ascii_uppercase().escape_ascii()
    );
    CommandError::quoting(
        "ERR unknown subcommand or wrong number of arguments for '",
        arguments[1],
        &advice,
    )
}

/// Whether `word` is the option `name`, in any case.
#[inline]
pub fn is(word: &[u8], name: &str) -> bool {
    word.eq_ignore_ascii_case(name.as_bytes())
}

/// A command's options, read from left to right.
pub struct Options<'a>(pub Arguments<'a>);

impl<'a> Options<'a> {
    /// The word that the option just read needs after it.
    pub fn value(&mut self) -> Outcome<&'a [u8]> {
        self.next().ok_or(CommandError::SYNTAX)
    }
}

impl<'a> Iterator for Options<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        self.0.split_off_first().copied()
    }
}

/// A glob pattern that is cheap to match. What follows the first `*` or `[` may be tried again at
/// every byte of every name, so its length is bounded.
pub fn pattern(text: &[u8]) -> Outcome<&[u8]> {
    const RETRIED_BYTES_MAX: usize = 256;
    match memchr::memchr2(b'*', b'[', text) {
        Some(start) if text.len() - start > RETRIED_BYTES_MAX => Err(CommandError::fixed(
            "ERR pattern is too complex: more than 256 bytes from its first * or [",
        )),
        _ => Ok(text),
    }
}

/// For an allocation whose size a client names in a few bytes, as with an offset.
pub fn check_allocation(bytes: usize) -> Outcome {
    const SMALL_BYTES: usize = 64 << 10;
    match bytes <= SMALL_BYTES || crate::memory::can_allocate(bytes) {
        true => Ok(()),
        false => Err(CommandError::OUT_OF_MEMORY),
    }
}
