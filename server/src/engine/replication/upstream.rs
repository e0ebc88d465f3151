//! The server's role, and the state of a replica's link to its primary.

use std::time::Instant;

use super::history::History;
use super::{Position, Replication, State, random_id};
use crate::config::Address;
use crate::engine::{CommandError, Context};

/// Names one `REPLICAOF`. A thread that works for an earlier one can no longer change anything.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct LinkId(u64);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LinkStatus {
    Down,
    Connecting,
    /// A snapshot is on its way, and the old data is still there.
    Receiving,
    /// The data is being replaced.
    Loading,
    Up,
}

pub(super) struct Upstream {
    pub primary: Address,
    link: LinkId,
    has_thread: bool,
    pub status: LinkStatus,
    pub heard_at: Instant,
    /// `None` until the link has been up.
    pub down_since: Option<Instant>,
    pub last_error: Option<String>,
    /// The length of the full copy under way, if the primary has said.
    pub copy_bytes: Option<u64>,
    /// Bytes that have come from the primary: of that copy, or else of the stream and not yet applied.
    pub read_bytes: u64,
}

impl State {
    pub(super) fn is_stale(&self) -> bool {
        self.upstream
            .as_ref()
            .is_some_and(|upstream| upstream.status != LinkStatus::Up)
    }

    pub(super) fn upstream_of(&mut self, link: LinkId) -> Option<&mut Upstream> {
        self.upstream
            .as_mut()
            .filter(|upstream| upstream.link == link)
    }

    /// `None` as well during the last save, when the data must stay as it is.
    fn live_upstream_of(&mut self, link: LinkId) -> Option<&mut Upstream> {
        let is_stopping = self.is_stopping;
        self.upstream_of(link).filter(|_| !is_stopping)
    }

    /// Replicas learn an id only as they connect.
    fn rename_stream(&mut self, id: String) {
        self.history.rename(id);
        self.drop_replicas("the stream has a new id", |_| true);
    }

    fn replace_history(&mut self, history: History) {
        self.drop_replicas("the data is being replaced", |_| true);
        self.history = history;
    }
}

impl Replication {
    /// The answer to clients that were waiting when their primary became a replica.
    pub const UNBLOCKED: CommandError = CommandError::fixed(
        "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
    );

    /// Follows `primary`, or with `None` takes writes. `cx` holds every shard. Returns false, having
    /// done nothing, while a primary's snapshot is being loaded.
    #[must_use]
    pub fn set_primary(cx: &mut Context, primary: Option<Address>) -> bool {
        let (server, this) = (&**cx.server, &cx.server.replication);
        // Earlier writes of this transaction belong to the stream as it was.
        cx.effects.commit(server);
        let mut state = this.state.lock();
        if state
            .upstream
            .as_ref()
            .is_some_and(|upstream| upstream.status == LinkStatus::Loading)
        {
            return false;
        }
        match &primary {
            Some(primary) => tracing::info!("Now a replica of {primary}"),
            None => {
                tracing::info!("Now a primary");
                state.fault = None;
                state.rename_stream(random_id());
                state.history.last_write_end = state.history.offset();
                state.alone_since = Some(Instant::now());
            }
        }
        let follows_journal = primary.is_none() && state.history.is_recording;
        this.set_upstream(&mut state, primary.clone());
        drop(state);
        server
            .config
            .rcu(|config| config.with_primary(primary.clone()));
        if follows_journal {
            this.join_journal(server);
        } else {
            this.leave_journal(server);
        }
        this.acknowledged.notify_waiters();
        true
    }

    pub(super) fn set_upstream(&self, state: &mut State, primary: Option<Address>) {
        state.links_made += 1;
        state.upstream = primary.map(|primary| Upstream {
            primary,
            link: LinkId(state.links_made),
            has_thread: false,
            status: LinkStatus::Down,
            heard_at: Instant::now(),
            down_since: None,
            last_error: None,
            copy_bytes: None,
            read_bytes: 0,
        });
        self.publish_standing(state);
        self.announce_work(state);
    }

    pub fn primary(&self) -> Option<Address> {
        Some(self.state.lock().upstream.as_ref()?.primary.clone())
    }

