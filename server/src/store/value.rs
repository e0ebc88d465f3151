//! Values of every type, in the form that lives outside the table.

use super::usage::RawSize;
use crate::collections::{LargeHash, List, Set, SortedSet};

/// A key's type as clients see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String,
    Hash,
    List,
    Set,
    SortedSet,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::Hash => "hash",
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "zset",
        }
    }
}

/// Any value, owned. The store turns a small string or hash into a row when it is put in.
#[derive(Clone)]
pub enum Value {
    String(Vec<u8>),
    Hash(Box<LargeHash>),
    List(List),
    Set(Set),
    SortedSet(SortedSet),
}

impl Value {
    pub fn kind(&self) -> Kind {
        match self {
            Self::String(_) => Kind::String,
            Self::Hash(_) => Kind::Hash,
            Self::List(_) => Kind::List,
            Self::Set(_) => Kind::Set,
            Self::SortedSet(_) => Kind::SortedSet,
        }
    }

    /// A collection with no members, which cannot exist under a key.
    pub(super) fn is_hollow(&self) -> bool {
        match self {
            Self::String(_) => false,
            Self::Hash(hash) => hash.is_empty(),
            Self::List(list) => list.is_empty(),
            Self::Set(set) => set.is_empty(),
            Self::SortedSet(set) => set.is_empty(),
        }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::String(bytes) => bytes.capacity(),
                Self::Hash(hash) => hash.memory_bytes(),
                Self::List(list) => list.memory_bytes(),
                Self::Set(set) => set.memory_bytes(),
                Self::SortedSet(set) => set.memory_bytes(),
            }
    }

    pub(super) fn encoding_name(&self) -> &'static str {
        match self {
            Self::String(_) => "raw",
            Self::Hash(hash) => hash.encoding_name(),
            Self::List(list) => list.encoding_name(),
            Self::Set(set) => set.encoding_name(),
            Self::SortedSet(set) => set.encoding_name(),
        }
    }

    /// For the types that the compression figures count.
    pub(super) fn raw_size(&self) -> Option<RawSize> {
        match self {
            Self::String(bytes) => Some(RawSize {
                name_bytes: 0,
                value_bytes: bytes.len(),
            }),
            Self::Hash(hash) => Some(RawSize {
                name_bytes: hash.name_bytes(),
                value_bytes: hash.raw_bytes() - hash.name_bytes(),
            }),
            _ => None,
        }
    }

    pub(super) fn next_field_expiry_ms(&self) -> Option<u64> {
        match self {
            Self::Hash(hash) => hash.next_expiry_ms(),
            _ => None,
        }
    }
}

/// A type that commands change in place, through [`Entry::edit`](super::Entry::edit).
pub trait Collection: Default {
    const KIND: Kind;
    fn within(value: &Value) -> Option<&Self>;
    fn within_mut(value: &mut Value) -> Option<&mut Self>;
    fn into_value(self) -> Value;
}

macro_rules! collection {
    ($type:ty, $variant:ident) => {
        impl Collection for $type {
            const KIND: Kind = Kind::$variant;

            fn within(value: &Value) -> Option<&Self> {
                match value {
                    Value::$variant(collection) => Some(collection),
                    _ => None,
                }
            }

            fn within_mut(value: &mut Value) -> Option<&mut Self> {
                match value {
                    Value::$variant(collection) => Some(collection),
                    _ => None,
                }
            }

            fn into_value(self) -> Value {
                Value::$variant(self.into())
            }
        }
    };
}

collection!(LargeHash, Hash);
collection!(List, List);
collection!(Set, Set);
collection!(SortedSet, SortedSet);
