//! Connections that are kept for a while after use, and on which no peer can hold up a thread.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Remote;

const IDLE_TIME_MAX: Duration = Duration::from_secs(10);
const IDLE_CONNECTIONS_MAX: usize = 64;
/// This much must go out within each period of a stream's patience.
const PROGRESS_BYTES: usize = 64 << 10;

/// A socket's own timeout starts again with every byte, so a peer that trickles could evade it.
pub struct TimedStream {
    stream: TcpStream,
    patience: Duration,
    deadline: Instant,
    written_bytes: usize,
}

impl TimedStream {
    pub fn new(stream: TcpStream) -> Self {
        Self {
            stream,
            patience: Duration::ZERO,
            deadline: Instant::now(),
            written_bytes: 0,
        }
    }

    /// Gives what follows this much time, and as much again for each 64 KiB that it writes.
    pub fn allow(&mut self, patience: Duration) {
        (self.patience, self.deadline, self.written_bytes) =
            (patience, Instant::now() + patience, 0);
    }

    pub fn has_timed_out(&self) -> bool {
        self.time_left().is_err()
    }

    fn time_left(&self) -> io::Result<Option<Duration>> {
        match self.deadline.saturating_duration_since(Instant::now()) {
            Duration::ZERO => Err(io::ErrorKind::TimedOut.into()),
            left => Ok(Some(left)),
        }
    }
}

impl Read for TimedStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.set_read_timeout(self.time_left()?)?;
        self.stream.read(buffer)
    }
}

impl Write for TimedStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.set_write_timeout(self.time_left()?)?;
        let written = self
            .stream
            .write(&bytes[..bytes.len().min(PROGRESS_BYTES)])?;
        self.written_bytes += written;
        if self.written_bytes >= PROGRESS_BYTES {
            self.allow(self.patience);
        }
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Destination {
    pub host: String,
    pub port: u16,
    /// A connection that has logged in serves only those who log in again, with their own password.
    pub logs_in: bool,
}

/// The least recently used comes first.
#[derive(Default)]
pub struct Pool(Mutex<Vec<(Destination, Remote<TimedStream>, Instant)>>);

impl Pool {
    /// The peer may have closed it meanwhile.
    pub fn take(&self, destination: &Destination) -> Option<Remote<TimedStream>> {
        let mut idle = self.0.lock();
        let at = idle.iter().rposition(|(it, ..)| it == destination)?;
        Some(idle.remove(at).1)
    }

    /// `remote` must have no reply outstanding.
    pub fn put(&self, destination: Destination, remote: Remote<TimedStream>) {
        let mut idle = self.0.lock();
        if idle.len() == IDLE_CONNECTIONS_MAX {
            idle.remove(0);
        }
        idle.push((destination, remote, Instant::now()));
    }

    pub fn close_idle(&self) {
        self.0
            .lock()
            .retain(|(.., since)| since.elapsed() < IDLE_TIME_MAX);
    }

    pub fn count(&self) -> usize {
        self.0.lock().len()
    }
}
