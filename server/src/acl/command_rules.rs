//! Which commands a selector allows.

use super::error::{LISTED_MAX, RuleError};
use super::needs::Categories;

/// A command that rules can name. Requests give its position in the list of these.
pub struct KnownCommand {
    /// `get`, or `config|get`.
    pub name: String,
    pub categories: Categories,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct CommandRules {
    /// Whether the rules start from `+@all` or from `-@all`.
    starts_with_all: bool,
    /// The rules since, in lower case, without those that a later one has replaced.
    rules: Vec<Vec<u8>>,
    /// What they come to for each known command. Empty while there are none.
    allowed: Vec<bool>,
    /// Commands that are allowed with one first argument, as by `+select|1`.
    first_arguments: Vec<(usize, Vec<u8>)>,
}

impl CommandRules {
    pub fn all_or_none(starts_with_all: bool) -> Self {
        Self {
            starts_with_all,
            ..Self::default()
        }
    }

    /// `rule` is in lower case, and starts with `+` or `-`.
    pub fn apply(&mut self, rule: &[u8], known: &[KnownCommand]) -> Result<(), RuleError> {
        let (allows, name) = (rule[0] == b'+', &rule[1..]);
        if name == b"@all" {
            *self = Self::all_or_none(allows);
            return Ok(());
        }
        if let Some(category) = name.strip_prefix(b"@") {
            let category = Categories::named(category).ok_or(RuleError::UnknownCommand)?;
            self.set(known, allows, |it| it.categories.contains(category));
        } else if known.iter().any(|it| it.name.as_bytes() == name) {
            self.set(known, allows, |it| covers(name, it.name.as_bytes()));
        } else if allows {
            self.first_arguments.push(first_argument(name, known)?);
            self.first_arguments.sort();
            self.first_arguments.dedup();
            if self.first_arguments.len() > LISTED_MAX {
                return Err(RuleError::TooMany);
            }
        } else {
            return Err(RuleError::UnknownCommand);
        }
        self.rules.retain(|earlier| !covers(name, &earlier[1..]));
        self.rules.push(rule.into());
        Ok(())
    }

    fn set(
        &mut self,
        known: &[KnownCommand],
        allows: bool,
        is_meant: impl Fn(&KnownCommand) -> bool,
    ) {
        self.allowed.resize(known.len(), self.starts_with_all);
        for (allowed, command) in self.allowed.iter_mut().zip(known) {
            if is_meant(command) {
                *allowed = allows;
            }
        }
        self.first_arguments
            .retain(|&(command, _)| !is_meant(&known[command]));
    }

    pub fn allow(&self, command: usize, first_argument: Option<&[u8]>) -> bool {
        let is_given = |(named, argument): &(usize, Vec<u8>)| {
            *named == command && first_argument.is_some_and(|it| it.eq_ignore_ascii_case(argument))
        };
        *self.allowed.get(command).unwrap_or(&self.starts_with_all)
            || self.first_arguments.iter().any(is_given)
    }

    pub fn allow_all(&self) -> bool {
        self.starts_with_all && !self.allowed.contains(&false)
    }

    pub fn describe(&self) -> Vec<Vec<u8>> {
        let start = if self.starts_with_all {
            "+@all"
        } else {
            "-@all"
        };
        [vec![start.into()], self.rules.clone()].concat()
    }
}

/// Whether `other` is `name`, or is `name|` and more.
fn covers(name: &[u8], other: &[u8]) -> bool {
    matches!(other.strip_prefix(name), Some([] | [b'|', ..]))
}

fn first_argument(text: &[u8], known: &[KnownCommand]) -> Result<(usize, Vec<u8>), RuleError> {
    let bar = memchr::memrchr(b'|', text).ok_or(RuleError::UnknownCommand)?;
    let (name, argument) = (&text[..bar], &text[bar + 1..]);
    let command = known.iter().position(|it| it.name.as_bytes() == name);
    let command = command.ok_or(RuleError::UnknownCommand)?;
    let has_subcommands = || {
        let mut names = known.iter().map(|it| it.name.as_bytes());
        names.any(|other| other != name && covers(name, other))
    };
    if name.contains(&b'|') {
        Err(RuleError::ArgumentOfSubcommand)
    } else if argument.is_empty() || !super::selector::is_one_word(argument) {
        Err(RuleError::Syntax)
    } else if has_subcommands() {
        Err(RuleError::UnknownCommand)
    } else {
        Ok((command, argument.into()))
    }
}
