//! Loads each kind of file that a data folder can hold.

use std::fs::File;
use std::io::{BufReader, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use blitzkv_protocol::ReplyWriter;

use super::import::{Pace, read_keys};
use super::{Error, metadata};
use crate::engine::{Arguments, Client, Modes, Server};
use crate::formats::aof::{Chain, Replayed, redis};
use crate::formats::snapshot::{self, Expired};
use crate::formats::{InFile, rdb};
use crate::store::OnExpiry;

/// Runs one command of a log.
pub type Execute = fn(&Arc<Server>, &mut Client, &mut ReplyWriter, Arguments);

pub(super) fn open(path: &Path) -> Result<BufReader<File>, Error> {
    let file = File::open(path).in_file(path)?;
    Ok(BufReader::with_capacity(256 << 10, file))
}

fn announce(path: &Path) -> Result<BufReader<File>, Error> {
    tracing::info!("Loading {}", path.display());
    open(path)
}

pub(super) fn snapshot(server: &Arc<Server>, path: &Path, expired: Expired) -> Result<(), Error> {
    let metadata = snapshot::load(&server.store, announce(path)?, expired).in_file(path)?;
    metadata::restore(server, &metadata).in_file(path)?;
    server.trainer.resume(&server.store.totals());
    Ok(())
}

/// Changes no file.
pub(super) fn log(server: &Arc<Server>, chain: Chain, execute: Execute) -> Result<Replayed, Error> {
    snapshot(server, &chain.base(), Expired::Keep)?;
    let drops_torn_end = server.config.load().aof_load_truncated;
    chain.replay(drops_torn_end, replayer(server, execute))
}

pub(super) fn redis_dump(server: &Arc<Server>, path: &Path) -> Result<(), Error> {
    let mut reader = rdb::Reader::new(announce(path)?).in_file(path)?;
    read_keys(server, &mut reader, Expired::Drop).in_file(path)?;
    metadata::restore(server, reader.metadata()).in_file(path)
}

pub(super) fn redis_log(
    server: &Arc<Server>,
    parts: &[PathBuf],
    execute: Execute,
) -> Result<(), Error> {
    for (index, path) in parts.iter().enumerate() {
        let mut file = announce(path)?;
        let Some(offset) = redis_part(server, &mut file, execute).in_file(path)? else {
            continue;
        };
        if index + 1 < parts.len() || !server.config.load().aof_load_truncated {
            return Err(Error::Truncated { offset }).in_file(path);
        }
        tracing::warn!(
            "{}: left out a torn last command or transaction, the {} bytes from byte {offset} on",
            path.display(),
            file.stream_position().in_file(path)? - offset
        );
    }
    Ok(())
}

/// Returns where the part's torn end starts, if it has one.
fn redis_part(
    server: &Arc<Server>,
    file: &mut BufReader<File>,
    execute: Execute,
) -> Result<Option<u64>, Error> {
    if redis::has_preamble(file)? {
        let mut reader = rdb::Reader::new(&mut *file)?;
        read_keys(server, &mut reader, Expired::Keep)?;
        metadata::restore(server, reader.metadata())?;
    }
    let offset = file.stream_position()?;
    redis::read_commands(file, offset, replayer(server, execute))
}

/// Only writes that succeeded are logged, so one that fails here means that the data would differ.
fn replayer(
    server: &Arc<Server>,
    execute: Execute,
) -> impl FnMut(&[&[u8]]) -> Result<(), Error> + use<'_> {
    let (mut client, mut reply, mut pace) =
        (Client::internal(), ReplyWriter::default(), Pace::default());
    // As for a primary's writes, nothing may refuse them, not even within a script.
    (client.modes, client.on_expiry) = (Modes::PRIMARY, OnExpiry::Ignore);
    move |arguments| {
        reply.buffer_mut().clear();
        execute(server, &mut client, &mut reply, arguments);
        if let Some(error) = reply.as_bytes().strip_prefix(b"-") {
            let shown = |text: &[u8]| text[..text.len().min(60)].escape_ascii().to_string();
            // What follows a comma can quote the command's values.
            let error = error
                .split(|byte| b",\r".contains(byte))
                .next()
                .unwrap_or_default();
            let (command, error) = (shown(arguments[0]), shown(error).replace("\\'", "'"));
            return Err(Error::Refused(format!(
                "it has a {command} that fails here: {error}"
            )));
        }
        pace.advance(server, arguments.iter().map(|word| word.len()).sum());
        Ok(())
    }
}
