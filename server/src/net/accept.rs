//! Decides who gets a connection: `maxclients`, protected mode and the TLS handshake.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsRawFd, RawFd};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UnixListener};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::connection;
use super::ports::Closable;
use super::tls::{self, handshake};
use crate::config::Config;
use crate::engine::{Client, Counter, Server};

const TOO_MANY: &str = "-ERR max number of clients reached\r\n";
const PROTECTED: &str = "-DENIED BlitzKV is running in protected mode: it has no password, so it serves only \
    loopback and Unix-socket clients, and a published container port is neither. Start it with a password \
    (the BLITZKV_PASSWORD variable, or requirepass), or with --protected-mode no if only trusted clients can reach it.\r\n";

/// After a failed accept, such as for want of file descriptors, trying again at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
const REFUSAL_TIME_MAX: Duration = Duration::from_secs(2);

/// Refused sockets that may stay open until their peer has read the reason.
static LINGERING: Semaphore = Semaphore::const_new(16);

/// What is known of a socket before its first request.
struct Ends {
    peer: String,
    local: String,
    descriptor: RawFd,
    /// The user that the peer's certificate names.
    user: Option<String>,
}

/// Counts a socket towards `maxclients` until it is dropped.
struct Seat(Arc<Server>);

impl Seat {
    /// `peer` is `None` on a Unix socket. Fails with the reply that says why.
    fn take(server: &Arc<Server>, peer: Option<IpAddr>) -> Result<Self, &'static str> {
        let config = server.config.load();
        let taken = server.clients.open_sockets.fetch_add(1, Relaxed);
        let seat = Self(server.clone());
        let refusal = match peer {
            Some(peer) if is_protected_from(server, peer) => PROTECTED,
            _ if taken >= config.maxclients => TOO_MANY,
            _ => return Ok(seat),
        };
        server.stats.add(Counter::RejectedConnections, 1);
        Err(refusal)
    }

    async fn serve(self, stream: impl AsyncRead + AsyncWrite + Unpin, ends: Ends) {
        let mut client = Client::connect(&self.0, ends.peer, ends.local);
        client.handle.labels.lock().descriptor = Some(ends.descriptor);
        if let Some(user) = ends.user {
            crate::commands::log_in_by_certificate(&self.0, &mut client, user.as_bytes());
        }
        connection::serve(self.0.clone(), client, stream).await;
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.clients.open_sockets.fetch_sub(1, Relaxed);
    }
}

pub(super) fn is_protected_from(server: &Server, peer: IpAddr) -> bool {
    server.config.load().protected_mode
        && server.access.is_open()
        && !peer.to_canonical().is_loopback()
}

/// Accepts until it succeeds, and warns once for each run of failures.
pub(super) async fn patiently<T, F: Future<Output = io::Result<T>>>(accept: impl Fn() -> F) -> T {
    let mut has_warned = false;
    loop {
        match accept().await {
            Ok(accepted) => return accepted,
            Err(error) if !std::mem::replace(&mut has_warned, true) => {
                tracing::warn!("Cannot accept a connection: {error}")
            }
            Err(_) => {}
        }
        tokio::time::sleep(ACCEPT_PAUSE).await;
    }
}

pub(super) async fn tcp(listener: Arc<Closable>, server: Arc<Server>, is_tls: bool) {
    loop {
        let (stream, peer) = patiently(|| listener.accept()).await;
        let Ok(local) = tune(&stream, &server.config.load()).and_then(|()| stream.local_addr())
        else {
            continue;
        };
        let ends = Ends {
            peer: peer.to_string(),
            local: local.to_string(),
            descriptor: stream.as_raw_fd(),
            user: None,
        };
        match (Seat::take(&server, Some(peer.ip())), is_tls) {
            (Ok(seat), false) => drop(tokio::spawn(seat.serve(stream, ends))),
            (Ok(seat), true) => drop(tokio::spawn(async move {
                match handshake(&seat.0, stream).await {
                    Ok(stream) => {
                        let user = tls::user_of(&seat.0, &stream);
                        seat.serve(stream, Ends { user, ..ends }).await
                    }
                    Err(error) => tls::report_failure(&ends.peer, &error),
                }
            })),
            (Err(refusal), false) => refuse(stream, refusal).await,
            (Err(refusal), true) => refuse_tls(&server, stream, refusal),
        }
    }
}

pub(super) async fn unix(listener: UnixListener, server: Arc<Server>, path: PathBuf) {
    // `CLIENT LIST` separates its fields with spaces.
    let address =
        format!("{}:0", path.display()).replace(|c: char| c.is_whitespace() || c.is_control(), "_");
    loop {
        let (stream, _) = patiently(|| listener.accept()).await;
        let ends = Ends {
            peer: address.clone(),
            local: address.clone(),
            descriptor: stream.as_raw_fd(),
            user: None,
        };
        match Seat::take(&server, None) {
            Ok(seat) => drop(tokio::spawn(seat.serve(stream, ends))),
            Err(refusal) => refuse(stream, refusal).await,
        }
    }
}

fn tune(stream: &TcpStream, config: &Config) -> io::Result<()> {
    if config.tcp_keepalive > 0 {
        // Linux takes no more.
        let seconds =
            |divisor: u64| Duration::from_secs((config.tcp_keepalive / divisor).clamp(1, 32767));
        let keepalive = TcpKeepalive::new()
            .with_time(seconds(1))
            .with_interval(seconds(3))
            .with_retries(3);
        SockRef::from(stream).set_tcp_keepalive(&keepalive)?;
    }
    stream.set_nodelay(true)
}

async fn refuse(
    mut stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    refusal: &'static str,
) {
    // A new socket's buffer is empty, so this does not wait for the peer.
    if stream.write_all(refusal.as_bytes()).await.is_ok()
        && let Ok(permit) = LINGERING.try_acquire()
    {
        tokio::spawn(async move { (timeout(REFUSAL_TIME_MAX, linger(stream)).await, permit) });
    }
}

fn refuse_tls(server: &Arc<Server>, stream: TcpStream, refusal: &'static str) {
    let (Ok(permit), server) = (LINGERING.try_acquire(), server.clone()) else {
        return;
    };
    tokio::spawn(timeout(REFUSAL_TIME_MAX, async move {
        let (_permit, mut stream) = (permit, handshake(&server, stream).await?);
        stream.write_all(refusal.as_bytes()).await?;
        linger(stream).await
    }));
}

/// Closing a socket with unread input resets it, which can cost the peer our last reply.
pub(super) async fn linger(mut stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
    stream.shutdown().await?;
    tokio::io::copy(&mut stream, &mut tokio::io::sink())
        .await
        .map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn protected_mode_admits_only_loopback_until_it_is_lifted() {
        let default = Config::default();
        let lifted = [(&b"requirepass"[..], &b"x"[..]), (b"protected-mode", b"no")];
        let lifted = lifted.map(|change| Server::new(default.with_changes(&[change]).unwrap()));
        let default = Server::new(default);
        for (peer, is_local) in [
            ("127.0.0.9", true),
            ("::1", true),
            ("::ffff:127.0.0.1", true),
            ("192.0.2.1", false),
            ("2001:db8::1", false),
        ] {
            let peer = peer.parse().unwrap();
            assert_eq!(is_protected_from(&default, peer), !is_local, "{peer}");
            assert!(
                !lifted.iter().any(|server| is_protected_from(server, peer)),
                "{peer}"
            );
        }
    }
}
