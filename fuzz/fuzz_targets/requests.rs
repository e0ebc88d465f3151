//! The request parser gives one result however the bytes are split, and keeps to its limits.
#![no_main]

use blitzkv_protocol::{Limits, ProtocolError, RequestParser, write_request};

const LIMITS: Limits = Limits {
    bulk_bytes_max: 200,
    arguments_max: 20,
    line_bytes_max: 100,
};

type Request = Vec<Vec<u8>>;

fn parse(
    input: &[u8],
    piece_bytes: usize,
    limits: Limits,
) -> (Vec<Request>, Option<ProtocolError>) {
    let (mut parser, mut buffer, mut requests) =
        (RequestParser::new(limits), Vec::new(), Vec::new());
    for piece in input.chunks(piece_bytes) {
        buffer.extend_from_slice(piece);
        loop {
            match parser.parse(&mut buffer) {
                Ok(Some(length)) => {
                    requests.push(parser.arguments(&buffer).map(<[u8]>::to_vec).collect());
                    assert!(buffer.drain(..length).len() > 0);
                }
                Ok(None) => break,
                Err(error) => return (requests, Some(error)),
            }
        }
    }
    (requests, None)
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&piece_bytes, input)) = data.split_first() else {
        return;
    };
    let whole = parse(input, usize::MAX, LIMITS);
    assert_eq!(
        parse(input, usize::from(piece_bytes % 16) + 1, LIMITS),
        whole
    );

    let (requests, error) = whole;
    let mut words = [&[][..]; 32];
    if let Some((count, _)) = RequestParser::new(LIMITS).parse_usual(input, &mut words) {
        assert_eq!(requests[0], words[..count]);
    }
    assert!(error.is_none_or(|error| !error.to_string().contains(['\r', '\n'])));
    assert!(
        requests
            .iter()
            .flatten()
            .all(|word| word.len() <= LIMITS.bulk_bytes_max)
    );
    let mut written = Vec::new();
    requests
        .iter()
        .for_each(|request| write_request(&mut written, request));
    assert_eq!(
        parse(&written, usize::MAX, Limits::default()),
        (requests, None)
    );
});
