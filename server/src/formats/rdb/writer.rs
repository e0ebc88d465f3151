//! Writes RDB with only the plainest value types, which every server converts as it loads them.

use std::io::{self, Write};

use crc::{Digest, Table};

use super::format::{
    ACTIVE_TIMES_VERSION, FUNCTIONS_VERSION, PORTABLE_VERSION, opcode, value_type,
};
use super::functions::put_library;
use super::stream::{Layout, put_stream};
use super::{CRC64, Dialect, Entry, FUNCTION};
use crate::value::{Kind, Metadata, PlainValue};

const BUFFER_BYTES: usize = 64 << 10;

/// What a file's values need beyond version 9. The version comes first in a file, so this must be
/// known before they are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Needs {
    pub field_expiries: bool,
    pub streams: bool,
    /// Whether streams keep the time at which each consumer last got an entry, which Redis 7.0
    /// cannot load. Without it, a reader takes the time at which the consumer last asked for one.
    pub active_times: bool,
}

impl Needs {
    pub fn note(&mut self, value: &PlainValue) {
        self.field_expiries |= value.earliest_field_expiry_ms().is_some();
        self.streams |= value.kind == Kind::Stream;
    }

    pub(super) fn version(self, dialect: Dialect) -> u16 {
        match (self.field_expiries, self.streams, self.active_times) {
            (true, ..) => dialect.first_version_with_field_expiries(),
            (false, true, true) => ACTIVE_TIMES_VERSION,
            (false, true, false) => FUNCTIONS_VERSION,
            (false, false, _) => PORTABLE_VERSION,
        }
    }
}

/// Writes one RDB file. Keys may come in any order of databases.
pub struct Writer<W> {
    out: W,
    edition: Edition,
    buffer: Vec<u8>,
    checksum: Digest<'static, u64, Table<16>>,
    database: Option<u64>,
}

impl<W: Write> Writer<W> {
    /// Starts a file of the oldest version that holds `metadata` and values with these `needs`.
    /// Entries named [`FUNCTION`] become libraries, and the others auxiliary fields.
    pub fn with_metadata(out: W, needs: Needs, dialect: Dialect, metadata: &Metadata) -> Self {
        let is_library = |name: &[u8]| name == FUNCTION.as_bytes();
        let mut version = needs.version(dialect);
        if metadata.iter().any(|(name, _)| is_library(name)) {
            version = version.max(FUNCTIONS_VERSION);
        }
        let magic = if needs.field_expiries {
            dialect
        } else {
            Dialect::Redis
        }
        .magic();
        let mut buffer =
            format!("{magic}{version:0digits$}", digits = 9 - magic.len()).into_bytes();
        for (name, value) in metadata.iter() {
            if is_library(name) {
                put_library(&mut buffer, value);
            } else {
                buffer.push(opcode::AUX);
                put_string(&mut buffer, name);
                put_string(&mut buffer, value);
            }
        }
        Self {
            out,
            edition: Edition { dialect, version },
            buffer,
            checksum: CRC64.digest(),
            database: None,
        }
    }

    pub fn entry(&mut self, entry: &Entry) -> io::Result<()> {
        let (mut needs, edition) = (Needs::default(), self.edition);
        needs.note(&entry.value);
        if needs.version(edition.dialect) > edition.version {
            let complaint = format!("a value needs a later RDB version than {}", edition.version);
            return Err(io::Error::other(complaint));
        }
        let out = &mut self.buffer;
        if self.database.replace(entry.database) != Some(entry.database) {
            out.push(opcode::SELECT);
            put_length(out, entry.database);
        }
        if let Some(expiry_ms) = entry.expiry_ms {
            out.push(opcode::EXPIRY_MS);
            out.extend(expiry_ms.to_le_bytes());
        }
        out.push(edition.type_number(&entry.value));
        put_string(out, &entry.key);
        let mut spill = |buffer: &mut Vec<u8>| {
            if buffer.len() >= BUFFER_BYTES {
                self.checksum.update(buffer);
                self.out.write_all(buffer)?;
                buffer.clear();
            }
            Ok(())
        };
        edition.put_value(out, &entry.value, &mut spill)?;
        spill(out)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.buffer.push(opcode::END);
        self.checksum.update(&self.buffer);
        self.buffer.extend(self.checksum.finalize().to_le_bytes());
        self.out.write_all(&self.buffer)?;
        self.out.flush()
    }
}

