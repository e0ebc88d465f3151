//! The TLS handshake, and renewing certificates when their files change.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::config::explain_tls_failure;
use crate::engine::Server;

const HANDSHAKE_TIME_MAX: Duration = Duration::from_secs(30);

pub(super) async fn handshake(
    server: &Server,
    stream: TcpStream,
) -> io::Result<Box<TlsStream<TcpStream>>> {
    let tls = server
        .clients
        .tls
        .load_full()
        .ok_or(io::ErrorKind::Unsupported)?;
    let accept = Box::pin(TlsAcceptor::from(tls.server.clone()).accept(stream));
    Ok(Box::new(timeout(HANDSHAKE_TIME_MAX, accept).await??))
}

/// Of several names in the client's certificate, the first that is an enabled user's.
pub(super) fn user_of(server: &Server, stream: &TlsStream<TcpStream>) -> Option<String> {
    let certificate = stream.get_ref().1.peer_certificates()?.first()?;
    let names = server.config.load().users_in(certificate);
    let is_enabled = |name: &&String| {
        let account = server.access.accounts.find(name.as_bytes());
        account.is_some_and(|account| account.user().is_enabled)
    };
    names.iter().find(is_enabled).or(names.first()).cloned()
}

/// The client is told little, so a cause that its owner can mend is a warning. Strangers can cause
/// those, so there are only a few a minute.
pub(super) fn report_failure(peer: &str, error: &io::Error) {
    const WARNINGS_MAX: u32 = 20;
    static MINUTE: Mutex<Option<(Instant, u32)>> = Mutex::new(None);
    let may_warn = || {
        let mut minute = MINUTE.lock();
        minute.take_if(|(start, _)| start.elapsed().as_secs() >= 60);
        let (_, warnings) = minute.get_or_insert((Instant::now(), 0));
        *warnings += 1;
        *warnings <= WARNINGS_MAX
    };
    match explain_tls_failure(error).filter(|_| may_warn()) {
        Some(cause) => tracing::warn!("Closing {peer}: TLS handshake: {cause}"),
        None => tracing::debug!("Closing {peer}: TLS handshake: {error}"),
    }
}

/// Follows `tls-auto-reload-interval`. Files that cannot be used, as while a pair is half replaced,
/// are tried again.
pub(super) async fn renew_certificates(server: Arc<Server>) {
    let (mut loaded, mut checked_at) = (None, Instant::now());
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let config = server.config.load_full();
        if !(1..=checked_at.elapsed().as_secs()).contains(&config.tls_auto_reload_interval) {
            continue;
        }
        checked_at = Instant::now();
        let stamp = Some(config.tls_files_stamp());
        if stamp == loaded {
            continue;
        }
        let server = server.clone();
        let renew = move || {
            // `CONFIG SET` must not be undone with the settings from before it.
            let _turn = server.config_changes.lock();
            server
                .config
                .load()
                .load_tls()
                .map(|new| server.clients.tls.store(new))
        };
        match tokio::task::spawn_blocking(renew).await {
            Ok(Err(error)) => tracing::warn!("Keeping the present certificates: {error}"),
            _ => loaded = stamp,
        }
    }
}
