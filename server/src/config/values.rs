//! The types of settings that are more than a number or a switch.

use std::fmt;

use tracing::level_filters::LevelFilter;

use super::syntax::{Integer, Own, Syntax, Words, choice, split_words};

choice! {
    LogLevel {
        Debug = "debug",
        Verbose = "verbose",
        Notice = "notice",
        Warning = "warning",
        Nothing = "nothing",
    }
}

impl LogLevel {
    pub fn tracing_level(&self) -> LevelFilter {
        match self {
            Self::Debug => LevelFilter::TRACE,
            Self::Verbose => LevelFilter::DEBUG,
            Self::Notice => LevelFilter::INFO,
            Self::Warning => LevelFilter::WARN,
            Self::Nothing => LevelFilter::OFF,
        }
    }
}

choice! {
    /// The volatile policies evict only keys that have an expiry.
    EvictionPolicy {
        VolatileLru = "volatile-lru",
        VolatileLfu = "volatile-lfu",
        VolatileRandom = "volatile-random",
        VolatileTtl = "volatile-ttl",
        AllKeysLru = "allkeys-lru",
        AllKeysLfu = "allkeys-lfu",
        AllKeysRandom = "allkeys-random",
        NoEviction = "noeviction",
    }
}

choice! {
    SyncPolicy {
        EverySecond = "everysec",
        Always = "always",
        No = "no",
    }
}

choice! {
    RdbDialect {
        Valkey = "valkey",
        Redis = "redis",
    }
}

choice! {
    EndpointType {
        Ip = "ip",
        Hostname = "hostname",
        Unknown = "unknown-endpoint",
    }
}

choice! {
    FolderConflict {
        Refuse = "refuse",
        UseRedis = "use-redis",
        UseBlitzkv = "use-blitzkv",
    }
}

impl EvictionPolicy {
    pub fn counts_uses(self) -> bool {
        matches!(self, Self::VolatileLfu | Self::AllKeysLfu)
    }
}

/// A snapshot is due once this many seconds have passed and this many changes were made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SaveRule {
    pub seconds: u64,
    pub changes: u64,
}

impl Syntax<Vec<SaveRule>> for Own {
    fn parse(&self, text: &[u8]) -> Result<Vec<SaveRule>, String> {
        let words: Vec<_> = split_words(text).collect();
        let rule = |pair: &[&[u8]]| {
            Some(SaveRule {
                seconds: Integer(1, i64::MAX).parse(pair.first()?).ok()?,
                changes: Integer(0, i64::MAX).parse(pair.get(1)?).ok()?,
            })
        };
        let rules: Option<_> = words.chunks(2).map(rule).collect();
        rules.ok_or_else(|| "Invalid save parameters".into())
    }

    fn print(&self, rules: &Vec<SaveRule>) -> Vec<u8> {
        let pair = |rule: &SaveRule| format!("{} {}", rule.seconds, rule.changes);
        rules.iter().map(pair).collect::<Vec<_>>().join(" ").into()
    }

    fn hint(&self) -> String {
        "seconds changes ...".into()
    }

    fn words(&self) -> Words {
        Words::Accumulated
    }
}

/// A secret, empty when there is none. It does not show in debug output.
#[derive(Clone, Default)]
pub struct Password(Vec<u8>);

impl Password {
    pub fn is_set(&self) -> bool {
        !self.0.is_empty()
    }

    /// For hashing, and for sending to another server.
    pub fn reveal(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

impl Syntax<Password> for Own {
    fn parse(&self, text: &[u8]) -> Result<Password, String> {
        Ok(Password(text.to_vec()))
    }

    fn print(&self, value: &Password) -> Vec<u8> {
        value.0.clone()
    }

    fn hint(&self) -> String {
        "password".into()
    }
}
