//! The TCP ports on which clients are accepted, which `CONFIG SET` can move.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::Poll;

use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::task::AbortHandle;

use super::accept;
use super::listener::{ListenError, listen_all};
use crate::config::{Config, SetError};
use crate::engine::Server;

/// A listener that can be closed at once, so that its address is free for the next. Aborting its
/// task would close it only later.
pub(super) struct Closable(Mutex<Option<TcpListener>>);

impl Closable {
    pub async fn accept(&self) -> io::Result<(TcpStream, SocketAddr)> {
        std::future::poll_fn(|cx| match &*self.0.lock() {
            Some(listener) => listener.poll_accept(cx),
            None => Poll::Pending,
        })
        .await
    }
}

struct Accepting(Arc<Closable>, AbortHandle);

impl Drop for Accepting {
    fn drop(&mut self) {
        self.0.0.lock().take();
        self.1.abort();
    }
}

/// The plain port or the TLS one, on all of its addresses.
struct Port {
    is_tls: bool,
    listeners: Vec<Accepting>,
}

impl Port {
    fn number(&self, config: &Config) -> u16 {
        if self.is_tls {
            config.tls_port
        } else {
            config.port
        }
    }

    fn differs(&self, old: &Config, new: &Config) -> bool {
        self.number(old) != self.number(new) || old.bind != new.bind
    }

    fn accept_on(&mut self, server: &Arc<Server>, listeners: Vec<TcpListener>) {
        for listener in listeners {
            if let Ok(address) = listener.local_addr() {
                let kind = if self.is_tls { "TLS " } else { "" };
                tracing::info!("Ready to accept {kind}connections on {address}");
            }
            let listener = Arc::new(Closable(Mutex::new(Some(listener))));
            let task = tokio::spawn(accept::tcp(listener.clone(), server.clone(), self.is_tls));
            self.listeners
                .push(Accepting(listener, task.abort_handle()));
        }
    }

    fn open(&mut self, server: &Arc<Server>, config: &Config) -> Result<(), ListenError> {
        self.accept_on(
            server,
            listen_all(config, &config.bind, self.number(config))?,
        );
        Ok(())
    }
}

/// Must run inside the runtime.
pub(super) fn accept_on(server: &Arc<Server>, tls: Vec<TcpListener>, plain: Vec<TcpListener>) {
    let ports = Arc::new(Mutex::new([true, false].map(|is_tls| Port {
        is_tls,
        listeners: Vec::new(),
    })));
    let mut starting = ports.lock();
    let (shared, runtime) = (ports.clone(), Handle::current());
    server.clients.move_ports.get_or_init(|| {
        Box::new(move |server, old, new| {
            let _inside = runtime.enter();
            move_ports(&mut shared.lock(), server, old, new)
        })
    });
    for (port, listeners) in starting.iter_mut().zip([tls, plain]) {
        port.accept_on(server, listeners);
    }
}

/// After a failure the old addresses are listened on again.
fn move_ports(
    ports: &mut [Port; 2],
    server: &Arc<Server>,
    old: &Config,
    new: &Config,
) -> Result<(), SetError> {
    let mut moved: Vec<_> = ports.iter_mut().filter(|it| it.differs(old, new)).collect();
    // Both close first, since one may take the other's number.
    moved.iter_mut().for_each(|port| port.listeners.clear());
    let opened = moved.iter_mut().try_for_each(|port| {
        let is_tls = port.is_tls;
        port.open(server, new).map_err(|error| (is_tls, error))
    });
    let Err((is_tls, error)) = opened else {
        return Ok(());
    };
    tracing::warn!("CONFIG SET: {error}");
    moved.iter_mut().for_each(|port| port.listeners.clear());
    for port in moved {
        if let Err(error) = port.open(server, old) {
            tracing::error!("The earlier address is lost too: {error}");
        }
    }
    let unusable = "Unable to listen on this port. Check server logs.";
    let (name, reason) = match is_tls {
        _ if old.bind != new.bind => ("bind", "Failed to bind to specified addresses."),
        true => ("tls-port", unusable),
        false => ("port", unusable),
    };
    Err(SetError::refused(name, reason))
}
