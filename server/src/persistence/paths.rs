//! Where the files are. Redis's settings name Redis's files, and ours lie beside them under other
//! endings.

use std::path::PathBuf;

use crate::config::Config;
use crate::formats::aof::Folder;

pub(super) fn rdb(config: &Config) -> PathBuf {
    let path = config.dir.join(&config.dbfilename);
    match path.extension() {
        Some(ending) if ending == "bkv" => path.with_extension("rdb"),
        _ => path,
    }
}

pub(super) fn snapshot(config: &Config) -> PathBuf {
    let path = rdb(config);
    match path.extension() {
        Some(ending) if ending == "rdb" => path.with_extension("bkv"),
        _ => path.with_added_extension("bkv"),
    }
}

pub(super) fn append_only(config: &Config) -> Folder {
    Folder {
        path: config.dir.join(&config.appenddirname),
        stem: config.appendfilename.clone(),
    }
}
