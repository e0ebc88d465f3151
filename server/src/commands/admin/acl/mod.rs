//! `ACL`: users and their rules.

mod files;

use blitzkv_protocol::ReplyWriter;

use crate::acl::{self, DEFAULT_USER, LogEntry, Selector, User, Vocabulary};
use crate::commands::arguments::{integer, is, unknown_subcommand};
use crate::commands::dispatch::{permissions, renaming, table};
use crate::config::{ChannelsDefault, Config};
use crate::engine::{Arguments, Categories, CommandError, Context, Flags, Keys, Outcome, Spec};
use crate::store::unix_time_ms;

pub use files::load_users;

const ANYONE: Flags = Flags::NOSCRIPT.union(Flags::ANY_TIME);
const ADMIN: Flags = ANYONE.union(Flags::ADMIN);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[Spec::container("acl", &[
    Spec::new("cat", -2, ANYONE, Keys::None, cat, "Lists the categories, or the commands in one.")
        .syntax("[category]"),
    Spec::new("deluser", -3, ADMIN, Keys::None, deluser, "Removes users and closes their connections.")
        .syntax("username...").secrets(|_, at| at > 1),
    Spec::new("dryrun", -4, ADMIN, Keys::None, dryrun, "Says whether a user may make a request.")
        .syntax("username command [argument]..."),
    Spec::new("genpass", -2, ANYONE, Keys::None, genpass, "Returns a random password.")
        .syntax("[bits]"),
    Spec::new("getuser", 3, ADMIN, Keys::None, getuser, "Returns a user's rules by kind.")
        .syntax("username").secrets(|_, at| at > 1),
    Spec::new("list", 2, ADMIN, Keys::None, list, "Returns every user's line of the ACL file."),
    Spec::new("load", 2, ADMIN, Keys::None, files::load, "Replaces all users by those in the ACL file."),
    Spec::new("log", -2, ADMIN, Keys::None, log, "Returns or clears the latest refusals.")
        .syntax("[count|RESET]"),
    Spec::new("save", 2, ADMIN, Keys::None, files::save, "Writes all users to the ACL file."),
    Spec::new("setuser", -3, ADMIN, Keys::None, setuser, "Makes or changes a user, by all of the rules or none.")
        .syntax("username [rule]...").secrets(|_, at| at > 1),
    Spec::new("users", 2, ADMIN, Keys::None, users, "Lists the users' names."),
    Spec::new("whoami", 2, ANYONE, Keys::None, whoami, "Returns the name of the connection's user."),
], "Manages users and their rights.")];

fn vocabulary(config: &Config) -> Vocabulary<'static> {
    Vocabulary {
        commands: table::known_to_rules(),
        grants_channels: config.acl_pubsub_default == ChannelsDefault::AllChannels,
    }
}

/// The one word that may follow the subcommand.
fn optional_word<'a>(arguments: Arguments<'a>) -> Outcome<Option<&'a [u8]>> {
    match arguments[2..] {
        [] => Ok(None),
        [word] => Ok(Some(word)),
        _ => Err(unknown_subcommand(arguments)),
    }
}

fn cat(cx: &mut Context, arguments: Arguments) -> Outcome {
    let names: Vec<String> = match optional_word(arguments)? {
        None => Categories::all().names().collect(),
        Some(name) => {
            let unknown = || CommandError::quoting("ERR Unknown category '", name, "'");
            let category = Categories::named(name).ok_or_else(unknown)?;
            let members = table::all()
                .iter()
                .filter(|it| it.categories.contains(category));
            members.map(|it| it.full_name.clone()).collect()
        }
    };
    cx.reply.bulks(names);
    Ok(())
}

fn setuser(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (name, vocabulary) = (arguments[2], vocabulary(&cx.server.config.load()));
    if !acl::is_user_name(name) {
        return Err(CommandError::fixed(
            "ERR Usernames can't contain spaces or null characters",
        ));
    }
    let outcome = cx.server.change_users(|accounts, _| {
        let user = match accounts.find(name) {
            Some(account) => User::clone(&account.user()),
            None => User::new(vocabulary.grants_channels),
        };
        let changed = user.with_rules(&arguments[3..], vocabulary);
        changed.map(|user| accounts.set(name, user))
    });
    outcome.map_err(|bad| CommandError::new(bad.reply()))?;
    cx.reply.ok();
    Ok(())
}

fn deluser(cx: &mut Context, arguments: Arguments) -> Outcome {
    let names = &arguments[2..];
    if names.contains(&DEFAULT_USER) {
        return Err(CommandError::fixed(
            "ERR The 'default' user cannot be removed",
        ));
    }
    let removed: Vec<_> = cx.server.change_users(|accounts, _| {
        names
            .iter()
            .filter_map(|name| accounts.remove(name))
            .collect()
    });
    cx.server.close_connections(&removed, cx.client);
    cx.reply.count(removed.len());
    Ok(())
}

