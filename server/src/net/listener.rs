//! Opens the sockets that the settings ask for.

use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::{TcpListener, UnixListener};

use super::{accept, metrics, ports, tls};
use crate::config::Config;
use crate::engine::Server;

const BACKLOG_MIN: i32 = 4096;

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {cause}")]
pub struct ListenError {
    address: String,
    cause: io::Error,
}

/// Bound sockets that do not accept yet.
pub struct Listeners {
    plain: Vec<TcpListener>,
    tls: Vec<TcpListener>,
    metrics: Vec<TcpListener>,
    unix: Option<(UnixListener, PathBuf)>,
}

impl Listeners {
    /// Must run inside the runtime.
    pub fn bind(config: &Config) -> Result<Self, ListenError> {
        let has_no_port = config.port == 0 && config.tls_port == 0;
        if (has_no_port || config.bind.is_empty()) && config.unixsocket.is_none() {
            let cause = io::Error::other(match has_no_port {
                true => "port is 0, and there is no tls-port or unixsocket",
                false => "bind is empty, and there is no unixsocket",
            });
            return Err(ListenError {
                address: "anything".into(),
                cause,
            });
        }
        let unix = |path: &PathBuf| match listen_unix(config, path) {
            Ok(listener) => Ok((listener, config.dir.join(path))),
            Err(cause) => Err(ListenError {
                address: format!("{path:?}"),
                cause,
            }),
        };
        Ok(Self {
            plain: listen_all(config, &config.bind, config.port)?,
            tls: listen_all(config, &config.bind, config.tls_port)?,
            metrics: listen_all(config, &config.metrics_bind, config.metrics_port)?,
            unix: config.unixsocket.as_ref().map(unix).transpose()?,
        })
    }

    pub fn accept_for(self, server: &Arc<Server>) {
        for listener in self.metrics {
            if let Ok(address) = listener.local_addr() {
                tracing::info!("Ready to serve metrics on {address}");
            }
            tokio::spawn(metrics::serve(listener, server.clone()));
        }
        ports::accept_on(server, self.tls, self.plain);
        tokio::spawn(tls::renew_certificates(server.clone()));
        if let Some((listener, path)) = self.unix {
            tracing::info!("Ready to accept connections on {path:?}");
            tokio::spawn(accept::unix(listener, server.clone(), path));
        }
    }
}

pub(super) fn listen_all(
    config: &Config,
    words: &[String],
    port: u16,
) -> Result<Vec<TcpListener>, ListenError> {
    let mut listeners = Vec::new();
    if port == 0 || words.is_empty() {
        return Ok(listeners);
    }
    for word in words {
        match address_of(word, port).and_then(|address| listen(config, address)) {
            Ok(listener) => listeners.push(listener),
            // As in Redis, a leading dash marks an address that the machine need not have.
            Err(cause) if word.starts_with('-') && cause.kind() != io::ErrorKind::AddrInUse => {}
            Err(cause) => {
                let host = word.trim_start_matches('-').escape_debug();
                return Err(ListenError {
                    address: format!("{host} port {port}"),
                    cause,
                });
            }
        }
    }
    if listeners.is_empty() {
        let cause = io::Error::other("bind names no address that this machine has");
        return Err(ListenError {
            address: format!("port {port}"),
            cause,
        });
    }
    Ok(listeners)
}

/// The address that a word of `bind` stands for.
pub fn address_of(word: &str, port: u16) -> io::Result<SocketAddr> {
    let host = match word.trim_start_matches('-') {
        "*" => "0.0.0.0",
        "::*" => "::",
        host => host,
    };
    let address = (host, port).to_socket_addrs()?.next();
    Ok(address.ok_or(io::ErrorKind::AddrNotAvailable)?)
}

fn listen(config: &Config, address: SocketAddr) -> io::Result<TcpListener> {
    let socket = config.socket_for(address)?;
    if address.is_ipv6() {
        // Otherwise `::` would take the port from a listener on `0.0.0.0`.
        socket.set_only_v6(true)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(config.tcp_backlog.max(BACKLOG_MIN))?;
    TcpListener::from_std(socket.into())
}

fn listen_unix(config: &Config, path: &Path) -> io::Result<UnixListener> {
    // Only a socket that nobody answers on is left over from a crash.
    let is_socket = fs::symlink_metadata(path).is_ok_and(|it| it.file_type().is_socket());
    let is_refused = |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
    if is_socket && std::os::unix::net::UnixStream::connect(path).is_err_and(is_refused) {
        fs::remove_file(path)?;
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    socket.bind(&SockAddr::unix(path)?)?;
    // Before listening, so that nobody connects under the wrong permissions.
    if !config.unixsocketgroup.is_empty() {
        group_id(&config.unixsocketgroup)
            .and_then(|group| std::os::unix::fs::chown(path, None, Some(group)))
            .map_err(|error| io::Error::other(format!("unixsocketgroup: {error}")))?;
    }
    if config.unixsocketperm != 0 {
        fs::set_permissions(path, fs::Permissions::from_mode(config.unixsocketperm))?;
    }
    socket.listen(config.tcp_backlog.max(BACKLOG_MIN))?;
    UnixListener::from_std(std::os::fd::OwnedFd::from(socket).into())
}

/// Knows local groups only. One from a directory service has to be given by its number.
fn group_id(name: &str) -> io::Result<u32> {
    let groups = fs::read_to_string("/etc/group").unwrap_or_default();
    let listed = groups.lines().find_map(|line| {
        let rest = line.strip_prefix(name)?.strip_prefix(':')?;
        rest.split(':').nth(1)
    });
    let number = listed.unwrap_or(name).parse();
    number.map_err(|_| io::Error::other("no such group in /etc/group; give its number"))
}
