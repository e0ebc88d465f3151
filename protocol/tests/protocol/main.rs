//! Seeded property tests, with the `redis-protocol` crate as a second opinion.

mod bounds;
mod inline;
mod replies;
mod requests;

use blitzkv_protocol::{Limits, ProtocolError, RequestParser};
use fastrand::Rng;

type Request = Vec<Vec<u8>>;

/// What a stream holds: its whole requests with the offset at which each ends, then maybe an error.
#[derive(Debug, Default, PartialEq)]
struct Parsed {
    requests: Vec<(Request, usize)>,
    error: Option<ProtocolError>,
}

/// Parses a stream that arrives in pieces, as a connection does.
fn parse_pieces<'a>(limits: Limits, pieces: impl IntoIterator<Item = &'a [u8]>) -> Parsed {
    let mut parser = RequestParser::new(limits);
    let mut parsed = Parsed::default();
    let mut buffer = Vec::new();
    let mut start = 0;
    for piece in pieces {
        buffer.extend_from_slice(piece);
        loop {
            match parser.parse(&mut buffer[start..]) {
                Ok(None) => break,
                Ok(Some(length)) => {
                    let arguments = parser.arguments(&buffer[start..]).map(<[u8]>::to_vec);
                    start += length;
                    parsed.requests.push((arguments.collect(), start));
                }
                Err(error) => {
                    parsed.error = Some(error);
                    return parsed;
                }
            }
        }
    }
    parsed
}

/// Parses a stream whole, byte by byte and cut in two at every place, which must all agree.
#[track_caller]
fn parse_at_every_split(limits: Limits, stream: &[u8]) -> Parsed {
    let shown = stream.escape_ascii();
    let whole = parse_pieces(limits, [stream]);
    assert_eq!(parse_pieces(limits, stream.chunks(1)), whole, "{shown}");
    for cut in 0..stream.len() {
        let halves = [&stream[..cut], &stream[cut..]];
        assert_eq!(parse_pieces(limits, halves), whole, "{shown} cut at {cut}");
    }
    whole
}

/// Bytes that are rich in the protocol's own punctuation, of lengths with one to three digits.
fn awkward_bytes(rng: &mut Rng) -> Vec<u8> {
    const PUNCTUATION: &[u8] = b"\r\n\r\n*$-019 \t\0\"'\\x";
    let length = match rng.u8(..12) {
        0 => rng.usize(98..=102),
        _ => rng.usize(..=12),
    };
    let byte = |_| match rng.bool() {
        true => PUNCTUATION[rng.usize(..PUNCTUATION.len())],
        false => rng.u8(..),
    };
    (0..length).map(byte).collect()
}

fn random_request(rng: &mut Rng) -> Request {
    let count = if rng.u8(..10) == 0 {
        11
    } else {
        rng.usize(..4)
    };
    (0..count).map(|_| awkward_bytes(rng)).collect()
}
