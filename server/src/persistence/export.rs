//! Writes the data as an RDB file, for Redis and Valkey to load.

use std::fs::File;
use std::io::{BufReader, Seek, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use blitzkv_codec::RowBuffer;

use super::load::{self, Execute};
use super::tasks::begin_snapshot_when_free;
use super::{Error, record, startup};
use crate::engine::Server;
use crate::formats::aof::{Chain, Folder};
use crate::formats::rdb::{self, Dialect, Needs};
use crate::formats::snapshot::{self, Expired, Item, Reader, Snapshot, Written};
use crate::formats::{InFile, replace_any_file, scratch_file};
use crate::value::Metadata;

/// Writes the data as it is when `at_start` runs, which it does with every shard locked. What it
/// returns goes into the file as auxiliary fields.
///
/// A snapshot is made first and converted afterwards, so that a slow `out` costs no memory and
/// delays no save. `dialect` matters only if a hash field expires; `None` leaves it to the settings.
pub fn write_rdb(
    server: &Server,
    out: impl Write,
    dialect: Option<Dialect>,
    at_start: impl FnOnce() -> Vec<(&'static str, String)>,
) -> Result<(), Error> {
    let config = server.config.load_full();
    let mut scratch = scratch_file(&config.dir)?;
    let (header, fields) = begin_snapshot_when_free(server, |_| at_start())?;
    let written = snapshot::write(Snapshot::new(&server.store, header), &mut scratch)?;
    let dialect = dialect.unwrap_or(config.blitz_rdb_dialect.into());
    copy_as_rdb(&mut scratch, &written, out, dialect, &fields)
}

pub enum Stored<'a> {
    Snapshot(&'a Path),
    AppendOnly(Folder),
}

/// Loads our files into `server`, which serves nobody, and writes an RDB file. Returns the number
/// of keys. The files are only read, so their own server may be running.
pub fn convert(
    server: &Arc<Server>,
    stored: Stored,
    target: &Path,
    execute: Execute,
) -> Result<u64, Error> {
    startup::set_loading(server);
    match stored {
        Stored::Snapshot(path) => load::snapshot(server, path, Expired::Keep)?,
        Stored::AppendOnly(folder) => {
            let chain = Chain::find(&folder)?.ok_or(Error::Foreign("append-only folder"));
            load::log(server, chain.in_file(&folder.path)?, execute)?.warn_if_torn();
        }
    }
    server.persistence.is_loading.store(false, Relaxed);

    let config = server.config.load_full();
    let mut scratch = scratch_file(&config.dir)?;
    let (mut header, ()) = begin_snapshot_when_free(server, |_| ())?;
    // The rest is about a server, such as its place in a replication stream, and this is none.
    let all = std::mem::take(&mut header.metadata);
    for (name, code) in all.iter().filter(|it| it.0 == rdb::FUNCTION.as_bytes()) {
        header.metadata.push(name, code);
    }
    let written = snapshot::write(Snapshot::new(&server.store, header), &mut scratch)?;
    let dialect = config.blitz_rdb_dialect.into();
    replace_any_file(target, |out| {
        copy_as_rdb(&mut scratch, &written, out, dialect, &[])
    })?;
    Ok(written.keys)
}

/// `fields` come first in the file, and stand in for the snapshot's entries of the same names.
pub(super) fn copy_as_rdb(
    snapshot: &mut File,
    written: &Written,
    out: impl Write,
    dialect: Dialect,
    fields: &[(&str, String)],
) -> Result<(), Error> {
    snapshot.rewind()?;
    let mut reader = Reader::new(BufReader::new(snapshot))?;
    let mut metadata = Metadata::default();
    for (name, value) in fields {
        metadata.push(*name, &**value);
    }
    metadata.push("ctime", (reader.time_ms / 1000).to_string());
    for (name, value) in reader.metadata.iter() {
        let is_given = fields.iter().any(|field| field.0.as_bytes() == name);
        if !is_given && !name.starts_with(record::PREFIX.as_bytes()) {
            metadata.push(name, value);
        }
    }
    let needs = Needs {
        field_expiries: written.has_field_expiries,
        streams: written.has_streams,
        ..Needs::default()
    };
    let mut writer = rdb::Writer::with_metadata(out, needs, dialect, &metadata);
    let mut buffer = RowBuffer::default();
    while let Some(item) = reader.next_item()? {
        match item {
            Item::Model(_) => {}
            Item::Keys(keys) => keys.for_each(|entry, coded| {
                if let Some(row) = coded {
                    row.decode(&mut buffer, &mut entry.value)?;
                }
                Ok(writer.entry(entry)?)
            })?,
            Item::LongString(entry) => writer.entry(&entry)?,
            Item::Large(mut entry, value) => {
                entry.value = value.to_plain();
                drop(value);
                writer.entry(&entry)?;
            }
        }
    }
    Ok(writer.finish()?)
}
