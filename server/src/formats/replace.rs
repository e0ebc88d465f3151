//! Files that appear whole or not at all.

use std::env;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use libc::{EBADF, EINVAL, ENOSYS, ENOTSUP};

use super::error::InFile;
use super::{Error, rdb};

/// Has `write` fill a temporary file, syncs it and renames it to `path`. On any failure whatever
/// was at `path` stays as it was. An RDB file is never replaced.
pub fn replace_file<T>(
    path: &Path,
    write: impl FnOnce(&mut File) -> Result<T, Error>,
) -> Result<T, Error> {
    refuse_redis_file(path).in_file(path)?;
    replace_any_file(path, write)
}

/// As [`replace_file`], for an RDB file that the user has asked for.
pub fn replace_any_file<T>(
    path: &Path,
    write: impl FnOnce(&mut File) -> Result<T, Error>,
) -> Result<T, Error> {
    // The name is fixed, so that what a crash leaves behind is reused and never piles up.
    let temporary = path.with_added_extension("tmp");
    // Another server may be saving to the same place; the lock goes with the process.
    let mut file = private_file()
        .create(true)
        .open(&temporary)
        .in_file(&temporary)?;
    if let Err(fs::TryLockError::WouldBlock) = file.try_lock() {
        return Err(Error::Refused("another process is writing it".into())).in_file(&temporary);
    }
    let fill = || {
        file.set_len(0)?;
        let written = write(&mut file)?;
        file.sync_all()?;
        fs::rename(&temporary, path)?;
        Ok::<T, Error>(written)
    };
    let written = { fill }().inspect_err(|_| _ = fs::remove_file(&temporary));
    written
        .and_then(|written| Ok(sync_folder_of(path).map(|()| written)?))
        .in_file(path)
}

pub fn rename_durably(from: &Path, to: &Path) -> Result<(), Error> {
    fs::rename(from, to)
        .and_then(|()| sync_folder_of(to))
        .in_file(from)
}

/// A file with no name, in `folder` or else in the system's temporary folder.
pub fn scratch_file(folder: &Path) -> Result<File, Error> {
    let create_in = |folder: &Path| {
        let path = folder.join(format!("blitzkv-{:016x}.tmp", fastrand::u64(..)));
        let file = private_file().create_new(true).open(&path)?;
        fs::remove_file(&path).map(|()| file)
    };
    create_in(folder)
        .or_else(|cause| create_in(&env::temp_dir()).or(Err(cause)))
        .in_file(folder)
}

/// Makes the creation or renaming of `path` last through a power failure.
pub(super) fn sync_folder_of(path: &Path) -> io::Result<()> {
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    match File::open(folder.unwrap_or(Path::new(".")))?.sync_all() {
        // Some file systems, such as CIFS, cannot sync a folder, and there is nothing else to do.
        Err(error)
            if matches!(
                error.raw_os_error(),
                Some(EINVAL | EBADF | ENOTSUP | ENOSYS)
            ) =>
        {
            Ok(())
        }
        outcome => outcome,
    }
}

/// For a file that only the server's user and group can read.
fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true).mode(0o640);
    options
}

fn refuse_redis_file(path: &Path) -> Result<(), Error> {
    let mut head = Vec::new();
    match File::open(path) {
        Ok(file) => _ = file.take(9).read_to_end(&mut head)?,
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        Err(error) => return Err(error.into()),
    }
    if rdb::is_rdb(&head) {
        let reason = "it is a Redis file, which BlitzKV never overwrites; change dbfilename";
        return Err(Error::Refused(reason.into()));
    }
    Ok(())
}
