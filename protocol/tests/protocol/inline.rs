//! Requests typed as a line of words.

use blitzkv_protocol::{Limits, write_request};
use fastrand::Rng;

use crate::{Request, parse_at_every_split, random_request};

fn requests_in(stream: &[u8]) -> Vec<Request> {
    let parsed = parse_at_every_split(Limits::default(), stream);
    assert_eq!(parsed.error, None, "{}", stream.escape_ascii());
    parsed.requests.into_iter().map(|one| one.0).collect()
}

/// Writes a word in one of the ways that can hold it.
fn write_word(rng: &mut Rng, line: &mut Vec<u8>, word: &[u8]) {
    let is_bare = |byte: &u8| byte.is_ascii_graphic() && !b"\"'*".contains(byte);
    if !word.is_empty() && word.iter().all(is_bare) && rng.bool() {
        return line.extend(word);
    }
    let fits_single = !word.iter().any(|byte| b"\\\n\0".contains(byte));
    let quote = if fits_single && rng.bool() {
        b'\''
    } else {
        b'"'
    };
    line.push(quote);
    for &byte in word {
        match byte {
            _ if byte == quote || byte == b'\\' => line.extend([b'\\', byte]),
            b'\n' => line.extend(b"\\n"),
            _ if byte == 0 || quote == b'"' && rng.bool() => {
                line.extend(format!("\\x{byte:02X}").bytes());
            }
            _ => line.push(byte),
        }
    }
    line.push(quote);
}

#[test]
fn quoted_words_come_back_among_array_requests_at_every_split() {
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let requests: Vec<Request> = (0..3).map(|_| random_request(&mut rng)).collect();
        let mut stream = Vec::new();
        for request in &requests {
            if rng.u8(..3) == 0 {
                write_request(&mut stream, request);
                continue;
            }
            for word in request {
                stream.extend(rng.choice([" ", "\t", "   "]).unwrap().bytes());
                write_word(&mut rng, &mut stream, word);
            }
            stream.extend(rng.choice(["\n", "\r\n", " \r\n"]).unwrap().bytes());
        }
        assert_eq!(requests_in(&stream), requests, "seed {seed}");
    }
}

#[test]
fn escapes_and_quotes_mean_what_they_do_to_valkey() {
    let cases: [(&str, &[&str]); 10] = [
        ("", &[]),
        ("a  b\tc", &["a", "b", "c"]),
        (r#""" ''"#, &["", ""]),
        (r#""\n\r\t\b\a\\\"\q""#, &["\n\r\t\x08\x07\\\"q"]),
        (r#""\x41\x6a\x4" "\xzz""#, &["Ajx4", "xzz"]),
        (r"'\n\'' \n", &["\\n'", "\\n"]),
        (r#"'"' "'""#, &["\"", "'"]),
        (r#"a"b c""#, &["ab c"]),
        (r#""a"b'c'"#, &["abc"]),
        ("$3 :1", &["$3", ":1"]),
    ];
    for (line, words) in cases {
        let expected: Request = words.iter().map(|&word| word.into()).collect();
        let stream = format!("{line}\r\n");
        assert_eq!(requests_in(stream.as_bytes()), [expected], "{line}");
    }
}
