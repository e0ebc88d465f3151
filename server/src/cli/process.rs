//! The server as a process: its log, its place in the background, and the files that name it.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use tracing_subscriber::filter::dynamic_filter_fn;
use tracing_subscriber::prelude::*;

use super::Failure;
use crate::engine::Server;

/// Set for the copy of the program that stays in the background.
const DETACHED: &str = "BLITZKV_DETACHED";

/// The level follows `CONFIG SET`. A log file is opened for each line, so that it can be rotated.
pub(super) fn start_log(server: &Arc<Server>) -> Result<(), Failure> {
    let path = server.config.load().logfile.clone();
    if let Some(path) = &path {
        append_to(path).map_err(|error| format!("cannot write the log to {path:?}: {error}"))?;
    }
    let writer = move || -> Box<dyn Write> {
        match path.as_deref().map(append_to) {
            Some(Ok(file)) => Box::new(file),
            _ => Box::new(io::stdout()),
        }
    };
    let server = server.clone();
    let filter = dynamic_filter_fn(move |event, _| {
        *event.level() <= server.config.load().loglevel.tracing_level()
    });
    let lines = tracing_subscriber::fmt::layer()
        .with_target(false)
        .log_internal_errors(false)
        .with_writer(writer);
    tracing_subscriber::registry()
        .with(lines.with_filter(filter))
        .init();
    // A panic's message could quote a value, so only its place is logged.
    std::panic::set_hook(Box::new(|panic| match panic.location() {
        Some(place) => tracing::error!("Panic at {place}"),
        None => tracing::error!("Panic"),
    }));
    Ok(())
}

fn append_to(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path)
}

pub(super) fn is_detached() -> bool {
    std::env::var_os(DETACHED).is_some()
}

/// Starts the program again in the background, and returns once that copy listens or has failed.
pub(super) fn detach() -> Result<(), Failure> {
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args(std::env::args_os().skip(1))
        .env(DETACHED, "1")
        .process_group(0);
    let mut child = command
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()?;
    let mut line = String::new();
    BufReader::new(child.stderr.take().ok_or("no pipe to the server")?).read_line(&mut line)?;
    if line == "\n" {
        return Ok(());
    }
    let status = child.wait()?;
    let reason = line.trim_end().strip_prefix("blitzkv: ");
    Err(reason
        .map_or_else(|| format!("the server ended with {status}"), str::to_owned)
        .into())
}

/// Tells whoever started the server that it is up: the waiting [`detach`], or systemd.
pub(super) fn report_ready() {
    if is_detached() {
        let _ = io::stderr().write_all(b"\n");
    }
    if let Some(path) = std::env::var_os("NOTIFY_SOCKET") {
        let _ = std::os::unix::net::UnixDatagram::unbound()
            .and_then(|socket| socket.send_to(b"READY=1", path));
    }
}

/// Removes a file when the server stops.
pub(super) struct Temporary(pub PathBuf);

impl Drop for Temporary {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// As in Redis, a failure is no reason to stop: stock files name a folder that only root can write.
pub(super) fn write_pid(path: &Path) -> Option<Temporary> {
    let written = fs::write(path, format!("{}\n", std::process::id()));
    let written = written
        .inspect_err(|error| tracing::warn!("Cannot write the process id to {path:?}: {error}"));
    written.ok().map(|()| Temporary(path.into()))
}
