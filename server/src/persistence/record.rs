//! What our files say about Redis's files in the same folder, so that a start can tell whether
//! Redis has written since. It goes by contents, as copying a folder changes the files' times.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crc::{CRC_64_XZ, Crc, Table};

use crate::engine::Server;
use crate::value::Metadata;

/// The names of a record's entries start with this. They mean nothing in another folder.
pub(super) const PREFIX: &str = "folder-";
const DUMP: &str = "folder-dump";
const REPLACED_DUMP: &str = "folder-replaced-dump";
const LOG_FILE: &str = "folder-log-file";
const UNREAD_LOG: &str = "folder-unread-log";
const UNLOGGED: &str = "folder-unlogged";

/// The first auxiliary field of an RDB file that a save wrote, whose value is the file's fingerprint.
/// A snapshot can thus record a file that is made from it. Redis does not keep the field.
pub(super) const COPY_FIELD: &str = "blitzkv-copy";
const COPY_PREFIX: &str = "copy-";
const RDB_HEADER_BYTES: usize = 9;

/// Not Redis's polynomial, under which all RDB files with their checksums have the same sum.
static CRC: Crc<u64, Table<16>> = Crc::<u64, Table<16>>::new(&CRC_64_XZ);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Record {
    /// The fingerprint of the RDB file, or empty.
    pub dump: String,
    /// That of the file which the same save was about to replace with `dump`, or empty.
    pub replaced_dump: String,
    /// Those of the files of Redis's append-only file.
    pub log_files: Vec<String>,
    /// Those files were passed over because `appendonly` was off, so they may have more data.
    pub has_unread_log: bool,
    /// Our append-only file was off, so it lacks this snapshot's data.
    pub is_unlogged: bool,
}

impl Record {
    /// Files of format version 1 have none.
    pub fn read(metadata: &Metadata) -> Option<Self> {
        let values = |wanted: &'static str| {
            let found = metadata.iter().filter(move |it| it.0 == wanted.as_bytes());
            found.map(|(_, value)| String::from_utf8_lossy(value).into_owned())
        };
        Some(Self {
            dump: values(DUMP).next()?,
            replaced_dump: values(REPLACED_DUMP).collect(),
            log_files: values(LOG_FILE).collect(),
            has_unread_log: values(UNREAD_LOG).next().is_some(),
            is_unlogged: values(UNLOGGED).next().is_some(),
        })
    }

    pub fn add_to(&self, metadata: &mut Metadata) {
        metadata.push(DUMP, &*self.dump);
        if !self.replaced_dump.is_empty() {
            metadata.push(REPLACED_DUMP, &*self.replaced_dump);
        }
        for file in &self.log_files {
            metadata.push(LOG_FILE, &**file);
        }
        for (name, is_set) in [
            (UNREAD_LOG, self.has_unread_log),
            (UNLOGGED, self.is_unlogged),
        ] {
            if is_set {
                metadata.push(name, "");
            }
        }
    }

    /// The record that this server puts in its files.
    pub fn of(server: &Server) -> Self {
        Self::read(&server.persistence.folder_record.lock()).unwrap_or_default()
    }

    pub fn adopt(&self, server: &Server) {
        let mut metadata = Metadata::default();
        self.add_to(&mut metadata);
        *server.persistence.folder_record.lock() = metadata;
    }
}

pub(super) fn new_copy_fingerprint() -> String {
    format!("{COPY_PREFIX}{:016x}", fastrand::u64(..))
}

pub(super) fn is_copy(fingerprint: &str) -> bool {
    fingerprint.starts_with(COPY_PREFIX)
}

/// Empty if there is no such file.
pub(super) fn fingerprint(path: &Path, is_rdb: bool) -> String {
    match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
        Err(_) => "unreadable".into(),
        // A file that is not going to be loaded must not stop the start.
        Ok(about) => about
            .is_file()
            .then(|| read_fingerprint(path, about.len(), is_rdb).ok())
            .flatten()
            .unwrap_or_else(|| format!("{}-unreadable", about.len())),
    }
}

fn read_fingerprint(path: &Path, length: u64, is_rdb: bool) -> io::Result<String> {
    let file = File::open(path)?;
    let mut source = BufReader::with_capacity(256 << 10, (&file).take(length));
    if is_rdb && let Some((header, rest)) = source.fill_buf()?.split_at_checked(RDB_HEADER_BYTES) {
        if let Some(copy) = copy_fingerprint(rest) {
            return Ok(copy);
        }
        // From version 5 on, a file ends in its own checksum or in zeros. That spares reading it.
        let mut checksum = [0; 8];
        file.read_exact_at(&mut checksum, length - 8)?;
        if header >= &b"REDIS0005"[..] && checksum != [0; 8] {
            return Ok(format!("{length}-{:016x}", u64::from_le_bytes(checksum)));
        }
    }
    let mut digest = CRC.digest();
    while let bytes @ [_, ..] = source.fill_buf()? {
        digest.update(bytes);
        let read_bytes = bytes.len();
        source.consume(read_bytes);
    }
    Ok(format!("{length}-{:016x}", digest.finalize()))
}

/// `fields` follows the header: an opcode, then a name and a value after one byte of length each.
fn copy_fingerprint(fields: &[u8]) -> Option<String> {
    let (&length, rest) = fields
        .get(2..)?
        .strip_prefix(COPY_FIELD.as_bytes())?
        .split_first()?;
    let value = str::from_utf8(rest.get(..length.into())?).ok()?;
    is_copy(value).then(|| value.into())
}
