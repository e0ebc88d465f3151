use std::io::{BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;

use super::{Limits, Remote, Reply, read_reply};

const EVERY_KIND: &[u8] =
    b"*7\r\n+OK\r\n-ERR \xff\x1b\r\n:-7\r\n$4\r\na\r\nb\r\n$-1\r\n*-1\r\n*1\r\n*0\r\n";

fn refusal(mut bytes: &[u8], limits: Limits) -> String {
    read_reply(&mut bytes, limits).unwrap_err().to_string()
}

#[test]
fn a_reply_is_read_in_pieces_of_any_size_and_no_further() {
    let expected = Reply::Array(vec![
        Reply::Status(b"OK".into()),
        Reply::Error("ERR \u{fffd} ".into()),
        Reply::Integer(-7),
        Reply::Bulk(b"a\r\nb".into()),
        Reply::Null,
        Reply::Null,
        Reply::Array(vec![Reply::Array(vec![])]),
    ]);
    for piece_bytes in 1..EVERY_KIND.len() {
        let mut input = BufReader::with_capacity(piece_bytes, EVERY_KIND.chain(&b"REDIS"[..]));
        assert_eq!(read_reply(&mut input, Limits::DATA).unwrap(), expected);
        assert_eq!(std::io::read_to_string(input).unwrap(), "REDIS");
    }
}

#[test]
fn a_reply_that_is_cut_short_is_a_closed_connection() {
    for cut in 0..EVERY_KIND.len() {
        let error = read_reply(&mut &EVERY_KIND[..cut], Limits::DATA).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::UnexpectedEof, "{cut}");
    }
}

#[test]
fn malformed_replies_are_refused() {
    for bytes in [
        "\r\n",
        "+OK\n",
        ":x\r\n",
        "$-2\r\n",
        "*+1\r\n",
        "$1\r\nabc",
        "%0\r\n",
    ] {
        assert!(
            refusal(bytes.as_bytes(), Limits::DATA).contains("not Redis's"),
            "{bytes:?}"
        );
    }
}

#[test]
fn each_limit_is_exact() {
    let exact = Limits {
        bytes_max: EVERY_KIND.len() as u64,
        items_max: 8,
        depth_max: 3,
    };
    assert!(read_reply(&mut &*EVERY_KIND, exact).is_ok());
    for bytes_max in 0..exact.bytes_max {
        assert!(refusal(EVERY_KIND, Limits { bytes_max, ..exact }).contains("too large"));
    }
    assert!(
        refusal(
            EVERY_KIND,
            Limits {
                items_max: 7,
                ..exact
            }
        )
        .contains("too large")
    );
    assert!(
        refusal(
            EVERY_KIND,
            Limits {
                depth_max: 2,
                ..exact
            }
        )
        .contains("too deeply")
    );
}

#[test]
fn endless_nesting_lines_and_declared_lengths_are_refused() {
    assert!(refusal(&b"*1\r\n".repeat(1 << 20), Limits::DATA).contains("too deeply"));
    for bytes in [
        format!("${}\r\n", i64::MAX),
        format!("*{}\r\n", i64::MAX),
        "+".repeat(1 << 20),
    ] {
        assert!(refusal(bytes.as_bytes(), Limits::DATA).contains("too large"));
    }
}

/// Starting again after each piece would take hours.
#[test]
fn a_large_reply_in_small_pieces_takes_linear_time() {
    let bytes = format!("*100000\r\n{}", "$5\r\nhello\r\n".repeat(100_000));
    let mut input = BufReader::with_capacity(3, bytes.as_bytes());
    assert_eq!(
        read_reply(&mut input, Limits::DATA).unwrap().items().len(),
        100_000
    );
}

#[test]
fn requests_are_pipelined_over_any_stream() {
    let (near, mut far) = UnixStream::pair().unwrap();
    far.write_all(b"+PONG\r\n-ERR no\r\n").unwrap();
    let mut remote = Remote::new(near, Limits::STATUS);
    remote.send(&["PING"]);
    remote.send(&["X"]);
    assert_eq!(remote.receive().unwrap().to_string(), "+PONG");
    assert!(remote.receive().unwrap().accepted().is_err());
    drop(remote);
    assert_eq!(
        std::io::read_to_string(far).unwrap(),
        "*1\r\n$4\r\nPING\r\n*1\r\n$1\r\nX\r\n"
    );
}
