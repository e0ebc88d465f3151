//! An output file that appears whole or not at all.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};

use signal_hook::consts::{SIGINT, SIGTERM};
use tempfile::NamedTempFile;

pub(super) enum Output {
    Standard(io::Stdout),
    /// A device or a pipe, which must not be replaced.
    Special(File),
    Staged {
        file: NamedTempFile,
        path: PathBuf,
        force: bool,
    },
}

fn exists() -> io::Error {
    io::Error::new(ErrorKind::AlreadyExists, "exists; --force replaces it")
}

impl Output {
    /// A new file is no more readable than `input`, if that is a file.
    pub fn create(path: &Path, force: bool, input: Option<&Metadata>) -> io::Result<Self> {
        if path == "-" {
            return Ok(Self::Standard(io::stdout()));
        }
        let path = match fs::metadata(path) {
            Ok(found) if found.is_dir() => return Err(ErrorKind::IsADirectory.into()),
            Ok(found) if !found.is_file() && (force || is_stream(&found)) => {
                return File::options().write(true).open(path).map(Self::Special);
            }
            Ok(_) if force => fs::canonicalize(path)?,
            _ if !force && fs::symlink_metadata(path).is_ok() => return Err(exists()),
            _ => std::path::absolute(path)?,
        };
        let folder = path.parent().ok_or(ErrorKind::InvalidFilename)?;
        // The error of a missing folder should not name a temporary file.
        fs::metadata(folder)?;
        let file = stage(folder, input)?;
        Ok(Self::Staged { file, path, force })
    }

    pub fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Standard(stream) => stream,
            Self::Special(file) => file,
            Self::Staged { file, .. } => file.as_file_mut(),
        }
    }

    /// Gives the file its name. Without this it is removed.
    pub fn commit(self) -> io::Result<()> {
        let Self::Staged { file, path, force } = self else {
            return Ok(());
        };
        file.as_file().sync_all()?;
        let named = if force {
            file.persist(path)
        } else {
            file.persist_noclobber(path)
        };
        named
            .map(drop)
            .map_err(|failure| match failure.error.kind() {
                ErrorKind::AlreadyExists => exists(),
                _ => failure.error,
            })
    }
}

/// Whether writing to it destroys nothing, as with `/dev/null`.
fn is_stream(found: &Metadata) -> bool {
    found.file_type().is_char_device() || found.file_type().is_fifo()
}

/// A temporary file that is removed even if the program is interrupted.
fn stage(folder: &Path, input: Option<&Metadata>) -> io::Result<NamedTempFile> {
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM])?;
    let mode = input.map_or(0o666, |input| input.permissions().mode() & 0o666 | 0o200);
    let file = tempfile::Builder::new()
        .prefix("blitzpack-")
        .suffix(".partial")
        .permissions(fs::Permissions::from_mode(mode))
        .tempfile_in(folder)?;
    let path = file.path().to_owned();
    std::thread::spawn(move || {
        if let Some(signal) = signals.forever().next() {
            // Nothing more can be done about a failure of either.
            _ = fs::remove_file(path);
            _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    });
    Ok(file)
}
