//! What a request can cost.

use blitzkv_protocol::{Limits, ProtocolError, RequestParser, write_request};

use crate::{parse_at_every_split, parse_pieces};

/// Feeds all but the end of a request byte by byte, and spoils each byte soon after it arrived. A
/// parser that went back over old bytes would meet a line end there, and answer too early.
#[track_caller]
fn assert_old_bytes_are_not_read_again(request: &[u8], line_end: u8) {
    const FRESH_BYTES: usize = 16;
    let mut parser = RequestParser::new(Limits::default());
    let mut buffer = Vec::new();
    for &byte in &request[..request.len() - 2] {
        buffer.push(byte);
        // The first byte tells the two forms of request apart.
        if let Some(old @ 1..) = buffer.len().checked_sub(FRESH_BYTES) {
            buffer[old] = line_end;
        }
        assert_eq!(parser.parse(&mut buffer), Ok(None), "at {}", buffer.len());
    }
    let whole = parse_pieces(Limits::default(), [request]);
    let expected = whole.error.map_or(Ok(Some(request.len())), Err);
    assert_eq!(parser.parse(&mut request.to_vec()), expected);
}

#[test]
fn work_is_linear_when_bytes_arrive_one_at_a_time() {
    for arguments in [vec![vec![b'a'; 100]; 1000], vec![vec![b'a'; 100_000]]] {
        let mut request = Vec::new();
        write_request(&mut request, &arguments);
        assert_old_bytes_are_not_read_again(&request, b'\r');
    }
    let long = "1".repeat(60_000);
    for (start, line_end) in [("ECHO ", b'\n'), ("*", b'\r'), ("*1\r\n$", b'\r')] {
        assert_old_bytes_are_not_read_again(format!("{start}{long}\r\n").as_bytes(), line_end);
    }
}

#[test]
fn a_declared_length_allocates_nothing() {
    // No machine could reserve room for this much.
    let mut request = format!("*{0}\r\n${0}\r\nabc", i64::MAX).into_bytes();
    let mut parser = RequestParser::new(Limits {
        bulk_bytes_max: usize::MAX,
        arguments_max: usize::MAX,
        ..Limits::default()
    });
    assert_eq!(parser.parse(&mut request), Ok(None));
    assert_eq!(parser.memory_bytes(), 0);
}

#[test]
fn the_memory_for_a_large_request_is_given_back() {
    let mut request = Vec::new();
    write_request(&mut request, &vec![""; 50_000]);
    let mut parser = RequestParser::new(Limits::default());
    assert_eq!(parser.parse(&mut request), Ok(Some(request.len())));
    assert!((1..6 * request.len()).contains(&parser.memory_bytes()));
    assert_eq!(parser.parse(&mut []), Ok(None));
    assert_eq!(parser.memory_bytes(), 0);
}

#[test]
fn each_limit_admits_its_own_size_and_refuses_one_more() {
    let limits = Limits {
        bulk_bytes_max: 3,
        arguments_max: 2,
        line_bytes_max: 8,
    };
    let cases = [
        ("*1\r\n$3\r\n", "*1\r\n$4\r\n", ProtocolError::BulkTooLong),
        ("*2\r\n", "*3\r\n", ProtocolError::TooManyArguments),
        ("12345678\n", "123456789", ProtocolError::InlineTooBig),
        ("*1234567", "*12345678", ProtocolError::CountLineTooBig),
        (
            "*1\r\n$1234567",
            "*1\r\n$12345678",
            ProtocolError::LengthLineTooBig,
        ),
    ];
    for (admitted, refused, error) in cases {
        let error_in = |stream: &str| parse_at_every_split(limits, stream.as_bytes()).error;
        assert_eq!(error_in(admitted), None, "{admitted:?}");
        assert_eq!(error_in(refused), Some(error), "{refused:?}");
    }
}
