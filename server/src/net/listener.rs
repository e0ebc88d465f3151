use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;

use super::connection;
use crate::config::Config;
use crate::engine::{Client, Server};

const BACKLOG: i32 = 4096;
/// After a failed accept, such as for want of file descriptors, trying again at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {cause}")]
pub struct ListenError {
    address: String,
    cause: io::Error,
}

/// Bound sockets that do not accept yet.
pub struct Listeners(Vec<TcpListener>);

impl Listeners {
    /// Must run inside the runtime.
    pub fn bind(config: &Config) -> Result<Self, ListenError> {
        let mut listeners = Vec::new();
        for word in &config.bind {
            // As in Redis, a leading dash marks an address that the machine need not have.
            let (host, is_optional) = word
                .strip_prefix('-')
                .map_or((word.as_str(), false), |host| (host, true));
            match listen(host, config.port) {
                Ok(listener) => listeners.push(listener),
                Err(cause) if is_optional && cause.kind() != io::ErrorKind::AddrInUse => {}
                Err(cause) => {
                    return Err(ListenError {
                        address: format!("{} port {}", host.escape_debug(), config.port),
                        cause,
                    });
                }
            }
        }
        if listeners.is_empty() {
            return Err(ListenError {
                address: "any address".into(),
                cause: io::Error::other("bind names none that this machine has"),
            });
        }
        Ok(Self(listeners))
    }

    pub fn accept_for(self, server: &Arc<Server>) {
        for listener in self.0 {
            if let Ok(address) = listener.local_addr() {
                tracing::info!("Ready to accept connections on {address}");
            }
            tokio::spawn(accept(listener, server.clone()));
        }
    }
}

fn listen(host: &str, port: u16) -> io::Result<TcpListener> {
    let host = match host {
        "*" => "0.0.0.0",
        "::*" => "::",
        host => host,
    };
    let address: SocketAddr = (host, port)
        .to_socket_addrs()?
        .next()
        .ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        // Otherwise `::` would take the port from a listener on `0.0.0.0`.
        socket.set_only_v6(true)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

async fn accept(listener: TcpListener, server: Arc<Server>) {
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => {
                let (Ok(()), Ok(local)) = (stream.set_nodelay(true), stream.local_addr()) else {
                    continue;
                };
                let client = Client::connect(&server, peer.to_string(), local.to_string());
                tokio::spawn(connection::serve(server.clone(), client, stream));
            }
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}
