//! The threads of replication, which speak Redis's PSYNC protocol in both directions.
//!
//! As a replica, [`link`] connects over a [`socket`], loads the [`payload`] of a full copy, and has
//! the stream run by [`apply`]. As a primary, [`snapshot`] writes a replica's full copy; the stream
//! after it needs no thread. The state that they share is [`crate::engine::replication`],
//! and a replica's side of the protocol is in [`wire`].

mod apply;
mod link;
mod payload;
mod snapshot;
mod socket;
pub mod wire;

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::engine::Server;
use crate::persistence;

const UPKEEP_PERIOD: Duration = Duration::from_secs(1);
/// Full copies that are sent at once. Further replicas wait.
const SNAPSHOTS_AT_ONCE_MAX: usize = 4;
/// How long a stopping primary lets its replicas catch up.
const HAND_OVER_TIME_MAX: Duration = Duration::from_secs(5);

/// Call it once the data on disk has been loaded.
pub fn start(server: &Arc<Server>) -> io::Result<()> {
    persistence::restore_fault(server);
    spawn("replication", server, supervise).map(drop)
}

/// Waits until the replicas have every write, so that a planned stop loses none.
pub async fn hand_over(server: &Server) {
    let replication = &server.replication;
    let caught_up = async {
        let (online, end) = (replication.count_online(), replication.last_write_end());
        replication.wait_for_acks(online, end).await;
        // A replica that lacks even a ping could not carry on after the restart.
        while !replication.is_all_sent() {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };
    if tokio::time::timeout(HAND_OVER_TIME_MAX, caught_up)
        .await
        .is_err()
    {
        tracing::warn!("Stopping although a replica lacks the last writes");
    }
}

fn spawn(
    name: &str,
    server: &Arc<Server>,
    work: impl FnOnce(&Arc<Server>) + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    let server = server.clone();
    // A primary before Redis 7 may send whole scripts.
    let builder = thread::Builder::new()
        .name(name.into())
        .stack_size(crate::lua::STACK_BYTES);
    builder.spawn(move || work(&server))
}

fn supervise(server: &Arc<Server>) {
    let replication = &server.replication;
    let mut snapshots: Vec<JoinHandle<()>> = Vec::new();
    let mut upkeep_at = Instant::now();
    while !server.is_stopping() {
        replication.advance_failover(server);
        if let Some((link, primary)) = replication.take_new_link()
            && let Err(error) = spawn("primary-link", server, move |server| {
                link::follow(server, link, &primary)
            })
        {
            tracing::error!("Cannot start replicating: {error}");
            replication.link_failed(link, error.to_string());
        }
        snapshots.retain(|thread| !thread.is_finished());
        while snapshots.len() < SNAPSHOTS_AT_ONCE_MAX
            && let Some(request) = replication.take_snapshot_request()
        {
            let transfer = snapshot::Transfer::new(request);
            match spawn("full-sync", server, |server| transfer.run(server)) {
                Ok(thread) => snapshots.push(thread),
                Err(error) => tracing::error!("Cannot start a snapshot for a replica: {error}"),
            }
        }
        if upkeep_at.elapsed() >= UPKEEP_PERIOD {
            upkeep_at = Instant::now();
            replication.upkeep(server);
            persistence::forget_mended_fault(server);
            if !server.clients.pause.is_active() {
                replication.local_keys.expire(server);
            }
        }
        let next = upkeep_at + UPKEEP_PERIOD;
        let next = next.min(replication.failover_deadline().unwrap_or(next));
        replication.wait_for_work(next.saturating_duration_since(Instant::now()));
    }
}
