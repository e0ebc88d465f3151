//! What the files say about replication: where in the stream the append-only file ends, and whether
//! a replica's data has a fault.

use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::path::PathBuf;

use blitzkv_protocol::write_request;

use super::{ownership, paths};
use crate::engine::replication::{Fault, LinkId};
use crate::engine::{Condition, Server, Task};
use crate::formats::replace_file;
use crate::store::ShardSet;

/// Comes before the last save. If the server goes on after all, so must replication.
pub(super) fn settle(server: &Server) {
    server.replication.hold_still();
    let is_held_up = || server.conditions.get().contains(Condition::SLOW_SCRIPT);
    let mut db = server.store.lock(ShardSet::NONE, 0);
    if db.relock_unless(ShardSet::ALL, is_held_up)
        && !server.persistence.is_loading()
        && let Some(position) = server.replication.position(server)
    {
        let mut record = Vec::new();
        write_request(&mut record, &position.to_record());
        server.persistence.log.append(&record);
    }
}

/// A file of its own, since a crash may come before any save.
fn fault_path(server: &Server) -> PathBuf {
    paths::snapshot(&server.config.load()).with_extension("unfit")
}

/// Marks the replica as unfit, on the disk first.
pub fn record_fault(server: &Server, link: LinkId, fault: Fault) {
    let mut has_file = server.replication.has_fault_file.lock();
    let write = |file: &mut fs::File| Ok(writeln!(file, "{}", fault.name())?);
    let allowed = ownership::check_may_write(server, Task::Save);
    match allowed.and_then(|()| replace_file(&fault_path(server), write)) {
        Ok(()) => *has_file = true,
        Err(cause) => tracing::warn!("A restart would forget that the data is unfit: {cause}"),
    }
    server.replication.set_fault(Some(link), fault);
}

/// Takes up a fault from before the start.
pub fn restore_fault(server: &Server) {
    const NAME_BYTES_MAX: u64 = 64;
    let (path, mut name) = (fault_path(server), String::new());
    let read =
        fs::File::open(&path).and_then(|file| file.take(NAME_BYTES_MAX).read_to_string(&mut name));
    if read.is_err_and(|error| error.kind() == ErrorKind::NotFound) {
        return;
    }
    let is_named = |fault: &Fault| fault.name() == name.trim();
    let fault = Fault::ALL.into_iter().find(is_named);
    tracing::warn!(
        "{} says that this data lacks writes of its last primary",
        path.display()
    );
    let replication = &server.replication;
    replication.set_fault(None, fault.unwrap_or(Fault::Diverged));
    *replication.has_fault_file.lock() = !ownership::is_denied(server, Task::Save);
}

/// Comes before a fault is cleared, so that the snapshot gets the good data too.
pub fn save_mended_data(server: &Server) {
    if server.replication.fault().is_some() && !server.config.load().save.is_empty() {
        let persistence = &server.persistence;
        persistence.update(|status| status.save.is_scheduled = true);
    }
}

/// Removes the record of a fault once neither memory nor the files have it.
pub fn forget_mended_fault(server: &Server) {
    let mut has_file = server.replication.has_fault_file.lock();
    if *has_file && server.replication.fault().is_none() && are_files_current(server) {
        let removed = fs::remove_file(fault_path(server));
        *has_file = removed.is_err_and(|error| error.kind() != ErrorKind::NotFound);
    }
}

fn are_files_current(server: &Server) -> bool {
    let has_log = server.persistence.log.is_open();
    let status = server.persistence.status.lock();
    status.running.is_none()
        && !status.save.is_scheduled
        && status.save.failures_in_a_row == 0
        && (has_log && status.log_has_base || !server.config.load().appendonly)
}
