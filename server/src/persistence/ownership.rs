//! Keeps two servers from writing the same files. The snapshot is locked from the start, and the
//! append-only file from its first use, so that servers with their own `dbfilename` can share a folder.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, thread};

use super::{Error, paths};
use crate::config::Config;
use crate::engine::{Claim, Server, Task};
use crate::formats::InFile;
use crate::formats::lock::{Attempt, FileLock, holders_note};

/// The note of a server that has made its last save.
const EXITING: &str = "exiting\n";
const EXIT_TIME_MAX: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(10);

/// Comes before any file is read.
pub(super) fn claim_at_start(server: &Server, config: &Config) -> Result<(), Error> {
    let folder = paths::append_only(config);
    wait_for_exit(config);
    if config.appendonly {
        lock(server, Task::Rewrite)?;
    } else if holders_note(&folder.lock_file()).is_some() || folder.is_being_written() {
        server.persistence.claims.lock().log = Claim::Denied(String::new());
    }
    if let Err(cause) = check_may_write(server, Task::Save) {
        tracing::warn!("This server cannot save; give it its own dir or dbfilename: {cause}");
    }
    Ok(())
}

/// A stopping server frees its port and closes its connections before its locks go, so a script that
/// restarts it can find them still held.
fn wait_for_exit(config: &Config) {
    let locks = [
        snapshot_lock(config),
        paths::append_only(config).lock_file(),
    ];
    let is_exiting = |path: &PathBuf| holders_note(path).is_some_and(|note| note == EXITING);
    if !locks.iter().any(is_exiting) {
        return;
    }
    tracing::info!("Waiting for the previous server to exit");
    let started = Instant::now();
    while locks.iter().any(is_exiting) && started.elapsed() < EXIT_TIME_MAX {
        thread::sleep(POLL);
    }
    // Its files are closed one after another.
    thread::sleep(POLL);
}

pub(super) fn announce_exit(server: &Server) {
    let claims = server.persistence.claims.lock();
    for claim in [&claims.snapshot, &claims.log] {
        if let Claim::Held(lock) = claim {
            lock.leave_note(EXITING);
        }
    }
}

fn snapshot_lock(config: &Config) -> PathBuf {
    paths::snapshot(config).with_added_extension("lock")
}

/// Fails if the task's files are another server's. That is final, since this server's data lacks
/// whatever the other one saves. Any other trouble with the lock is left for the task to meet.
pub fn check_may_write(server: &Server, task: Task) -> Result<(), Error> {
    lock(server, task).or_else(|cause| match is_denied(server, task) {
        true => Err(cause),
        false => Ok(()),
    })
}

/// Whether the task's files are known to be another server's. This does not wait for the disk.
pub(super) fn is_denied(server: &Server, task: Task) -> bool {
    let claims = server.persistence.claims.lock();
    match task {
        Task::Save => matches!(claims.snapshot, Claim::Denied(_)),
        Task::Rewrite => matches!(claims.log, Claim::Denied(_)),
    }
}

/// Makes sure that this server holds the lock on the task's files.
pub(super) fn lock(server: &Server, task: Task) -> Result<(), Error> {
    let config = server.config.load();
    let mut claims = server.persistence.claims.lock();
    // The snapshot's lock says which append-only file goes with it.
    let note = format!("{}/{}\n", config.appenddirname, config.appendfilename);
    let outcome = take(&mut claims.snapshot, &snapshot_lock(&config), &note)
        .in_file(&paths::snapshot(&config));
    if task == Task::Save {
        return outcome;
    }
    let folder = paths::append_only(&config);
    let shares_all_files = matches!(
        &claims.snapshot,
        Claim::Denied(theirs) if theirs.is_empty() || *theirs == note
    );
    if matches!(claims.log, Claim::Untried) && (shares_all_files || folder.is_being_written()) {
        claims.log = Claim::Denied(String::new());
    }
    if !matches!(claims.log, Claim::Denied(_)) {
        fs::create_dir_all(&folder.path).in_file(&folder.path)?;
    }
    take(&mut claims.log, &folder.lock_file(), "").in_file(&folder.path.join(&folder.stem))
}

fn take(claim: &mut Claim, path: &Path, note: &str) -> Result<(), Error> {
    let must_try = match claim {
        Claim::Untried => true,
        Claim::Held(lock) => !lock.is_in_place(),
        Claim::Denied(_) => false,
    };
    if must_try {
        *claim = match FileLock::try_take(path, note).in_file(path)? {
            Attempt::Locked(lock) => Claim::Held(lock),
            Attempt::Taken(note) => Claim::Denied(note),
        };
    }
    match claim {
        Claim::Denied(_) => Err(Error::Refused(
            "another server has locked the data files".into(),
        )),
        _ => Ok(()),
    }
}
