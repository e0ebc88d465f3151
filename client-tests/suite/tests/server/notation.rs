//! Every other test trusts patterns to tell replies apart.

use blitzkv_client_tests::Protocol::{Resp2, Resp3};
use blitzkv_client_tests::{Command, Pattern, Reply};

/// Spaces stand for line ends.
fn reply(wire: &str) -> Reply {
    let wire = format!("{wire} ").replace(' ', "\r\n");
    Reply::read(&mut wire.as_bytes()).unwrap()
}

/// A pattern, and a reply that it matches in RESP2 and in RESP3. None matches another's replies.
const CASES: &[(&str, &str, &str)] = &[
    ("+OK", "+OK", "+OK"),
    ("-ERR", "-ERR", "-ERR"),
    ("-OOM ...", "-OOM!", "-OOM!"),
    ("-7", ":-7", ":-7"),
    ("5..9", ":9", ":5"),
    ("10 | 11", ":10", ":11"),
    ("resp2 12 | resp3 13", ":12", ":13"),
    ("resp2 13 | resp3 12", ":13", ":12"),
    (r#""O\x4b""#, "$2 OK", "$2 OK"),
    ("contains'ee'", "$4 deep", "=8 txt:deep"),
    ("true", ":1", "#t"),
    ("double(1.5)", "$3 1.5", ",1.5"),
    ("verbatim'txt:a'", "$1 a", "=5 txt:a"),
    ("nil", "$-1", "_"),
    ("[nil-array]", "*1 *-1", "*1 _"),
    ("[1, 2]", "*2 :1 :2", "*2 :1 :2"),
    ("[2, 1]", "*2 :2 :1", "*2 :2 :1"),
    ("[1, 2, *]", "*3 :1 :2 :3", "*3 :1 :2 _"),
    ("[1, 2, -'ERR']", "*3 :1 :2 -ERR", "*3 :1 :2 -ERR"),
    ("set[3, 4]", "*2 :4 :3", "~2 :4 :3"),
    ("set[3, 3]", "*2 :3 :3", "~2 :3 :3"),
    ("push[5]", "*1 :5", ">1 :5"),
    ("{6: 7}", "*2 :6 :7", "%1 :6 :7"),
    ("pairs[7: 6]", "*2 :7 :6", "*1 *2 :7 :6"),
    ("unordered{1: 2, 3: 4}", "*4 :3 :4 :1 :2", "%2 :3 :4 :1 :2"),
    ("unordered{1: 4, 3: 2}", "*4 :3 :2 :1 :4", "%2 :3 :2 :1 :4"),
];

#[test]
fn a_pattern_matches_its_own_replies_and_no_others() {
    for (text, ..) in CASES {
        let pattern = Pattern::new(text);
        for (owner, resp2, resp3) in CASES {
            for (wire, protocol) in [(resp2, Resp2), (resp3, Resp3)] {
                let matched = pattern.matches(&reply(wire), protocol);
                assert_eq!(matched, text == owner, "{text} on {wire} in {protocol:?}");
            }
        }
    }
}

#[test]
fn the_types_of_one_protocol_do_not_pass_in_the_other() {
    for (text, resp2, resp3) in CASES {
        if resp2[..1] != resp3[..1] && !text.starts_with("contains") {
            assert!(!Pattern::new(text).matches(&reply(resp2), Resp3), "{text}");
            assert!(!Pattern::new(text).matches(&reply(resp3), Resp2), "{text}");
        }
    }
}

#[test]
fn a_reply_displays_as_a_pattern_for_itself() {
    for (_, resp2, resp3) in CASES {
        for (reply, protocol) in [(reply(resp2), Resp2), (reply(resp3), Resp3)] {
            let pattern = Pattern::new(&reply.to_string());
            assert!(pattern.matches(&reply, protocol), "{reply}");
        }
    }
}

#[test]
fn a_line_splits_into_words_and_back() {
    let words: [&[u8]; 5] = [b"SET", b"a b", b"", b"\xff\r\n\"", b"\\n"];
    assert_eq!(r#" SET 'a b' "" "\xff\r\n\"" '\n' "#.arguments(), words);
    assert_eq!(words.shown().arguments(), words);
}
