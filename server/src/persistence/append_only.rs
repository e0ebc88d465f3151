//! Turns the append-only file on and off, rewrites it, and keeps it flowing to the disk.

use std::sync::Arc;
use std::time::Duration;
use std::{fs, io, process, thread};

use super::record::Record;
use super::tasks::begin_snapshot_when_free;
use super::{Error, ownership, paths};
use crate::config::SyncPolicy;
use crate::engine::journal::Sink;
use crate::engine::{Server, Task};
use crate::formats::aof::LogFile;
use crate::formats::replace_file;
use crate::formats::snapshot::{self, Snapshot};
use crate::store::{Locked, ShardSet};

/// The longest that a write which nobody waits for, such as a primary's, stays in memory.
const WRITE_INTERVAL: Duration = Duration::from_millis(100);

/// Sends later writes to `file`, or nowhere. Every shard is locked, so that none is under way.
pub(super) fn switch_log(server: &Server, _all_shards: &mut Locked, file: Option<LogFile>) {
    let log = &server.persistence.log;
    let sink: Arc<dyn Sink> = log.clone();
    // Attaching anew makes the journal say again which database is selected.
    server.journal.detach(&sink);
    if file.is_some() {
        server.journal.attach(sink);
    } else {
        server.persistence.status.lock().log_has_base = false;
    }
    log.switch_to(file);
}

/// The setting is read under the locks, so that a log which has been turned on again stays open.
pub(super) fn close_if_turned_off(server: &Server) {
    let mut db = server.store.lock(ShardSet::ALL, 0);
    if !server.config.load().appendonly {
        switch_log(server, &mut db, None);
    }
}

/// Starts a new log and writes the base that goes with it. This is also how logging begins.
pub(super) fn rewrite(server: &Server) -> Result<(), Error> {
    ownership::lock(server, Task::Rewrite)?;
    let log = &server.persistence.log;
    let folder = paths::append_only(&server.config.load());
    let continues = log.is_open();
    let file = folder.create_log(continues)?;
    let (number, log_path) = (file.number, file.path.clone());
    let switched = begin_snapshot_when_free(server, |db| {
        // A load or a change of settings can have closed the log since.
        let is_in_step = log.is_open() == continues;
        if is_in_step && server.config.load().appendonly {
            switch_log(server, db, Some(file));
        } else {
            switch_log(server, db, None);
        }
        is_in_step.then(|| log.written_bytes())
    });
    let discard_log = || _ = fs::remove_file(&log_path);
    let (mut header, log_bytes) = switched.inspect_err(|_| discard_log())?;
    Record::of(server).add_to(&mut header.metadata);
    let snapshot = Snapshot::new(&server.store, header);
    let Some(log_bytes) = log_bytes else {
        discard_log();
        return Err(io::Error::other("logging was stopped meanwhile").into());
    };
    let base = folder.base(number);
    let written =
        replace_file(&base, |file| snapshot::write(snapshot, file)).inspect_err(|_| {
            // A log that continues the previous one can be replayed on the old base. Any other cannot.
            if !continues && !base.exists() {
                switch_log(server, &mut server.store.lock(ShardSet::ALL, 0), None);
                discard_log();
            }
        })?;
    // Under the locks, as the log can be closed at any time.
    let db = server.store.lock(ShardSet::ALL, 0);
    let is_open = log.is_open();
    server.persistence.update(|status| {
        (status.rewritten_bytes, status.log_bytes_at_rewrite) = (written.bytes, log_bytes);
        status.log_has_base = is_open;
    });
    drop(db);
    tracing::info!(
        "Rewrote the append-only file: {} keys in {}",
        written.keys,
        base.display()
    );
    folder.remove_before(number)
}

/// The work of the thread that writes the log.
pub(super) fn keep_writing(server: &Server) {
    let log = &server.persistence.log;
    let mut is_failing = false;
    loop {
        log.wait_for_work(WRITE_INTERVAL);
        let config = server.config.load_full();
        let must_sync = config.appendfsync == SyncPolicy::Always;
        let event = if must_sync {
            "aof-fsync-always"
        } else {
            "aof-write"
        };
        match server.stats.latency.time(event, || log.commit(must_sync)) {
            Ok(()) if is_failing => {
                tracing::warn!("The append-only file can be written again");
                server
                    .persistence
                    .update(|status| status.write_failure = None);
                is_failing = false;
            }
            Ok(()) => {}
            Err(cause) if must_sync && config.appendonly => {
                // The writes are made and cannot be taken back, so their clients must get no reply.
                tracing::error!(
                    "Stopping, because appendfsync is always and a write failed: {cause}"
                );
                process::exit(1);
            }
            Err(cause) => {
                if !std::mem::replace(&mut is_failing, true) {
                    tracing::error!(
                        "Refusing writes until the append-only file takes them: {cause}"
                    );
                }
                server
                    .persistence
                    .update(|status| status.write_failure = Some(cause.reason()));
                log.abandon_closed();
                log.release_all();
                thread::sleep(WRITE_INTERVAL);
            }
        }
    }
}

pub(super) fn sync(server: &Server) {
    let failure = server.persistence.log.sync().err();
    if let Some(cause) = &failure {
        tracing::error!("Could not sync the append-only file: {cause}");
    }
    server
        .persistence
        .update(|status| status.sync_failure = failure.map(|cause| cause.reason()));
    server.persistence.syncs.send_replace(());
}
