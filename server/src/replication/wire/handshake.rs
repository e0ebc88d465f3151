//! What a replica asks of its primary before the data comes.

use std::io::{self, BufRead, BufReader, Read, Write};

use blitzkv_protocol::write_request;

use crate::engine::replication::{Position, is_id};
use crate::remote::{Limits, printable, read_reply};

const LINE_BYTES_MAX: u64 = 1024;
/// Valkey picks the RDB version by this, and refuses to send field expiries to an earlier one.
const VALKEY_VERSION: &[u8] = b"9.0.0";

/// The answer to `PSYNC`.
pub enum Start {
    /// The stream goes on from the point that was asked for, perhaps under a new id.
    Continue(Option<String>),
    /// A full copy follows, as of this point. Only the copy says which database is selected there.
    FullCopy(Position),
    Refused(String),
}

/// An older primary refuses some of these, and does without them.
pub fn declare_abilities(primary: &mut BufReader<impl Read + Write>) -> io::Result<()> {
    call(primary, &[b"REPLCONF", b"capa", b"eof", b"capa", b"psync2"])?;
    call(primary, &[b"REPLCONF", b"version", VALKEY_VERSION]).map(drop)
}

/// Asks for the stream after `resume_point`, which is an id and an offset.
pub fn psync(
    primary: &mut BufReader<impl Read + Write>,
    resume_point: Option<(&str, u64)>,
    is_failing_over: bool,
) -> io::Result<Start> {
    let (id, next_byte) = match resume_point {
        Some((id, offset)) => (id, (offset + 1).to_string()),
        None => ("?", "-1".into()),
    };
    let words = [b"PSYNC", id.as_bytes(), next_byte.as_bytes(), b"FAILOVER"];
    let reply = call(primary, &words[..3 + usize::from(is_failing_over)])?;
    Ok(match reply.split(' ').collect::<Vec<_>>()[..] {
        ["+CONTINUE"] if resume_point.is_some() => Start::Continue(None),
        ["+CONTINUE", id] if resume_point.is_some() && is_id(id) => {
            Start::Continue(Some(id.into()))
        }
        ["+FULLRESYNC", id, offset]
            if let Some(position) = Position::parse(id.as_bytes(), offset.as_bytes(), b"0") =>
        {
            Start::FullCopy(position)
        }
        _ => Start::Refused(reply),
    })
}

/// Sends a request that gets no reply.
pub fn send(primary: &mut impl Write, words: &[&[u8]]) -> io::Result<()> {
    let mut bytes = Vec::new();
    write_request(&mut bytes, words);
    primary.write_all(&bytes)?;
    primary.flush()
}

/// Sends a request, and returns its status or error as `+OK` or `-ERR ...`.
pub fn call(primary: &mut BufReader<impl Read + Write>, words: &[&[u8]]) -> io::Result<String> {
    send(primary.get_mut(), words)?;
    skip_keep_alives(primary)?;
    Ok(read_reply(primary, Limits::STATUS)?.to_string())
}

/// A primary sends empty lines while it prepares a full copy.
fn skip_keep_alives(primary: &mut impl BufRead) -> io::Result<()> {
    while let [b'\r' | b'\n', ..] = primary.fill_buf()? {
        primary.consume(1);
    }
    Ok(())
}

/// The line that announces a full copy, made safe to log. It is not a RESP reply: it may be
/// `$EOF:<mark>`, and no CRLF follows the copy.
pub fn read_line(primary: &mut impl BufRead) -> io::Result<String> {
    skip_keep_alives(primary)?;
    let mut line = Vec::new();
    primary.take(LINE_BYTES_MAX).read_until(b'\n', &mut line)?;
    if !line.ends_with(b"\n") {
        return Err(io::Error::other(
            "the primary does not speak Redis's protocol",
        ));
    }
    Ok(printable(line.trim_ascii_end()))
}
