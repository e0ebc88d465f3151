//! Every command that the server has, found by name.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{LazyLock, OnceLock};

use super::{renaming, scripting, transactions};
use crate::acl::KnownCommand;
use crate::commands::admin::*;
use crate::commands::types::keys::{dump, expiry, migrate, objects, scan};
use crate::commands::types::*;
use crate::engine::{
    Arguments, COMMANDS_MAX, Categories, CommandError, Context, Flags, Keys, Outcome, Spec,
};
use crate::store::{HashedKey, Need, ShardSet};

/// The commands with their groups, named as `COMMAND DOCS` names them.
const FAMILIES: &[(&str, &[Spec])] = &[
    ("bitmap", bitmaps::COMMANDS),
    ("blitz", blitz::COMMANDS),
    ("connection", client::COMMANDS),
    ("connection", connection::COMMANDS),
    ("generic", dump::COMMANDS),
    ("generic", expiry::COMMANDS),
    ("generic", keys::COMMANDS),
    ("generic", migrate::COMMANDS),
    ("generic", objects::COMMANDS),
    ("generic", scan::COMMANDS),
    ("generic", sort::COMMANDS),
    ("geo", geo::COMMANDS),
    ("hash", field_expiry::COMMANDS),
    ("hash", hashes::COMMANDS),
    ("hyperloglog", hyperloglog::COMMANDS),
    ("list", lists::COMMANDS),
    ("pubsub", pubsub::COMMANDS),
    ("scripting", scripting::COMMANDS),
    ("scripting", scripting::functions::COMMANDS),
    ("server", acl::COMMANDS),
    ("server", config::COMMANDS),
    ("server", databases::COMMANDS),
    ("server", replication::COMMANDS),
    ("server", info::COMMANDS),
    ("server", introspection::COMMANDS),
    ("server", latency::COMMANDS),
    ("server", memory::COMMANDS),
    ("server", saving::COMMANDS),
    ("server", server::COMMANDS),
    ("set", sets::COMMANDS),
    ("sorted-set", sorted_sets::COMMANDS),
    ("stream", streams::COMMANDS),
    ("string", strings::COMMANDS),
    ("transactions", transactions::COMMANDS),
];

/// Valkey's commands that are not here, with their subcommands. Rules and `rename-command` may
/// name them, as files written for Valkey do. [`add_cluster_commands`] brings some of them.
pub const ABSENT: &[(&str, &str)] = &[
    (
        "cluster",
        "addslots addslotsrange bumpepoch cancelslotmigrations count-failure-reports \
         countkeysinslot delslots delslotsrange failover flushslot flushslots forget getkeysinslot \
         getslotmigrations help info keyslot links meet migrateslots myid myshardid nodes replicas \
         replicate reset saveconfig set-config-epoch setslot shards slaves slot-stats slots syncslots",
    ),
    ("clusterscan", ""),
    ("debug", ""),
    ("module", "load loadex unload"),
    ("script", "debug"),
];

const HELP: Spec = Spec::new(
    "help",
    2,
    Flags::ANY_TIME,
    Keys::None,
    help,
    "Lists the subcommands.",
);

/// Several times the number of commands, so that a look-up rarely tries a second place.
const PLACES: usize = 2048;
const VACANT: u16 = u16::MAX;
const NAME_BYTES_MAX: usize = 32;

/// A command or subcommand in the table.
pub struct Command {
    pub spec: Spec,
    /// Its position in [`all`].
    pub id: usize,
    /// `get`, or `config|get`.
    pub full_name: String,
    pub group: &'static str,
    /// It locks the shard of its first argument and no other.
    pub has_only_first_key: bool,
    pub categories: Categories,
    subcommands: std::ops::Range<usize>,
    /// It has no subcommands, and its name means to clients what it means here.
    allows_ordinary_dispatch: AtomicBool,
}

impl Command {
    fn new(spec: Spec, id: usize, full_name: String, group: &'static str) -> Self {
        let subcommand_count = spec.subcommands.len() + usize::from(!spec.subcommands.is_empty());
        Self {
            spec,
            id,
            full_name,
            group,
            has_only_first_key: spec.keys == Keys::FIRST && !spec.flags.contains(Flags::ALL_SHARDS),
            categories: spec.all_categories(group),
            subcommands: id + 1..id + 1 + subcommand_count,
            allows_ordinary_dispatch: AtomicBool::new(subcommand_count == 0),
        }
    }

