//! Loads what is in the data folder: the append-only file if that is on, else our snapshot, else
//! Redis's.

use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Instant, SystemTime};

use blitzkv_protocol::ReplyWriter;

use super::import::{Pace, read_keys};
use super::{Error, append_only, metadata, paths, schedule, tasks};
use crate::config::Config;
use crate::engine::{Arguments, Client, Server, Task};
use crate::formats::aof::Chain;
use crate::formats::snapshot::{self, Expired};
use crate::formats::{InFile, rdb};
use crate::store::{OnExpiry, ShardSet, unix_time_ms};

/// Runs one command of a log.
type Execute = fn(&Arc<Server>, &mut Client, &mut ReplyWriter, Arguments);

/// Sets the server loading and starts to load. If the outcome is an error, the server must exit.
pub fn begin(
    server: &Arc<Server>,
    execute: Execute,
) -> io::Result<impl Future<Output = Result<(), Error>> + use<>> {
    server.persistence.is_loading.store(true, Relaxed);
    schedule::start_threads(server)?;
    let server = server.clone();
    let loading = tokio::task::spawn_blocking(move || load(&server, execute));
    Ok(async { loading.await.map_err(io::Error::from)? })
}

fn load(server: &Arc<Server>, execute: Execute) -> Result<(), Error> {
    let (config, started) = (server.config.load_full(), Instant::now());
    server
        .persistence
        .update(|status| status.saved_at_ms = unix_time_ms());
    let folder = paths::append_only(&config);
    let chain = if config.appendonly {
        Chain::find(&folder)?
    } else {
        None
    };
    let has_data = match chain {
        Some(chain) => load_append_only(server, chain, execute).map(|()| true),
        None => load_newest_dump(server, &config),
    }?;
    if has_data {
        let keys: usize = server
            .store
            .totals()
            .databases
            .iter()
            .map(|it| it.keys)
            .sum();
        tracing::info!("Loaded {keys} keys in {:.1?}", started.elapsed());
    }
    if !config.appendonly || server.persistence.log.is_open() {
        server.persistence.is_loading.store(false, Relaxed);
        return Ok(());
    }
    // No write may be acknowledged before there is a base for its log.
    server.persistence.hold_all_replies(true);
    tasks::claim(server, Task::Rewrite).or(Err(Error::Refused("a save is running".into())))?;
    server.persistence.is_loading.store(false, Relaxed);
    tasks::run(server, Task::Rewrite, None)?;
    server.persistence.hold_all_replies(false);
    Ok(())
}

/// Returns whether there was a file.
fn load_newest_dump(server: &Arc<Server>, config: &Config) -> Result<bool, Error> {
    let (ours, theirs) = (paths::snapshot(config), paths::rdb(config));
    if let Some(file) = open(&ours)? {
        if modified(&theirs) > modified(&ours) {
            let (ours, theirs) = (ours.display(), theirs.display());
            tracing::warn!(
                "{theirs} is newer than {ours} and is not loaded; to load it, remove {ours}"
            );
        }
        return load_snapshot(server, &ours, file, Expired::Drop).map(|()| true);
    }
    if config.appendonly {
        refuse_newer_redis_log(config, &theirs)?;
    }
    let Some(file) = open(&theirs)? else {
        return Ok(false);
    };
    tracing::info!("Loading {}", theirs.display());
    let mut reader = rdb::Reader::new(file).in_file(&theirs)?;
    read_keys(server, &mut reader, Expired::Drop)
        .in_file(&theirs)
        .map(|()| true)
}

fn load_snapshot(
    server: &Arc<Server>,
    path: &Path,
    file: BufReader<File>,
    expired: Expired,
) -> Result<(), Error> {
    tracing::info!("Loading {}", path.display());
    let metadata = snapshot::load(&server.store, file, expired).in_file(path)?;
    metadata::restore(server, &metadata).in_file(path)?;
    server.trainer.resume(&server.store.totals());
    Ok(())
}

fn load_append_only(server: &Arc<Server>, chain: Chain, execute: Execute) -> Result<(), Error> {
    let base = chain.base();
    let file = File::open(&base).in_file(&base)?;
    let base_bytes = file.metadata().in_file(&base)?.len();
    load_snapshot(server, &base, buffered(file), Expired::Keep)?;

    let (mut client, mut reply, mut pace) =
        (Client::internal(), ReplyWriter::default(), Pace::default());
    client.on_expiry = OnExpiry::Ignore;
    let replayed = chain.replay(server.config.load().aof_load_truncated, |arguments| {
        reply.buffer_mut().clear();
        execute(server, &mut client, &mut reply, arguments);
        if let Some(error) = reply.as_bytes().strip_prefix(b"-") {
            let shown = |text: &[u8]| text[..text.len().min(60)].escape_ascii().to_string();
            // What follows a comma can quote the command's values.
            let error = error
                .split(|byte| b",\r".contains(byte))
                .next()
                .unwrap_or_default();
            let (command, error) = (shown(arguments[0]), shown(error));
            return Err(Error::Refused(format!(
                "it has a {command} that fails here: {error}"
            )));
        }
        pace.advance(server, arguments.iter().map(|word| word.len()).sum());
        Ok(())
    })?;
    server
        .persistence
        .update(|status| status.rewritten_bytes = base_bytes + replayed.log_bytes);
    append_only::switch_log(
        server,
        &mut server.store.lock(ShardSet::ALL, 0),
        Some(replayed.last_log),
    );
    Ok(())
}

/// Redis's append-only file cannot be read, and to load an older dump in its place would lose data.
fn refuse_newer_redis_log(config: &Config, dump: &Path) -> Result<(), Error> {
    let folder = paths::append_only(config);
    let parts = fs::read_dir(&folder.path)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path());
    let mut logs = parts
        .filter(|path| {
            path.extension()
                .is_some_and(|ending| ending == "aof" || ending == "rdb")
        })
        .chain([config.dir.join(&folder.stem)]);
    let Some(newer) = logs.find(|path| modified(path) > modified(dump)) else {
        return Ok(());
    };
    Err(Error::Refused(format!(
        "it is part of Redis's append-only file, which BlitzKV does not read, and {} is missing or \
         older; have Redis SAVE first, or move the file away",
        dump.display()
    )))
    .in_file(&newer)
}

fn open(path: &Path) -> Result<Option<BufReader<File>>, Error> {
    match File::open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        file => file.map(|file| Some(buffered(file))).in_file(path),
    }
}

fn buffered(file: File) -> BufReader<File> {
    BufReader::with_capacity(256 << 10, file)
}

fn modified(path: &Path) -> Option<SystemTime> {
    fs::metadata(path)
        .and_then(|metadata| metadata.modified())
        .ok()
}
