//! Saves and rewrites. Each runs on a thread of its own, and only one at a time.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::sync_channel;
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::export::copy_as_rdb;
use super::record::{self, Record};
use super::{Error, append_only, metadata, ownership, paths};
use crate::config::Config;
use crate::engine::{Server, Task};
use crate::formats::snapshot::{self, Snapshot, Written};
use crate::formats::{InFile, replace_any_file, replace_file};
use crate::store::{Locked, ShardSet, SnapshotHeader, unix_time_ms};

const RETRY: Duration = Duration::from_millis(20);

pub enum Start {
    /// The receiver learns whether the task succeeded.
    Started(oneshot::Receiver<bool>),
    Busy(Task),
}

/// Starts a task and does not wait. Given every shard, a save has begun before this returns.
pub fn start(server: &Arc<Server>, task: Task, db: Option<&mut Locked>) -> Start {
    if let Err(running) = claim(server, task) {
        return Start::Busy(running);
    }
    let (report, outcome) = oneshot::channel();
    let (hand_over, early_header) = sync_channel(1);
    let owner = server.clone();
    let spawned = thread::Builder::new().name("saver".into()).spawn(move || {
        let _ = report.send(run(&owner, task, early_header.recv().ok()).is_ok());
    });
    match spawned {
        Ok(_) if server.persistence.is_loading() => {}
        // Begun only once the thread exists, since only that thread ends it.
        Ok(_) => {
            _ = db
                .and_then(|db| begin_snapshot(server, db))
                .map(|header| hand_over.send(header))
        }
        Err(cause) => finish(server, task, Some(&cause.into())),
    }
    Start::Started(outcome)
}

/// Starts a save that waits for the running task to end.
pub fn save_next(server: &Arc<Server>) -> oneshot::Receiver<bool> {
    let (report, outcome) = oneshot::channel();
    let server = server.clone();
    tokio::task::spawn_blocking(move || report.send(run_next(&server, Task::Save).is_ok()));
    outcome
}

/// With rules for saving, has a `FLUSHALL` saved before its client gets another reply, or the old
/// snapshot would bring the keys back after a crash. It does not wait, and the save begins once the
/// caller's shards are free, so that it has the whole of a transaction.
pub fn save_flush(server: &Arc<Server>, client_id: u64) {
    let persistence = &server.persistence;
    if server.config.load().save.is_empty()
        || persistence.is_loading()
        || ownership::is_denied(server, Task::Save)
    {
        return;
    }
    persistence.update(|status| {
        if !status.next_flushers.contains(&client_id) {
            status.next_flushers.push(client_id);
            persistence.hold_replies_of(client_id);
        }
        status.save.is_scheduled = true;
    });
    start(server, Task::Save, None);
}

pub(super) fn run_next(server: &Server, task: Task) -> Result<(), Error> {
    while claim(server, task).is_err() {
        thread::sleep(RETRY);
    }
    run(server, task, None)
}

/// Makes `task` the running one, or says which is.
pub(super) fn claim(server: &Server, task: Task) -> Result<(), Task> {
    let mut status = server.persistence.status.lock();
    if let Some((running, _)) = status.running {
        return Err(running);
    }
    status.running = Some((task, Instant::now()));
    status.history(task).is_scheduled = false;
    server.persistence.is_save_cancelled.store(false, Relaxed);
    if task == Task::Save {
        status.flushers = std::mem::take(&mut status.next_flushers);
    }
    Ok(())
}

/// Does a task that has been claimed.
pub(super) fn run(
    server: &Server,
    task: Task,
    header: Option<SnapshotHeader>,
) -> Result<(), Error> {
    let outcome = match task {
        Task::Save => save(server, header),
        Task::Rewrite => append_only::rewrite(server),
    };
    finish(server, task, outcome.as_ref().err());
    outcome
}

