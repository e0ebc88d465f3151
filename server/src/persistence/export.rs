//! Writes the data as an RDB file, for Redis and Valkey to load.

use std::io::{BufRead, BufReader, Seek, Write};

use blitzkv_codec::RowBuffer;

use super::Error;
use super::tasks::begin_snapshot_when_free;
use crate::engine::Server;
use crate::formats::rdb::{self, Dialect};
use crate::formats::scratch_file;
use crate::formats::snapshot::{self, Item, Reader, Snapshot};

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
    let (header, aux) = begin_snapshot_when_free(server, |_| at_start())?;
    let written = snapshot::write(Snapshot::new(&server.store, header), &mut scratch)?;
    scratch.rewind()?;
    let dialect = dialect.unwrap_or(config.blitz_rdb_dialect.into());
    let mut writer = rdb::Writer::new(out, written.has_field_expiries.then_some(dialect));
    aux.iter().for_each(|(name, value)| writer.aux(name, value));
    convert(BufReader::new(scratch), &mut writer)?;
    Ok(writer.finish()?)
}

fn convert(snapshot: impl BufRead, writer: &mut rdb::Writer<impl Write>) -> Result<(), Error> {
    let (mut reader, mut buffer) = (Reader::new(snapshot)?, RowBuffer::default());
    writer.aux("ctime", &(reader.time_ms / 1000).to_string());
    while let Some(item) = reader.next_item()? {
        match item {
            Item::Model(_) => {}
            Item::Keys(keys) => keys.for_each(|entry, coded| {
                if let Some(row) = coded {
                    row.decode(&mut buffer, &mut entry.value)?;
                }
                Ok(writer.entry(entry)?)
            })?,
            Item::Large(mut entry, value) => {
                entry.value = value.to_plain();
                drop(value);
                writer.entry(&entry)?;
            }
        }
    }
    Ok(())
}
