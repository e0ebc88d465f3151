//! `COMMAND`: the command table, as clients read it.

mod keys;
mod syntax;

use blitzkv_protocol::ReplyWriter;

use crate::commands::arguments::{integer, is};
use crate::commands::dispatch::renaming;
use crate::commands::dispatch::table::{self, Command};
use crate::engine::{
    Arguments, COMMANDS_MAX, Categories, CommandError, Context, Flags, Keys, Outcome,
    REDIS_VERSION, Spec,
};
use crate::text::glob;

pub const COMMANDS: &[Spec] = &[
    Spec {
        subcommands: SUBCOMMANDS,
        ..Spec::new(
            "command",
            -1,
            Flags::ANY_TIME,
            Keys::None,
            info,
            "Describes the commands.",
        )
        .category(Categories::CONNECTION)
    },
    Spec::new(
        "lolwut",
        -1,
        Flags::READ_FAST,
        Keys::None,
        lolwut,
        "Returns the server's version.",
    )
    .syntax("[VERSION version] [parameter]..."),
];

#[rustfmt::skip]
const SUBCOMMANDS: &[Spec] = &[
    Spec::new("count", 2, Flags::ANY_TIME, Keys::None, count, "Counts the commands."),
    Spec::new("docs", -2, Flags::ANY_TIME, Keys::None, docs, "Returns the summaries and arguments of commands.")
        .syntax("[command]..."),
    Spec::new("getkeys", -3, Flags::ANY_TIME, Keys::None, keys::getkeys, "Picks the keys out of a request.")
        .syntax("command [argument]..."),
    Spec::new("getkeysandflags", -3, Flags::ANY_TIME, Keys::None, keys::getkeysandflags, "Picks the keys out of a request, each with what is done to it.")
        .syntax("command [argument]..."),
    Spec::new("info", -2, Flags::ANY_TIME, Keys::None, info, "Returns the arity, flags and key positions of commands.")
        .syntax("[command]..."),
    Spec::new("list", -2, Flags::ANY_TIME, Keys::None, list, "Lists the names of commands.")
        .syntax("[FILTERBY (PATTERN pattern|ACLCAT category|MODULE name)]"),
];

/// Redis draws a picture for some of its versions, and for the others says only this.
fn lolwut(cx: &mut Context, arguments: Arguments) -> Outcome {
    if let [_, option, version, ..] = arguments
        && is(option, "version")
    {
        integer(version)?;
    }
    let own = env!("CARGO_PKG_VERSION");
    cx.reply.verbatim(
        b"txt",
        format!("BlitzKV {own}, as Redis ver. {REDIS_VERSION}\n"),
    );
    Ok(())
}

fn top_level() -> impl Iterator<Item = &'static Command> {
    table::all()
        .iter()
        .filter(|command| !command.full_name.contains('|') && renaming::is_reachable(command))
}

/// The commands that the request names, or all.
fn requested(arguments: Arguments) -> Outcome<Vec<Option<&'static Command>>> {
    match arguments.get(2..).unwrap_or_default() {
        [] => Ok(top_level().map(Some).collect()),
        // A few bytes of request can ask for kilobytes of reply.
        names if names.len() > 4 * COMMANDS_MAX => {
            Err(CommandError::fixed("ERR too many command names"))
        }
        names => Ok(names.iter().map(|name| find_as_client(name)).collect()),
    }
}

/// `name` is such as `get` or `config|get`.
fn find_as_client(name: &[u8]) -> Option<&'static Command> {
    let words: Vec<_> = name.splitn(2, |&byte| byte == b'|').collect();
    renaming::named_by_client(&words).filter(|it| it.full_name.split('|').count() == words.len())
}

fn count(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply.count(top_level().count());
    Ok(())
}

fn info(cx: &mut Context, arguments: Arguments) -> Outcome {
    let commands = requested(arguments)?;
    cx.reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) => write_info(cx.reply, command),
            None => cx.reply.null(),
        }
    }
    Ok(())
}

