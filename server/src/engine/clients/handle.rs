//! What other threads can see of a client and do to it.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::task::Waker;
use std::time::Instant;

use arc_swap::ArcSwapOption;
use blitzkv_protocol::{Protocol, ReplyWriter};
use parking_lot::Mutex;

use crate::acl::Account;
use crate::engine::Modes;
use crate::engine::cluster::Node;
use crate::memory;

/// Past the memory ceiling, a client with this much mail is dropped before it has had its turn.
const SMALL_MAIL_BYTES: usize = 64 << 10;

pub struct ClientHandle {
    /// 0 for an internal client.
    pub id: u64,
    pub address: String,
    pub local_address: String,
    pub connected_at: Instant,
    /// `None` for an internal client, to which no rules apply.
    pub account: ArcSwapOption<Account>,
    pub labels: Mutex<Labels>,
    pub load: ConnectionLoad,
    /// A key that it watches has changed.
    pub(in crate::engine) is_watch_broken: AtomicBool,
    status: Mutex<Status>,
    is_resp3: AtomicBool,
    mail: Mutex<Vec<u8>>,
    has_mail: AtomicBool,
    is_killed: AtomicBool,
    waker: OnceLock<Waker>,
}

/// The memory that a connection holds, kept by the task that serves it.
#[derive(Default)]
pub struct ConnectionLoad {
    pub(super) input_bytes: AtomicUsize,
    pub(super) output_bytes: AtomicUsize,
    /// It wrote while a training or a snapshot had to catch up.
    pub must_wait_for_memory: AtomicBool,
    pub received: Traffic,
    pub sent: Traffic,
}

/// Bytes so far, which only the connection's own task adds to.
#[derive(Default)]
pub struct Traffic(AtomicU64);

impl Traffic {
    #[inline]
    pub fn add(&self, bytes: usize) {
        self.0.store(self.bytes() + bytes as u64, Ordering::Relaxed);
    }

    pub fn bytes(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

impl ConnectionLoad {
    /// Requests that have not run, and the names that it watches or listens to.
    pub fn input_bytes(&self) -> usize {
        self.input_bytes.load(Ordering::Relaxed)
    }

    pub fn output_bytes(&self) -> usize {
        self.output_bytes.load(Ordering::Relaxed)
    }

    pub fn bytes(&self) -> usize {
        self.input_bytes() + self.output_bytes()
    }
}

/// What a client has said of itself, all printable ASCII without spaces.
#[derive(Clone, Default)]
pub struct Labels {
    pub name: String,
    pub lib_name: String,
    pub lib_version: String,
    pub follows_redirects: bool,
    pub is_import_source: bool,
    /// Its socket, if the server accepted it.
    pub descriptor: Option<i32>,
    /// Where cluster clients reach it, if it is a replica that emulates a cluster.
    pub cluster_node: Option<Box<Node>>,
}

/// A client's state at the end of its last batch of requests.
#[derive(Clone, Copy)]
pub struct Status {
    pub modes: Modes,
    pub database: usize,
    /// By [`Topic`](crate::engine::notifications::pubsub::Topic).
    pub subscriptions: [usize; 3],
    pub queued_commands: usize,
    pub queued_bytes: usize,
    pub watched_keys: usize,
    pub is_blocked: bool,
    pub last_active: Instant,
    pub last_command: Option<usize>,
    pub commands: u64,
}

impl ClientHandle {
    pub(in crate::engine) fn new(id: u64, address: String, local_address: String) -> Self {
        let now = Instant::now();
        Self {
            id,
            address,
            local_address,
            connected_at: now,
            account: ArcSwapOption::empty(),
            labels: Mutex::default(),
            load: ConnectionLoad::default(),
            is_watch_broken: AtomicBool::new(false),
            status: Mutex::new(Status {
                modes: Modes::empty(),
                database: 0,
                subscriptions: [0; 3],
                queued_commands: 0,
                queued_bytes: 0,
                watched_keys: 0,
                is_blocked: false,
                last_active: now,
                last_command: None,
                commands: 0,
            }),
            is_resp3: AtomicBool::new(false),
            mail: Mutex::default(),
            has_mail: AtomicBool::new(false),
            is_killed: AtomicBool::new(false),
            waker: OnceLock::new(),
        }
    }

    pub fn status(&self) -> Status {
        *self.status.lock()
    }

    #[inline]
    pub(in crate::engine) fn set_status(&self, status: Status) {
        *self.status.lock() = status;
    }

    /// Its suspension has ended.
    pub fn note_resumed(&self) {
        let mut status = self.status.lock();
        (status.is_blocked, status.last_active) = (false, Instant::now());
    }

    pub fn is_watch_broken(&self) -> bool {
        self.is_watch_broken.load(Ordering::Relaxed)
    }

    pub fn protocol(&self) -> Protocol {
        match self.is_resp3.load(Ordering::Relaxed) {
            true => Protocol::Resp3,
            false => Protocol::Resp2,
        }
    }

    pub fn set_protocol(&self, protocol: Protocol) {
        self.is_resp3
            .store(protocol == Protocol::Resp3, Ordering::Relaxed);
    }

    /// Queues RESP that goes out between two replies.
    pub fn send(&self, bytes: &[u8]) {
        self.send_with(|mail| mail.buffer_mut().extend_from_slice(bytes));
    }

    /// Like [`Self::send`], for a message that `write` puts in the client's protocol.
    pub fn send_with(&self, write: impl FnOnce(&mut ReplyWriter)) {
        if self.is_killed() {
            return;
        }
        let mut mail = self.mail.lock();
        let mut writer = ReplyWriter::new(self.protocol());
        std::mem::swap(&mut *mail, writer.buffer_mut());
        write(&mut writer);
        std::mem::swap(&mut *mail, writer.buffer_mut());
        if mail.len() > SMALL_MAIL_BYTES && !memory::can_allocate(0) {
            tracing::warn!(
                "Closing {}: there is no memory left for its messages",
                self.address
            );
            *mail = Vec::new();
            self.kill();
        }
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
