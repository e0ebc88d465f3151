//! The server as a process: its place in the background or under a service manager, and the files that name it.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::Failure;
use crate::config::{Config, Supervisor};

/// Set for the copy of the program that stays in the background.
const DETACHED: &str = "BLITZKV_DETACHED";

/// A service manager follows the process that it started.
pub(super) fn must_detach(config: &Config) -> bool {
    config.daemonize && config.supervisor() == Supervisor::No && !is_detached()
}

fn is_detached() -> bool {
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

/// Tells whoever started the server that it is up: the waiting [`detach`], or a service manager.
pub(super) fn report_ready(config: &Config) {
    if is_detached() {
        let _ = io::stderr().write_all(b"\n");
    }
    if config.supervisor() == Supervisor::Upstart {
        let _ =
            rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::STOP);
    }
    if let Some(name) = std::env::var_os("NOTIFY_SOCKET") {
        let _ = notify_address(&name)
            .and_then(|address| UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address));
    }
}

fn notify_address(name: &OsStr) -> io::Result<SocketAddr> {
    #[cfg(target_os = "linux")]
    if let Some(name) = name.as_encoded_bytes().strip_prefix(b"@") {
        use std::os::linux::net::SocketAddrExt;
        return SocketAddr::from_abstract_name(name);
    }
    SocketAddr::from_pathname(name)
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
