//! What a replica's connection sends. The connection asks for more only when its socket has taken
//! everything, so a slow replica holds no buffer of its own.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use tokio::sync::mpsc;

use super::replicas::Stage;
use crate::engine::{Counter, Server};

/// What a replica has said of itself with `REPLCONF`.
#[derive(Clone, Default)]
pub struct Handshake {
    pub port: u16,
    /// Where others can reach it, if not at the address that it connects from.
    pub host: Option<String>,
    /// It takes a snapshot of unknown length, which ends with a mark.
    pub takes_end_mark: bool,
    /// It takes a new id for a stream that it already follows.
    pub takes_new_id: bool,
    pub wants_only_snapshot: bool,
    /// Only Valkey and BlitzKV give one.
    pub major_version: Option<u32>,
}

impl Handshake {
    /// Valkey has had expiries of hash fields since version 9.
    pub fn knows_field_expiry(&self) -> bool {
        self.major_version >= Some(9)
    }
}

/// Keeps its client among the replicas for as long as it lives.
pub struct Feed {
    server: Arc<Server>,
    client_id: u64,
    snapshot: Option<mpsc::Receiver<Vec<u8>>>,
}

impl Feed {
    pub(super) fn new(
        server: &Arc<Server>,
        client_id: u64,
        snapshot: Option<mpsc::Receiver<Vec<u8>>>,
    ) -> Self {
        Self {
            server: server.clone(),
            client_id,
            snapshot,
        }
    }

    /// Appends the next bytes for the replica. False means that there will be no more.
    pub fn poll_fill(&mut self, cx: &mut Context, output: &mut Vec<u8>) -> Poll<bool> {
        let piece = self.snapshot.as_mut().map(|pieces| pieces.poll_recv(cx));
        let state = &mut *self.server.replication.state.lock();
        let mut replicas = state.replicas.iter_mut();
        let replica = replicas.find(|replica| replica.handle.id == self.client_id);
        let Some(replica) = replica.filter(|replica| !replica.handle.is_killed()) else {
            return Poll::Ready(false);
        };
        let mut has_joined = false;
        match piece {
            Some(Poll::Ready(Some(piece))) => {
                (replica.stage, replica.heard_at) = (Stage::ReceivingSnapshot, Instant::now());
                self.count(&piece);
                output.extend_from_slice(&piece);
                return Poll::Ready(true);
            }
            Some(Poll::Ready(None)) if replica.handshake.wants_only_snapshot => {
                return Poll::Ready(false);
            }
            Some(Poll::Ready(None)) => {
                self.snapshot = None;
                let must_wait = replica.handshake.takes_end_mark && replica.acknowledged.is_none();
                replica.stage = if must_wait {
                    Stage::AwaitingAck
                } else {
                    Stage::Online
                };
                has_joined = !must_wait;
            }
            Some(Poll::Pending) | None => {}
        }
        let bytes: &[u8] = match (replica.stage, &mut replica.position) {
            (Stage::AwaitingSnapshot, _) if std::mem::take(&mut replica.needs_keep_alive) => b"\n",
            (Stage::Online, Some(position)) => {
                let bytes = state.history.backlog.bytes_from(*position);
                *position += bytes.len() as u64;
                bytes
            }
            _ => b"",
        };
        let filled = if bytes.is_empty() {
            replica.waker = Some(cx.waker().clone());
            Poll::Pending
        } else {
            self.count(bytes);
            output.extend_from_slice(bytes);
            Poll::Ready(true)
        };
        if has_joined {
            self.server.replication.publish_standing(state);
        }
        filled
    }

    fn count(&self, bytes: &[u8]) {
        let stats = &self.server.stats;
        stats.add(Counter::ReplicationOutputBytes, bytes.len() as u64);
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        let mut state = self.server.replication.state.lock();
        state.drop_replicas("its connection has ended", |replica| {
            replica.handle.id == self.client_id
        });
        self.server.replication.publish_standing(&state);
    }
}
