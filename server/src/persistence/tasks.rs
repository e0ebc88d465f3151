//! Saves and rewrites. Each runs on a thread of its own, and only one at a time.

use std::sync::Arc;
use std::sync::mpsc::sync_channel;
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::{Error, append_only, metadata, paths};
use crate::engine::{Server, Task};
use crate::formats::replace_file;
use crate::formats::snapshot::{self, Snapshot};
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
    match (task, failure) {
        (Task::Save, Some(cause)) => tracing::error!("Could not save a snapshot: {cause}"),
        (Task::Rewrite, Some(cause)) => {
            tracing::error!("Could not rewrite the append-only file: {cause}")
        }
        (_, None) => {}
    }
    server.persistence.update(|status| {
        let duration = status.running.take().map(|(_, started)| started.elapsed());
        let history = status.history(task);
        history.last_duration = duration;
        history.ended_at = Some(Instant::now());
        history.count += 1;
        history.failures_in_a_row =
            failure.map_or(0, |_| history.failures_in_a_row.saturating_add(1));
    });
}

fn save(server: &Server, header: Option<SnapshotHeader>) -> Result<(), Error> {
    let started = Instant::now();
    let header = match header {
        Some(header) => header,
        None => begin_snapshot_when_free(server, |_| ())?.0,
    };
    let change_count = header.change_count;
    let snapshot = Snapshot::new(&server.store, header);
    let path = paths::snapshot(&server.config.load());
    let written = replace_file(&path, |file| snapshot::write(snapshot, file))?;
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

/// Waits for any other snapshot to end, then begins one and runs `at_start` before any further write.
pub(super) fn begin_snapshot_when_free<T>(
    server: &Server,
    at_start: impl FnOnce(&mut Locked) -> T,
) -> Result<(SnapshotHeader, T), Error> {
    loop {
        let mut db = server.store.lock(ShardSet::ALL, 0);
        if server.persistence.is_loading() {
            return Err(std::io::Error::other("data is being loaded").into());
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
