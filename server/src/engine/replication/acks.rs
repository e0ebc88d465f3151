//! What replicas have confirmed: for `WAIT`, `WAITAOF` and `min-replicas-to-write`.

use super::replicas::{Replica, Stage};
use super::{Replication, State};

/// How far a replica says that it has got with an offset.
#[derive(Clone, Copy)]
pub enum Progress {
    Applied,
    /// It is on the disk, in the replica's append-only file.
    Synced,
}

impl State {
    fn online(&self) -> impl Iterator<Item = &Replica> {
        let is_online = |replica: &&Replica| replica.stage == Stage::Online;
        self.replicas.iter().filter(is_online)
    }

    fn count_reached(&self, offset: u64, progress: Progress) -> usize {
        let has_it = |replica: &&Replica| match progress {
            Progress::Applied => replica.acknowledged >= Some(offset),
            Progress::Synced => replica.synced >= Some(offset),
        };
        self.online().filter(has_it).count()
    }

    /// The replicas heard from within `min-replicas-max-lag`, or `None` if writes need none.
    pub(super) fn count_good(&self) -> Option<usize> {
        let is_good =
            |replica: &&Replica| replica.heard_at.elapsed().as_secs() <= self.good_lag_seconds;
        (self.good_replicas_min > 0 && self.good_lag_seconds > 0)
            .then(|| self.online().filter(is_good).count())
    }

    pub(super) fn request_acknowledgements(&mut self) {
        self.append_command(&[b"REPLCONF", b"GETACK", b"*"]);
        self.history.last_ack_request_end = self.history.offset();
    }
}

impl Replication {
    pub fn acknowledge(&self, client_id: u64, offset: u64, synced: Option<u64>) {
        let mut state = self.state.lock();
        if let Some(replica) = state.replica(client_id) {
            replica.acknowledged = replica.acknowledged.max(Some(offset));
            replica.synced = replica.synced.max(synced);
            replica.heard_at = std::time::Instant::now();
            if replica.stage == Stage::AwaitingAck {
                replica.stage = Stage::Online;
                replica.wake();
            }
        }
        self.publish_standing(&state);
        if state.failover.is_some() {
            self.announce_work(&mut state);
        }
        drop(state);
        self.acknowledged.notify_waiters();
    }

    /// The offset that a replica must reach to have every write so far.
    pub fn last_write_end(&self) -> u64 {
        self.state.lock().history.last_write_end
    }

    pub fn count_acknowledged(&self, offset: u64) -> usize {
        self.count_reached(offset, Progress::Applied)
    }

    pub fn count_reached(&self, offset: u64, progress: Progress) -> usize {
        self.state.lock().count_reached(offset, progress)
    }

    /// How many replicas follow the stream.
    pub fn count_online(&self) -> usize {
        self.state.lock().online().count()
    }

    /// Whether every replica's connection has taken the whole stream.
    pub fn is_all_sent(&self) -> bool {
        let state = self.state.lock();
        let end = Some(state.history.offset());
        state.online().all(|replica| replica.position == end)
    }

    pub async fn wait_for_acks(&self, wanted: usize, offset: u64) {
        self.wait_until_reached(wanted, offset, Progress::Applied)
            .await;
    }

    /// Returns once `wanted` replicas have reached `offset`, or this is no longer a primary.
    pub async fn wait_until_reached(&self, wanted: usize, offset: u64, progress: Progress) {
        loop {
            let acknowledged = self.acknowledged.notified();
            {
                let mut state = self.state.lock();
                if self.is_replica() || state.count_reached(offset, progress) >= wanted {
                    return;
                }
                if state.history.last_ack_request_end <= offset {
                    state.request_acknowledgements();
                }
            }
            acknowledged.await;
        }
    }
}
