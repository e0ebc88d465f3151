/// Passwords and first arguments are searched one by one.
pub(super) const LISTED_MAX: usize = 1024;

/// Why a rule is refused, in Redis's words where it has any.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RuleError {
    #[error("Syntax error")]
    Syntax,
    #[error("Unknown command or category name in ACL")]
    UnknownCommand,
    #[error(
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not \
         have any effect. Try 'resetkeys' to start with an empty list of patterns"
    )]
    AfterAllKeys,
    #[error(
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does \
         not have any effect. Try 'resetchannels' to start with an empty list of channels"
    )]
    AfterAllChannels,
    #[error("The password you are trying to remove from the user does not exist")]
    NoSuchPassword,
    #[error(
        "The password hash must be exactly 64 characters and contain only lowercase hexadecimal \
         characters"
    )]
    BadHash,
    #[error("Allowing first-arg of a subcommand is not supported")]
    ArgumentOfSubcommand,
    #[error("The provided database ID is out of range")]
    DatabaseOutOfRange,
    #[error("Unmatched parenthesis in selector definition")]
    OpenSelector,
    #[error(
        "A user can have at most {LISTED_MAX} passwords, and a selector as many first-arg rules"
    )]
    TooMany,
}

/// A refused rule, which may hold a password.
#[derive(Debug, PartialEq, Eq)]
pub struct BadRule {
    pub rule: Vec<u8>,
    pub error: RuleError,
}

impl BadRule {
    /// For the client that sent the rule.
    pub fn reply(&self) -> Vec<u8> {
        let (before, after) = match self.error {
            RuleError::OpenSelector => (
                "ERR Unmatched parenthesis in acl selector starting at '",
                "'.".into(),
            ),
            error => ("ERR Error in ACL SETUSER modifier '", format!("': {error}")),
        };
        let shown = self.rule.split(|&byte| byte == 0).next();
        [
            before.as_bytes(),
            shown.unwrap_or_default(),
            after.as_bytes(),
        ]
        .concat()
    }

    /// For a log. It shows the rule only if that cannot be a password.
    pub fn summary(&self) -> String {
        match self.error {
            error @ RuleError::UnknownCommand if !self.rule.starts_with(b"(") => {
                let rule = self.rule.escape_ascii();
                format!("Error in applying operation '{rule}': {error}")
            }
            error => error.to_string(),
        }
    }
}
