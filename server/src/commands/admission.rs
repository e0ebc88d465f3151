//! Whether the state of the server lets a command run. Requests, commands being queued, whole
//! transactions and the commands of scripts all pass here.

use std::sync::Arc;

use crate::engine::{Client, Flags, Modes, Outcome, Server};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// No shard is held.
    Request,
    /// Every shard is held.
    Script,
}

/// `flags` are the command's, or those that a transaction or script amounts to.
#[inline]
pub(super) fn admit(server: &Arc<Server>, client: &Client, flags: Flags, _place: Place) -> Outcome {
    super::replication::admit(server, client, flags)?;
    if !client.modes.contains(Modes::PRIMARY) {
        server
            .durability
            .admit(flags, || server.config.load_full())?;
    }
    Ok(())
}
