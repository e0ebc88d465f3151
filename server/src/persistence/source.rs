//! Chooses what a start loads: our files if there are any, else Redis's, and of each the append-only
//! file if that is on. If Redis has written since ours were made, the user must choose.

use std::fs;
use std::path::{Path, PathBuf};

use super::record::{self, Record, fingerprint};
use super::{Error, load, paths};
use crate::config::{Config, FolderConflict};
use crate::formats::aof::{Chain, Folder, redis};
use crate::formats::{InFile, rename_durably, snapshot};

pub(super) enum Source {
    Log(Chain),
    Snapshot(PathBuf),
    RedisLog(Vec<PathBuf>),
    RedisDump(PathBuf),
}

pub(super) struct Choice {
    pub source: Option<Source>,
    /// For the files that are written from now on.
    pub record: Record,
    pub sequel: Sequel,
}

/// What must happen to our files once the source has loaded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sequel {
    Nothing,
    /// They lack the new record.
    Renew,
    /// Redis's files have been chosen over them.
    Replace,
}

/// The start of one of our snapshots or bases.
struct Head {
    time_ms: u64,
    record: Option<Record>,
}

impl Head {
    fn read(path: &Path) -> Result<Self, Error> {
        let reader = snapshot::Reader::new(load::open(path)?).in_file(path)?;
        Ok(Self {
            time_ms: reader.time_ms,
            record: Record::read(&reader.metadata),
        })
    }
}

/// Redis's files as they are now.
struct RedisFiles<'a> {
    dump: PathBuf,
    layout: redis::Layout<'a>,
    log_files: Vec<PathBuf>,
    record: Record,
}

impl<'a> RedisFiles<'a> {
    fn survey(config: &'a Config, folder: &'a Folder) -> Self {
        let dir = &config.dir;
        let (dump, layout) = (paths::rdb(config), redis::Layout { dir, folder });
        let log_files = layout.files();
        let of_log_file =
            |path: &PathBuf| fingerprint(path, path.to_string_lossy().ends_with(".base.rdb"));
        let record = Record {
            dump: fingerprint(&dump, true),
            log_files: log_files.iter().map(of_log_file).collect(),
            ..Record::default()
        };
        Self {
            dump,
            layout,
            log_files,
            record,
        }
    }

    fn dump(&self) -> Option<&PathBuf> {
        (!self.record.dump.is_empty()).then_some(&self.dump)
    }

    /// The dump and a file of the log, each if `known` lacks it. A removed file is no change.
    fn changes_since(&self, known: &Record) -> [Option<&PathBuf>; 2] {
        let mut log_files = self.log_files.iter().zip(&self.record.log_files);
        let log_file = log_files.find(|(_, now)| !known.log_files.contains(now));
        let dump = self.dump().filter(|_| self.record.dump != known.dump);
        [dump, log_file.map(|(path, _)| path)]
    }

    fn choose(&self, takes_log: bool, sequel: Sequel) -> Result<Choice, Error> {
        let parts = match takes_log {
            true => self.layout.parts()?,
            false => Vec::new(),
        };
        let mut record = self.record.clone();
        let source = if parts.is_empty() {
            record.has_unread_log = !self.log_files.is_empty() && sequel == Sequel::Nothing;
            self.dump().cloned().map(Source::RedisDump)
        } else {
            Some(Source::RedisLog(parts))
        };
        Ok(Choice {
            source,
            record,
            sequel,
        })
    }

    /// A backup job that copies Redis's files would otherwise go on without a sign of trouble.
    fn warn_of_staleness(&self, config: &Config, has_unread_log: bool) {
        if let Some(dump) = self.dump().filter(|_| !config.blitz_save_rdb) {
            tracing::warn!(
                "{} is stale from now on, as saves go to {}: back that up and remove this, or set \
                 blitz-save-rdb yes to keep it current",
                dump.display(),
                paths::snapshot(config).display()
            );
        }
        if let Some(file) = self.log_files.first() {
            let advice = match has_unread_log {
                true => "it was not loaded, since appendonly was no, and may have more data",
                false => "back those up and remove this",
            };
            tracing::warn!(
                "Redis's append-only file, {}, is stale from now on, as BlitzKV writes only files \
                 that end in .bkv: {advice}",
                file.display()
            );
        }
    }
}

/// Changes no file.
pub(super) fn choose(config: &Config) -> Result<Choice, Error> {
    let folder = paths::append_only(config);
    let theirs = RedisFiles::survey(config, &folder);
    let choice = choose_beside(&theirs, config, &folder)?;
    theirs.warn_of_staleness(config, choice.record.has_unread_log);
    Ok(choice)
}

