//! Replies, kept exactly as they were framed: the three nulls differ, and a double is its text.

use std::fmt;

use crate::text::{abridge, quote};

/// Displays in the notation of the suite's `Pattern`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Reply {
    Status(String),
    Error(String),
    Integer(i64),
    Bulk(Vec<u8>),
    /// RESP3's `_`.
    Null,
    /// RESP2's `$-1`.
    NullBulk,
    /// RESP2's `*-1`.
    NullArray,
    Boolean(bool),
    Double(String),
    BigNumber(String),
    /// With its format in front, as in `txt:hello`.
    Verbatim(Vec<u8>),
    Array(Vec<Reply>),
    Set(Vec<Reply>),
    Push(Vec<Reply>),
    /// Names and values in turn.
    Map(Vec<Reply>),
}

impl Reply {
    pub fn bulk(bytes: impl AsRef<[u8]>) -> Self {
        Self::Bulk(bytes.as_ref().to_vec())
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null | Self::NullBulk | Self::NullArray)
    }

    pub fn is_error(&self) -> bool {
        matches!(self, Self::Error(_))
    }

    /// An integer, or a string that spells one.
    #[track_caller]
    pub fn integer(&self) -> i64 {
        match self {
            Self::Integer(value) => *value,
            _ => match self.text().parse() {
                Ok(value) => value,
                Err(_) => panic!("expected an integer, got {self:?}"),
            },
        }
    }

    /// The content of any kind of string; not of an error.
    #[track_caller]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Bulk(bytes) => bytes,
            Self::Verbatim(bytes) => &bytes["txt:".len()..],
            Self::Status(text) | Self::Double(text) | Self::BigNumber(text) => text.as_bytes(),
            _ => panic!("expected a string, got {self:?}"),
        }
    }

    #[track_caller]
    pub fn text(&self) -> String {
        String::from_utf8_lossy(self.bytes()).into_owned()
    }

    #[track_caller]
    pub fn error(&self) -> &str {
        match self {
            Self::Error(text) => text,
            _ => panic!("expected an error, got {self:?}"),
        }
    }

    /// The elements of any aggregate; a map's names and values in turn.
    #[track_caller]
    pub fn items(&self) -> &[Self] {
        match self {
            Self::Array(items) | Self::Set(items) | Self::Push(items) | Self::Map(items) => items,
            _ => panic!("expected an aggregate, got {self:?}"),
        }
    }

    #[track_caller]
    pub fn texts(&self) -> Vec<String> {
        self.items().iter().map(Self::text).collect()
    }

    /// The value under `name` in a map, or in a flat array of names and values.
    #[track_caller]
    pub fn field(&self, name: &str) -> &Self {
        let mut pairs = self.items().chunks_exact(2);
        match pairs.find(|pair| pair[0].bytes() == name.as_bytes()) {
            Some(pair) => &pair[1],
            None => panic!("no {name} in {self:?}"),
        }
    }

    fn write_nested(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (opening, items, closing) = match self {
            Self::Status(text) if text.chars().all(char::is_alphanumeric) => {
                return write!(f, "+{text}");
            }
            Self::Status(text) => return write!(f, "+{}", quote(text.as_bytes())),
            Self::Error(text) => return write!(f, "-{}", quote(text.as_bytes())),
            Self::Integer(value) => return write!(f, "{value}"),
            Self::Bulk(bytes) => return f.write_str(&quote(bytes)),
            Self::Null | Self::NullBulk => return f.write_str("nil"),
            Self::NullArray => return f.write_str("nil-array"),
            Self::Boolean(value) => return write!(f, "{value}"),
            Self::Double(text) => return write!(f, "double({text})"),
            Self::BigNumber(text) => return write!(f, "big({text})"),
            Self::Verbatim(bytes) => return write!(f, "verbatim{}", quote(bytes)),
            Self::Array(items) => ("[", items, "]"),
            Self::Set(items) => ("set[", items, "]"),
            Self::Push(items) => ("push[", items, "]"),
            Self::Map(items) => ("{", items, "}"),
        };
        f.write_str(opening)?;
        for (index, item) in items.iter().enumerate() {
            match index {
                0 => {}
                _ if opening == "{" && index % 2 == 1 => f.write_str(": ")?,
                _ => f.write_str(", ")?,
            }
            item.write_nested(f)?;
        }
        f.write_str(closing)
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Error(text) if text.starts_with(char::is_uppercase) && text.trim() == text => {
                write!(f, "-{text}")
            }
            _ => self.write_nested(f),
        }
    }
}

/// As displayed, but cut short if long.
impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&abridge(self.to_string()))
    }
}
