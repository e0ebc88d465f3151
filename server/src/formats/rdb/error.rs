use std::io;

/// Why RDB data could not be read.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(io::Error),
    #[error("it does not start as an RDB file does")]
    NotRdb,
    #[error("it is truncated")]
    Truncated,
    #[error("it is damaged: {0}")]
    Damaged(&'static str),
    /// Sound data that BlitzKV cannot hold, so that trying again will not help.
    #[error("{0}, which BlitzKV does not support")]
    Unsupported(String),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::Truncated,
            _ => Self::Io(error),
        }
    }
}
