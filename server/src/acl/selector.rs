//! One set of rights. A request must be allowed whole by one of its user's selectors.

use std::collections::BTreeSet;
use std::num::IntErrorKind;

use indexmap::{IndexMap, IndexSet};

use super::command_rules::{CommandRules, KnownCommand};
use super::error::RuleError;
use super::needs::{Denial, KeyUse, Reason, Request};
use crate::text::glob;

/// What the meaning of a rule depends on.
#[derive(Clone, Copy)]
pub struct Vocabulary<'a> {
    pub commands: &'a [KnownCommand],
    /// Whether a new selector may use every channel.
    pub grants_channels: bool,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, PartialEq, Eq)]
    struct KeyRights: u8 {
        const READ = 1;
        const WRITE = 1 << 1;
    }
}

impl KeyRights {
    fn needed_for(key_use: KeyUse) -> Self {
        let writing = KeyUse::UPDATE | KeyUse::INSERT | KeyUse::DELETE;
        let mut rights = Self::empty();
        rights.set(Self::READ, key_use.contains(KeyUse::ACCESS));
        rights.set(Self::WRITE, key_use.intersects(writing));
        rights
    }
}

/// `None` in a field allows everything of its kind.
#[derive(Clone, PartialEq, Eq)]
pub struct Selector {
    commands: CommandRules,
    keys: Option<IndexMap<Vec<u8>, KeyRights>>,
    channels: Option<IndexSet<Vec<u8>>>,
    databases: Option<BTreeSet<usize>>,
}

impl Selector {
    pub(super) fn new(grants_channels: bool) -> Self {
        Self {
            commands: CommandRules::all_or_none(false),
            keys: Some(IndexMap::new()),
            channels: (!grants_channels).then(IndexSet::new),
            databases: None,
        }
    }

    pub(super) fn unrestricted() -> Self {
        Self {
            commands: CommandRules::all_or_none(true),
            keys: None,
            channels: None,
            databases: None,
        }
    }

    pub(super) fn apply(&mut self, rule: &[u8], known: &[KnownCommand]) -> Result<(), RuleError> {
        let lowered = rule.to_ascii_lowercase();
        match &lowered[..] {
            b"allkeys" | b"~*" => self.keys = None,
            b"resetkeys" => self.keys = Some(IndexMap::new()),
            b"allchannels" | b"&*" => self.channels = None,
            b"resetchannels" => self.channels = Some(IndexSet::new()),
            b"alldbs" => self.databases = None,
            b"resetdbs" => self.databases = Some(BTreeSet::new()),
            b"allcommands" => self.commands = CommandRules::all_or_none(true),
            b"nocommands" => self.commands = CommandRules::all_or_none(false),
            [b'+' | b'-', ..] => self.commands.apply(&lowered, known)?,
            [b'~' | b'%', ..] => {
                let keys = self.keys.as_mut().ok_or(RuleError::AfterAllKeys)?;
                let (pattern, rights) = key_pattern(rule)?;
                *keys.entry(one_word(pattern)?).or_insert(rights) |= rights;
            }
            [b'&', ..] => {
                let channels = self.channels.as_mut().ok_or(RuleError::AfterAllChannels)?;
                channels.insert(one_word(&rule[1..])?);
            }
            [b'd', b'b', b'=', list @ ..] => {
                let numbers = list.split(|&byte| byte == b',').map(database);
                self.databases = Some(numbers.collect::<Result<_, _>>()?);
            }
            _ => return Err(RuleError::Syntax),
        }
        Ok(())
    }

    pub(super) fn check(&self, request: &Request) -> Result<(), Denial> {
        let deny = |reason, position| Err(Denial { reason, position });
        if let Some(allowed) = &self.databases
            && let Some(&(at, _)) = request.databases.iter().find(|it| !allowed.contains(&it.1))
        {
            return deny(Reason::Database, at);
        }
        let first_argument = request.words.get(1).copied();
        if (request.command).is_some_and(|command| !self.commands.allow(command, first_argument)) {
            return deny(Reason::Command, 0);
        }
        for &(at, key_use) in &request.keys {
            if !self.allows_key(request.words[at], KeyRights::needed_for(key_use)) {
                return deny(Reason::Key, at);
            }
        }
        for at in request.channels.clone() {
            if !self.allows_channel(request.words[at], request.channels_are_patterns) {
                return deny(Reason::Channel, at);
            }
        }
        Ok(())
    }

    fn allows_key(&self, key: &[u8], needed: KeyRights) -> bool {
        self.keys.as_ref().is_none_or(|keys| {
            let mut granting = keys.iter().filter(|(_, rights)| rights.contains(needed));
            granting.any(|(pattern, _)| glob::matches(pattern, key, false))
        })
    }

