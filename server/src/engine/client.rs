use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::Waker;

use parking_lot::Mutex;

use super::Server;
use super::blocking::Blocking;
use crate::store::OnExpiry;

/// A command's reply, as RESP, that is not ready yet. It is dropped if the client goes away.
pub type Suspension = Pin<Box<dyn Future<Output = Vec<u8>> + Send>>;

/// The state of one client, owned by whoever runs its commands.
pub struct Client {
    pub handle: Arc<ClientHandle>,
    pub database: usize,
    pub blocking: Blocking,
    pub on_expiry: OnExpiry,
    /// No further command runs until this has given its reply.
    pub suspension: Option<Suspension>,
    /// The connection closes once the replies so far have been sent.
    pub is_closing: bool,
}

impl Client {
    /// A client on a connection, known to the server until [`Self::disconnect`].
    pub fn connect(server: &Server, address: String, local_address: String) -> Self {
        let id = server.next_client_id.fetch_add(1, Ordering::Relaxed);
        let handle = Arc::new(ClientHandle {
            id,
            address,
            local_address,
            ..Default::default()
        });
        server.clients.insert(id, handle.clone());
        Self {
            blocking: Blocking::Allowed,
            ..Self::with(handle)
        }
    }

    /// A client for commands that the server runs by itself. It never blocks.
    pub fn internal() -> Self {
        Self::with(Arc::default())
    }

    fn with(handle: Arc<ClientHandle>) -> Self {
        Self {
            handle,
            database: 0,
            blocking: Blocking::Forbidden,
            on_expiry: OnExpiry::Delete,
            suspension: None,
            is_closing: false,
        }
    }

    pub fn disconnect(&mut self, server: &Server) {
        self.suspension = None;
        server.clients.remove(&self.handle.id);
    }
}

/// What other threads can see of a client and do to it.
#[derive(Default)]
pub struct ClientHandle {
    /// 0 for an internal client.
    pub id: u64,
    pub address: String,
    pub local_address: String,
    mail: Mutex<Vec<u8>>,
    has_mail: AtomicBool,
    is_killed: AtomicBool,
    waker: OnceLock<Waker>,
}

impl ClientHandle {
    /// Queues RESP that goes out between two replies.
    pub fn send(&self, bytes: &[u8]) {
        let mut mail = self.mail.lock();
        mail.extend_from_slice(bytes);
        let had_mail = self.has_mail.swap(true, Ordering::Release);
        drop(mail);
        if !had_mail {
            self.wake();
        }
    }

    /// Moves what has been sent to the end of `output`.
    #[inline]
    pub fn collect_mail(&self, output: &mut Vec<u8>) {
        if self.has_mail.load(Ordering::Acquire) {
            let mut mail = self.mail.lock();
            self.has_mail.store(false, Ordering::Relaxed);
            output.extend_from_slice(&std::mem::take(&mut *mail));
        }
    }

    /// Closes the connection, dropping what it has not yet sent.
    pub fn kill(&self) {
        self.is_killed.store(true, Ordering::SeqCst);
        self.wake();
    }

    #[inline]
    pub fn is_killed(&self) -> bool {
        self.is_killed.load(Ordering::SeqCst)
    }

    /// Names the task that serves this client. Only the first call counts.
    #[inline]
    pub fn set_waker(&self, waker: &Waker) {
        self.waker.get_or_init(|| waker.clone());
    }

    fn wake(&self) {
        if let Some(waker) = self.waker.get() {
            waker.wake_by_ref();
        }
    }
}
