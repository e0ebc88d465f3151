//! Reads a reply with `redis-protocol`, behind a check of depth and size.
//!
//! The check walks the lengths in a reply, and hands the crate one scalar at a time. Given a whole
//! aggregate, the crate would recurse without a limit and lose what tests compare: its maps and
//! sets drop their order and duplicates (`index-map` reverses a map), and its sets refuse nested
//! aggregates, which `COMMAND INFO` sends.

use std::io::{self, BufRead, ErrorKind, Read, Take};

use redis_protocol::resp3::decode::complete::decode_range;
use redis_protocol::resp3::types::{FrameKind, RangeFrame};

use crate::Reply;
use crate::text::{abridge, quote};

/// Above the 1,000 levels that a script may return.
const DEPTH_MAX: usize = 1024;
/// Twice the longest string that a server holds.
const REPLY_BYTES_MAX: u64 = 1 << 30;

impl Reply {
    /// Reads one reply of either protocol, and no byte after it.
    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        read_nested(&mut input.take(REPLY_BYTES_MAX), &mut Vec::new(), 0)
    }
}

/// `wire` is a buffer for the bytes of one scalar, or of one aggregate's header.
fn read_nested(
    input: &mut Take<impl BufRead>,
    wire: &mut Vec<u8>,
    depth: usize,
) -> io::Result<Reply> {
    wire.clear();
    input.read_until(b'\n', wire)?;
    match &wire[..] {
        // The crate decodes these two as one.
        b"$-1\r\n" => return Ok(Reply::NullBulk),
        b"*-1\r\n" => return Ok(Reply::NullArray),
        [_, .., b'\r', b'\n'] => {}
        [.., b'\n'] => return Err(malformed(wire)),
        _ if input.limit() == 0 => return Err(invalid("a reply is too large")),
        _ => return Err(ErrorKind::UnexpectedEof.into()),
    }
    let (aggregate, items_per_entry): (fn(Vec<Reply>) -> Reply, u64) =
        match FrameKind::from_byte(wire[0]) {
            Some(FrameKind::Array) => (Reply::Array, 1),
            Some(FrameKind::Set) => (Reply::Set, 1),
            Some(FrameKind::Push) => (Reply::Push, 1),
            Some(FrameKind::Map) => (Reply::Map, 2),
            Some(FrameKind::BlobString | FrameKind::VerbatimString) => {
                return read_string(input, wire);
            }
            Some(FrameKind::Attribute) | None => return Err(malformed(wire)),
            Some(_) => return decode_scalar(wire).ok_or_else(|| malformed(wire)),
        };
    if depth == DEPTH_MAX {
        return Err(invalid("a reply is nested too deeply"));
    }
    let mut items = Vec::new();
    for _ in 0..declared_length(wire, input.limit())? * items_per_entry {
        items.push(read_nested(input, wire, depth + 1)?);
    }
    Ok(aggregate(items))
}

/// Reads the rest of the string whose header is in `wire`.
fn read_string(input: &mut Take<impl BufRead>, wire: &mut Vec<u8>) -> io::Result<Reply> {
    let header_bytes = wire.len();
    let rest_bytes = declared_length(wire, input.limit().saturating_sub(2))? + 2;
    wire.resize(header_bytes + rest_bytes as usize, 0);
    input.read_exact(&mut wire[header_bytes..])?;
    // A script can give a verbatim string any format. The crate knows two, so it is told "bulk".
    let mark = std::mem::replace(&mut wire[0], FrameKind::BlobString.to_byte());
    let scalar = decode_scalar(wire);
    wire[0] = mark;
    match scalar {
        Some(Reply::Bulk(bytes)) if mark == b'=' => Ok(Reply::Verbatim(bytes)),
        Some(reply) => Ok(reply),
        None => Err(malformed(&wire[..header_bytes])),
    }
}

/// The bytes or entries that a header announces, if they can fit in what is left of the limit.
fn declared_length(header: &[u8], bytes_left: u64) -> io::Result<u64> {
    let digits = str::from_utf8(&header[1..header.len() - 2]).ok();
    match digits.and_then(|digits| digits.parse().ok()) {
        Some(length) if length <= bytes_left => Ok(length),
        Some(_) => Err(invalid("a reply is too large")),
        None => Err(malformed(header)),
    }
}

