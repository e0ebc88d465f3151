//! Lock files, which keep two processes from writing the same files. A lock goes with its process,
//! so a file that is left behind means nothing.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::replace::private_file;

const NOTE_BYTES_MAX: u64 = 1024;

pub struct FileLock {
    path: PathBuf,
    file: File,
}

pub enum Attempt {
    Locked(FileLock),
    /// Has the holder's note.
    Taken(String),
}

impl FileLock {
    /// Leaves `note` in the file, for whoever finds it locked.
    pub fn try_take(path: &Path, note: &str) -> io::Result<Attempt> {
        // Another user's lock file can still be locked, though it takes no note.
        let file = private_file()
            .create(true)
            .open(path)
            .or_else(|cause| File::open(path).or(Err(cause)))?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                let mut note = String::new();
                let _ = file.take(NOTE_BYTES_MAX).read_to_string(&mut note);
                return Ok(Attempt::Taken(note));
            }
            Err(TryLockError::Error(cause)) => tracing::warn!(
                "{} cannot be locked, so nothing keeps a second server away: {cause}",
                path.display()
            ),
        }
        let _ = file
            .set_len(0)
            .and_then(|()| file.write_all_at(note.as_bytes(), 0));
        let path = path.to_owned();
        Ok(Attempt::Locked(Self { path, file }))
    }

    /// False once the file has been removed, after which it keeps nobody away.
    pub fn is_in_place(&self) -> bool {
        let identity = |it: io::Result<fs::Metadata>| it.ok().map(|it| (it.dev(), it.ino()));
        identity(fs::metadata(&self.path)) == identity(self.file.metadata())
    }
}

/// Whether another open file holds a lock on `path`.
pub fn is_locked(path: &Path) -> bool {
    File::open(path)
        .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
}
