//! The names of bases and logs. Log N holds the writes from the start of base N to that of base N + 1,
//! so the newest base and the logs from its number on are the data, and no manifest is needed.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::formats::frames::{FileKind, Frame, FrameWriter};
use crate::formats::lock::holders_note;
use crate::formats::replace::sync_folder_of;
use crate::formats::{Error, InFile, replace_file};

/// Neither is an ending of Redis's, so the two can share a folder.
const BASE_ENDING: &str = ".base.bkv";
const LOG_ENDING: &str = ".log.bkv";

#[derive(Clone)]
pub struct Folder {
    pub path: PathBuf,
    /// What the names of the files start with.
    pub stem: String,
}

impl Folder {
    /// The stems of the bases in a folder.
    pub fn stems_in(path: &Path) -> Result<Vec<String>, Error> {
        let mut stems = Vec::new();
        for entry in fs::read_dir(path).in_file(path)? {
            let name = entry.in_file(path)?.file_name();
            let stem = || name.to_str()?.strip_suffix(BASE_ENDING)?.rsplit_once('.');
            stems.extend(stem().map(|(stem, _number)| stem.to_owned()));
        }
        stems.sort();
        stems.dedup();
        Ok(stems)
    }

    pub fn lock_file(&self) -> PathBuf {
        self.path.join(format!("{}.bkv.lock", self.stem))
    }

    /// Whether a log is open for writing. Releases that had no lock file show only in this.
    pub fn is_being_written(&self) -> bool {
        let numbers = self.log_numbers().unwrap_or_default();
        numbers
            .iter()
            .any(|&number| holders_note(&self.log(number)).is_some())
    }

    pub fn has_base(&self) -> bool {
        self.base_numbers().is_ok_and(|it| !it.is_empty())
    }

    /// Every base and log.
    pub fn files(&self) -> Result<Vec<PathBuf>, Error> {
        let bases = self.base_numbers()?.into_iter().map(|it| self.base(it));
        let logs = self.log_numbers()?.into_iter().map(|it| self.log(it));
        Ok(bases.chain(logs).collect())
    }

    /// For a folder that has no base.
    pub fn set_logs_aside(&self) -> Result<(), Error> {
        set_aside(self.log_numbers()?.into_iter().map(|it| self.log(it)))
    }

    pub fn base(&self, number: u64) -> PathBuf {
        self.file(number, BASE_ENDING)
    }

    pub(super) fn log(&self, number: u64) -> PathBuf {
        self.file(number, LOG_ENDING)
    }

    fn file(&self, number: u64, ending: &str) -> PathBuf {
        self.path.join(format!("{}.{number}{ending}", self.stem))
    }

    pub(super) fn base_numbers(&self) -> Result<Vec<u64>, Error> {
        self.numbers(BASE_ENDING)
    }

    pub(super) fn log_numbers(&self) -> Result<Vec<u64>, Error> {
        self.numbers(LOG_ENDING)
    }

    /// In rising order.
    fn numbers(&self, ending: &str) -> Result<Vec<u64>, Error> {
        let entries = match fs::read_dir(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.in_file(&self.path)?,
        };
        let mut numbers = Vec::new();
        for entry in entries {
            let name = entry.in_file(&self.path)?.file_name();
            let middle = || {
                name.to_str()?
                    .strip_prefix(&self.stem)?
                    .strip_suffix(ending)
            };
            let number = middle().and_then(|text| text.strip_prefix('.')?.parse::<u32>().ok());
            numbers.extend(number.map(u64::from));
        }
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// Makes the next log. One that does not continue the last is of no use until its base exists.
    pub fn create_log(&self, continues: bool) -> Result<LogFile, Error> {
        fs::create_dir_all(&self.path)
            .and_then(|()| sync_folder_of(&self.path))
            .in_file(&self.path)?;
        let last = self
            .log_numbers()?
            .into_iter()
            .chain(self.base_numbers()?)
            .max();
        let number = last.unwrap_or(0) + 1;
        let bytes = replace_file(&self.log(number), |file| {
            let (mut writer, mut first) =
                (FrameWriter::new(file, FileKind::Log)?, Frame::default());
            first.buffer().push(continues.into());
            writer.write(&mut first)?;
            Ok(writer.written_bytes())
        })?;
        self.open_log(number, bytes)
    }

    /// Opens a log to write to, and cuts off whatever follows its first `bytes`.
    pub(super) fn open_log(&self, number: u64, bytes: u64) -> Result<LogFile, Error> {
        let path = self.log(number);
        let file = File::options().write(true).open(&path).in_file(&path)?;
        if let Err(fs::TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::Refused("another process is writing it".into())).in_file(&path);
        }
        file.set_len(bytes)
            .and_then(|()| file.sync_all())
            .in_file(&path)?;
        Ok(LogFile {
            number,
            path,
            file,
            bytes: bytes.into(),
        })
    }

    /// Removes what base `number` has made needless, and what crashes have left half written.
    pub fn remove_before(&self, number: u64) -> Result<(), Error> {
        for ending in [BASE_ENDING, LOG_ENDING] {
            for ending in [ending, &format!("{ending}.tmp")] {
                for old in self
                    .numbers(ending)?
                    .into_iter()
                    .filter(|&old| old < number)
                {
                    let path = self.file(old, ending);
                    fs::remove_file(&path).in_file(&path)?;
                }
            }
        }
        Ok(())
    }
}

pub(super) fn set_aside(orphans: impl IntoIterator<Item = PathBuf>) -> Result<(), Error> {
    for path in orphans {
        let aside = path.with_added_extension("orphan");
        fs::rename(&path, &aside).in_file(&path)?;
        tracing::warn!(
            "{} is not used, because the base that it follows is missing",
            aside.display()
        );
    }
    Ok(())
}

/// A log that is open for writing.
pub struct LogFile {
    pub number: u64,
    pub path: PathBuf,
    file: File,
    bytes: AtomicU64,
}

impl LogFile {
    /// Only one thread writes. After a failure the same frame, or a longer one, may be tried again.
    pub(super) fn write(&self, frame: &mut Frame) -> io::Result<u64> {
        let offset = self.bytes.load(Relaxed);
        let sealed = frame.seal(offset);
        // Should cutting back fail too, what is left is a torn end, which a load drops.
        self.file
            .write_all_at(sealed, offset)
            .inspect_err(|_| _ = self.file.set_len(offset))?;
        self.bytes.store(offset + sealed.len() as u64, Relaxed);
        Ok(sealed.len() as u64)
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }
}
