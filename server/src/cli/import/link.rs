//! The connection on which a source sends its full copy and its stream.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use super::Import;
use crate::remote::{Stream, Url, is_timeout};
use crate::replication::wire::handshake;

const READ_BYTES: usize = 256 << 10;
const POLL_PERIOD: Duration = Duration::from_millis(100);
const HEARTBEAT_PERIOD: Duration = Duration::from_secs(1);
/// A primary pings every ten seconds by default.
const SILENCE_MAX: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Handshake,
    Copy,
    /// The target has every write up to this offset. A read that finds nothing is `WouldBlock`.
    Stream(u64),
}

/// Reading it also sends the heartbeat.
pub struct Link<'a> {
    import: &'a Import,
    stream: Stream,
    pub stage: Stage,
    beat_at: Instant,
    silent_since: Option<Instant>,
    /// A read has failed.
    pub has_failed: bool,
}

impl<'a> Link<'a> {
    pub fn open(import: &'a Import, url: &Url) -> io::Result<BufReader<Self>> {
        let stream = url.connect()?.into_stream();
        stream.tcp().set_read_timeout(Some(POLL_PERIOD))?;
        let link = Self {
            import,
            stream,
            stage: Stage::Handshake,
            beat_at: Instant::now(),
            silent_since: None,
            has_failed: false,
        };
        Ok(BufReader::with_capacity(READ_BYTES, link))
    }

    pub fn beat(&mut self) -> io::Result<()> {
        self.beat_at = Instant::now();
        match self.stage {
            Stage::Handshake => Ok(()),
            Stage::Copy => self.write_all(b"\n").and_then(|()| self.flush()),
            Stage::Stream(offset) => {
                handshake::send(self, &[b"REPLCONF", b"ACK", offset.to_string().as_bytes()])
            }
        }
    }

    fn wait_and_read(&mut self, buffer: &mut [u8]) -> io::Result<Option<usize>> {
        loop {
            let is_copy_unwanted = self.stage == Stage::Copy && self.import.is_signalled();
            if is_copy_unwanted || self.import.has_failed() {
                return Err(io::Error::other("the import was stopped"));
            }
            if self.beat_at.elapsed() >= HEARTBEAT_PERIOD {
                self.beat()?;
            }
            match self.stream.read(buffer) {
                Ok(0) => return Err(io::Error::other("it closed the connection")),
                Err(error) if is_timeout(&error) => {}
                outcome => {
                    self.silent_since = None;
                    return outcome.map(Some);
                }
            }
            if self.silent_since.get_or_insert_with(Instant::now).elapsed() > SILENCE_MAX {
                return Err(io::Error::other("it has been silent for a minute"));
            }
            if let Stage::Stream(_) = self.stage {
                return Ok(None);
            }
        }
    }
}

impl Read for Link<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = self.wait_and_read(buffer);
        self.has_failed |= outcome.is_err();
        outcome?.ok_or(ErrorKind::WouldBlock.into())
    }
}

impl Write for Link<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}
