//! The start: locks the files, loads the [source](super::source), and begins the log.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;
use std::{fs, io};

use super::load::{self, Execute};
use super::source::{self, Choice, Sequel, Source};
use super::{Error, append_only, evictions, ownership, paths, schedule, tasks};
use crate::config::Config;
use crate::engine::{Server, Task, maxmemory};
use crate::formats::aof::Chain;
use crate::formats::snapshot::Expired;
use crate::formats::{InFile, rename_durably};
use crate::store::{ShardSet, unix_time_ms};

/// Sets the server loading and starts to load. If the outcome is an error, the server must exit.
pub fn begin(
    server: &Arc<Server>,
    execute: Execute,
) -> io::Result<impl Future<Output = Result<(), Error>> + use<>> {
    set_loading(server);
    schedule::start_threads(server)?;
    let server = server.clone();
    let loading = tokio::task::spawn_blocking(move || start(&server, execute));
    Ok(async { loading.await.map_err(io::Error::from)? })
}

pub(super) fn set_loading(server: &Server) {
    server.persistence.is_loading.store(true, Relaxed);
    // This lifts the bound, which would refuse writes that were once accepted.
    maxmemory::bound_allocations(server);
}

pub fn end_loading(server: &Server) {
    server.persistence.is_loading.store(false, Relaxed);
    maxmemory::bound_allocations(server);
}

fn start(server: &Arc<Server>, execute: Execute) -> Result<(), Error> {
    let (config, started) = (server.config.load_full(), Instant::now());
    let persistence = &server.persistence;
    persistence.update(|status| status.saved_at_ms = unix_time_ms());
    ownership::claim_at_start(server, &config)?;
    if !ownership::is_denied(server, Task::Save) {
        source::finish_interrupted_save(&config)?;
    }
    let Choice {
        source,
        record,
        sequel,
    } = source::choose(&config)?;
    record.adopt(server);
    if let Some(source) = source {
        match source {
            Source::Log(chain) => resume_log(server, chain, execute),
            Source::Snapshot(path) => load::snapshot(server, &path, Expired::Drop),
            Source::RedisLog(parts) => load::redis_log(server, &parts, execute),
            Source::RedisDump(path) => load::redis_dump(server, &path),
        }?;
        let keys = evictions::watch(server);
        persistence.update(|status| status.loaded_keys = keys);
        tracing::info!("Loaded {keys} keys in {:.1?}", started.elapsed());
    }

    let task = match config.appendonly {
        true => Task::Rewrite,
        false => Task::Save,
    };
    let sequel = match ownership::is_denied(server, task) {
        true => Sequel::Nothing,
        false => sequel,
    };
    let lacks_log = config.appendonly && !persistence.log.is_open();
    if sequel == Sequel::Replace {
        set_our_files_aside(server, &config)?;
    } else if lacks_log {
        paths::append_only(&config).set_logs_aside()?;
    } else {
        end_loading(server);
        if sequel == Sequel::Renew {
            tasks::start(server, task, None);
        }
        return Ok(());
    }
    // No write may be acknowledged before the next start would load the same data.
    persistence.hold_all_replies();
    tasks::claim(server, task).or(Err(Error::Refused("a save is running".into())))?;
    end_loading(server);
    tasks::run(server, task, None)?;
    persistence.release_all_replies();
    Ok(())
}

fn resume_log(server: &Arc<Server>, chain: Chain, execute: Execute) -> Result<(), Error> {
    let base = chain.base();
    let replayed = load::log(server, chain, execute)?;
    let bytes = fs::metadata(&base).in_file(&base)?.len() + replayed.log_bytes;
    let log = replayed.resume()?;
    let mut db = server.store.lock(ShardSet::ALL, 0);
    append_only::switch_log(server, &mut db, Some(log));
    server.persistence.update(|status| {
        (status.rewritten_bytes, status.log_has_base) = (bytes, true);
    });
    Ok(())
}

/// Both kinds go, or the other would bring the old data back once `appendonly` is changed.
fn set_our_files_aside(server: &Server, config: &Config) -> Result<(), Error> {
    let mut files = paths::append_only(config).files()?;
    if !files.is_empty() && ownership::check_may_write(server, Task::Rewrite).is_err() {
        files.clear();
    }
    let snapshot = paths::snapshot(config);
    if snapshot.exists() && !ownership::is_denied(server, Task::Save) {
        files.push(snapshot);
    }
    for path in files {
        let aside = path.with_added_extension("replaced");
        rename_durably(&path, &aside)?;
        tracing::warn!(
            "Redis's files have been loaded in place of ours, which is kept as {}",
            aside.display()
        );
    }
    Ok(())
}
