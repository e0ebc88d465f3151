//! Receives a primary's full copy and replaces the data with it.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::sync::Arc;

use blitzkv_protocol::ReplyWriter;

use super::link::{Failure, Primary, read_line, set_status};
use super::socket::Socket;
use crate::engine::replication::{ID_BYTES, LinkId, LinkStatus};
use crate::engine::{Client, Context, Server};
use crate::formats::scratch_file;
use crate::persistence;
use crate::store::{DATABASES, ShardSet};

const READ_BYTES: usize = 64 << 10;

/// How the end of the RDB is known.
#[derive(Debug, PartialEq, Eq)]
enum Framing {
    Length(u64),
    EndMark([u8; ID_BYTES]),
}

impl Framing {
    fn parse(line: &str) -> Option<Self> {
        match line.strip_prefix("$EOF:") {
            Some(mark) => mark.as_bytes().try_into().ok().map(Self::EndMark),
            None => line.strip_prefix('$')?.parse().ok().map(Self::Length),
        }
    }

    /// Copies the RDB, and the end mark if there is one.
    fn copy(&self, input: &mut impl BufRead, output: &mut impl Write) -> io::Result<()> {
        let mark = match self {
            Self::EndMark(mark) => mark,
            Self::Length(length) => return io::copy(&mut input.take(*length), output).map(drop),
        };
        // A primary sends nothing after the mark until it is answered.
        let mut tail = Vec::new();
        while tail != mark {
            let bytes @ [_, ..] = input.fill_buf()? else {
                return Err(io::ErrorKind::UnexpectedEof.into());
            };
            output.write_all(bytes)?;
            tail.extend_from_slice(&bytes[bytes.len().saturating_sub(ID_BYTES)..]);
            tail.drain(..tail.len().saturating_sub(ID_BYTES));
            let length = bytes.len();
            input.consume(length);
        }
        Ok(())
    }

    /// Returns the database that the stream has selected.
    fn load(&self, server: &Arc<Server>, input: &mut impl BufRead) -> Result<usize, Failure> {
        let mut rdb = input.take(if let Self::Length(length) = self {
            *length
        } else {
            u64::MAX
        });
        let loaded = persistence::load_rdb(server, &mut rdb);
        announce_new_data(server);
        let loaded = loaded.map_err(|error| Failure::Copy(error.to_string()))?;
        let has_ended = match self {
            Self::Length(_) => rdb.limit() == 0,
            Self::EndMark(mark) => {
                let mut end = [0; ID_BYTES];
                rdb.read_exact(&mut end)?;
                end == *mark
            }
        };
        let database = loaded
            .aux("repl-stream-db")
            .and_then(|text| str::from_utf8(text).ok()?.parse().ok());
        match database.unwrap_or(0) {
            _ if !has_ended => Err(Failure::Copy("it does not end where it should".into())),
            DATABASES.. => Err(Failure::Copy(format!(
                "it uses more than {DATABASES} databases"
            ))),
            database => Ok(database),
        }
    }
}

/// Breaks watches and empties the clients' caches.
fn announce_new_data(server: &Arc<Server>) {
    let (mut client, mut reply) = (Client::internal(), ReplyWriter::default());
    let mut cx = Context::new(server, &mut client, &mut reply, ShardSet::ALL);
    (0..DATABASES).for_each(|database| cx.changed_database(database));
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

/// Returns the database that the stream has selected.
///
/// Memory has no room for two data sets. An empty server loads straight from the socket; one with
/// data first receives the copy into a file, so that a broken transfer costs it nothing.
pub(super) fn receive(
    server: &Arc<Server>,
    link: LinkId,
    primary: &mut Primary,
) -> Result<usize, Failure> {
    let line = read_line(primary)?;
    let framing = Framing::parse(&line).ok_or_else(|| Failure::unexpected("a full copy", &line))?;
    if server
        .store
        .totals()
        .databases
        .iter()
        .all(|database| database.keys == 0)
    {
        set_status(server, link, LinkStatus::Loading)?;
        return framing.load(server, primary);
    }
    let received = scratch_file(&server.config.load().dir)
        .map_err(io::Error::other)
        .and_then(|mut file| {
            framing.copy(primary, &mut file)?;
            file.rewind().map(|()| file)
        });
    let file = received.map_err(|error| Failure::Copy(error.to_string()))?;
    set_status(server, link, LinkStatus::Loading)?;
    let socket = primary.get_mut();
    framing.load(
        server,
        &mut BufReader::with_capacity(READ_BYTES, Received { file, socket }),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    const MARK: &str = "0123456789abcdef0123456789abcdef01234567";

    #[test]
    fn the_end_mark_is_found_at_any_split() {
        let framing = Framing::parse(&format!("$EOF:{MARK}")).unwrap();
        let payload = format!("REDIS{}x{MARK}", &MARK[..39]).into_bytes();
        for read_bytes in 1..=payload.len() {
            let mut copied = Vec::new();
            framing
                .copy(
                    &mut BufReader::with_capacity(read_bytes, &payload[..]),
                    &mut copied,
                )
                .unwrap();
            assert_eq!(copied, payload);
        }
        assert!(
            framing
                .copy(&mut &payload[..payload.len() - 1], &mut io::sink())
                .is_err()
        );
    }

    #[test]
    fn only_a_length_or_a_whole_mark_frames_a_copy() {
        assert_eq!(Framing::parse("$12"), Some(Framing::Length(12)));
        for line in ["", "$", "$-1", "12", "$EOF:short", "-ERR no"] {
            assert_eq!(Framing::parse(line), None, "{line}");
        }
    }
}
