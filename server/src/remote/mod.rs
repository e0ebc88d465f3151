//! The client side of RESP2, for everything that talks to another server.
//!
//! [`Remote`] is a blocking, pipelining client over any stream, and a [`Url`] makes one. A caller
//! that also reads other things from its stream, as a replica does, uses [`read_reply`] on its own
//! buffer.

pub mod cluster;
mod pool;
mod read;
mod reply;
mod stream;
#[cfg(test)]
mod tests;
mod url;

use std::io::{self, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use blitzkv_protocol::write_request;

pub use pool::{Destination, Pool, TimedStream};
pub use read::{Limits, read_reply};
pub use reply::{Reply, printable};
pub use stream::{Stream, TlsFiles, is_timeout};
pub use url::Url;

pub type Connection = Remote<Stream>;

/// For connecting, and for each read and write, of [`Remote::connect`] and [`Url::connect`].
const TIMEOUT: Duration = Duration::from_secs(30);

/// Connects to the first of the host's addresses that accepts within `timeout`.
pub fn connect_tcp(host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
    let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
    for address in (host, port).to_socket_addrs()? {
        outcome = outcome.or_else(|_: io::Error| TcpStream::connect_timeout(&address, timeout));
    }
    let stream = outcome?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

fn connect_patiently(host: &str, port: u16) -> io::Result<TcpStream> {
    let stream = connect_tcp(host, port, TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    Ok(stream)
}

/// A connection to a server. It must be dropped once reading or writing has failed.
pub struct Remote<S = TcpStream> {
    stream: BufReader<S>,
    unsent: Vec<u8>,
    limits: Limits,
}

impl Remote {
    pub fn connect(host: &str, port: u16) -> io::Result<Self> {
        Ok(Self::new(connect_patiently(host, port)?, Limits::DATA))
    }
}

impl<S: Read + Write> Remote<S> {
    /// Timeouts are left to `stream`.
    pub fn new(stream: S, limits: Limits) -> Self {
        Self {
            stream: BufReader::new(stream),
            unsent: Vec::new(),
            limits,
        }
    }

    /// Adds a request to the pipeline, which the next [`Self::receive`] sends.
    pub fn send(&mut self, words: &[impl AsRef<[u8]>]) {
        write_request(&mut self.unsent, words);
    }

    pub fn stream_mut(&mut self) -> &mut S {
        self.stream.get_mut()
    }

    /// No reply may be outstanding.
    pub fn into_stream(self) -> S {
        self.stream.into_inner()
    }

    /// Sends the pipeline now.
    pub fn flush(&mut self) -> io::Result<()> {
        if !self.unsent.is_empty() {
            let unsent = std::mem::take(&mut self.unsent);
            self.stream.get_mut().write_all(&unsent)?;
            self.stream.get_mut().flush()?;
        }
        Ok(())
    }

    /// The next reply, which may be an error reply.
    pub fn receive(&mut self) -> io::Result<Reply> {
        self.flush()?;
        read_reply(&mut self.stream, self.limits)
    }

    /// One request and its reply, which must not be an error.
    pub fn call(&mut self, words: &[impl AsRef<[u8]>]) -> io::Result<Reply> {
        self.send(words);
        self.receive()?.accepted()
    }
}
