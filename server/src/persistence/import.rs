//! Loads an RDB file, compressing as it goes.

use std::io::BufRead;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::{Error, append_only, metadata};
use crate::engine::Server;
use crate::formats::rdb;
use crate::formats::snapshot::{Expired, check_database, put_key};
use crate::store::ShardSet;
use crate::value::Metadata;

/// Plain data that a load takes in between two looks at what is due for training.
const PACE_BYTES: usize = 1 << 20;

/// Trains on the loading thread. A load that ran ahead of training would hold all the data plain.
#[derive(Default)]
pub(super) struct Pace {
    unreviewed_bytes: usize,
}

impl Pace {
    pub fn advance(&mut self, server: &Server, bytes: usize) {
        self.unreviewed_bytes += bytes;
        if self.unreviewed_bytes >= PACE_BYTES {
            self.unreviewed_bytes = 0;
            let config = server.config.load_full();
            server.trainer.review(&server.store.totals(), &config);
            while server
                .trainer
                .run_next(&server.store, &config, || !server.is_stopping())
            {}
        }
    }
}

/// Whether a load would replace nothing, in memory or on the disk.
pub fn is_empty(server: &Server) -> bool {
    let totals = server.store.totals();
    !server.persistence.is_loading()
        && server.scripts.libraries().is_empty()
        && totals.databases.iter().all(|it| it.keys == 0)
}

/// Reads a file as [`load_rdb`] does, and fails where that would, but keeps nothing.
pub fn check_rdb(server: &Arc<Server>, source: impl BufRead) -> Result<Metadata, Error> {
    let mut reader = rdb::Reader::new(source)?;
    while let Some(entry) = reader.next_entry()? {
        check_database(&server.store, entry.database)?;
    }
    metadata::prepare(server, reader.metadata())?;
    Ok(reader.metadata().clone())
}

/// Replaces all the data with a primary's, or with nothing if that fails. Keys that have expired are
/// kept, for the primary to delete. Nothing is read past the file's checksum. The caller ends the
/// state of loading.
pub fn load_rdb(server: &Arc<Server>, source: impl BufRead) -> Result<Metadata, Error> {
    let mut reader = rdb::Reader::new(source)?;
    empty_for_loading(server);
    read_keys(server, &mut reader, Expired::Keep)
        .and_then(|()| metadata::restore(server, reader.metadata()))
        .inspect_err(|_| empty_for_loading(server))?;
    Ok(reader.metadata().clone())
}

fn empty_for_loading(server: &Server) {
    let mut db = server.store.lock(ShardSet::ALL, 0);
    server.persistence.is_loading.store(true, Relaxed);
    // The log knows nothing of the new data. The schedule starts another once they are loaded.
    append_only::switch_log(server, &mut db, None);
    let flushed: Vec<_> = (0..server.store.database_count())
        .map(|database| db.flush(database))
        .collect();
    drop(db);
    drop(flushed);
}

pub(super) fn read_keys(
    server: &Server,
    reader: &mut rdb::Reader<impl BufRead>,
    expired: Expired,
) -> Result<(), Error> {
    let (horizon_ms, mut pace, mut keys) = (expired.horizon_ms(), Pace::default(), 0);
    while let Some(entry) = reader.next_entry()? {
        check_database(&server.store, entry.database)?;
        let bytes = entry.key.len() + entry.value.total_bytes();
        if entry
            .expiry_ms
            .is_none_or(|expiry_ms| expiry_ms >= horizon_ms)
        {
            put_key(&server.store, entry)?;
            keys += 1;
        } else {
            let expired = entry.clone();
            if reader.metadata().has_position() {
                put_key(&server.store, &expired)?;
            }
        }
        pace.advance(server, bytes);
    }
    server.store.lock(ShardSet::ALL, 0).count_changes(keys);
    for module in reader.skipped_modules() {
        tracing::warn!("Left out what the module {module} keeps besides keys, such as an index");
    }
    Ok(())
}
