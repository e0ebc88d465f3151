//! Whether the state of the server lets a command run. Requests, commands being queued, whole
//! transactions and the commands of scripts all pass here.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::engine::{Client, Flags, MemoryState, Modes, Outcome, Server, maxmemory};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// No shard is held.
    Request,
    /// The script's shards are held.
    Script,
}

/// `flags` are the command's, or those that a transaction or script amounts to.
#[inline]
pub(super) fn check_allowed(
    server: &Arc<Server>,
    client: &Client,
    flags: Flags,
    place: Place,
) -> Outcome {
    crate::commands::admin::replication::check_role(server, client, flags)?;
    if !client.modes.contains(Modes::PRIMARY) {
        server
            .persistence
            .check_allowed(flags, || server.config.load_full())?;
    }
    if flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) && !client.is_trusted() {
        check_memory(server, client, flags.contains(Flags::DENYOOM), place)?;
    }
    Ok(())
}

#[inline]
fn check_memory(server: &Server, client: &Client, may_grow: bool, place: Place) -> Outcome {
    let is_full = match place {
        Place::Request => match maxmemory::free_memory(server, 0) {
            MemoryState::Available => false,
            MemoryState::AwaitsTraining | MemoryState::AwaitsDisk => {
                client
                    .handle
                    .load
                    .must_wait_for_memory
                    .store(may_grow, Relaxed);
                false
            }
            MemoryState::AwaitsSnapshot => {
                (client.handle.load.must_wait_for_memory).store(true, Relaxed);
                false
            }
            MemoryState::Full => true,
        },
        Place::Script => maxmemory::is_memory_full(server),
    };
    if is_full && may_grow {
        Err(maxmemory::refusal(server))
    } else {
        Ok(())
    }
}