fn getuser(cx: &mut Context, arguments: Arguments) -> Outcome {
    let Some(account) = cx.server.access.accounts.find(arguments[2]) else {
        cx.reply.null();
        return Ok(());
    };
    let (user, reply) = (account.user(), &mut *cx.reply);
    let flags = user.flags();
    write_selector(reply, &user.root, 3, |reply| {
        reply.bulk("flags");
        reply.set(flags.len());
        flags.iter().for_each(|flag| reply.bulk(flag));
        reply.bulk("passwords");
        reply.bulks(user.password_hashes());
    });
    reply.bulk("selectors");
    reply.array(user.selectors.len());
    for selector in &user.selectors {
        write_selector(reply, selector, 0, |_| {});
    }
    Ok(())
}

/// Starts a map with room for `other_fields`, of which `write_first` writes those that lead.
fn write_selector(
    reply: &mut ReplyWriter,
    selector: &Selector,
    other_fields: usize,
    write_first: impl FnOnce(&mut ReplyWriter),
) {
    let fields = selector.fields();
    reply.map(fields.len() + other_fields);
    write_first(reply);
    for (name, rules) in fields {
        reply.bulk(name);
        reply.bulk(rules);
    }
}

fn list(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply.bulks(files::lines(&cx.server.access.accounts));
    Ok(())
}

fn users(cx: &mut Context, _: Arguments) -> Outcome {
    let accounts = cx.server.access.accounts.all();
    cx.reply.bulks(accounts.iter().map(|account| &account.name));
    Ok(())
}

fn whoami(cx: &mut Context, _: Arguments) -> Outcome {
    let account = cx.client.handle.account.load_full();
    cx.reply.bulk_or_null(account.as_ref().map(|it| &it.name));
    Ok(())
}

fn genpass(cx: &mut Context, arguments: Arguments) -> Outcome {
    let bits @ 1..=4096 = optional_word(arguments)?.map_or(Ok(256), integer)? else {
        return Err(CommandError::fixed(
            "ERR ACL GENPASS argument must be the number of bits for the output password, a \
             positive number up to 4096",
        ));
    };
    let password = acl::generate_password((bits as usize).div_ceil(4));
    let failure = CommandError::fixed("ERR the system gave no random bytes");
    cx.reply.bulk(password.ok_or(failure)?);
    Ok(())
}

fn dryrun(cx: &mut Context, arguments: Arguments) -> Outcome {
    let missing = |what, word| CommandError::quoting(what, word, "' not found");
    let (name, request) = (arguments[2], &arguments[3..]);
    let account = cx.server.access.accounts.find(name);
    let account = account.ok_or_else(|| missing("ERR User '", name))?;
    let command = renaming::named_by_client(request);
    let command = command.ok_or_else(|| missing("ERR Command '", request[0]))?;
    if !command.spec.accepts(request.len()) {
        return Err(CommandError::wrong_arity(&command.full_name));
    }
    match permissions::refusal(cx.server, &account, cx.client.database, command, request) {
        Some(refusal) => cx.reply.bulk(refusal.message(true)),
        None => cx.reply.ok(),
    }
    Ok(())
}

fn log(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut log = cx.server.access.log.lock();
    let count = match optional_word(arguments)? {
        Some(word) if is(word, "reset") => {
            log.entries.clear();
            cx.reply.ok();
            return Ok(());
        }
        Some(word) => usize::try_from(integer(word)?).unwrap_or(0),
        None => 10,
    };
    let (entries, now_ms) = (log.entries.iter().take(count), unix_time_ms());
    cx.reply.array(entries.len());
    entries.for_each(|entry| write_entry(cx.reply, entry, now_ms));
    Ok(())
}

fn write_entry(reply: &mut ReplyWriter, entry: &LogEntry, now_ms: u64) {
    reply.map(10);
    reply.bulk("count");
    reply.integer(entry.count as i64);
    for (name, text) in [
        ("reason", entry.reason.name().as_bytes()),
        ("context", entry.origin.name().as_bytes()),
        ("object", &entry.object),
        ("username", &entry.user_name),
    ] {
        reply.bulk(name);
        reply.bulk(text);
    }
    reply.bulk("age-seconds");
    reply.double(now_ms.saturating_sub(entry.updated_ms) as f64 / 1000.0);
    reply.bulk("client-info");
    reply.bulk(&entry.client);
    for (name, number) in [
        ("entry-id", entry.id),
        ("timestamp-created", entry.created_ms),
        ("timestamp-last-updated", entry.updated_ms),
    ] {
        reply.bulk(name);
        reply.integer(number as i64);
    }
}