    pub(super) fn reads_every_key(&self) -> bool {
        self.keys.as_ref().is_none_or(|keys| {
            (keys.get(&b"*"[..])).is_some_and(|rights| rights.contains(KeyRights::READ))
        })
    }

    /// A pattern could match more than a rule does, so it must be spelled as in the rule.
    pub(super) fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        self.channels.as_ref().is_none_or(|rules| match is_pattern {
            true => rules.contains(name),
            false => rules.iter().any(|rule| glob::matches(rule, name, false)),
        })
    }

    pub(super) fn is_unrestricted(&self) -> bool {
        self.keys.is_none()
            && self.channels.is_none()
            && self.databases.is_none()
            && self.commands.allow_all()
    }

    /// The fields of `ACL GETUSER`.
    pub fn fields(&self) -> [(&'static str, Vec<u8>); 4] {
        [
            ("commands", self.commands.describe().join(&b' ')),
            ("keys", self.key_rules().join(&b' ')),
            ("channels", self.channel_rules().join(&b' ')),
            ("databases", self.database_rule().unwrap_or_default()),
        ]
    }

    /// Rules that make this selector out of a new one.
    pub(super) fn describe(&self) -> Vec<Vec<u8>> {
        let mut rules = self.key_rules();
        rules.extend(self.channels.is_some().then(|| "resetchannels".into()));
        rules.extend(self.channel_rules());
        if self.databases.is_some() {
            rules.push(self.database_rule().unwrap_or("resetdbs".into()));
        }
        rules.extend(self.commands.describe());
        rules
    }

    fn key_rules(&self) -> Vec<Vec<u8>> {
        let Some(keys) = &self.keys else {
            return vec!["~*".into()];
        };
        let rule = |(pattern, &rights): (&Vec<u8>, &KeyRights)| {
            let prefix = match rights {
                KeyRights::READ => "%R~",
                KeyRights::WRITE => "%W~",
                // No pattern may follow `~*`, so that would not be read back.
                _ if pattern == b"*" && keys.len() > 1 => "%RW~",
                _ => "~",
            };
            [prefix.as_bytes(), pattern].concat()
        };
        keys.iter().map(rule).collect()
    }

    fn channel_rules(&self) -> Vec<Vec<u8>> {
        match &self.channels {
            Some(channels) => channels.iter().map(|it| [b"&", &it[..]].concat()).collect(),
            None => vec!["&*".into()],
        }
    }

    /// `None` if it allows no database.
    fn database_rule(&self) -> Option<Vec<u8>> {
        let Some(databases) = &self.databases else {
            return Some("alldbs".into());
        };
        let numbers: Vec<_> = databases.iter().map(usize::to_string).collect();
        (!numbers.is_empty()).then(|| format!("db={}", numbers.join(",")).into())
    }
}

/// Splits `~pattern` or `%RW~pattern`.
fn key_pattern(rule: &[u8]) -> Result<(&[u8], KeyRights), RuleError> {
    let tilde = memchr::memchr(b'~', rule).unwrap_or(rule.len());
    let rights = match &rule[..tilde].to_ascii_lowercase()[..] {
        b"" | b"%rw" | b"%wr" => KeyRights::all(),
        b"%r" => KeyRights::READ,
        b"%w" => KeyRights::WRITE,
        _ => return Err(RuleError::Syntax),
    };
    Ok((rule.get(tilde + 1..).unwrap_or_default(), rights))
}

fn database(text: &[u8]) -> Result<usize, RuleError> {
    use IntErrorKind::{NegOverflow, PosOverflow};
    let text = str::from_utf8(text).or(Err(RuleError::Syntax))?;
    match text.trim_ascii_start().parse::<i32>() {
        Ok(number) => number.try_into().or(Err(RuleError::DatabaseOutOfRange)),
        Err(error) if matches!(error.kind(), PosOverflow | NegOverflow) => {
            Err(RuleError::DatabaseOutOfRange)
        }
        Err(_) => Err(RuleError::Syntax),
    }
}

/// The ACL file has no quoting, so a space in a name or pattern would start another rule there.
pub(super) fn is_one_word(text: &[u8]) -> bool {
    !text
        .iter()
        .any(|byte| matches!(byte, 0 | b'\t'..=b'\r' | b' '))
}

fn one_word(text: &[u8]) -> Result<Vec<u8>, RuleError> {
    is_one_word(text)
        .then(|| text.into())
        .ok_or(RuleError::Syntax)
}
