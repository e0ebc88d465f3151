//! A replica's blocking connection to its primary.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use blitzkv_protocol::write_request;

use crate::config::Address;
use crate::engine::replication::LinkId;
use crate::engine::{Client, ClientHandle, Modes, Server};
use crate::remote::connect_tcp;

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
    stream: TcpStream,
    /// Lists the link among the clients, so that `CLIENT KILL` can end it.
    client: Client,
    pub heartbeat: Heartbeat,
    beat_at: Instant,
}

impl<'a> Socket<'a> {
    pub fn connect(server: &'a Server, link: LinkId, primary: &Address) -> io::Result<Self> {
        let stream = connect_tcp(&primary.host, primary.port, CONNECT_TIME_MAX)?;
        stream.set_read_timeout(Some(POLL_PERIOD))?;
        stream.set_write_timeout(Some(Duration::from_secs(server.config.load().repl_timeout)))?;
        let (address, local_address) = (
            stream.peer_addr()?.to_string(),
            stream.local_addr()?.to_string(),
        );
        let mut client = Client::connect(server, address, local_address);
        client.modes = Modes::PRIMARY;
        client.share_status(Instant::now());
        Ok(Self {
            server,
            link,
            stream,
            client,
            heartbeat: Heartbeat::None,
            beat_at: Instant::now(),
        })
    }

    pub fn handle(&self) -> &Arc<ClientHandle> {
        &self.client.handle
    }

    pub fn send(&mut self, words: &[&[u8]]) -> io::Result<()> {
        let mut bytes = Vec::new();
        write_request(&mut bytes, words);
        self.stream.write_all(&bytes)
    }

    pub fn acknowledge(&mut self) -> io::Result<()> {
        let offset = self.server.replication.offset().to_string();
        self.send(&[b"REPLCONF", b"ACK", offset.as_bytes()])
    }

    /// Sends the heartbeat if it is due.
    pub fn beat(&mut self) -> io::Result<()> {
        if self.beat_at.elapsed() < HEARTBEAT_PERIOD {
            return Ok(());
        }
        self.beat_at = Instant::now();
        self.client.share_status(self.beat_at);
        match self.heartbeat {
            Heartbeat::None => Ok(()),
            Heartbeat::Newline => self.stream.write_all(b"\n"),
            Heartbeat::Acknowledgement => self.acknowledge(),
        }
    }
}

impl Read for Socket<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let started = Instant::now();
        loop {
            self.beat()?;
            let outcome = self.stream.read(buffer);
            if self.client.handle.is_killed()
                || self.server.is_stopping()
                || !self.server.replication.is_current(self.link)
            {
                return Err(io::Error::other("the link was closed from this side"));
            }
            match outcome {
                Ok(0) => return Err(io::Error::other("the primary closed the connection")),
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
                    ) => {}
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

impl Drop for Socket<'_> {
    fn drop(&mut self) {
        self.client.disconnect(self.server);
    }
}
