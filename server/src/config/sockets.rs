//! The settings that apply to every TCP socket.

use std::io;
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use super::Config;

impl Config {
    /// A socket that carries `socket-mark-id`. Accepted connections inherit their listener's.
    pub fn socket_for(&self, address: SocketAddr) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        if self.socket_mark_id != 0 {
            mark(&socket, self.socket_mark_id)
                .map_err(|error| io::Error::other(format!("socket-mark-id: {error}")))?;
        }
        Ok(socket)
    }

    /// Connects to another server from `bind-source-addr`.
    pub fn connect(&self, address: &SocketAddr, timeout: Duration) -> io::Result<TcpStream> {
        let socket = self.socket_for(*address)?;
        if let Some(host) = &self.bind_source_addr {
            bind_to(&socket, host, address.is_ipv4())
                .map_err(|error| io::Error::other(format!("bind-source-addr: {error}")))?;
        }
        socket.connect_timeout(&(*address).into(), timeout)?;
        Ok(socket.into())
    }
}

fn bind_to(socket: &Socket, host: &str, is_ipv4: bool) -> io::Result<()> {
    let mut sources = (host, 0).to_socket_addrs()?;
    let source = sources.find(|source| source.is_ipv4() == is_ipv4);
    socket.bind(&source.ok_or(io::ErrorKind::AddrNotAvailable)?.into())
}

#[cfg(target_os = "linux")]
fn mark(socket: &Socket, id: u32) -> io::Result<()> {
    socket.set_mark(id)
}

#[cfg(not(target_os = "linux"))]
fn mark(_: &Socket, _: u32) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
