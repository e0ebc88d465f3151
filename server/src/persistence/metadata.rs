//! The state besides keys that a snapshot or an RDB file carries.

use std::sync::Arc;

use super::Error;
use crate::engine::Server;
use crate::engine::replication::Position;
use crate::engine::scripts::libraries::{self, Prepared};
use crate::formats::rdb;
use crate::value::Metadata;

/// Called with every shard locked, as a snapshot begins.
pub(super) fn collect(server: &Server) -> Metadata {
    let mut metadata = Metadata::default();
    for library in server.scripts.libraries() {
        metadata.push(rdb::FUNCTION, library.code.clone());
    }
    if let Some(position) = server.replication.position(server) {
        position.add_to(&mut metadata);
    }
    metadata
}

/// Called once a file's keys have been loaded.
pub(super) fn restore(server: &Arc<Server>, metadata: &Metadata) -> Result<(), Error> {
    prepare(server, metadata)?.install(server);
    if let Some(position) = Position::from_metadata(metadata) {
        server.replication.restore_position(server, position);
    }
    Ok(())
}

/// The part of [`restore`] that can fail. It changes nothing.
pub(super) fn prepare(server: &Arc<Server>, metadata: &Metadata) -> Result<Prepared, Error> {
    let entries = metadata
        .iter()
        .filter(|(name, _)| *name == rdb::FUNCTION.as_bytes());
    let libraries = libraries::prepare(server, entries.map(|(_, code)| code));
    libraries.map_err(|error| {
        let reason = error.text().escape_ascii();
        Error::Refused(format!("a function library does not load: {reason}"))
    })
}
