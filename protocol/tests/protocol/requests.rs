//! Requests in the array form.

use blitzkv_protocol::{Limits, RequestParser, write_request};
use fastrand::Rng;
use redis_protocol::resp2::decode::decode;
use redis_protocol::resp2::encode::encode;
use redis_protocol::resp2::types::{OwnedFrame, Resp2Frame};

use crate::{Request, parse_at_every_split, parse_pieces, random_request};

fn frame_of(request: &Request) -> OwnedFrame {
    OwnedFrame::Array(
        request
            .iter()
            .cloned()
            .map(OwnedFrame::BulkString)
            .collect(),
    )
}

fn encoded_by_peer(request: &Request) -> Vec<u8> {
    let frame = frame_of(request);
    let mut bytes = vec![0; frame.encode_len(false)];
    encode(&mut bytes, &frame, false).unwrap();
    bytes
}

fn random_stream(rng: &mut Rng) -> Vec<u8> {
    let requests = (0..rng.usize(1..4)).map(|_| random_request(rng));
    requests.flat_map(|one| encoded_by_peer(&one)).collect()
}

#[test]
fn every_prefix_of_a_stream_holds_the_requests_that_the_peer_finds_in_it() {
    for seed in 0..150 {
        let stream = random_stream(&mut Rng::with_seed(seed));
        let whole = parse_at_every_split(Limits::default(), &stream);
        assert_eq!(whole.requests.last().unwrap().1, stream.len());
        for length in 0..=stream.len() {
            let prefix = &stream[..length];
            let parsed = parse_pieces(Limits::default(), [prefix]);
            assert_eq!(parsed.error, None, "seed {seed}");
            let mut start = 0;
            for (request, end) in &parsed.requests {
                let expected = Some((frame_of(request), end - start));
                assert_eq!(decode(&prefix[start..]).unwrap(), expected, "seed {seed}");
                start = *end;
            }
            assert_eq!(decode(&prefix[start..]).unwrap(), None, "seed {seed}");
        }
    }
}

#[test]
fn requests_are_written_as_the_peer_writes_them() {
    for seed in 0..500 {
        let request = random_request(&mut Rng::with_seed(seed));
        let mut written = Vec::new();
        write_request(&mut written, &request);
        assert_eq!(written, encoded_by_peer(&request), "seed {seed}");
    }
}

#[test]
fn a_damaged_stream_reads_the_same_at_every_split_and_no_argument_is_misread() {
    let tight = Limits {
        bulk_bytes_max: 11,
        arguments_max: 3,
        line_bytes_max: 8,
    };
    let mut errors = 0;
    for seed in 0..400 {
        let mut rng = Rng::with_seed(seed);
        let mut stream = random_stream(&mut rng);
        let at = rng.usize(..stream.len());
        let byte = *rng.choice(b"\r\n*$-+0159 \"x").unwrap();
        match rng.u8(..3) {
            0 => stream[at] = byte,
            1 => stream.insert(at, byte),
            _ => drop(stream.remove(at)),
        }
        parse_at_every_split(tight, &stream);
        let parsed = parse_at_every_split(Limits::default(), &stream);
        errors += usize::from(parsed.error.is_some());
        let mut start = 0;
        for (request, end) in &parsed.requests {
            if stream[start] == b'*' && !request.is_empty() {
                assert_eq!(stream[start..*end], encoded_by_peer(request), "seed {seed}");
            }
            start = *end;
        }
    }
    assert!(errors > 100, "only {errors} streams were refused");
}

#[test]
fn empty_and_null_arrays_are_requests_of_nothing() {
    let parsed = parse_at_every_split(Limits::default(), b"*0\r\n*-1\r\n*-20\r\n*1\r\n$0\r\n\r\n");
    let counts: Vec<usize> = parsed.requests.iter().map(|one| one.0.len()).collect();
    assert_eq!(counts, [0, 0, 0, 1]);
}

#[test]
fn each_fault_has_the_text_that_redis_gives_it() {
    let cases = [
        ("*x\r\n", "invalid multibulk length"),
        ("*\r\n", "invalid multibulk length"),
        ("*01\r\n", "invalid multibulk length"),
        ("*+1\r\n", "invalid multibulk length"),
        ("*1 \r\n", "invalid multibulk length"),
        ("*2147483648\r\n", "invalid multibulk length"),
        ("*99999999999999999999\r\n", "invalid multibulk length"),
        ("*1\r\n$-1\r\n", "invalid bulk length"),
        ("*1\r\n$-0\r\n", "invalid bulk length"),
        ("*1\r\n$\r\n", "invalid bulk length"),
        ("*1\r\n$536870913\r\n", "invalid bulk length"),
        ("*1\r\n:1\r\n", "expected '$', got ':'"),
        ("*1\r\n*1\r\n", "expected '$', got '*'"),
        ("*1\r\n\r\n", "expected '$', got ' '"),
        ("*1\r\n$1\r\nab\r\n", "invalid CRLF in request"),
        ("GET \"k\r\n", "unbalanced quotes in request"),
        ("GET 'k\r\n", "unbalanced quotes in request"),
    ];
    for (stream, text) in cases {
        let error = parse_at_every_split(Limits::default(), stream.as_bytes()).error;
        let expected = format!("Protocol error: {text}");
        assert_eq!(error.map(|e| e.to_string()), Some(expected), "{stream:?}");
    }
}

#[test]
fn the_short_cut_takes_only_what_the_parser_reads_in_the_same_way() {
    let tight = Limits {
        bulk_bytes_max: 11,
        arguments_max: 3,
        line_bytes_max: 8,
    };
    let (mut taken, mut left) = (0, 0);
    for seed in 0..3000 {
        let mut rng = Rng::with_seed(seed);
        let mut request = random_request(&mut rng);
        request.push(vec![
            b'1';
            [0, 9, 10, 99, 100, 999, 1000, 9999, 10_000]
                [rng.usize(..9)]
        ]);
        let mut stream = encoded_by_peer(&request);
        let at = rng.usize(..stream.len().min(60));
        match rng.u8(..4) {
            0 => stream.truncate(at),
            1 => stream[at] = b"019$*\r\n-"[rng.usize(..8)],
            2 => stream.insert(at, b'0'),
            _ => {}
        }
        let limits = if rng.bool() { tight } else { Limits::default() };
        let mut words = [&[][..]; 8];
        let Some((count, length)) = RequestParser::new(limits).parse_usual(&stream, &mut words)
        else {
            left += 1;
            continue;
        };
        let expected = (
            words[..count].iter().map(|it| it.to_vec()).collect(),
            length,
        );
        assert_eq!(
            parse_pieces(limits, [&stream[..]]).requests[0],
            expected,
            "seed {seed}"
        );
        taken += 1;
    }
    assert!(taken > 300 && left > 300, "{taken} taken, {left} left");
}

#[test]
fn the_short_cut_leaves_a_request_that_the_parser_has_begun() {
    let (mut parser, mut request) = (RequestParser::default(), *b"*1\r\n$4\r\nPING\r\n");
    for cut in 1..request.len() {
        assert_eq!(parser.parse(&mut request[..cut]), Ok(None));
        assert_eq!(parser.parse_usual(&request, &mut [&[][..]; 2]), None);
        assert_eq!(parser.parse(&mut request), Ok(Some(14)));
        assert_eq!(
            parser.parse_usual(&request, &mut [&[][..]; 2]),
            Some((1, 14))
        );
    }
}
