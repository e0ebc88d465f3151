//! Commands on keys of any type.

pub mod dump;
pub mod expiry;
pub mod migrate;
pub mod objects;
pub mod scan;

use crate::commands::arguments::{self, Options, is};
use crate::commands::types::shared::declared;
use crate::engine::{
    Arguments, CommandError, Context, Databases, EventClass, Flags, KeyUse, Keys, Outcome, Spec,
};
use crate::store::Ttl;
use crate::value::Kind;

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("copy", -3, Flags::GROW, Keys::FIRST_TWO, copy, "Copies a value to another key.")
        .syntax("source destination [DB index] [REPLACE]").with(Flags::OTHER_DATABASE).uses(&[KeyUse::READ, KeyUse::OW_UPDATE]).databases(Databases::Named(declared::copy_databases)),
    Spec::new("del", -2, Flags::WRITE, Keys::ALL, del, "Removes keys.")
        .syntax("key...").uses(&[KeyUse::RM_DELETE]),
    Spec::new("exists", -2, Flags::READ_FAST, Keys::ALL, exists, "Counts the keys that exist.")
        .syntax("key...").uses(&[KeyUse::RO]),
    Spec::new("move", 3, Flags::WRITE_FAST, Keys::FIRST, move_key, "Moves a key to another database.")
        .syntax("key index").with(Flags::OTHER_DATABASE).databases(Databases::Named(|_| vec![2])),
    Spec::new("randomkey", 1, Flags::READONLY.union(Flags::ALL_SHARDS), Keys::None, randomkey, "Returns a key chosen at random."),
    Spec::new("rename", 3, Flags::WRITE, Keys::FIRST_TWO, rename, "Renames a key, replacing any key of the new name.")
        .syntax("source destination").uses(&[KeyUse::READ_DELETE, KeyUse::OW_UPDATE]),
    Spec::new("renamenx", 3, Flags::WRITE_FAST, Keys::FIRST_TWO, renamenx, "Renames a key if the new name is free.")
        .syntax("source destination").uses(&[KeyUse::READ_DELETE, KeyUse::OW_INSERT]),
    Spec::new("touch", -2, Flags::READ_FAST, Keys::ALL, touch, "Marks keys as just used.")
        .syntax("key...").with(Flags::TOUCHES).uses(&[KeyUse::RO]),
    Spec::new("type", 2, Flags::READ_FAST, Keys::FIRST, type_of, "Returns the type of a key.")
        .syntax("key").uses(&[KeyUse::RO]),
    Spec::new("unlink", -2, Flags::WRITE_FAST, Keys::ALL, del, "Removes keys.")
        .syntax("key...").uses(&[KeyUse::RM_DELETE]),
];

const SAME_OBJECT: CommandError =
    CommandError::fixed("ERR source and destination objects are the same");

/// A key in a database.
type Place<'a> = (usize, &'a [u8]);

fn del(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut removed = 0;
    for key in &arguments[1..] {
        if cx.db.peek(key).remove() {
            cx.changed(key, EventClass::Generic, "del");
            removed += 1;
        }
    }
    cx.reply.count(removed);
    Ok(())
}

fn exists(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.count(
        arguments[1..]
            .iter()
            .filter(|key| cx.db.peek(key).exists())
            .count(),
    );
    Ok(())
}

fn touch(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.count(
        arguments[1..]
            .iter()
            .filter(|key| cx.db.entry(key).exists())
            .count(),
    );
    Ok(())
}

fn type_of(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply
        .status(cx.db.peek(arguments[1]).kind().map_or("none", Kind::name));
    Ok(())
}

fn randomkey(cx: &mut Context, _: Arguments) -> Outcome {
    // A replica cannot remove expired keys, and may hold nothing else.
    const HIDDEN_DRAWS_MAX: usize = 100;
    let mut hidden_draws = 0;
    while let Some(key) = cx.db.random_key() {
        let keys_before = cx.db.key_count();
        let exists = cx.db.peek(&key).exists();
        hidden_draws += usize::from(cx.db.key_count() == keys_before);
        if exists || hidden_draws == HIDDEN_DRAWS_MAX {
            cx.reply.bulk(key);
            return Ok(());
        }
    }
    cx.reply.null();
    Ok(())
}

fn rename(cx: &mut Context, arguments: Arguments) -> Outcome {
    rename_key(cx, arguments, true)?;
    cx.reply.ok();
    Ok(())
}

fn renamenx(cx: &mut Context, arguments: Arguments) -> Outcome {
    let is_renamed = rename_key(cx, arguments, false)?;
    cx.reply.flag(is_renamed);
    Ok(())
}

fn rename_key(cx: &mut Context, arguments: Arguments, may_replace: bool) -> Outcome<bool> {
    let (source, target) = (arguments[1], arguments[2]);
    if !cx.db.peek(source).exists() {
        return Err(CommandError::NO_SUCH_KEY);
    }
    let target = (cx.db.database(), target);
    Ok(source != target.1
        && transfer(
            cx,
            source,
            target,
            may_replace,
            Some("rename_from"),
            "rename_to",
        )?)
}

fn move_key(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (key, database) = (arguments[1], arguments::database(cx, arguments[2])?);
    if database == cx.db.database() {
        return Err(SAME_OBJECT);
    }
    let is_moved = transfer(
        cx,
        key,
        (database, key),
        false,
        Some("move_from"),
        "move_to",
    )?;
    cx.reply.flag(is_moved);
    Ok(())
}

fn copy(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (mut target, mut may_replace) = ((cx.db.database(), arguments[2]), false);
    let mut options = Options(&arguments[3..]);
    while let Some(option) = options.next() {
        if is(option, "replace") {
            may_replace = true;
        } else if is(option, "db") {
            target.0 = arguments::database(cx, options.value()?)?;
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    if target == (cx.db.database(), arguments[1]) {
        return Err(SAME_OBJECT);
    }
    let is_copied = transfer(cx, arguments[1], target, may_replace, None, "copy_to")?;
    cx.reply.flag(is_copied);
    Ok(())
}

/// Puts the value and expiry of `source` at another place. With a `removal_event` the source goes.
fn transfer(
    cx: &mut Context,
    source: &[u8],
    (database, target): Place,
    may_replace: bool,
    removal_event: Option<&'static str>,
    arrival_event: &'static str,
) -> Outcome<bool> {
    let home = cx.db.database();
    let mut entry = cx.db.entry(source);
    let (Some(value), expiry_ms) = (entry.value()?, entry.expiry_ms()) else {
        return Ok(false);
    };
    cx.db.select(database);
    let mut entry = cx.db.entry(target);
    let is_taken = entry.exists();
    let is_free = may_replace || !is_taken;
    if is_free {
        // A copy is made now, so that its cost does not fall on the next small write.
        entry.put(
            if removal_event.is_some() {
                value
            } else {
                (*value).clone().into()
            },
            Ttl::Set(expiry_ms),
        );
        // Dispatch notices only the keys that were missing from the selected database.
        if is_taken || database != home {
            cx.server
                .notifications
                .notify(database, target, EventClass::New, "new");
        }
        if let Some(event) = removal_event {
            cx.db.select(home);
            cx.db.peek(source).remove();
            cx.changed(source, EventClass::Generic, event);
            cx.db.select(database);
        }
        cx.changed(target, EventClass::Generic, arrival_event);
    }
    cx.db.select(home);
    Ok(is_free)
}