fn finish(server: &Server, task: Task, failure: Option<&Error>) {
    let is_cancelled = failure.is_some() && server.persistence.is_save_cancelled.load(Relaxed);
    match (task, failure) {
        _ if is_cancelled => tracing::info!("The save has been cancelled"),
        (Task::Save, Some(cause)) => tracing::error!("Could not save a snapshot: {cause}"),
        (Task::Rewrite, Some(cause)) => {
            tracing::error!("Could not rewrite the append-only file: {cause}")
        }
        (_, None) => {}
    }
    let mut flushers = Vec::new();
    server.persistence.update(|status| {
        flushers = std::mem::take(&mut status.flushers);
        let duration = status.running.take().map(|(_, started)| started.elapsed());
        let history = status.history(task);
        history.last_duration = duration;
        history.ended_at = Some(Instant::now());
        history.count += 1;
        if !is_cancelled {
            history.failures_in_a_row =
                failure.map_or(0, |_| history.failures_in_a_row.saturating_add(1));
        }
    });
    server.persistence.release_replies_of(&flushers);
}

fn save(server: &Server, header: Option<SnapshotHeader>) -> Result<(), Error> {
    let started = Instant::now();
    let mut header = match header {
        Some(header) => header,
        None => begin_snapshot_when_free(server, |_| ())?.0,
    };
    let change_count = header.change_count;
    let config = server.config.load_full();
    let (path, mut record) = (paths::snapshot(&config), Record::of(server));
    record.is_unlogged = !config.appendonly;
    if config.blitz_save_rdb {
        record.replaced_dump = record::fingerprint(&paths::rdb(&config), true);
        record.dump = record::new_copy_fingerprint();
    }
    record.add_to(&mut header.metadata);
    let snapshot = Snapshot::new(&server.store, header);
    ownership::lock(server, Task::Save)?;
    let is_cancelled = &server.persistence.is_save_cancelled;
    let written = if config.blitz_save_rdb {
        let written = save_with_copy(snapshot, &config, &record.dump, is_cancelled)?;
        let (dump, known) = (record.dump, Record::of(server));
        Record { dump, ..known }.adopt(server);
        written
    } else {
        replace_file(&path, |file| {
            snapshot::write(snapshot, Cancellable(file, is_cancelled))
        })?
    };
    server.persistence.update(|status| {
        (status.saved_at_ms, status.saved_change_count) = (unix_time_ms(), change_count);
    });
    tracing::info!(
        "Saved {} keys in {} bytes to {} in {:.1?}",
        written.keys,
        written.bytes,
        path.display(),
        started.elapsed()
    );
    Ok(())
}

/// Both files are whole on the disk before either is renamed, the snapshot first.
fn save_with_copy(
    snapshot: Snapshot,
    config: &Config,
    copy: &str,
    is_cancelled: &AtomicBool,
) -> Result<Written, Error> {
    let (dump, dialect) = (paths::rdb(config), config.blitz_rdb_dialect.into());
    replace_any_file(&dump, |rdb| {
        replace_file(&paths::snapshot(config), |file| {
            let written = snapshot::write(snapshot, Cancellable(file, is_cancelled))?;
            let fields = [(record::COPY_FIELD, copy.to_owned())];
            let out = Cancellable(rdb, is_cancelled);
            copy_as_rdb(file, &written, out, dialect, &fields).in_file(&dump)?;
            rdb.sync_all().in_file(&dump)?;
            Ok(written)
        })
    })
}

/// A file that takes no more writes once the flag is set.
struct Cancellable<'a>(&'a mut File, &'a AtomicBool);

impl Write for Cancellable<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.1.load(Relaxed) {
            true => Err(io::Error::other("the save was cancelled")),
            false => self.0.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Waits for any other snapshot to end, then begins one and runs `at_start` before any further write.
pub(super) fn begin_snapshot_when_free<T>(
    server: &Server,
    at_start: impl FnOnce(&mut Locked) -> T,
) -> Result<(SnapshotHeader, T), Error> {
    loop {
        let mut db = server.store.lock(ShardSet::ALL, 0);
        if server.persistence.is_loading() {
            return Err(io::Error::other("data is being loaded").into());
        }
        if let Some(header) = begin_snapshot(server, &mut db) {
            return Ok((header, at_start(&mut db)));
        }
        drop(db);
        thread::sleep(RETRY);
    }
}

fn begin_snapshot(server: &Server, db: &mut Locked) -> Option<SnapshotHeader> {
    let mut header = db.begin_snapshot()?;
    header.metadata = metadata::collect(server);
    Some(header)
}
