//! Lock files, which keep two processes from writing the same files. A lock goes with its process,
//! so a file that is left behind means nothing.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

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
        let file = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(path)
            .or_else(|cause| File::open(path).or(Err(cause)))?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                return Ok(Attempt::Taken(read_note(file)));
            }
            Err(TryLockError::Error(cause)) => tracing::warn!(
                "{} cannot be locked, so nothing keeps a second server away: {cause}",
                path.display()
            ),
        }
        let path = path.to_owned();
        let lock = Self { path, file };
        lock.leave_note(note);
        Ok(Attempt::Locked(lock))
    }

    pub fn leave_note(&self, note: &str) {
        let _ = self.file.set_len(0);
        let _ = self.file.write_all_at(note.as_bytes(), 0);
    }

    /// False once the file has been removed, after which it keeps nobody away.
    pub fn is_in_place(&self) -> bool {
        let identity = |it: io::Result<fs::Metadata>| it.ok().map(|it| (it.dev(), it.ino()));
        identity(fs::metadata(&self.path)) == identity(self.file.metadata())
    }
}

/// If another open file holds a lock on `path`, the start of what that says.
pub fn holders_note(path: &Path) -> Option<String> {
    let file = File::open(path).ok()?;
    matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)).then(|| read_note(file))
}

fn read_note(file: File) -> String {
    let mut note = String::new();
    let _ = file.take(NOTE_BYTES_MAX).read_to_string(&mut note);
    note
}
