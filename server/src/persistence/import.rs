//! Loads an RDB file, compressing as it goes.

use std::collections::HashMap;
use std::io::BufRead;
use std::sync::atomic::Ordering::Relaxed;

use super::{Error, append_only};
use crate::engine::Server;
use crate::formats::rdb;
use crate::formats::snapshot::{Expired, put_key};
use crate::store::{DATABASES, ShardSet};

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

pub struct Loaded {
    aux: HashMap<Vec<u8>, Vec<u8>>,
}

impl Loaded {
    /// One of the file's auxiliary fields.
    pub fn aux(&self, name: &str) -> Option<&[u8]> {
        self.aux.get(name.as_bytes()).map(Vec::as_slice)
    }
}

/// Replaces all the data with a primary's, or with nothing if that fails. Keys that have expired are
/// kept, for the primary to delete. Nothing is read past the file's checksum.
pub fn load_rdb(server: &Server, source: impl BufRead) -> Result<Loaded, Error> {
    // A version that cannot be read is no reason to lose the data.
    let mut reader = rdb::Reader::new(source)?;
    empty_for_loading(server);
    let outcome = read_keys(server, &mut reader, Expired::Keep);
    if outcome.is_err() {
        empty_for_loading(server);
    }
    server.persistence.is_loading.store(false, Relaxed);
    outcome.map(|()| Loaded {
        aux: reader.aux().clone(),
    })
}

fn empty_for_loading(server: &Server) {
    let mut db = server.store.lock(ShardSet::ALL, 0);
    server.persistence.is_loading.store(true, Relaxed);
    // The log knows nothing of the new data. The schedule starts another once they are loaded.
    append_only::switch_log(server, &mut db, None);
    let flushed: Vec<_> = (0..DATABASES).map(|database| db.flush(database)).collect();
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
        if entry.database >= DATABASES as u64 {
            return Err(Error::Refused(format!(
                "it has keys in database {}, and BlitzKV has only {DATABASES} databases",
                entry.database
            )));
        }
        if entry
            .expiry_ms
            .is_none_or(|expiry_ms| expiry_ms >= horizon_ms)
        {
            put_key(&server.store, entry)?;
            keys += 1;
        }
        pace.advance(server, entry.key.len() + entry.value.items.total_bytes());
    }
    server.store.lock(ShardSet::ALL, 0).count_changes(keys);
    for module in reader.skipped_modules() {
        tracing::warn!("Left out what the module {module} keeps besides keys, such as an index");
    }
    Ok(())
}
