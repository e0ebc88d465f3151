//! A replica's blocking connection to its primary.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::wire::handshake;
use crate::config::{Address, Config};
use crate::engine::replication::LinkId;
use crate::engine::{Client, ClientHandle, Counter, Modes, Server};
use crate::formats::aof::LogOffset;
use crate::remote::{Stream, is_timeout};

/// How soon a waiting read notices that the link is no longer wanted.
pub(super) const POLL_PERIOD: Duration = Duration::from_millis(100);
const HEARTBEAT_PERIOD: Duration = Duration::from_secs(1);
const CONNECT_TIME_MAX: Duration = Duration::from_secs(10);

/// What tells the primary, once a second, that the replica is alive.
#[derive(Clone, Copy)]
pub(super) enum Heartbeat {
    None,
    Newline,
    Acknowledgement,
}

/// Reading it also sends the heartbeat, and fails once the link is silent or unwanted.
pub(super) struct Socket<'a> {
    server: &'a Server,
    link: LinkId,
    stream: Stream,
    /// Lists the link among the clients, so that `CLIENT KILL` can end it.
    client: Client,
    pub heartbeat: Heartbeat,
    beat_at: Instant,
    /// A read has failed.
    pub has_failed: bool,
    /// The offset up to which the stream's writes are known to be on the disk.
    synced: Option<u64>,
    /// A later offset, with where the append-only file ended at it.
    syncing: Option<(u64, LogOffset)>,
}

impl<'a> Socket<'a> {
    pub fn connect(server: &'a Server, link: LinkId, primary: &Address) -> io::Result<Self> {
        let config = server.config.load_full();
        let stream = connect_tcp(&config, primary)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(POLL_PERIOD))?;
        stream.set_write_timeout(Some(Duration::from_secs(config.repl_timeout)))?;
        let (address, local_address) = (
            stream.peer_addr()?.to_string(),
            stream.local_addr()?.to_string(),
        );
        let stream = match config.tls_replication {
            true => secure(&config, primary, stream)?,
            false => Stream::Plain(stream),
        };
        let mut client = Client::connect(server, address, local_address);
        client.modes = Modes::PRIMARY;
        client.handle.account.store(None);
        client.share_status(Instant::now());
        Ok(Self {
            server,
            link,
            stream,
            client,
            heartbeat: Heartbeat::None,
            beat_at: Instant::now(),
            has_failed: false,
            synced: None,
            syncing: None,
        })
    }

    pub fn handle(&self) -> &Arc<ClientHandle> {
        &self.client.handle
    }

    /// Tells the primary how much of its stream has been applied, and how much is on the disk.
    pub fn acknowledge(&mut self) -> io::Result<()> {
        let offset = self.server.replication.offset();
        self.note_sync();
        if self.synced != Some(offset) && self.syncing.is_none() {
            self.syncing = Some((offset, self.server.persistence.log.end()));
            self.note_sync();
        }
        let (offset, synced) = (offset.to_string(), self.synced.map(|it| it.to_string()));
        let mut words = vec![&b"REPLCONF"[..], b"ACK", offset.as_bytes()];
        if let Some(synced) = &synced {
            words.extend([&b"FACK"[..], synced.as_bytes()]);
        }
        handshake::send(self, &words)
    }

    /// Returns whether the sync that was awaited has happened.
    fn note_sync(&mut self) -> bool {
        let is_done = |&mut (_, end): &mut _| self.server.persistence.is_synced(end);
        let done = self.syncing.take_if(is_done);
        done.map(|(offset, _)| self.synced = Some(offset)).is_some()
    }

    /// Sends the heartbeat if it is due, or has news for `WAITAOF`.
    pub fn beat(&mut self) -> io::Result<()> {
        if !self.note_sync() && self.beat_at.elapsed() < HEARTBEAT_PERIOD {
            return Ok(());
        }
        self.beat_at = Instant::now();
        self.client.share_status(self.beat_at);
        match self.heartbeat {
            Heartbeat::None => Ok(()),
            Heartbeat::Newline => self.write_all(b"\n").and_then(|()| self.flush()),
            Heartbeat::Acknowledgement => self.acknowledge(),
        }
    }

    fn wait_and_read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let started = Instant::now();
        loop {
            self.beat()?;
            let outcome = self.stream.read(buffer);
            let bytes = *outcome.as_ref().unwrap_or(&0);
            let stats = &self.server.stats;
            stats.add(Counter::ReplicationInputBytes, bytes as u64);
            if self.client.handle.is_killed()
                || self.server.is_stopping()
                || !self.server.replication.note_read(self.link, bytes)
            {
                return Err(io::Error::other("the link was closed from this side"));
            }
            match outcome {
                Ok(0) => return Err(io::Error::other("the primary closed the connection")),
                Err(error) if is_timeout(&error) => {}
                outcome => return outcome,
            }
            if started.elapsed().as_secs() >= self.server.config.load().repl_timeout {
                return Err(io::Error::other(
                    "the primary was silent for longer than repl-timeout",
                ));
            }
        }
    }
}

fn connect_tcp(config: &Config, primary: &Address) -> io::Result<TcpStream> {
    let mut outcome = Err(ErrorKind::AddrNotAvailable.into());
    for address in (&primary.host[..], primary.port).to_socket_addrs()? {
        outcome = outcome.or_else(|_: io::Error| config.connect(&address, CONNECT_TIME_MAX));
    }
    outcome
}

/// Reads the certificates anew, so that each link has the latest.
fn secure(config: &Config, primary: &Address, tcp: TcpStream) -> io::Result<Stream> {
    let settings = config.load_tls_client().map_err(io::Error::other)?;
    let patience = Duration::from_secs(config.repl_timeout);
    Stream::secure(tcp, settings, &primary.host, patience)
}

impl Read for Socket<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = self.wait_and_read(buffer);
        self.has_failed |= outcome.is_err();
        outcome
    }
}

impl Write for Socket<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

impl Drop for Socket<'_> {
    fn drop(&mut self) {
        self.client.disconnect(self.server);
    }
}
