//! The replicas of this server: how each joins, and how far each has got.

use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::history::History;
use super::{Feed, Handshake, Position, Replication, State, random_id};
use crate::engine::{ClientHandle, CommandError, Counter, Outcome, Server};

/// Pieces of a snapshot that may wait for a replica's socket.
const SNAPSHOT_PIECES_MAX: usize = 4;

pub(super) struct Replica {
    pub handle: Arc<ClientHandle>,
    pub handshake: Handshake,
    pub stage: Stage,
    /// The offset of the next byte of the stream to send. Unknown until its snapshot has begun.
    pub position: Option<u64>,
    pub acknowledged: Option<u64>,
    /// The offset up to which its append-only file is on the disk.
    pub synced: Option<u64>,
    /// When it last acknowledged, or took a piece of its snapshot.
    pub heard_at: Instant,
    /// Set while its connection has nothing to send.
    pub waker: Option<Waker>,
    pub needs_keep_alive: bool,
    /// Held until a thread takes it up.
    request: Option<SnapshotRequest>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    AwaitingSnapshot,
    ReceivingSnapshot,
    /// It finds the end of a full copy by the last bytes read, so the stream waits for its first ACK.
    AwaitingAck,
    Online,
}

/// A replica's request for a full copy.
pub struct SnapshotRequest {
    pub handle: Arc<ClientHandle>,
    pub handshake: Handshake,
    /// It said `PSYNC`, so it is told an id and an offset first.
    pub knows_offsets: bool,
    /// The stream follows once this is dropped. After a failure, kill the client first.
    pub pieces: mpsc::Sender<Vec<u8>>,
}

impl Replica {
    fn new(handle: &Arc<ClientHandle>, handshake: &Handshake) -> Self {
        Self {
            handle: handle.clone(),
            handshake: handshake.clone(),
            stage: Stage::AwaitingSnapshot,
            position: None,
            acknowledged: None,
            synced: None,
            heard_at: Instant::now(),
            waker: None,
            needs_keep_alive: false,
            request: None,
        }
    }

    pub fn wake(&mut self) {
        if let Some(waker) = self.waker.take_if(|_| self.stage == Stage::Online) {
            waker.wake();
        }
    }

    pub fn keep_alive(&mut self) {
        self.needs_keep_alive = self.stage == Stage::AwaitingSnapshot;
        if let Some(waker) = self.waker.take_if(|_| self.needs_keep_alive) {
            waker.wake();
        }
    }

    /// Loading may take any time, so only the limit on its lag applies until it first acknowledges.
    pub fn is_overdue(&self, timeout: Duration) -> bool {
        (self.stage == Stage::ReceivingSnapshot || self.acknowledged.is_some())
            && self.heard_at.elapsed() > timeout
    }
}

impl State {
    pub(super) fn replica(&mut self, client_id: u64) -> Option<&mut Replica> {
        self.replicas
            .iter_mut()
            .find(|replica| replica.handle.id == client_id)
    }

    pub(super) fn drop_replicas(&mut self, reason: &str, must_go: impl Fn(&Replica) -> bool) {
        for replica in self.replicas.extract_if(.., |replica| must_go(replica)) {
            tracing::info!(
                "Disconnecting the replica at {}: {reason}",
                replica.handle.address
            );
            replica.handle.kill();
            self.alone_since = Some(Instant::now());
        }
    }
}

impl Replication {
    /// Takes on a replica that has the stream of an id up to an offset. If the backlog has the rest,
    /// returns the stream's present id too; otherwise the feed starts with a full copy.
    pub fn attach(
        server: &Arc<Server>,
        handle: &Arc<ClientHandle>,
        handshake: &Handshake,
        resume_point: Option<(&[u8], u64)>,
    ) -> Outcome<(Feed, Option<String>)> {
        let mut state = server.replication.state.lock();
        if state.is_stale() {
            return Err(CommandError::fixed(
                "NOMASTERLINK Can't SYNC while not connected with my master",
            ));
        }
        if state.failover.is_some() {
            return Err(CommandError::fixed(
                "NOMASTERLINK Can't SYNC while failing over",
            ));
        }
        state.history.is_id_private = false;
        if !handshake.wants_only_snapshot {
            *state.all_know_field_expiry.get_or_insert(true) &= handshake.knows_field_expiry();
        }
        let mut replica = Replica::new(handle, handshake);
        if let Some((id, offset)) = resume_point {
            if state.history.continues(id, offset) {
                tracing::info!(
                    "The replica at {} carries on from offset {offset}",
                    handle.address
                );
                (replica.stage, replica.position) = (Stage::Online, Some(offset));
                state.replicas.push(replica);
                server.replication.publish_standing(&state);
                server.stats.add(Counter::PartialSyncs, 1);
                return Ok((
                    Feed::new(server, handle.id, None),
                    Some(state.history.id.clone()),
                ));
            }
            server
                .stats
                .add(Counter::PartialSyncsRefused, u64::from(id != b"?"));
        }
        let (pieces, receiver) = mpsc::channel(SNAPSHOT_PIECES_MAX);
        replica.request = Some(SnapshotRequest {
            handle: handle.clone(),
            handshake: handshake.clone(),
            knows_offsets: resume_point.is_some(),
            pieces,
        });
        state.replicas.push(replica);
        server.stats.add(Counter::FullSyncs, 1);
        server.replication.announce_work(&mut state);
        Ok((Feed::new(server, handle.id, Some(receiver)), None))
    }

    /// The connections of the replicas that have their full copy, each with the offset it has reached.
    pub fn online_replicas(&self) -> Vec<(Arc<ClientHandle>, u64)> {
        let state = self.state.lock();
        let online = state.replicas.iter().filter(|it| it.stage == Stage::Online);
        online
            .map(|it| (it.handle.clone(), it.acknowledged.unwrap_or(0)))
            .collect()
    }

    /// The request that has waited longest.
    pub fn take_snapshot_request(&self) -> Option<SnapshotRequest> {
        self.state
            .lock()
            .replicas
            .iter_mut()
            .find_map(|replica| replica.request.take())
    }

    /// Keeps the stream from here on for a replica. The caller holds every shard.
    pub fn sync_point(&self, server: &Server, client_id: u64) -> Position {
        let mut state = self.state.lock();
        let wants_stream = |replica: &&mut Replica| !replica.handshake.wants_only_snapshot;
        let (offset, is_primary) = (state.history.offset(), !self.is_replica());
        let mut starts_stream = false;
        if let Some(replica) = state.replica(client_id).filter(wants_stream) {
            replica.position = Some(offset);
            starts_stream = is_primary;
        }
        if starts_stream && !state.history.is_recording {
            // Writes that were not recorded did not move the offset, so the old id cannot be reused.
            state.history = History::starting_at(random_id(), offset);
        }
        let point = Position {
            id: state.history.id.clone(),
            offset,
            database: if is_primary {
                0
            } else {
                state.upstream_database
            },
        };
        drop(state);
        if starts_stream {
            self.join_journal(server);
        }
        point
    }
}