    /// Whether this is a replica that is not following its primary just now.
    pub fn is_stale(&self) -> bool {
        self.state.lock().is_stale()
    }

    /// A link that no thread serves yet.
    pub fn take_new_link(&self) -> Option<(LinkId, Address)> {
        let mut state = self.state.lock();
        let upstream = state
            .upstream
            .as_mut()
            .filter(|upstream| !upstream.has_thread)?;
        upstream.has_thread = true;
        Some((upstream.link, upstream.primary.clone()))
    }

    pub fn is_current(&self, link: LinkId) -> bool {
        self.state.lock().upstream_of(link).is_some()
    }

    /// Counts what a read brought, which may be nothing. Returns whether the link is still current.
    #[must_use]
    pub fn note_read(&self, link: LinkId, bytes: usize) -> bool {
        let mut state = self.state.lock();
        let Some(upstream) = state.upstream_of(link) else {
            return false;
        };
        if bytes > 0 {
            upstream.read_bytes += bytes as u64;
            upstream.heard_at = Instant::now();
        }
        true
    }

    /// A full copy or the stream begins, and `read_bytes` of it are here already.
    pub fn begin_transfer(&self, link: LinkId, copy_bytes: Option<u64>, read_bytes: usize) {
        if let Some(upstream) = self.state.lock().upstream_of(link) {
            (upstream.copy_bytes, upstream.read_bytes) = (copy_bytes, read_bytes as u64);
        }
    }

    /// Returns whether the link may go on. `Loading` also gives up the old history.
    #[must_use]
    pub fn set_link_status(&self, link: LinkId, status: LinkStatus) -> bool {
        let mut state = self.state.lock();
        let Some(upstream) = state.live_upstream_of(link) else {
            return false;
        };
        (upstream.status, upstream.heard_at) = (status, Instant::now());
        match status {
            LinkStatus::Loading => state.replace_history(History::default()),
            LinkStatus::Up => (upstream.last_error, state.fault) = (None, None),
            _ => {}
        }
        true
    }

    pub fn link_failed(&self, link: LinkId, error: String) {
        let mut state = self.state.lock();
        if let Some(upstream) = state.upstream_of(link) {
            if std::mem::replace(&mut upstream.status, LinkStatus::Down) == LinkStatus::Up {
                upstream.down_since = Some(Instant::now());
            }
            upstream.last_error = Some(error);
        }
    }

    /// The data no longer follows from the stream, so only a full copy can mend it.
    pub fn forget_history(&self, link: LinkId) {
        let mut state = self.state.lock();
        if state.upstream_of(link).is_some() {
            state.replace_history(History::default());
        }
    }

    /// The id and offset from which a primary could carry on.
    pub fn resume_point(&self) -> Option<(String, u64)> {
        let history = &self.state.lock().history;
        history
            .is_recording
            .then(|| (history.known_id().into(), history.offset()))
    }

    /// The data is now that of a primary's snapshot. The link's status is `Loading`.
    pub fn adopt(&self, position: Position) {
        let mut state = self.state.lock();
        state.replace_history(History::starting_at(position.id, position.offset));
        state.upstream_database = position.database;
    }

    /// The primary carries on from our offset, under this id.
    pub fn continue_as(&self, link: LinkId, id: String) {
        let mut state = self.state.lock();
        if state.upstream_of(link).is_some() && state.history.id != id {
            state.rename_stream(id);
        }
    }

    pub fn offset(&self) -> u64 {
        self.state.lock().history.offset()
    }

    pub fn upstream_database(&self) -> usize {
        self.state.lock().upstream_database
    }

    /// Adds the primary's `bytes` to the stream unchanged, so that offsets agree all along a chain.
    /// The caller holds the shards that they write to, and applies them only if this returns true.
    #[must_use]
    pub fn accept(&self, link: LinkId, bytes: &[u8], database_after: usize) -> bool {
        let mut state = self.state.lock();
        let Some(upstream) = state.live_upstream_of(link) else {
            return false;
        };
        upstream.read_bytes = upstream.read_bytes.saturating_sub(bytes.len() as u64);
        state.upstream_database = database_after;
        state.append(bytes);
        true
    }
}
