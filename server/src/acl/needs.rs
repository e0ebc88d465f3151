//! The terms in which a request says what rights it needs, and is refused.

use std::ops::Range;

use smallvec::SmallVec;

bitflags::bitflags! {
    /// What a command does with one of its keys. These are Redis's key flags, in its order.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct KeyUse: u8 {
        /// Reads the key and leaves it as it is. Alone, it gives away only a size or the like.
        const RO = 1;
        /// Changes the value.
        const RW = 1 << 1;
        /// Overwrites the value.
        const OW = 1 << 2;
        /// Removes the key.
        const RM = 1 << 3;
        /// Returns or copies the user's data. This takes the right to read.
        const ACCESS = 1 << 4;
        /// This and the next two take the right to write.
        const UPDATE = 1 << 5;
        const INSERT = 1 << 6;
        const DELETE = 1 << 7;
    }
}

impl KeyUse {
    pub const READ: Self = Self::RO.union(Self::ACCESS);
    pub const READ_UPDATE: Self = Self::RW_UPDATE.union(Self::ACCESS);
    pub const READ_DELETE: Self = Self::RW_DELETE.union(Self::ACCESS);
    pub const RW_UPDATE: Self = Self::RW.union(Self::UPDATE);
    pub const RW_INSERT: Self = Self::RW.union(Self::INSERT);
    pub const RW_DELETE: Self = Self::RW.union(Self::DELETE);
    pub const OW_UPDATE: Self = Self::OW.union(Self::UPDATE);
    pub const OW_INSERT: Self = Self::OW.union(Self::INSERT);
    pub const RM_DELETE: Self = Self::RM.union(Self::DELETE);
}

bitflags::bitflags! {
    /// The `@` categories, in the order in which Redis lists them.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Categories: u32 {
        const KEYSPACE = 1;
        const READ = 1 << 1;
        const WRITE = 1 << 2;
        const SET = 1 << 3;
        const SORTEDSET = 1 << 4;
        const LIST = 1 << 5;
        const HASH = 1 << 6;
        const STRING = 1 << 7;
        const BITMAP = 1 << 8;
        const HYPERLOGLOG = 1 << 9;
        const GEO = 1 << 10;
        const STREAM = 1 << 11;
        const PUBSUB = 1 << 12;
        const ADMIN = 1 << 13;
        const FAST = 1 << 14;
        const SLOW = 1 << 15;
        const BLOCKING = 1 << 16;
        const DANGEROUS = 1 << 17;
        const CONNECTION = 1 << 18;
        const TRANSACTION = 1 << 19;
        const SCRIPTING = 1 << 20;
    }
}

impl Categories {
    /// The category with this name, in any case and without its `@`.
    pub fn named(name: &[u8]) -> Option<Self> {
        Self::all()
            .iter_names()
            .find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes()))
            .map(|(_, category)| category)
    }

    pub fn names(self) -> impl Iterator<Item = String> {
        self.iter_names().map(|(name, _)| name.to_lowercase())
    }
}

/// One request, as rules see it. Positions count its words, with the command's name at 0.
pub struct Request<'a> {
    pub words: &'a [&'a [u8]],
    /// The command's number among the known ones, or `None` if anyone may run it.
    pub command: Option<usize>,
    pub keys: SmallVec<[(usize, KeyUse); 4]>,
    pub channels: Range<usize>,
    pub channels_are_patterns: bool,
    /// The position that names each database, or 0 if none does, and its number.
    pub databases: SmallVec<[(usize, usize); 2]>,
}

/// When selectors refuse for different reasons, the latest in this list is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Database,
    Command,
    Key,
    Channel,
    Password,
    Certificate,
}

impl Reason {
    pub fn name(self) -> &'static str {
        match self {
            Self::Database => "database",
            Self::Command => "command",
            Self::Key => "key",
            Self::Channel => "channel",
            Self::Password => "auth",
            Self::Certificate => "tls-cert",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Denial {
    pub reason: Reason,
    /// The word that was refused.
    pub position: usize,
}