    /// A copy with another handler.
    #[cfg(test)]
    pub fn with_spec(&self, spec: Spec) -> Self {
        Self::new(spec, self.id, self.full_name.clone(), self.group)
    }

    #[inline]
    pub fn allows_ordinary_dispatch(&self) -> bool {
        self.allows_ordinary_dispatch.load(Relaxed)
    }

    pub(super) fn require_special_dispatch(&self) {
        self.allows_ordinary_dispatch.store(false, Relaxed);
    }

    pub fn subcommands(&self) -> &'static [Command] {
        &all()[self.subcommands.clone()]
    }

    fn subcommand(&self, name: &[u8]) -> Option<&'static Command> {
        self.subcommands()
            .iter()
            .find(|it| name.eq_ignore_ascii_case(it.spec.name.as_bytes()))
    }

    /// Its first argument, if that is a key, or what is likely to be a script's first key.
    #[inline]
    pub fn first_key<'a>(&self, arguments: Arguments<'a>) -> Option<HashedKey<'a>> {
        let at = match self.spec.keys {
            Keys::Range { first: 1, .. } => 1,
            _ if self.spec.flags.contains(Flags::RUNS_SCRIPT) => 3,
            _ => return None,
        };
        Some(HashedKey::new(arguments.get(at)?))
    }

    /// How much of its first key it uses. `field` is the word after that key, if it is at hand.
    #[inline]
    pub fn need<'a>(&self, field: Option<&'a [u8]>) -> Need<'a> {
        match self.spec.flags {
            flags if flags.contains(Flags::READS_FIELD) => field.map_or(Need::Row, Need::Field),
            flags if flags.contains(Flags::READS_ROW) => Need::Row,
            _ => Need::Record,
        }
    }

    /// The shards that must be locked for it to run.
    #[inline]
    pub fn shards(&self, arguments: Arguments) -> ShardSet {
        match self.spec.keys {
            _ if self.spec.flags.contains(Flags::ALL_SHARDS) => ShardSet::ALL,
            Keys::FIRST => ShardSet::of(arguments[1]),
            keys => keys
                .positions(arguments)
                .fold(ShardSet::NONE, |shards, at| {
                    shards | ShardSet::of(arguments[at])
                }),
        }
    }
}

struct Table {
    commands: Vec<Command>,
    places: [u16; PLACES],
}

static HAS_CLUSTER: OnceLock<bool> = OnceLock::new();

/// Puts `CLUSTER` in the table, which must not have been used yet.
pub fn add_cluster_commands() {
    assert!(*HAS_CLUSTER.get_or_init(|| true), "the table is in use");
}

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    // The unit tests check every command, and write the manual's list.
    let has_cluster = *HAS_CLUSTER.get_or_init(|| cfg!(test));
    let mut table = Table {
        commands: Vec::new(),
        places: [VACANT; PLACES],
    };
    for (group, spec) in FAMILIES
        .iter()
        .chain(has_cluster.then_some(&("cluster", cluster::COMMANDS)))
        .flat_map(|&(group, specs)| specs.iter().map(move |spec| (group, spec)))
    {
        let id = table.commands.len();
        (table.commands).push(Command::new(*spec, id, spec.name.into(), group));
        let help = spec.subcommands.first().map(|_| &HELP);
        for subcommand in spec.subcommands.iter().chain(help) {
            let full_name = format!("{}|{}", spec.name, subcommand.name);
            let subcommand = subcommand
                .with(spec.flags & Flags::KEEPS_CACHING)
                .category(spec.categories);
            let command = Command::new(subcommand, table.commands.len(), full_name, group);
            table.commands.push(command);
        }
        let place = places_for(spec.name.as_bytes()).find(|&place| table.places[place] == VACANT);
        table.places[place.expect("the table has room")] = id as u16;
    }
    assert!(table.commands.len() <= COMMANDS_MAX);
    table
});

#[inline]
fn places_for(name: &[u8]) -> impl Iterator<Item = usize> {
    let first = name.iter().fold(0usize, |hash, &byte| {
        hash.wrapping_mul(33).wrapping_add(usize::from(byte | 0x20))
    });
    (0..PLACES).map(move |step| first.wrapping_add(step) % PLACES)
}

/// Every command, each followed by its subcommands.
pub fn all() -> &'static [Command] {
    &TABLE.commands
}

