use std::io;
use std::path::{Path, PathBuf};

use super::rdb;

/// Why data could not be saved or loaded. Each text reads well after the name of a file.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Rdb(#[from] rdb::Error),
    #[error(transparent)]
    Tier(#[from] crate::store::DiskError),
    #[error("it is not a BlitzKV {0}")]
    Foreign(&'static str),
    #[error("it is of format version {found}, and this release reads only up to version {known}")]
    Newer { found: u32, known: u32 },
    /// The file ends within the frame that starts at `offset`, or before its last frame.
    #[error("it is truncated: nothing complete follows byte {offset}")]
    Truncated { offset: u64 },
    #[error("it is damaged: the checksum of the part that starts at byte {offset} is wrong")]
    Checksum { offset: u64 },
    #[error("it is damaged: {0}")]
    Malformed(&'static str),
    /// Sound data or a request that this server, as it is set up, cannot take.
    #[error("{0}")]
    Refused(String),
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: Box<Error> },
}

impl Error {
    /// The text without the file's name, which is not for clients to know.
    pub fn reason(&self) -> String {
        match self {
            Self::File { cause, .. } => cause.to_string(),
            _ => self.to_string(),
        }
    }
}

pub trait InFile<T> {
    /// Names the file that a failure is about.
    fn in_file(self, path: &Path) -> Result<T, Error>;
}

impl<T, E: Into<Error>> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T, Error> {
        self.map_err(|cause| match cause.into() {
            named @ Error::File { .. } => named,
            cause => Error::File {
                path: path.to_owned(),
                cause: Box::new(cause),
            },
        })
    }
}
