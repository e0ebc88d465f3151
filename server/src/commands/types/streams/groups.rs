//! Making, moving and removing groups and consumers.

use super::{ids, no_group};
use crate::collections::stream::{Group, Id, Stream};
use crate::commands::arguments::{Options, integer, is, unknown_subcommand};
use crate::engine::{Arguments, CommandError, Context, EventClass, Outcome};

const NO_KEY: CommandError = CommandError::fixed(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use \
     the MKSTREAM option to create an empty stream automatically.",
);

/// The count after `ENTRIESREAD`, and whether there is `MKSTREAM`.
fn parse_options(arguments: Arguments, creates: bool) -> Outcome<(Option<u64>, bool)> {
    let (mut options, mut entries_read, mut makes_stream) = (Options(&arguments[5..]), None, false);
    while let Some(option) = options.next() {
        if creates && is(option, "mkstream") {
            makes_stream = true;
        } else if is(option, "entriesread") && !options.0.is_empty() {
            entries_read = match integer(options.value()?)? {
                ..-1 => {
                    return Err(CommandError::fixed(
                        "ERR value for ENTRIESREAD must be positive or -1",
                    ));
                }
                count => count.try_into().ok(),
            };
        } else {
            return Err(unknown_subcommand(arguments));
        }
    }
    Ok((entries_read, makes_stream))
}

pub fn create(cx: &mut Context, arguments: Arguments) -> Outcome {
    const WORDS_MAX: usize = 8;
    let (key, name) = (arguments[2], arguments[3]);
    let (entries_read, makes_stream) = parse_options(arguments, true)?;
    let mut entry = cx.db.entry(key);
    let stream = entry.get::<Stream>()?;
    let is_new = stream.is_none();
    if is_new && !makes_stream {
        return Err(NO_KEY);
    }
    let last_id = match arguments[4] {
        _ if arguments.len() > WORDS_MAX => return Err(unknown_subcommand(arguments)),
        b"$" => stream.map_or(Id::ZERO, |stream| stream.entries.last_id),
        text => ids::exact(text)?,
    };
    if stream.is_some_and(|stream| stream.groups.get(name).is_some()) {
        return Err(CommandError::fixed(
            "BUSYGROUP Consumer Group name already exists",
        ));
    }
    let group = Group::new(last_id, entries_read);
    entry.edit(|stream: &mut Stream| stream.groups.insert(name.into(), group))?;
    match is_new {
        true => cx.changed(key, EventClass::Stream, "xgroup-create"),
        false => cx.changed_unwatched(key, Some("xgroup-create")),
    }
    cx.reply.ok();
    Ok(())
}

/// Changes the group that a subcommand names. `edit` also gets the stream's last ID.
fn edit_group<T>(
    cx: &mut Context,
    arguments: Arguments,
    edit: impl FnOnce(&mut Group, Id) -> T,
) -> Outcome<T> {
    let (key, name) = (arguments[2], arguments[3]);
    let mut entry = cx.db.entry(key);
    let last_id = entry.get::<Stream>()?.ok_or(NO_KEY)?.entries.last_id;
    let edit = |stream: &mut Stream| Some(edit(stream.groups.get_mut(name)?, last_id));
    entry.edit(edit)?.ok_or_else(|| no_group(key, name))
}

pub fn set_id(cx: &mut Context, arguments: Arguments) -> Outcome {
    const WORDS_MAX: usize = 7;
    let (entries_read, _) = parse_options(arguments, false)?;
    edit_group(cx, arguments, |group, last_id| {
        group.last_id = match arguments[4] {
            _ if arguments.len() > WORDS_MAX => return Err(unknown_subcommand(arguments)),
            b"$" => last_id,
            text => ids::exact_or_end(text)?,
        };
        group.entries_read = entries_read;
        Ok(())
    })??;
    cx.changed_unwatched(arguments[2], Some("xgroup-setid"));
    cx.reply.ok();
    Ok(())
}

pub fn destroy(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut entry = cx.db.entry(arguments[2]);
    entry.get::<Stream>()?.ok_or(NO_KEY)?;
    let existed = entry.edit(|stream: &mut Stream| stream.groups.remove(arguments[3]).is_some())?;
    if existed {
        cx.changed_unwatched(arguments[2], Some("xgroup-destroy"));
    }
    cx.reply.flag(existed);
    Ok(())
}

pub fn create_consumer(cx: &mut Context, arguments: Arguments) -> Outcome {
    let now_ms = cx.now_ms();
    let (_, is_new) = edit_group(cx, arguments, |group, _| {
        group.add_consumer(arguments[4], now_ms)
    })?;
    if is_new {
        cx.changed_unwatched(arguments[2], Some("xgroup-createconsumer"));
    }
    cx.reply.flag(is_new);
    Ok(())
}

pub fn delete_consumer(cx: &mut Context, arguments: Arguments) -> Outcome {
    let pending = edit_group(cx, arguments, |group, _| {
        group.remove_consumer(arguments[4])
    })?;
    if pending.is_some() {
        cx.changed_unwatched(arguments[2], Some("xgroup-delconsumer"));
    }
    cx.reply.count(pending.unwrap_or(0));
    Ok(())
}
