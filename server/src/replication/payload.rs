//! Receives a primary's full copy and replaces the data with it.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::sync::Arc;

use blitzkv_protocol::ReplyWriter;

use super::link::{Failure, Primary, set_status};
use super::socket::Socket;
use super::wire::Framing;
use super::wire::handshake::read_line;
use crate::engine::replication::{LinkId, LinkStatus, Position, STREAM_DATABASE};
use crate::engine::{Client, Context, Server};
use crate::formats::{Error, scratch_file};
use crate::store::{KeyBuffer, ShardSet};
use crate::value::Metadata;
use crate::{commands, persistence};

const BUFFER_BYTES: usize = 64 << 10;

/// Writes down the bytes that are taken from `input`, and no others.
struct Tee<'a, R, W> {
    input: &'a mut BufReader<R>,
    output: W,
    written: io::Result<()>,
}

impl<R: Read, W: Write> BufRead for Tee<'_, R, W> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        std::mem::replace(&mut self.written, Ok(()))?;
        self.input.fill_buf()
    }

    fn consume(&mut self, length: usize) {
        if self.written.is_ok() {
            self.written = self.output.write_all(&self.input.buffer()[..length]);
        }
        self.input.consume(length);
    }
}

impl<R: Read, W: Write> Read for Tee<'_, R, W> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

/// Reads a received copy, and keeps the primary from timing out meanwhile.
struct Received<'a, 'b> {
    file: File,
    socket: &'a mut Socket<'b>,
}

impl Read for Received<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // The copy is whole, so it is worth loading even if the primary has gone.
        let _ = self.socket.beat();
        self.file.read(buffer)
    }
}

/// Replaces the data with the copy that `+FULLRESYNC id offset` announced.
///
/// Memory has no room for two data sets. An empty server loads straight from the socket. One with
/// data first decodes the whole copy, keeping it only in a file, so that a bad one costs it nothing.
pub(super) fn receive(
    server: &Arc<Server>,
    link: LinkId,
    primary: &mut Primary,
    announced: Position,
) -> Result<(), Failure> {
    let line = read_line(primary)?;
    let framing = Framing::parse(&line).ok_or_else(|| Failure::unexpected("a full copy", &line))?;
    let replication = &server.replication;
    replication.begin_transfer(link, framing.length(), primary.buffer().len());
    let load = |rdb: &mut dyn BufRead| persistence::load_rdb(server, rdb);
    let placed = |metadata| place(&announced, &metadata, server.store.database_count());

    let is_empty = persistence::is_empty(server);
    let loaded = if is_empty {
        set_status(server, link, LinkStatus::Loading)?;
        let loaded = framing.read(primary, load).and_then(placed);
        loaded.map_err(|error| blame(primary, &error))
    } else {
        let file =
            keep(server, &framing, primary, placed).map_err(|error| blame(primary, &error))?;
        set_status(server, link, LinkStatus::Loading)?;
        let socket = primary.get_mut();
        let mut input = BufReader::with_capacity(BUFFER_BYTES, Received { file, socket });
        let loaded = framing.read(&mut input, load).and_then(placed);
        loaded.map_err(|error| Failure::Copy(error.to_string()))
    };
    let ready = announce_new_data(server);
    let outcome = loaded.map(|position| replication.adopt(position));
    // If a sound copy failed to load, only the files still have the old data. While the server
    // counts as loading, nothing replaces them.
    if outcome.is_ok() || is_empty {
        persistence::end_loading(server);
        commands::serve_blocked(server, ready);
    }
    outcome
}

/// Receives the copy into a file, and returns that if it would load.
fn keep(
    server: &Arc<Server>,
    framing: &Framing,
    primary: &mut Primary,
    place: impl FnOnce(Metadata) -> Result<Position, Error>,
) -> Result<File, Error> {
    let file = scratch_file(&server.config.load().dir)?;
    let mut tee = Tee {
        input: primary,
        output: BufWriter::with_capacity(BUFFER_BYTES, file),
        written: Ok(()),
    };
    place(framing.read(&mut tee, |rdb| persistence::check_rdb(server, rdb))?)?;
    tee.written?;
    let mut file = tee.output.into_inner().map_err(io::Error::from)?;
    file.rewind()?;
    Ok(file)
}

/// Only the copy says which database the stream has selected.
fn place(announced: &Position, metadata: &Metadata, databases: usize) -> Result<Position, Error> {
    let database = metadata.get(STREAM_DATABASE).unwrap_or(b"0");
    let offset = announced.offset.to_string();
    Position::parse(announced.id.as_bytes(), offset.as_bytes(), database)
        .filter(|position| position.database < databases)
        .ok_or_else(|| Error::Refused(format!("it uses more than {databases} databases")))
}

/// A link that breaks says nothing against the copy, or against the data that is here.
fn blame(primary: &Primary, error: &Error) -> Failure {
    let failure = Failure::Copy(error.to_string());
    match primary.get_ref().has_failed {
        true => io::Error::other(failure.to_string()).into(),
        false => failure,
    }
}

/// Breaks watches and empties the clients' caches. Returns the keys that blocked clients wait for.
fn announce_new_data(server: &Arc<Server>) -> Vec<(usize, KeyBuffer)> {
    let (mut client, mut reply) = (Client::internal(), ReplyWriter::default());
    let mut cx = Context::new(server, &mut client, &mut reply, ShardSet::ALL);
    (0..server.store.database_count()).for_each(|database| cx.changed_database(database));
    std::mem::take(&mut cx.effects.ready)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MARK: &str = "0123456789abcdef0123456789abcdef01234567";

    fn take_five(rdb: &mut dyn BufRead) -> Result<Metadata, Error> {
        rdb.read_exact(&mut [0; 5])?;
        Ok(Metadata::default())
    }

    #[test]
    fn just_the_copy_is_kept_at_any_split() {
        let framing = Framing::parse(&format!("$EOF:{MARK}")).unwrap();
        let sent = format!("REDIS{MARK}stream").into_bytes();
        for read_bytes in 1..=sent.len() {
            let mut tee = Tee {
                input: &mut BufReader::with_capacity(read_bytes, &sent[..]),
                output: Vec::new(),
                written: Ok(()),
            };
            framing.read(&mut tee, take_five).unwrap();
            assert_eq!(tee.output, sent[..45]);
        }
    }
}
