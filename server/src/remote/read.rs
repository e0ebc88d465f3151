//! Reads one reply from a stream, within limits.
//!
//! `redis-protocol` recurses without a depth limit, and starts again from the first byte whenever
//! its input is incomplete. So the reply's bytes are first collected here, in one pass that checks
//! the limits, and the crate decodes them once.

use std::io::{self, BufRead, ErrorKind, Read};

use redis_protocol::resp2::decode::decode_range;

use super::Reply;
use crate::text::number::parse_i64;

const LINE_BYTES_MAX: u64 = 64 << 10;

/// The largest reply that is accepted.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub bytes_max: u64,
    /// The items of all its arrays together. A decoded item is much larger than its shortest form.
    pub items_max: u64,
    /// How many arrays may be nested.
    pub depth_max: usize,
}

impl Limits {
    /// For replies that carry data, such as the `DUMP` of a large collection.
    pub const DATA: Self = Self {
        bytes_max: 4 << 30,
        items_max: 1 << 22,
        depth_max: 8,
    };
    /// For a status or an error.
    pub const STATUS: Self = Self {
        bytes_max: 4 << 10,
        items_max: 0,
        depth_max: 0,
    };
}

/// Consumes exactly one reply, so what follows it in `input` need not be RESP. After an error the
/// position in the stream is unknown, and the connection must be dropped.
pub fn read_reply(input: &mut impl BufRead, limits: Limits) -> io::Result<Reply> {
    let mut collector = Collector {
        input,
        bytes: Vec::new(),
        left: limits,
    };
    collector.value(limits.depth_max)?;
    let bytes = collector.bytes;
    match decode_range(&bytes) {
        Ok(Some((frame, length))) if length == bytes.len() => Ok(Reply::from_frame(&frame, &bytes)),
        _ => Err(malformed()),
    }
}

struct Collector<'a, R> {
    input: &'a mut R,
    /// Grows with the bytes that arrive, never by a declared length.
    bytes: Vec<u8>,
    /// The bytes and items that the rest of the reply may have.
    left: Limits,
}

impl<R: BufRead> Collector<'_, R> {
    fn value(&mut self, depth_left: usize) -> io::Result<()> {
        let (&mark, text) = self.line()?.split_first().ok_or_else(malformed)?;
        match (mark, parse_i64(text)) {
            (b'+' | b'-' | b':', _) | (b'$' | b'*', Some(-1)) => Ok(()),
            (b'$', Some(length @ 0..)) => self.bulk(length as u64),
            (b'*', Some(count @ 0..)) => {
                let depth_left = depth_left
                    .checked_sub(1)
                    .ok_or_else(|| invalid("the reply is nested too deeply"))?;
                spend(&mut self.left.items_max, count as u64)?;
                (0..count).try_for_each(|_| self.value(depth_left))
            }
            _ => Err(malformed()),
        }
    }

    /// Collects a line, and returns it without its CRLF.
    fn line(&mut self) -> io::Result<&[u8]> {
        let (start, length_max) = (self.bytes.len(), LINE_BYTES_MAX.min(self.left.bytes_max));
        let length = self
            .input
            .take(length_max)
            .read_until(b'\n', &mut self.bytes)? as u64;
        spend(&mut self.left.bytes_max, length)?;
        match &self.bytes[start..] {
            [line @ .., b'\r', b'\n'] => Ok(line),
            [.., b'\n'] => Err(malformed()),
            _ if length == length_max => Err(too_large()),
            _ => Err(closed()),
        }
    }

    fn bulk(&mut self, length: u64) -> io::Result<()> {
        let (start, wanted) = (self.bytes.len(), length + 2);
        spend(&mut self.left.bytes_max, wanted)?;
        if (self.input.take(wanted).read_to_end(&mut self.bytes)? as u64) < wanted {
            return Err(closed());
        }
        // The crate skips these two bytes unchecked.
        self.bytes[start..]
            .ends_with(b"\r\n")
            .then_some(())
            .ok_or_else(malformed)
    }
}

fn spend(left: &mut u64, amount: u64) -> io::Result<()> {
    *left = left.checked_sub(amount).ok_or_else(too_large)?;
    Ok(())
}

fn invalid(message: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, message)
}

fn malformed() -> io::Error {
    invalid("the reply is not Redis's protocol")
}

fn too_large() -> io::Error {
    invalid("the reply is too large")
}

fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the server closed the connection")
}
