use std::borrow::Cow;

use crate::store::{DiskError, StoreError};

pub type Outcome<T = ()> = Result<T, CommandError>;

/// An error reply. Its first word is its code, which clients act on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CommandError(Cow<'static, [u8]>);

impl CommandError {
    pub const SYNTAX: Self = Self::fixed("ERR syntax error");
    pub const NOT_AN_INTEGER: Self = Self::fixed("ERR value is not an integer or out of range");
    pub const NOT_A_FLOAT: Self = Self::fixed("ERR value is not a valid float");
    pub const OVERFLOW: Self = Self::fixed("ERR increment or decrement would overflow");
    pub const OUT_OF_MEMORY: Self =
        Self::fixed("OOM command not allowed when used memory > 'maxmemory'.");
    pub const NO_SUCH_KEY: Self = Self::fixed("ERR no such key");
    pub const WRONG_TYPE: Self =
        Self::fixed("WRONGTYPE Operation against a key holding the wrong kind of value");

    pub const fn fixed(text: &'static str) -> Self {
        Self(Cow::Borrowed(text.as_bytes()))
    }

    pub fn new(text: impl Into<Vec<u8>>) -> Self {
        Self(Cow::Owned(text.into()))
    }

    /// An error that repeats the start of a client's `word`. The reply writer keeps it on one line.
    pub fn quoting(before: &str, word: &[u8], after: &str) -> Self {
        const QUOTED_BYTES_MAX: usize = 128;
        let word = Self::quotable(word);
        let word = &word[..word.len().min(QUOTED_BYTES_MAX)];
        let mut text = [before.as_bytes(), word, after.as_bytes()].concat();
        while text.pop_if(|last| matches!(last, b'\r' | b'\n')).is_some() {}
        Self::new(text)
    }

    /// A client's word up to its first NUL, where a client written in C would cut the whole error.
    pub fn quotable(word: &[u8]) -> &[u8] {
        &word[..memchr::memchr(0, word).unwrap_or(word.len())]
    }

    pub fn wrong_arity(command: &str) -> Self {
        Self::new(format!(
            "ERR wrong number of arguments for '{command}' command"
        ))
    }

    pub fn text(&self) -> &[u8] {
        &self.0
    }
}

impl From<DiskError> for CommandError {
    fn from(error: DiskError) -> Self {
        Self::new(format!("IOERR {error}"))
    }
}

impl From<StoreError> for CommandError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::WrongType => Self::WRONG_TYPE,
            StoreError::Damaged => Self::fixed("ERR the stored value is damaged"),
        }
    }
}
