//! `COMMAND`: the command table, as clients read it.

mod syntax;

use blitzkv_protocol::ReplyWriter;

use crate::commands::arguments::is;
use crate::commands::dispatch::table::{self, Command};
use crate::engine::{Arguments, COMMANDS_MAX, CommandError, Context, Flags, Keys, Outcome, Spec};
use crate::text::glob;

pub const COMMANDS: &[Spec] = &[Spec {
    subcommands: SUBCOMMANDS,
    ..Spec::new(
        "command",
        -1,
        Flags::ANY_TIME,
        Keys::None,
        info,
        "Describes the commands.",
    )
}];

#[rustfmt::skip]
const SUBCOMMANDS: &[Spec] = &[
    Spec::new("count", 2, Flags::ANY_TIME, Keys::None, count, "Counts the commands."),
    Spec::new("docs", -2, Flags::ANY_TIME, Keys::None, docs, "Returns the summaries and arguments of commands.")
        .syntax("[command]..."),
    Spec::new("getkeys", -3, Flags::ANY_TIME, Keys::None, getkeys, "Picks the keys out of a request.")
        .syntax("command [argument]..."),
    Spec::new("info", -2, Flags::ANY_TIME, Keys::None, info, "Returns the arity, flags and key positions of commands.")
        .syntax("[command]..."),
    Spec::new("list", -2, Flags::ANY_TIME, Keys::None, list, "Lists the names of commands.")
        .syntax("[FILTERBY (PATTERN pattern|ACLCAT category|MODULE name)]"),
];

fn top_level() -> impl Iterator<Item = &'static Command> {
    table::all()
        .iter()
        .filter(|command| !command.full_name.contains('|'))
}

/// The commands that the request names, or all.
fn requested(arguments: Arguments) -> Outcome<Vec<Option<&'static Command>>> {
    match arguments.get(2..).unwrap_or_default() {
        [] => Ok(top_level().map(Some).collect()),
        // A few bytes of request can ask for kilobytes of reply.
        names if names.len() > 4 * COMMANDS_MAX => {
            Err(CommandError::fixed("ERR too many command names"))
        }
        names => Ok(names.iter().map(|name| table::find_full(name)).collect()),
    }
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
    flags.extend(matches!(spec.keys, Keys::Counted { .. }).then(|| "movablekeys".into()));
    write_statuses(reply, &flags);
    let positions = match spec.keys {
        Keys::Range { first, last, step } => [first as i64, last as i64, step as i64],
        Keys::Counted {
            destination: true, ..
        } => [1; 3],
        Keys::Counted { .. } | Keys::Found(_) | Keys::None => [0; 3],
    };
    positions
        .into_iter()
        .for_each(|position| reply.integer(position));
    write_statuses(
        reply,
        &categories(command)
            .map(|name| format!("@{name}"))
            .collect::<Vec<_>>(),
    );
    // Tips are for cluster clients.
    reply.set(0);
    write_key_specs(reply, spec);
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

/// Redis's ACL categories, as far as a command's group and flags give them.
fn categories(command: &Command) -> impl Iterator<Item = &'static str> {
    let has = |flag| command.spec.flags.contains(flag);
    let group = command.group;
    let is_data_type = matches!(group, "string" | "bitmap" | "hash" | "list" | "set");
    let categories = [
        ("keyspace", group == "generic"),
        ("read", has(Flags::READONLY) && group != "scripting"),
        ("write", has(Flags::WRITE)),
        (group, is_data_type),
        ("sortedset", group == "sorted-set"),
        ("pubsub", has(Flags::PUBSUB)),
        ("admin", has(Flags::ADMIN)),
        (if has(Flags::FAST) { "fast" } else { "slow" }, true),
        ("blocking", has(Flags::BLOCKING)),
        ("dangerous", has(Flags::ADMIN)),
        ("connection", group == "connection"),
        ("transaction", group == "transactions"),
        ("scripting", group == "scripting"),
    ];
    categories
        .into_iter()
        .filter(|(_, holds)| *holds)
        .map(|(name, _)| name)
}

fn write_key_specs(reply: &mut ReplyWriter, spec: &Spec) {
    let range = |first: usize, last: isize, step: usize| {
        let last_key = if last < 0 {
            last as i64
        } else {
            last as i64 - first as i64
        };
        (
            first,
            "range",
            [
                ("lastkey", last_key),
                ("keystep", step as i64),
                ("limit", 0),
            ],
        )
    };
    let searches = match spec.keys {
        Keys::None | Keys::Found(_) => Vec::new(),
        Keys::Range { first, last, step } => vec![range(first, last, step)],
        Keys::Counted {
            count_at,
            destination,
            step,
        } => {
            let counted = (
                count_at,
                "keynum",
                [("keynumidx", 0), ("firstkey", 1), ("keystep", step as i64)],
            );
            destination
                .then(|| range(1, 1, 1))
                .into_iter()
                .chain([counted])
                .collect()
        }
    };
    // The table does not say how each key is used, so this is the most that the command may do.
    let may_write = spec.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE);
    let usage: &[&str] = if may_write {
        &["RW", "access", "update"]
    } else {
        &["RO", "access"]
    };
    reply.set(searches.len());
    for (start, kind, numbers) in searches {
        reply.map(3);
        reply.bulk("flags");
        write_statuses(reply, usage);
        write_search(reply, "begin_search", "index", &[("index", start as i64)]);
        write_search(reply, "find_keys", kind, &numbers);
    }
}

fn write_search(reply: &mut ReplyWriter, step: &str, kind: &str, numbers: &[(&str, i64)]) {
    reply.bulk(step);
    reply.map(2);
    ["type", kind, "spec"]
        .iter()
        .for_each(|word| reply.bulk(word));
    reply.map(numbers.len());
    for (name, number) in numbers {
        reply.bulk(name);
        reply.integer(*number);
    }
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
            b"aclcat" => Ok(categories(command).any(|name| is(value, name))),
            b"module" => Ok(false),
            _ => Err(CommandError::SYNTAX),
        },
        _ => Err(CommandError::SYNTAX),
    };
    let mut names = Vec::new();
    for command in table::all() {
        names.extend(is_listed(command)?.then_some(&command.full_name));
    }
    cx.reply.bulks(names);
    Ok(())
}

fn getkeys(cx: &mut Context, arguments: Arguments) -> Outcome {
    let request = &arguments[2..];
    let command =
        table::named(request).ok_or(CommandError::fixed("ERR Invalid command specified"))?;
    if command.spec.keys == Keys::None {
        return Err(CommandError::fixed("ERR The command has no key arguments"));
    }
    if !command.spec.accepts(request.len()) {
        return Err(CommandError::fixed(
            "ERR Invalid number of arguments specified for command",
        ));
    }
    let mut keys: Vec<_> = command
        .spec
        .keys
        .positions(request)
        .map(|at| request[at])
        .collect();
    if let Keys::Counted {
        count_at,
        destination,
        ..
    } = command.spec.keys
    {
        let found = (keys.len() - usize::from(destination)) as i64;
        if found == 0 || crate::text::number::parse_i64(request[count_at]) != Some(found) {
            if command.group != "scripting" {
                return Err(CommandError::fixed(
                    "ERR Invalid arguments specified for command",
                ));
            }
            keys.clear();
        }
    }
    cx.reply.bulks(keys);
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
