//! Reading and changing settings.

use std::sync::Arc;

use crate::commands::arguments::{is, pattern};
use crate::config::{Config, SetError};
use crate::engine::clients::descriptors;
use crate::engine::{Arguments, CommandError, Context, Flags, Keys, Outcome, Server, Spec, Task};
use crate::persistence;
use crate::text::glob;

const FLAGS: Flags = Flags::ADMIN.union(Flags::NOSCRIPT).union(Flags::ANY_TIME);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::container("config", &[
        Spec::new("get", -3, FLAGS, Keys::None, get, "Returns the settings whose names match the patterns.")
            .syntax("pattern..."),
        Spec::new("set", -4, FLAGS, Keys::None, set, "Changes settings, either all of them or none.")
            .syntax("(name value)...").secrets(is_password),
        Spec::new("rewrite", 2, FLAGS, Keys::None, rewrite, "Writes the present settings into the configuration file."),
        Spec::new("resetstat", 2, FLAGS.union(Flags::ALL_SHARDS), Keys::None, reset_statistics, "Zeroes the counters in INFO."),
    ], "Reads and changes settings."),
];

fn get(cx: &mut Context, arguments: Arguments) -> Outcome {
    let patterns = &arguments[2..];
    patterns
        .iter()
        .try_for_each(|text| pattern(text).map(drop))?;
    let is_wanted = |name: &str| {
        patterns
            .iter()
            .any(|text| glob::matches(text, name.as_bytes(), true))
            && (!Config::is_hidden(name) || patterns.iter().any(|text| is(text, name)))
    };
    let mut found = Vec::new();
    for (name, value) in cx.server.config.load().get(is_wanted) {
        // As in Redis, a name that was asked for in full comes back as it was spelled.
        let asked = patterns.iter().copied().find(|text| is(text, name));
        found.push((asked.unwrap_or(name.as_bytes()), value));
    }
    found.sort_unstable();
    cx.reply.map(found.len());
    for (name, value) in found {
        cx.reply.bulk(name);
        cx.reply.bulk(value);
    }
    Ok(())
}

fn set(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (pairs, []) = arguments[2..].as_chunks() else {
        return Err(CommandError::SYNTAX);
    };
    let changes: Vec<_> = pairs.iter().map(|&[name, value]| (name, value)).collect();
    let names_tls = changes
        .iter()
        .any(|(name, _)| name.to_ascii_lowercase().starts_with(b"tls-"));
    let turn = cx.server.config_changes.lock();
    let old = cx.server.config.load_full();
    let new = old.with_changes(&changes).map_err(error_reply)?;
    prepare(cx.server, &old, &new, names_tls).map_err(error_reply)?;
    // Other commands, such as `REPLICAOF`, may have changed their own settings meanwhile.
    cx.server
        .config
        .rcu(|now| match now.with_changes(&changes) {
            Ok(changed) => Arc::new(changed),
            Err(_) => now.clone(),
        });
    drop(turn);
    if let Some(warning) = new.origin.warning()
        && old.origin.warning().as_ref() != Some(&warning)
    {
        tracing::warn!("{warning}");
    }
    // Inside a transaction that holds shards, the next round of upkeep does the rest.
    if cx.db.holds_nothing() {
        cx.server.apply_config();
    } else {
        cx.server.apply_reporting_config();
    }
    cx.server.notifications.tracking.apply_limit(cx.server);
    cx.reply.ok();
    Ok(())
}

/// Does the part of a change that can fail.
fn prepare(
    server: &Arc<Server>,
    old: &Config,
    new: &Config,
    names_tls: bool,
) -> Result<(), SetError> {
    if new.maxclients > old.maxclients {
        let possible = descriptors::allow_clients(new);
        if possible < new.maxclients {
            let reason = format!(
                "The operating system is not able to handle the specified number of clients, try with {possible}"
            );
            return Err(SetError::refused("maxclients", reason));
        }
    }
    if new.appendonly && !old.appendonly {
        persistence::check_may_write(server, Task::Rewrite)
            .map_err(|error| SetError::refused("appendonly", error.reason()))?;
    }
    // Setting a path to itself is how a renewed certificate is picked up.
    let tls = names_tls.then(|| new.load_tls()).transpose();
    let tls = tls.map_err(|error| SetError::refused(error.setting, error.reason))?;
    // In place before a new port accepts.
    let old_tls = tls.map(|tls| server.clients.tls.swap(tls));
    let move_ports = server.clients.move_ports.get();
    let moved = move_ports.map_or(Ok(()), |move_ports| move_ports(server, old, new));
    if let (Err(_), Some(tls)) = (&moved, old_tls) {
        server.clients.tls.store(tls);
    }
    moved
}

fn rewrite(cx: &mut Context, _: Arguments) -> Outcome {
    let _turn = cx.server.config_changes.lock();
    cx.server
        .config_with_users()
        .rewrite()
        .map_err(error_reply)?;
    cx.reply.ok();
    Ok(())
}

fn reset_statistics(cx: &mut Context, _: Arguments) -> Outcome {
    cx.db.reset_activity();
    cx.server.stats.reset();
    cx.reply.ok();
    Ok(())
}

fn error_reply(error: impl std::fmt::Display) -> CommandError {
    CommandError::new(format!("ERR {error}"))
}

fn is_password(arguments: Arguments, at: usize) -> bool {
    let names = [
        "requirepass",
        "masterauth",
        "primaryauth",
        "masteruser",
        "primaryuser",
        "tls-key-file-pass",
        "tls-client-key-file-pass",
    ];
    at > 1 && names.iter().any(|name| is(arguments[at - 1], name))
}