/// Stricter than the crate, which skips whatever follows a string's content or a null's mark.
fn decode_scalar(wire: &[u8]) -> Option<Reply> {
    let content = wire.strip_suffix(b"\r\n")?;
    let (frame, _) = decode_range(wire).ok()??;
    let text = |(start, end)| String::from_utf8_lossy(&wire[start..end]).into_owned();
    Some(match frame {
        RangeFrame::SimpleString { data, .. } => Reply::Status(text(data)),
        RangeFrame::SimpleError { data, .. } => Reply::Error(text(data)),
        RangeFrame::Number { data, .. } => Reply::Integer(data),
        RangeFrame::BlobString { data, .. } => Reply::bulk(&wire[data.0..data.1]),
        RangeFrame::Null if content == b"_" => Reply::Null,
        RangeFrame::Boolean { data, .. } => Reply::Boolean(data),
        RangeFrame::Double { .. } => Reply::Double(text((1, content.len()))),
        RangeFrame::BigNumber { data, .. } => Reply::BigNumber(text(data)),
        _ => return None,
    })
}

fn malformed(wire: &[u8]) -> io::Error {
    invalid(&format!("malformed reply at {}", abridge(quote(wire))))
}

fn invalid(message: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, message)
}

#[cfg(test)]
mod tests {
    use super::*;
    use Reply::*;

    /// Spaces stand for line ends.
    fn read(wire: &str) -> Result<Reply, ErrorKind> {
        let wire = wire.replace(' ', "\r\n");
        Reply::read(&mut wire.as_bytes()).map_err(|error| error.kind())
    }

    #[test]
    fn keeps_every_distinction_of_the_wire() {
        let integers = |values: &[i64]| values.iter().copied().map(Integer).collect();
        for (wire, reply) in [
            ("*3 _ $-1 *-1 ", Array(vec![Null, NullBulk, NullArray])),
            (",1.50 ", Double("1.50".into())),
            (",-inf ", Double("-inf".into())),
            ("(12 ", BigNumber("12".into())),
            ("$5 txt:a ", Reply::bulk("txt:a")),
            ("=5 any:a ", Verbatim("any:a".into())),
            ("%3 :2 :0 :1 :0 :2 :3 ", Map(integers(&[2, 0, 1, 0, 2, 3]))),
            ("~3 :2 :1 :2 ", Set(integers(&[2, 1, 2]))),
            ("~1 %0 ", Set(vec![Map(vec![])])),
            (">1 #t ", Push(vec![Boolean(true)])),
        ] {
            assert_eq!(read(wire), Ok(reply), "{wire}");
        }
    }

    #[test]
    fn tells_a_malformed_reply_from_an_unfinished_one() {
        for wire in [
            " ", "+a\n", "_x ", ":x ", "#x ", ",x ", "$1 abc", "$? ", "~-1 ", "|0 :1 ", "!1 ", "? ",
        ] {
            assert_eq!(read(wire), Err(ErrorKind::InvalidData), "{wire}");
        }
        for wire in ["", "+a", "$2 a", "*2 :1 "] {
            assert_eq!(read(wire), Err(ErrorKind::UnexpectedEof), "{wire}");
        }
    }

    #[test]
    fn limits_depth_and_size() {
        let nested = |depth| read(&("*1 ".repeat(depth) + ":1 "));
        assert!(nested(DEPTH_MAX).is_ok());
        assert_eq!(nested(DEPTH_MAX + 1), Err(ErrorKind::InvalidData));
        for mark in ['$', '*', '%'] {
            for length in [REPLY_BYTES_MAX, u64::MAX] {
                let reply = read(&format!("{mark}{length} "));
                assert_eq!(reply, Err(ErrorKind::InvalidData));
            }
        }
        let long_line = &mut b"+long\r\n".take(4);
        let error = read_nested(long_line, &mut Vec::new(), 0).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidData);
    }
}
