//! Finds the files that hold the data, and reads the logs among them.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use blitzkv_protocol::{Limits, RequestParser};
use smallvec::SmallVec;

use super::folder::set_aside;
use super::{Folder, LogFile};
use crate::formats::frames::{FileKind, FrameReader};
use crate::formats::{Error, InFile};

/// The newest base, and the logs that carry on from it.
pub struct Chain {
    folder: Folder,
    base: u64,
    last_log: u64,
    /// Logs of a fresh start whose base was never finished.
    orphans: Vec<PathBuf>,
}

pub struct Replayed {
    chain: Chain,
    /// The log that ends in a torn frame, and where that starts.
    torn: Option<(u64, u64)>,
    last_log_bytes: u64,
    pub log_bytes: u64,
}

impl Chain {
    /// `None` if no base was ever completed.
    pub fn find(folder: &Folder) -> Result<Option<Self>, Error> {
        let missing = |path: PathBuf| Err(Error::Refused("it is missing".into())).in_file(&path);
        let logs = folder.log_numbers()?;
        let Some(&base) = folder.base_numbers()?.last() else {
            if let Some(&first) = logs.first()
                && open(&folder.log(first))?.1
            {
                return missing(folder.base(first));
            }
            return Ok(None);
        };
        if !logs.contains(&base) {
            return missing(folder.log(base));
        }
        let mut chain = Self {
            folder: folder.clone(),
            base,
            last_log: base,
            orphans: Vec::new(),
        };
        for number in logs.into_iter().filter(|&number| number > base) {
            let path = folder.log(number);
            if !chain.orphans.is_empty() || !open(&path)?.1 {
                chain.orphans.push(path);
            } else if number == chain.last_log + 1 {
                chain.last_log = number;
            } else {
                return missing(folder.log(chain.last_log + 1));
            }
        }
        Ok(Some(chain))
    }

    pub fn base(&self) -> PathBuf {
        self.folder.base(self.base)
    }

    /// Hands every command to `run`. No file is changed.
    pub fn replay(
        self,
        drops_torn_end: bool,
        mut run: impl FnMut(&[&[u8]]) -> Result<(), Error>,
    ) -> Result<Replayed, Error> {
        let mut torn: Option<(u64, u64)> = None;
        let (mut log_bytes, mut end) = (0, 0);
        for number in self.base..=self.last_log {
            let path = self.folder.log(number);
            let (mut frames, _) = open(&path)?;
            // A log gets its first write only once the one before it is safely on the disk.
            if let Some((torn_number, offset)) = torn
                && !matches!(frames.next(), Ok(None))
            {
                return Err(Error::Truncated { offset }).in_file(&self.folder.log(torn_number));
            }
            let is_whole = read_commands(&mut frames, &mut run).in_file(&path)?;
            end = frames.offset();
            log_bytes += end;
            if !is_whole && !drops_torn_end {
                return Err(Error::Truncated { offset: end }).in_file(&path);
            }
            torn = torn.or((!is_whole).then_some((number, end)));
        }
        Ok(Replayed {
            chain: self,
            torn,
            last_log_bytes: end,
            log_bytes,
        })
    }
}

impl Replayed {
    pub fn warn_if_torn(&self) {
        if let Some((number, offset)) = self.torn {
            tracing::warn!(
                "{}: dropped a torn last record, from byte {offset} on",
                self.chain.folder.log(number).display()
            );
        }
    }

    /// Clears away what a crash has left, and opens the log that further writes go to.
    pub fn resume(self) -> Result<LogFile, Error> {
        let folder = &self.chain.folder;
        if let Some((number, offset)) = self.torn {
            folder.open_log(number, offset)?;
        }
        self.warn_if_torn();
        let last_log = folder.open_log(self.chain.last_log, self.last_log_bytes)?;
        set_aside(self.chain.orphans)?;
        Ok(last_log)
    }
}

/// A log after its first frame, and whether it continues the log before it.
fn open(path: &Path) -> Result<(FrameReader<BufReader<File>>, bool), Error> {
    let file = File::open(path).in_file(path)?;
    read_start(BufReader::with_capacity(256 << 10, file)).in_file(path)
}

fn read_start<R: BufRead>(source: R) -> Result<(FrameReader<R>, bool), Error> {
    let mut frames = FrameReader::new(source, FileKind::Log)?;
    match frames.next()? {
        Some(&mut [continues @ (0 | 1)]) => Ok((frames, continues == 1)),
        _ => Err(Error::Malformed("its first frame is not that of a log")),
    }
}

/// Returns false if the log ends in a torn frame.
fn read_commands<R: BufRead>(
    frames: &mut FrameReader<R>,
    run: &mut impl FnMut(&[&[u8]]) -> Result<(), Error>,
) -> Result<bool, Error> {
    let mut parser = RequestParser::new(Limits {
        bulk_bytes_max: usize::MAX,
        ..Limits::default()
    });
    loop {
        let mut commands = match frames.next() {
            Ok(Some(commands)) => commands,
            Ok(None) => return Ok(true),
            Err(Error::Truncated { .. }) => return Ok(false),
            Err(error @ Error::Checksum { .. }) => {
                return if frames.ends_in_zeros()? {
                    Ok(false)
                } else {
                    Err(error)
                };
            }
            Err(error) => return Err(error),
        };
        while !commands.is_empty() {
            let Ok(Some(length)) = parser.parse(commands) else {
                return Err(Error::Malformed("a frame does not hold whole commands"));
            };
            let arguments: SmallVec<[&[u8]; 64]> = parser.arguments(commands).collect();
            if !arguments.is_empty() {
                run(&arguments)?;
            }
            drop(arguments);
            commands = &mut commands[length..];
        }
    }
}