fn choose_beside(theirs: &RedisFiles, config: &Config, folder: &Folder) -> Result<Choice, Error> {
    let Some((source, path, known)) = find_ours(config, folder)? else {
        return theirs.choose(config.appendonly, Sequel::Nothing);
    };
    let is_log = matches!(source, Source::Log(_));
    let [dump, mut log_file] = theirs.changes_since(known.as_ref().unwrap_or(&Record::default()));
    let has_unread_log = known.as_ref().is_some_and(|it| it.has_unread_log);
    let mut cause = "has changed since BlitzKV last saw it";
    if has_unread_log && config.appendonly && !is_log && dump.or(log_file).is_none() {
        log_file = theirs.log_files.first();
        cause = "was never loaded";
    }
    let mut record = theirs.record.clone();
    let sequel = match (log_file.or(dump), config.blitz_folder_conflict) {
        (Some(_), FolderConflict::UseRedis) => {
            // If Redis wrote only one of the two, that one has its data.
            let takes_log = log_file.is_some() && (config.appendonly || dump.is_none());
            return theirs.choose(takes_log, Sequel::Replace);
        }
        // With no record there is no telling, and such a folder has always opened.
        (unknown, _) if known.is_none() => {
            if let Some(unknown) = unknown {
                tracing::warn!(
                    "{} is too old to say whether Redis has written {} since; if it has, stop with \
                     SHUTDOWN NOSAVE and move the .bkv files away",
                    path.display(),
                    unknown.display()
                );
            }
            // A snapshot gets its record with the next save, but a base could wait for months.
            match is_log {
                true => Sequel::Renew,
                false => Sequel::Nothing,
            }
        }
        (None, _) => {
            record.has_unread_log = has_unread_log;
            Sequel::Nothing
        }
        (Some(changed), FolderConflict::UseBlitzkv) => {
            let changed = changed.display();
            tracing::warn!("{changed} {cause}, and is passed over as blitz-folder-conflict says");
            Sequel::Renew
        }
        (Some(changed), FolderConflict::Refuse) => {
            return Err(Error::Refused(format!(
                "{} {cause}, so it and {} may each have data that the other lacks; choose with \
                 --blitz-folder-conflict use-redis or use-blitzkv",
                changed.display(),
                path.display()
            )));
        }
    };
    Ok(Choice {
        source: Some(source),
        record,
        sequel,
    })
}

/// Our files, the name of the first, and what they know of Redis's.
fn find_ours(
    config: &Config,
    folder: &Folder,
) -> Result<Option<(Source, PathBuf, Option<Record>)>, Error> {
    let snapshot = paths::snapshot(config);
    let chain = match config.appendonly {
        true => Chain::find(folder)?,
        false => None,
    };
    let Some(chain) = chain else {
        if !config.appendonly && folder.has_base() {
            let unread = folder.path.display();
            tracing::warn!("The append-only file in {unread} is not loaded, as appendonly is no");
        }
        if !fs::exists(&snapshot).in_file(&snapshot)? {
            return Ok(None);
        }
        let known = Head::read(&snapshot)?.record;
        return Ok(Some((Source::Snapshot(snapshot.clone()), snapshot, known)));
    };
    let base = chain.base();
    let Head {
        time_ms,
        mut record,
    } = Head::read(&base)?;
    let later = Head::read(&snapshot)
        .ok()
        .filter(|it| it.time_ms >= time_ms);
    if let Some(later) = later.and_then(|head| head.record) {
        if later.is_unlogged {
            tracing::warn!(
                "{} was saved after the append-only file was last on, and is not loaded; to load \
                 it, stop with SHUTDOWN NOSAVE and move {} away",
                snapshot.display(),
                folder.path.display()
            );
        }
        // A base cannot know of the RDB files that later saves wrote.
        if let Some(record) = record.as_mut().filter(|_| record::is_copy(&later.dump)) {
            record.dump = later.dump;
        }
    }
    Ok(Some((Source::Log(chain), base, record)))
}

/// A save renames the snapshot and then its RDB copy. This does the latter, if a crash came between.
pub(super) fn finish_interrupted_save(config: &Config) -> Result<(), Error> {
    let dump = paths::rdb(config);
    let waiting = dump.with_added_extension("tmp");
    if waiting.exists()
        && let Ok(Head {
            record: Some(record),
            ..
        }) = Head::read(&paths::snapshot(config))
        && record::is_copy(&record.dump)
        && fingerprint(&waiting, true) == record.dump
        && fingerprint(&dump, true) == record.replaced_dump
    {
        rename_durably(&waiting, &dump)?;
    }
    Ok(())
}
