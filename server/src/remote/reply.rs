//! A server's reply, as a value.

use std::{fmt, io};

use redis_protocol::resp2::types::RangeFrame;

#[derive(Debug, PartialEq, Eq)]
pub enum Reply {
    Null,
    Integer(i64),
    /// A simple string, such as `OK`.
    Status(Vec<u8>),
    Bulk(Vec<u8>),
    /// Without control characters, so that it is safe to log.
    Error(String),
    Array(Vec<Reply>),
}

impl Reply {
    /// Empty unless it is a string.
    pub fn bytes(&self) -> &[u8] {
        if let Self::Status(bytes) | Self::Bulk(bytes) = self {
            bytes
        } else {
            &[]
        }
    }

    /// Empty unless it is an array.
    pub fn items(&self) -> &[Self] {
        if let Self::Array(items) = self {
            items
        } else {
            &[]
        }
    }

    pub fn integer(&self) -> Option<i64> {
        if let Self::Integer(integer) = self {
            Some(*integer)
        } else {
            None
        }
    }

    /// The value after `name` in a flat array of names and values.
    pub fn field(&self, name: &str) -> Option<&Self> {
        self.items()
            .chunks_exact(2)
            .find(|pair| pair[0].bytes() == name.as_bytes())
            .map(|pair| &pair[1])
    }

    /// The value of `name` in the text of `INFO`.
    pub fn info(&self, name: &str) -> Option<&str> {
        let value = (self.bytes().split(|&byte| byte == b'\n'))
            .find_map(|line| line.strip_prefix(name.as_bytes())?.strip_prefix(b":"))?;
        str::from_utf8(value.trim_ascii_end()).ok()
    }

    /// Each database with its count of keys, from lines of `INFO` such as `db0:keys=12,expires=0`.
    pub fn key_counts(&self) -> Vec<(u64, u64)> {
        let count = |line: &str| {
            let (database, rest) = line.strip_prefix("db")?.split_once(":keys=")?;
            let keys = rest.split(',').next()?;
            Some((database.parse().ok()?, keys.parse().ok()?))
        };
        let text = String::from_utf8_lossy(self.bytes());
        text.lines().filter_map(count).collect()
    }

    /// Turns an error reply into an error.
    pub fn accepted(self) -> io::Result<Self> {
        match self {
            Self::Error(text) => Err(io::Error::other(format!("the server said: {text}"))),
            reply => Ok(reply),
        }
    }

    /// Copies `frame` out of the `bytes` that it was decoded from. The crate's own conversion is
    /// not used because it refuses an error that is not UTF-8, as one that quotes a key may be.
    pub(super) fn from_frame(frame: &RangeFrame, bytes: &[u8]) -> Self {
        match *frame {
            RangeFrame::Null => Self::Null,
            RangeFrame::Integer(integer) => Self::Integer(integer),
            RangeFrame::SimpleString((start, end)) => Self::Status(bytes[start..end].to_vec()),
            RangeFrame::BulkString((start, end)) => Self::Bulk(bytes[start..end].to_vec()),
            RangeFrame::Error((start, end)) => Self::Error(printable(&bytes[start..end])),
            RangeFrame::Array(ref items) => Self::Array(
                items
                    .iter()
                    .map(|item| Self::from_frame(item, bytes))
                    .collect(),
            ),
        }
    }
}

/// The reply's first line as RESP2 spells it, safe to log.
impl fmt::Display for Reply {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Null => write!(formatter, "$-1"),
            Self::Integer(integer) => write!(formatter, ":{integer}"),
            Self::Status(text) => write!(formatter, "+{}", printable(text)),
            Self::Bulk(bytes) => write!(formatter, "${}", bytes.len()),
            Self::Error(text) => write!(formatter, "-{text}"),
            Self::Array(items) => write!(formatter, "*{}", items.len()),
        }
    }
}

/// Replaces control characters, with which a peer could forge log lines or drive a terminal.
pub fn printable(text: &[u8]) -> String {
    String::from_utf8_lossy(text).replace(char::is_control, " ")
}
