//! The data types, listed once for the store, the commands and the file formats.

mod contents;
mod elements;
mod metadata;
mod plain;
mod size;
mod stream;

pub use contents::Contents;
pub use elements::{Elements, Sampler};
pub use metadata::Metadata;
pub use plain::{PlainValue, Strings};
pub use size::{RawSize, ValueSize};

use crate::collections::stream::Stream;
use crate::collections::{CompressedString, LargeHash, List, Set, SortedSet, Target};

/// A type that commands change in place, through the store's `Entry::edit`.
pub trait Collection: Default {
    const KIND: Kind;
    fn within(value: &Value) -> Option<&Self>;
    fn within_mut(value: &mut Value) -> Option<&mut Self>;
    fn into_value(self) -> Value;
}

/// Each line has a type's variant, its name in `TYPE`, what holds it, and how a [`Value`] keeps that.
macro_rules! data_types {
    ($($variant:ident = $name:literal, $type:ty, $kept:ty;)*) => {
        /// A key's type as clients see it.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum Kind {
            #[default]
            String,
            $($variant,)*
        }

        impl Kind {
            pub fn name(self) -> &'static str {
                match self {
                    Self::String => "string",
                    $(Self::$variant => $name,)*
                }
            }
        }

        /// Any value, owned. The store turns a small string or hash into a row when it is put in.
        #[derive(Clone)]
        pub enum Value {
            String(Vec<u8>),
            CompressedString(Box<CompressedString>),
            $($variant($kept),)*
        }

        impl Value {
            pub fn empty(kind: Kind) -> Self {
                match kind {
                    Kind::String => Self::String(Vec::new()),
                    $(Kind::$variant => Self::$variant(Default::default()),)*
                }
            }

            pub fn kind(&self) -> Kind {
                match self {
                    Self::String(_) | Self::CompressedString(_) => Kind::String,
                    $(Self::$variant(_) => Kind::$variant,)*
                }
            }

            #[inline]
            pub fn contents(&self) -> &dyn Contents {
                match self {
                    Self::String(bytes) => bytes,
                    Self::CompressedString(string) => &**string,
                    $(Self::$variant(it) => it as &$type,)*
                }
            }

            pub fn contents_mut(&mut self) -> &mut dyn Contents {
                match self {
                    Self::String(bytes) => bytes,
                    Self::CompressedString(string) => &mut **string,
                    $(Self::$variant(it) => it as &mut $type,)*
                }
            }
        }

        $(impl Collection for $type {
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
        })*
    };
}

data_types! {
    Hash = "hash", LargeHash, Box<LargeHash>;
    List = "list", List, List;
    Set = "set", Set, Set;
    SortedSet = "zset", SortedSet, SortedSet;
    Stream = "stream", Stream, Box<Stream>;
}

// Each held value pays for the largest variant. Up to this size its block takes 64 bytes.
const _: () = assert!(size_of::<Value>() <= 40);

impl Value {
    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.contents().memory_bytes()
    }

    /// Its elements are coded under the model of `target` as they go in.
    pub fn from_plain(plain: &PlainValue, target: Option<&Target>) -> Self {
        let mut value = Self::empty(plain.kind);
        value.recode_slice(target);
        value.contents_mut().add_plain(plain);
        value
    }

    pub fn to_plain(&self) -> PlainValue {
        let mut plain = PlainValue::default();
        plain.reset(self.kind());
        self.contents().write_plain(&mut plain);
        plain
    }
}