/// The command with this name, in any case.
#[inline]
pub fn find(name: &[u8]) -> Option<&'static Command> {
    let table = &*TABLE;
    let candidates = places_for(name.get(..NAME_BYTES_MAX).unwrap_or(name))
        .map_while(|place| table.commands.get(usize::from(table.places[place])));
    candidates
        .into_iter()
        .find(|command| name.eq_ignore_ascii_case(command.spec.name.as_bytes()))
        .or_else(|| renaming::find_by_new_name(name))
}

/// The commands of [`all`], in its order, and then the [`ABSENT`] ones.
pub fn known_to_rules() -> &'static [KnownCommand] {
    static KNOWN: LazyLock<Vec<KnownCommand>> = LazyLock::new(|| {
        let present = all().iter().map(|it| (it.full_name.clone(), it.categories));
        let absent = ABSENT.iter().flat_map(|&(name, subcommands)| {
            let subcommands = subcommands
                .split_whitespace()
                .map(move |it| format!("{name}|{it}"));
            subcommands.chain([name.into()])
        });
        let absent = absent.filter(|name| find_full(name.as_bytes()).is_none());
        let known = present.chain(absent.map(|name| (name, Categories::empty())));
        known
            .map(|(name, categories)| KnownCommand { name, categories })
            .collect()
    });
    &KNOWN
}

/// The command or subcommand with a name such as `get` or `config|get`.
pub fn find_full(name: &[u8]) -> Option<&'static Command> {
    all()
        .iter()
        .find(|command| name.eq_ignore_ascii_case(command.full_name.as_bytes()))
}

/// The command or subcommand that a non-empty request names, whatever its number of words.
pub fn named(arguments: Arguments) -> Option<&'static Command> {
    let command = find(arguments[0])?;
    match arguments.get(1) {
        Some(word) if !command.subcommands.is_empty() => command.subcommand(word),
        _ => Some(command),
    }
}

/// The command or subcommand that a non-empty request names, if it has the right number of words.
#[inline]
pub fn resolve(arguments: Arguments) -> Outcome<&'static Command> {
    let mut command = find(arguments[0]).ok_or_else(|| unknown_command(arguments))?;
    if !command.subcommands.is_empty()
        && let Some(word) = arguments.get(1)
    {
        let subcommand = command.subcommand(word);
        let advice = || format!("'. Try {} HELP.", command.spec.name.to_uppercase());
        command = subcommand
            .ok_or_else(|| CommandError::quoting("ERR unknown subcommand '", word, &advice()))?;
    }
    if !command.spec.accepts(arguments.len()) {
        return Err(CommandError::wrong_arity(&command.full_name));
    }
    Ok(command)
}

#[cold]
pub(super) fn unknown_command(arguments: Arguments) -> CommandError {
    const QUOTED_BYTES_MAX: usize = 128;
    let mut quoted = Vec::new();
    for word in &arguments[1..] {
        let Some(room @ 1..) = QUOTED_BYTES_MAX.checked_sub(quoted.len()) else {
            break;
        };
        let word = CommandError::quotable(word);
        quoted.extend([b"'", &word[..word.len().min(room)], b"' "].concat());
    }
    let start = CommandError::quoting(
        "ERR unknown command '",
        arguments[0],
        "', with args beginning with: ",
    );
    CommandError::new([start.text(), &quoted].concat())
}

fn help(cx: &mut Context, arguments: Arguments) -> Outcome {
    let container = find(arguments[0]).ok_or(CommandError::SYNTAX)?;
    cx.reply.array(1 + 2 * container.subcommands().len());
    cx.reply.status(format!(
        "{} takes one of these subcommands:",
        container.spec.name.to_uppercase()
    ));
    for subcommand in container.subcommands() {
        cx.reply.status(subcommand.spec.name.to_uppercase());
        cx.reply.status(format!("    {}", subcommand.spec.summary));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_found_by_its_own_name_in_any_case() {
        for command in all() {
            let name = command.full_name.to_uppercase();
            let mut words: Vec<&[u8]> = name.split('|').map(str::as_bytes).collect();
            if command.subcommands.is_empty() {
                words.resize(command.spec.arity.unsigned_abs() as usize, b"x");
                assert_eq!(
                    resolve(&words).map(|found| found.id),
                    Ok(command.id),
                    "{name}"
                );
            }
            assert!(
                command.spec.keys != Keys::FIRST || command.spec.arity.abs() >= 2,
                "{name}"
            );
        }
    }
}
