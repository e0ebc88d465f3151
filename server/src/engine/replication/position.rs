//! The place in the stream that the data is at. Files record it, so that a restart costs no full copy.

use super::history::{History, ID_BYTES};
use super::{LinkStatus, Replication, random_id};
use crate::engine::{Arguments, Server};
use crate::store::{DATABASES_MAX, ShardSet};
use crate::text::number::parse_i64;
use crate::value::Metadata;

/// With [`Metadata::STREAM_ID`], the names that Redis uses in an RDB file.
const OFFSET: &str = "repl-offset";
pub const STREAM_DATABASE: &str = "repl-stream-db";

#[derive(Debug, PartialEq, Eq)]
pub struct Position {
    pub id: String,
    pub offset: u64,
    /// The one that the stream has selected there.
    pub database: usize,
}

impl Position {
    pub fn parse(id: &[u8], offset: &[u8], database: &[u8]) -> Option<Self> {
        let id = str::from_utf8(id).ok().filter(|id| is_id(id))?;
        // No stream gets that far, and one that began there could overflow.
        let offset = parse_i64(offset).filter(|offset| (0..1 << 62).contains(offset))?;
        let database = usize::try_from(parse_i64(database)?).ok()?;
        (database < DATABASES_MAX).then(|| Self {
            id: id.into(),
            offset: offset as u64,
            database,
        })
    }

    pub fn from_metadata(metadata: &Metadata) -> Option<Self> {
        Self::parse(
            metadata.get(Metadata::STREAM_ID)?,
            metadata.get(OFFSET)?,
            metadata.get(STREAM_DATABASE)?,
        )
    }

    pub fn add_to(&self, metadata: &mut Metadata) {
        metadata.push(Metadata::STREAM_ID, &self.id[..]);
        metadata.push(OFFSET, self.offset.to_string());
        metadata.push(STREAM_DATABASE, self.database.to_string());
    }

    /// The command that ends the append-only file after a clean stop.
    pub fn to_record(&self) -> [String; 5] {
        [
            "REPLCONF".into(),
            "POSITION".into(),
            self.id.clone(),
            self.offset.to_string(),
            self.database.to_string(),
        ]
    }

    fn from_record(words: Arguments) -> Option<Self> {
        match *words {
            [b"REPLCONF", b"POSITION", id, offset, database] => Self::parse(id, offset, database),
            _ => None,
        }
    }
}

pub fn is_id(id: &str) -> bool {
    id.len() == ID_BYTES && id.bytes().all(|byte| byte.is_ascii_alphanumeric())
}

impl Replication {
    /// `None` if the data follows from no stream. The caller holds every shard.
    pub fn position(&self, server: &Server) -> Option<Position> {
        // If the journal has none, a SELECT comes next.
        let own_database = server.journal.database().unwrap_or(0);
        let state = self.state.lock();
        state.history.is_recording.then(|| Position {
            id: state.history.known_id().into(),
            offset: state.history.offset(),
            database: match state.upstream {
                Some(_) => state.upstream_database,
                None => own_database,
            },
        })
    }

    /// The data that is being loaded from a file is at `position`. The caller holds no shard.
    pub fn restore_position(&self, server: &Server, position: Position) {
        // The file is of a server that had more databases. A full copy will say if they are needed.
        if position.database >= server.store.database_count() {
            return;
        }
        let _shards = server.store.lock(ShardSet::ALL, 0);
        let mut state = self.state.lock();
        let status = state.upstream.as_ref().map(|upstream| upstream.status);
        // For a full copy, what the primary said counts.
        if status == Some(LinkStatus::Loading) {
            return;
        }
        state.history = History::starting_at(position.id, position.offset);
        state.upstream_database = position.database;
        if status.is_none() {
            // After a crash, replicas can have more of the old stream than the file has.
            state.history.rename(random_id());
            state.history.is_id_private = true;
            state.alone_since = Some(std::time::Instant::now());
            drop(state);
            self.join_journal(server);
        }
    }

    /// Sees each command of the append-only file. A position holds only if nothing follows it.
    pub fn note_replayed(&self, server: &Server, words: Arguments) {
        if let Some(position) = Position::from_record(words) {
            return self.restore_position(server, position);
        }
        let mut state = self.state.lock();
        if state.history.is_recording {
            state.history = History::default();
            drop(state);
            self.leave_journal(server);
        }
    }

    /// Keeps pings and a primary's commands out of the stream, so that no replica gets past the
    /// position that the last save records.
    pub fn hold_still(&self) {
        self.state.lock().is_stopping = true;
    }

    /// The server goes on after all.
    pub fn resume(&self) {
        self.state.lock().is_stopping = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: &str = "0123456789abcdef0123456789abcdef01234567";

    #[test]
    fn a_position_reads_back_from_both_of_its_forms() {
        let position = Position::parse(ID.as_bytes(), b"1234", b"7").unwrap();
        let mut metadata = Metadata::default();
        position.add_to(&mut metadata);
        let record = position.to_record();
        let words = record.each_ref().map(String::as_bytes);
        assert_eq!(Position::from_record(&words).as_ref(), Some(&position));
        assert_eq!(Position::from_metadata(&metadata), Some(position));
    }

    #[test]
    fn a_position_with_any_bad_part_is_none() {
        for [id, offset, database] in [
            [&ID[1..], "1", "0"],
            [&ID.replace('a', "\n"), "1", "0"],
            [ID, "-1", "0"],
            [ID, "9223372036854775807", "0"],
            [ID, "1", "-1"],
            [ID, "1", "99999999"],
        ] {
            let parsed = Position::parse(id.as_bytes(), offset.as_bytes(), database.as_bytes());
            assert_eq!(parsed, None, "{id} {offset} {database}");
        }
    }
}
