//! Redis's append-only file, which is only ever read. Since Redis 7 it is a folder of parts with a
//! manifest, and before that one file. A part is an RDB file, commands, or both in that order.

mod commands;
mod manifest;
#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io::{self, BufRead, ErrorKind, Read};
use std::path::{Path, PathBuf};

pub use commands::read_commands;
pub use manifest::part_names;

use super::Folder;
use crate::formats::{Error, InFile, rdb};

const MANIFEST_BYTES_MAX: u64 = 16 << 20;
const PART_ENDINGS: [&str; 3] = [".base.rdb", ".base.aof", ".incr.aof"];

/// Where Redis keeps the append-only file that has `folder`'s settings.
pub struct Layout<'a> {
    pub dir: &'a Path,
    pub folder: &'a Folder,
}

impl Layout<'_> {
    fn manifest(&self) -> PathBuf {
        let name = format!("{}.manifest", self.folder.stem);
        self.folder.path.join(name)
    }

    fn single_file(&self) -> PathBuf {
        self.dir.join(&self.folder.stem)
    }

    /// The files that Redis would load, in order.
    pub fn parts(&self) -> Result<Vec<PathBuf>, Error> {
        let (manifest, single) = (self.manifest(), self.single_file());
        let parts = self.listed_parts().in_file(&manifest)?;
        // Redis 7 moves a single file into the folder only after it has written the manifest.
        let is_unmoved = match &parts[..] {
            [] => true,
            [only] => only.file_name() == single.file_name() && !only.exists(),
            _ => false,
        };
        if is_unmoved && single.is_file() {
            return Ok(vec![single]);
        }
        if parts.is_empty()
            && let Some(stray) = self.numbered_parts().first()
        {
            let reason = format!(
                "it is part of Redis's append-only file, but {} is missing or does not list it",
                manifest.display()
            );
            return Err(Error::Refused(reason)).in_file(stray);
        }
        match parts.iter().find(|part| !part.exists()) {
            Some(part) => Err(Error::Refused("it is missing".into())).in_file(part),
            None => Ok(parts),
        }
    }

    /// Every file that is there, whether or not the whole would load. The manifest comes first.
    pub fn files(&self) -> Vec<PathBuf> {
        let mut parts = self.listed_parts().unwrap_or_default();
        parts.extend(self.numbered_parts());
        parts.sort();
        parts.dedup();
        let mut files = [vec![self.manifest(), self.single_file()], parts].concat();
        files.retain(|path| path.is_file());
        files
    }

    fn listed_parts(&self) -> Result<Vec<PathBuf>, Error> {
        let file = match File::open(self.manifest()) {
            Err(error) if is_absence(&error) => return Ok(Vec::new()),
            file => file?,
        };
        let mut text = Vec::new();
        if file.take(MANIFEST_BYTES_MAX).read_to_end(&mut text)? as u64 == MANIFEST_BYTES_MAX {
            return Err(Error::Malformed("it is too long for a manifest"));
        }
        let names = part_names(&text)?.into_iter();
        Ok(names.map(|name| self.folder.path.join(name)).collect())
    }

    fn numbered_parts(&self) -> Vec<PathBuf> {
        let is_part = |name: &str| {
            let rest = name.strip_prefix(&self.folder.stem)?.strip_prefix('.')?;
            let number = PART_ENDINGS.iter().find_map(|it| rest.strip_suffix(it))?;
            number.parse::<u64>().ok()
        };
        let entries = fs::read_dir(&self.folder.path).into_iter().flatten();
        entries
            .flatten()
            .filter(|entry| entry.file_name().to_str().and_then(is_part).is_some())
            .map(|entry| entry.path())
            .collect()
    }
}

fn is_absence(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

/// Whether a part of which nothing has been read starts with RDB data.
pub fn has_preamble(part: &mut impl BufRead) -> io::Result<bool> {
    part.fill_buf().map(rdb::is_rdb)
}
