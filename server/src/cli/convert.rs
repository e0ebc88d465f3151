//! `blitzkv convert`: our snapshot or append-only folder as an RDB file, with no server.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{self, PathBuf};

use tracing::Level;

use super::Failure;
use crate::commands;
use crate::config::{Config, RdbDialect};
use crate::engine::Server;
use crate::formats::aof::Folder;
use crate::persistence::{self, Stored};

const USAGE: &str = "\
Writes a BlitzKV snapshot or append-only folder as an RDB file, for Redis or Valkey to load. It only
reads its source, and needs as much memory as a server would.

Usage: blitzkv convert [OPTION ...] <dump.bkv | appendonlydir> <dump.rdb>

  --dialect valkey|redis   whose format to use if a hash field expires [default: valkey]
  --appendfilename NAME    which append-only file, if the folder has several
  --overwrite              replace the RDB file if it exists";

pub(super) fn run(mut arguments: impl Iterator<Item = OsString>) -> Result<(), Failure> {
    let (mut config, mut paths) = (Config::default(), Vec::new());
    let (mut stem, mut overwrites) = (None, false);
    while let Some(word) = arguments.next() {
        let mut value = || arguments.next().and_then(|text| text.into_string().ok());
        match word.to_str() {
            Some("--help" | "-h") => return Ok(writeln!(io::stdout(), "{USAGE}")?),
            Some("--overwrite") => overwrites = true,
            Some("--appendfilename") => {
                stem = Some(value().ok_or("--appendfilename needs a name")?)
            }
            Some("--dialect") => {
                config.blitz_rdb_dialect = match value().as_deref() {
                    Some("valkey") => RdbDialect::Valkey,
                    Some("redis") => RdbDialect::Redis,
                    _ => return Err("--dialect needs valkey or redis".into()),
                }
            }
            Some(flag) if flag.starts_with('-') => {
                let hint = "see blitzkv convert --help";
                return Err(format!("convert has no option {flag:?}; {hint}").into());
            }
            _ => paths.push(path::absolute(word)?),
        }
    }
    let [source, target] = &paths[..] else {
        return Err("convert needs a source and an RDB file; see blitzkv convert --help".into());
    };
    if target.extension().is_some_and(|ending| ending == "bkv") {
        return Err("the name of an RDB file must not end in .bkv".into());
    }
    if target.exists() && !overwrites {
        return Err(format!("{} exists; --overwrite replaces it", target.display()).into());
    }
    let stored = match source.is_dir() {
        true => Stored::AppendOnly(folder(source.clone(), stem)?),
        false => Stored::Snapshot(source),
    };
    config.dir = target.parent().ok_or("the RDB file needs a name")?.into();
    tracing_subscriber::fmt()
        .with_max_level(Level::WARN)
        .with_target(false)
        .with_writer(io::stderr)
        .init();
    config.databases = crate::store::DATABASES_MAX;
    let server = Server::new(config);
    let keys = persistence::convert(&server, stored, target, commands::replay)?;
    // Freeing the data key by key would only delay the exit.
    std::mem::forget(server);
    Ok(writeln!(
        io::stdout(),
        "Wrote {keys} keys to {}",
        target.display()
    )?)
}

fn folder(path: PathBuf, stem: Option<String>) -> Result<Folder, Failure> {
    let stem = match (stem, &Folder::stems_in(&path)?[..]) {
        (Some(stem), _) => stem,
        (None, [only]) => only.clone(),
        (None, []) => {
            let hint = "name the snapshot, or the append-only folder within the data folder";
            return Err(format!("{} has no .base.bkv file; {hint}", path.display()).into());
        }
        (None, several) => {
            let names = several.join(", ");
            return Err(format!("choose one of {names} with --appendfilename").into());
        }
    };
    Ok(Folder { path, stem })
}
