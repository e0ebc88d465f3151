//! The state besides keys that a snapshot or an RDB file carries.

use std::sync::Arc;

use super::Error;
use crate::engine::Server;
use crate::engine::scripts::libraries;
use crate::formats::rdb;
use crate::value::Metadata;

/// Called with every shard locked, as a snapshot begins.
pub(super) fn collect(server: &Server) -> Metadata {
    let mut metadata = Metadata::default();
    for library in server.scripts.libraries() {
        metadata.push(rdb::FUNCTION, library.code.clone());
    }
    metadata
}

/// Called once a file's keys have been loaded.
pub(super) fn restore(server: &Arc<Server>, metadata: &Metadata) -> Result<(), Error> {
    let entries = metadata
        .iter()
        .filter(|(name, _)| *name == rdb::FUNCTION.as_bytes());
    let libraries = libraries::prepare(server, entries.map(|(_, code)| code));
    let libraries = libraries.map_err(|error| {
        let reason = error.text().escape_ascii();
        Error::Refused(format!("a function library does not load: {reason}"))
    })?;
    libraries.install(server);
    Ok(())
}
