//! The numbers of the format: versions, value types and opcodes.

use std::ops::RangeInclusive;

use crc::{CRC_64_REDIS, Crc, Table};

use crate::config::RdbDialect;

/// The checksum of RDB files, which our own files use too.
pub static CRC64: Crc<u64, Table<16>> = Crc::<u64, Table<16>>::new(&CRC_64_REDIS);

/// Redis and Valkey share the format up to version 11 and then give the same numbers different
/// meanings. A writer must tell them apart for the expiry of a hash field, and for three lengths
/// of text in a listpack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// Read by Redis 7.4 and later.
    Redis,
    /// Read by Valkey 9 and later.
    Valkey,
}

impl From<RdbDialect> for Dialect {
    fn from(setting: RdbDialect) -> Self {
        match setting {
            RdbDialect::Redis => Self::Redis,
            RdbDialect::Valkey => Self::Valkey,
        }
    }
}

/// Every server since Redis 5 loads this version. It has no field expiries.
pub(super) const PORTABLE_VERSION: u16 = 9;
/// Redis 7.0 added function libraries, and the counts from which a stream's lag is known.
pub(super) const FUNCTIONS_VERSION: u16 = 10;
/// Redis 7.2 added the time at which a stream's consumer last got an entry.
pub(super) const ACTIVE_TIMES_VERSION: u16 = 11;
pub(super) const FIRST_VERSION_WITH_CHECKSUM: u16 = 5;

impl Dialect {
    pub(super) const ALL: [Self; 2] = [Self::Redis, Self::Valkey];

    pub(super) fn magic(self) -> &'static str {
        match self {
            Self::Redis => "REDIS",
            Self::Valkey => "VALKEY",
        }
    }

    pub(super) fn readable_versions(self) -> RangeInclusive<u16> {
        match self {
            Self::Redis => 1..=17,
            Self::Valkey => 80..=81,
        }
    }

    pub(super) fn first_version_with_field_expiries(self) -> u16 {
        match self {
            Self::Redis => 12,
            Self::Valkey => 80,
        }
    }
}

/// Whether a file that starts with `head` was written by Redis or Valkey.
pub fn is_rdb(head: &[u8]) -> bool {
    let starts = |dialect: &Dialect| head.starts_with(dialect.magic().as_bytes());
    Dialect::ALL.iter().any(starts)
}

pub(super) mod value_type {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const SORTED_SET_TEXT_SCORES: u8 = 3;
    pub const HASH: u8 = 4;
    pub const SORTED_SET: u8 = 5;
    pub const MODULE: u8 = 7;
    pub const HASH_ZIPMAP: u8 = 9;
    pub const LIST_ZIPLIST: u8 = 10;
    pub const SET_OF_INTEGERS: u8 = 11;
    pub const SORTED_SET_ZIPLIST: u8 = 12;
    pub const HASH_ZIPLIST: u8 = 13;
    pub const LIST_OF_ZIPLISTS: u8 = 14;
    pub const STREAM: u8 = 15;
    pub const HASH_LISTPACK: u8 = 16;
    pub const SORTED_SET_LISTPACK: u8 = 17;
    pub const LIST_OF_LISTPACKS: u8 = 18;
    pub const STREAM_WITH_COUNTS: u8 = 19;
    pub const SET_LISTPACK: u8 = 20;
    pub const STREAM_WITH_ACTIVE_TIMES: u8 = 21;
    pub const VALKEY_EXPIRING_HASH: u8 = 22;
    pub const REDIS_EXPIRING_HASH: u8 = 24;
    pub const REDIS_EXPIRING_HASH_LISTPACK: u8 = 25;
    pub const REDIS_STREAM_WITH_PRODUCERS: u8 = 26;
    pub const REDIS_STREAM_WITH_RELEASED: u8 = 27;
    pub const REDIS_HASH_NAMES_THEN_LISTPACK: u8 = 29;
    pub const REDIS_HASH_TEMPLATE_IN_LISTPACK: u8 = 30;
    pub const REDIS_HASH_NAMES_THEN_VALUES: u8 = 31;
    pub const REDIS_HASH_TEMPLATE_THEN_VALUES: u8 = 32;
}

pub(super) mod opcode {
    /// Bytes from here up are opcodes, and those below are value types.
    pub const FIRST: u8 = 240;
    pub const REDIS_HASH_TEMPLATE: u8 = 242;
    pub const SLOT_SIZES: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const PRE_RELEASE_FUNCTION: u8 = 246;
    pub const MODULE_STATE: u8 = 247;
    pub const IDLE_SECONDS: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const DATABASE_SIZES: u8 = 251;
    pub const EXPIRY_MS: u8 = 252;
    pub const EXPIRY_SECONDS: u8 = 253;
    pub const SELECT: u8 = 254;
    pub const END: u8 = 255;
}

/// What a value type or opcode that we do not load stands for, in words for an error.
pub(super) fn describe_unsupported(dialect: Dialect, number: u8) -> String {
    let name = match (dialect, number) {
        (_, 6) => "a module's value",
        (Dialect::Redis, 22 | 23) => "a hash written by a release candidate of Redis 7.4",
        (Dialect::Redis, 28) => "an array",
        (Dialect::Redis, 34 | 35) => "a set whose members expire",
        (Dialect::Redis, 241) => "a key's protection from eviction",
        (Dialect::Redis, 243) => "a module's key metadata",
        (Dialect::Valkey, 23) => "a path hash",
        (Dialect::Valkey, 242) => "a command within the snapshot",
        (Dialect::Valkey, 243) => "a slot migration in progress",
        (_, 246) => "a function written by a release candidate of Redis 7.0",
        _ => "data of an unknown kind",
    };
    let class = if number < opcode::FIRST {
        "type"
    } else {
        "opcode"
    };
    format!("{name} (RDB {class} {number})")
}

/// A module's id is its name, nine characters of six bits each, above a 10-bit version.
pub(super) fn module_name(id: u64) -> String {
    let character = |index: u32| match (id >> (58 - 6 * index) & 63) as u8 {
        code @ 0..26 => b'A' + code,
        code @ 26..52 => b'a' + (code - 26),
        code @ 52..62 => b'0' + (code - 52),
        62 => b'-',
        _ => b'_',
    };
    (0..9).map(|index| char::from(character(index))).collect()
}
