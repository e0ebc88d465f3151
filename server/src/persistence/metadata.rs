//! The state besides keys that a snapshot or an RDB file carries.

use std::sync::Arc;

use super::Error;
use crate::engine::Server;
use crate::value::Metadata;

/// Called with every shard locked, as a snapshot begins.
pub(super) fn collect(_server: &Server) -> Metadata {
    Metadata::default()
}

/// Called once a file's keys have been loaded.
pub(super) fn restore(_server: &Arc<Server>, _metadata: &Metadata) -> Result<(), Error> {
    Ok(())
}
