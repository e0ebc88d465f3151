//! What the rules of one user come to: how it logs in, and its selectors.

use super::error::{BadRule, LISTED_MAX, RuleError};
use super::needs::{Denial, Request};
use super::password::PasswordHash;
use super::selector::{Selector, Vocabulary};

#[derive(Clone, PartialEq, Eq)]
pub struct User {
    /// Whether it can log in. Connections that have done so stay.
    pub is_enabled: bool,
    /// `None` if any password will do.
    passwords: Option<Vec<PasswordHash>>,
    /// The rules outside parentheses.
    pub root: Selector,
    pub selectors: Vec<Selector>,
}

impl User {
    /// One that cannot log in or run anything.
    pub fn new(grants_channels: bool) -> Self {
        Self {
            is_enabled: false,
            passwords: Some(Vec::new()),
            root: Selector::new(grants_channels),
            selectors: Vec::new(),
        }
    }

    /// The default user, as it is until a rule changes it.
    pub fn unrestricted(password: &[u8]) -> Self {
        let user = Self {
            is_enabled: true,
            passwords: None,
            root: Selector::unrestricted(),
            selectors: Vec::new(),
        };
        user.with_only_password(password)
    }

    /// An empty password asks for none, as in `requirepass`.
    pub fn with_only_password(mut self, password: &[u8]) -> Self {
        self.passwords = (!password.is_empty()).then(|| vec![PasswordHash::of(password)]);
        self
    }

    /// The words of a selector may come apart, from `(first` to `last)`.
    pub fn with_rules(
        mut self,
        words: &[impl AsRef<[u8]>],
        vocabulary: Vocabulary,
    ) -> Result<Self, BadRule> {
        for rule in join_selectors(words)? {
            if let Err(error) = self.apply(&rule, vocabulary) {
                return Err(BadRule { rule, error });
            }
        }
        Ok(self)
    }

    fn apply(&mut self, rule: &[u8], vocabulary: Vocabulary) -> Result<(), RuleError> {
        match rule {
            [b'>', password @ ..] => self.add_password(PasswordHash::of(password))?,
            [b'#', hash @ ..] => self.add_password(PasswordHash::parse(hash)?)?,
            [b'<', password @ ..] => self.remove_password(&PasswordHash::of(password))?,
            [b'!', hash @ ..] => self.remove_password(&PasswordHash::parse(hash)?)?,
            [b'(', rules @ .., b')'] => self.selectors.push(selector(rules, vocabulary)?),
            _ => match &rule.to_ascii_lowercase()[..] {
                // Every payload is checked in full, whatever the rules say.
                b"" | b"sanitize-payload" | b"skip-sanitize-payload" => {}
                b"on" => self.is_enabled = true,
                b"off" => self.is_enabled = false,
                b"nopass" => self.passwords = None,
                b"resetpass" => self.passwords = Some(Vec::new()),
                b"clearselectors" => self.selectors.clear(),
                b"reset" => *self = Self::new(vocabulary.grants_channels),
                _ => self.root.apply(rule, vocabulary.commands)?,
            },
        }
        Ok(())
    }

    fn add_password(&mut self, hash: PasswordHash) -> Result<(), RuleError> {
        let hashes = self.passwords.get_or_insert_default();
        if !hashes.contains(&hash) {
            hashes.push(hash);
        }
        (hashes.len() <= LISTED_MAX)
            .then_some(())
            .ok_or(RuleError::TooMany)
    }

    fn remove_password(&mut self, hash: &PasswordHash) -> Result<(), RuleError> {
        let hashes = self.passwords.as_mut().ok_or(RuleError::NoSuchPassword)?;
        let at = hashes.iter().position(|it| it == hash);
        hashes.remove(at.ok_or(RuleError::NoSuchPassword)?);
        Ok(())
    }

    pub fn has_no_password(&self) -> bool {
        self.passwords.is_none()
    }

    pub(super) fn admits(&self, password: &PasswordHash) -> bool {
        self.is_enabled & (self.passwords.as_ref()).is_none_or(|hashes| password.is_among(hashes))
    }

    fn all_selectors(&self) -> impl Iterator<Item = &Selector> {
        std::iter::once(&self.root).chain(&self.selectors)
    }

    pub fn check(&self, request: &Request) -> Result<(), Denial> {
        let Err(mut reported) = self.root.check(request) else {
            return Ok(());
        };
        for selector in &self.selectors {
            match selector.check(request) {
                Ok(()) => return Ok(()),
                Err(denial) => reported = reported.max(denial),
            }
        }
        Err(reported)
    }

    /// Whether one selector allows both the request and the reading of any key.
    pub fn allows_with_any_key(&self, request: &Request) -> bool {
        self.all_selectors()
            .any(|it| it.reads_every_key() && it.check(request).is_ok())
    }

    pub fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        self.all_selectors()
            .any(|it| it.allows_channel(name, is_pattern))
    }

    pub fn is_unrestricted(&self) -> bool {
        self.root.is_unrestricted()
    }

    pub fn flags(&self) -> Vec<&'static str> {
        let mut flags = vec![if self.is_enabled { "on" } else { "off" }];
        flags.extend(self.has_no_password().then_some("nopass"));
        flags
    }

    pub fn password_hashes(&self) -> Vec<&str> {
        let hashes = self.passwords.iter().flatten();
        hashes.map(PasswordHash::as_str).collect()
    }

    /// Rules that make this user out of a new one.
    pub fn describe(&self) -> Vec<Vec<u8>> {
        let mut rules: Vec<Vec<u8>> = self.flags().into_iter().map(Vec::from).collect();
        let hashes = self.password_hashes();
        rules.extend(hashes.iter().map(|hash| format!("#{hash}").into()));
        rules.extend(self.root.describe());
        let enclosed = |it: &Selector| [b"(", &it.describe().join(&b' ')[..], b")"].concat();
        rules.extend(self.selectors.iter().map(enclosed));
        rules
    }
}

fn selector(text: &[u8], vocabulary: Vocabulary) -> Result<Selector, RuleError> {
    let mut selector = Selector::new(vocabulary.grants_channels);
    for rule in text
        .split(u8::is_ascii_whitespace)
        .filter(|it| !it.is_empty())
    {
        selector.apply(rule, vocabulary.commands)?;
        // Redis takes quotes out here, and a `)` would end the selector early in a file.
        if rule.ends_with(b")") || rule.iter().any(|byte| b"\"'".contains(byte)) {
            return Err(RuleError::Syntax);
        }
    }
    Ok(selector)
}

fn join_selectors(words: &[impl AsRef<[u8]>]) -> Result<Vec<Vec<u8>>, BadRule> {
    let (mut words, mut rules) = (words.iter().map(AsRef::as_ref), Vec::new());
    while let Some(first) = words.next() {
        let mut rule = first.to_vec();
        while rule.starts_with(b"(") && !rule.ends_with(b")") {
            rule.push(b' ');
            rule.extend(words.next().ok_or_else(|| BadRule {
                rule: first.into(),
                error: RuleError::OpenSelector,
            })?);
        }
        rules.push(rule);
    }
    Ok(rules)
}
