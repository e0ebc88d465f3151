//! How a key is held and what it takes.

use super::arguments::{Options, integer, is};
use crate::engine::{Arguments, CommandError, Context, Flags, Keys, Outcome, Spec};

const SECOND: Keys = Keys::between(2, 2);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::container("memory", &[
        Spec::new("usage", -3, Flags::READONLY, SECOND, usage, "Returns the bytes that a key takes, without its share of a model."),
    ], "Reports on memory."),
    Spec::container("object", &[
        Spec::new("encoding", 3, Flags::READONLY, SECOND, encoding, "Returns how a value is held: blitzcrank for a compressed row."),
        Spec::new("refcount", 3, Flags::READONLY, SECOND, refcount, "Returns 1, since keys do not share values."),
    ], "Inspects a key."),
];

fn usage(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut options = Options(&arguments[3..]);
    while let Some(option) = options.next() {
        // Sizes are kept up to date, so no number of samples changes the answer.
        if !is(option, "samples") || integer(options.value()?)? < 0 {
            return Err(CommandError::SYNTAX);
        }
    }
    match cx.db.peek(arguments[2]).memory_bytes() {
        Some(bytes) => cx.reply.count(bytes),
        None => cx.reply.null(),
    }
    Ok(())
}

fn encoding(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply
        .bulk_or_null(cx.db.peek(arguments[2]).encoding_name());
    Ok(())
}

fn refcount(cx: &mut Context, arguments: Arguments) -> Outcome {
    match cx.db.peek(arguments[2]).exists() {
        true => cx.reply.integer(1),
        false => cx.reply.null(),
    }
    Ok(())
}
