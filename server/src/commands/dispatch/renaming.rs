//! `rename-command`. A client's request gets its command's own name back before it runs, so the
//! journal, rules and reports never see the new names.

use std::collections::HashMap;
use std::sync::OnceLock;

use super::table::{self, Command};
use crate::engine::{Arguments, Outcome};

/// The names that mean something else than in the table, in lower case. `None` is no command.
type Names = HashMap<Vec<u8>, Option<&'static Command>>;

static NAMES: OnceLock<Names> = OnceLock::new();

/// Applies the directives in order, before the first client connects. An empty new name disables
/// the command. A fault does not show the new name, which may be a secret.
pub fn rename_commands(lines: &[Vec<Vec<u8>>]) -> Result<(), String> {
    let mut names = Names::new();
    let meaning = |names: &Names, name: &[u8]| {
        (names.get(name).copied()).unwrap_or_else(|| table::find(name))
    };
    for line in lines {
        let [old, new] = &line[..] else {
            return Err("rename-command: takes a command and its new name".into());
        };
        let fault = |why| format!("rename-command {}: {why}", old.escape_ascii());
        let (old, new) = (old.to_ascii_lowercase(), new.to_ascii_lowercase());
        let Some(command) = meaning(&names, &old) else {
            // Charts disable `DEBUG` and its like, which are not here to begin with.
            match table::ABSENT.iter().any(|(name, _)| name.as_bytes() == old) {
                true => continue,
                false => return Err(fault("No such command in rename-command")),
            }
        };
        names.insert(old.clone(), None);
        if !new.is_empty() {
            if meaning(&names, &new).is_some() {
                return Err(fault("Target command name already exists"));
            }
            names.insert(new, Some(command));
        }
    }
    if !names.is_empty() {
        let affected = names.keys().filter_map(|name| table::find(name));
        affected.for_each(Command::require_special_dispatch);
        NAMES.set(names).or(Err("commands are renamed only once"))?;
    }
    Ok(())
}

fn changed_meaning(name: &[u8]) -> Option<Option<&'static Command>> {
    NAMES.get()?.get(&name.to_ascii_lowercase()).copied()
}

/// The command that has this new name. A Redis that renames it writes that name to its
/// append-only file and its replicas.
#[cold]
pub(super) fn find_by_new_name(name: &[u8]) -> Option<&'static Command> {
    changed_meaning(name)?
}

/// Whether clients can reach the command by some name.
pub fn is_reachable(command: &Command) -> bool {
    let is_it = |it: &Option<&Command>| it.is_some_and(|it| it.id == command.id);
    changed_meaning(command.spec.name.as_bytes()).is_none()
        || NAMES.get().is_some_and(|names| names.values().any(is_it))
}

/// A client's non-empty request with the command's own name, or `None` if it has that already.
#[inline]
pub fn with_own_name<'a>(arguments: Arguments<'a>) -> Outcome<Option<Vec<&'a [u8]>>> {
    match changed_meaning(arguments[0]) {
        None => Ok(None),
        Some(None) => Err(table::unknown_command(arguments)),
        Some(Some(command)) => Ok(Some(
            [&[command.spec.name.as_bytes()], &arguments[1..]].concat(),
        )),
    }
}

/// Like [`table::named`], for a request that a client only asks about.
pub fn named_by_client(arguments: Arguments) -> Option<&'static Command> {
    let renamed = with_own_name(arguments).ok()?;
    table::named(renamed.as_deref().unwrap_or(arguments))
}