/// What is being written. The version holds every value that is passed here.
#[derive(Clone, Copy)]
pub(super) struct Edition {
    pub dialect: Dialect,
    pub version: u16,
}

impl Edition {
    /// The form of a hash whose fields expire.
    fn expiry_dialect(self, hash: &PlainValue) -> Option<Dialect> {
        hash.earliest_field_expiry_ms().map(|_| self.dialect)
    }

    fn stream_layout(self) -> (u8, Layout) {
        match self.version {
            ACTIVE_TIMES_VERSION.. => (value_type::STREAM_WITH_ACTIVE_TIMES, Layout::ActiveTimes),
            _ => (value_type::STREAM_WITH_COUNTS, Layout::Counts),
        }
    }

    pub fn type_number(self, value: &PlainValue) -> u8 {
        match (value.kind, self.expiry_dialect(value)) {
            (Kind::String, _) => value_type::STRING,
            (Kind::List, _) => value_type::LIST,
            (Kind::Set, _) => value_type::SET,
            (Kind::SortedSet, _) => value_type::SORTED_SET,
            (Kind::Stream, _) => self.stream_layout().0,
            (Kind::Hash, None) => value_type::HASH,
            (Kind::Hash, Some(Dialect::Redis)) => value_type::REDIS_EXPIRING_HASH,
            (Kind::Hash, Some(Dialect::Valkey)) => value_type::VALKEY_EXPIRING_HASH,
        }
    }

    /// `spill` is called now and then within a stream, and may empty `out`.
    pub fn put_value<E>(
        self,
        out: &mut Vec<u8>,
        value: &PlainValue,
        spill: impl FnMut(&mut Vec<u8>) -> Result<(), E>,
    ) -> Result<(), E> {
        match value.kind {
            Kind::String => put_string(out, value.items.get(0)),
            Kind::Hash => put_hash(out, value, self.expiry_dialect(value)),
            Kind::List | Kind::Set => {
                put_length(out, value.items.len() as u64);
                value.items.iter().for_each(|item| put_string(out, item));
            }
            Kind::SortedSet => {
                put_length(out, value.items.len() as u64);
                for (member, score) in value.items.iter().zip(&value.scores) {
                    put_string(out, member);
                    out.extend(score.to_le_bytes());
                }
            }
            Kind::Stream => {
                let stream = value
                    .stream
                    .as_ref()
                    .expect("a value has what its kind says");
                put_stream(out, stream, self.stream_layout().1, self.dialect, spill)?;
            }
        }
        Ok(())
    }
}

fn put_hash(out: &mut Vec<u8>, hash: &PlainValue, dialect: Option<Dialect>) {
    let earliest_ms = hash.earliest_field_expiry_ms().unwrap_or(0);
    if dialect == Some(Dialect::Redis) {
        out.extend(earliest_ms.to_le_bytes());
    }
    put_length(out, hash.fields().len() as u64);
    for (field, value, expiry_ms) in hash.fields() {
        if dialect == Some(Dialect::Redis) {
            put_length(out, expiry_ms.map_or(0, |ms| ms - earliest_ms + 1));
        }
        put_string(out, field);
        put_string(out, value);
        if dialect == Some(Dialect::Valkey) {
            out.extend(expiry_ms.unwrap_or(u64::MAX).to_le_bytes());
        }
    }
}

pub(super) fn put_length(out: &mut Vec<u8>, length: u64) {
    match length {
        0..0x40 => out.push(length as u8),
        0x40..0x4000 => out.extend((0x4000 | length as u16).to_be_bytes()),
        0x4000..0x1_0000_0000 => {
            out.push(0x80);
            out.extend((length as u32).to_be_bytes());
        }
        _ => {
            out.push(0x81);
            out.extend(length.to_be_bytes());
        }
    }
}

pub(super) fn put_string(out: &mut Vec<u8>, string: &[u8]) {
    put_length(out, string.len() as u64);
    out.extend_from_slice(string);
}