fn write_info(reply: &mut ReplyWriter, command: &Command) {
    let spec = &command.spec;
    reply.array(10);
    reply.bulk(&command.full_name);
    reply.integer(spec.arity.into());
    let mut flags: Vec<_> = (spec.flags & Flags::LISTED)
        .iter_names()
        .map(|(name, _)| name.to_lowercase())
        .collect();
    flags.extend(keys::are_movable(spec).then(|| "movablekeys".into()));
    write_statuses(reply, &flags);
    keys::first_range(spec)
        .into_iter()
        .for_each(|position| reply.integer(position));
    let categories = command.categories.names().map(|name| format!("@{name}"));
    write_statuses(reply, &categories.collect::<Vec<_>>());
    // Tips are for cluster clients.
    reply.set(0);
    keys::write_specs(reply, spec);
    reply.array(command.subcommands().len());
    command
        .subcommands()
        .iter()
        .for_each(|subcommand| write_info(reply, subcommand));
}

fn write_statuses(reply: &mut ReplyWriter, words: &[impl AsRef<[u8]>]) {
    reply.set(words.len());
    words.iter().for_each(|word| reply.status(word));
}

fn docs(cx: &mut Context, arguments: Arguments) -> Outcome {
    write_docs(
        cx.reply,
        &requested(arguments)?
            .into_iter()
            .flatten()
            .collect::<Vec<_>>(),
    );
    Ok(())
}

fn write_docs(reply: &mut ReplyWriter, commands: &[&Command]) {
    reply.map(commands.len());
    for command in commands {
        let subcommands: Vec<_> = command.subcommands().iter().collect();
        reply.bulk(&command.full_name);
        let arguments = syntax::arguments(command);
        reply.map(2 + usize::from(!arguments.is_empty()) + usize::from(!subcommands.is_empty()));
        ["summary", command.spec.summary, "group", command.group]
            .iter()
            .for_each(|word| reply.bulk(word));
        if !arguments.is_empty() {
            reply.bulk("arguments");
            syntax::write(reply, &arguments);
        }
        if !subcommands.is_empty() {
            reply.bulk("subcommands");
            write_docs(reply, &subcommands);
        }
    }
}

fn list(cx: &mut Context, arguments: Arguments) -> Outcome {
    let is_listed = |command: &Command| match arguments[2..] {
        [] => Ok(true),
        [by, kind, value] if is(by, "filterby") => match &kind.to_ascii_lowercase()[..] {
            b"pattern" => Ok(glob::matches(
                crate::commands::arguments::pattern(value)?,
                command.full_name.as_bytes(),
                true,
            )),
            b"aclcat" => {
                Ok(Categories::named(value).is_some_and(|it| command.categories.contains(it)))
            }
            b"module" => Ok(false),
            _ => Err(CommandError::SYNTAX),
        },
        _ => Err(CommandError::SYNTAX),
    };
    let mut names = Vec::new();
    for command in top_level().flat_map(|it| std::iter::once(it).chain(it.subcommands())) {
        names.extend(is_listed(command)?.then_some(&command.full_name));
    }
    cx.reply.bulks(names);
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::path::Path;

    use super::*;

    const MARK: &str = "<!-- The rest is generated from the command table. -->\n";

    fn listing() -> String {
        let mut groups: BTreeMap<&str, BTreeMap<String, &str>> = BTreeMap::new();
        for command in table::all().iter().filter(|it| it.spec.name != "help") {
            if command.subcommands().is_empty() || command.spec.accepts(1) {
                let name = command.full_name.replace('|', " ").to_uppercase();
                let name = format!("{name} {}", command.spec.syntax)
                    .trim_end()
                    .replace('|', "\\|");
                groups
                    .entry(command.group)
                    .or_default()
                    .insert(name, command.spec.summary);
            }
        }
        let mut text = String::new();
        for (group, commands) in groups {
            let title = group[..1].to_uppercase() + &group[1..].replace('-', " ");
            text += &format!("\n## {title}\n\n| Command | What it does |\n|---|---|\n");
            text.extend(
                commands
                    .iter()
                    .map(|(name, summary)| format!("| `{name}` | {summary} |\n")),
            );
        }
        text
    }

    #[test]
    fn the_manual_lists_every_command() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/commands.md");
        let page = std::fs::read_to_string(&path).unwrap();
        let (introduction, listed) = page.split_once(MARK).unwrap();
        if std::env::var_os("UPDATE_DOCS").is_some() {
            std::fs::write(&path, [introduction, MARK, &listing()].concat()).unwrap();
        } else {
            assert!(
                listed == listing(),
                "run `UPDATE_DOCS=1 cargo test -p blitzkv --lib manual`"
            );
        }
    }
}
