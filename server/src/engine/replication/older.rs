//! Keeps the stream to what Redis 7.0 knows.
//!
//! Handlers journal newer commands as older ones, but the expiries of hash fields have no older
//! form. A replica drops a whole transaction over one unknown command and stays connected, and its
//! handshake does not tell Redis 7.0 from 7.4. So these commands go inside a script that tries them.

use std::sync::LazyLock;

use blitzkv_protocol::{Limits, RequestParser, write_request};
use memchr::memmem::Finder;

use crate::engine::Arguments;

/// Begins both `HPEXPIREAT` and `HPERSIST`.
const CLUE: &[u8] = b"\r\nHPE";
const TRY: [&[u8]; 3] = [b"EVAL", b"redis.pcall(unpack(ARGV))", b"0"];
/// Lua unpacks at most some thousands of values.
const FIELDS_MAX: usize = 1000;

/// What replicas get in place of the journal's `bytes`, if it differs.
pub(super) fn translate(bytes: &[u8]) -> Option<Vec<u8>> {
    static FINDER: LazyLock<Finder> = LazyLock::new(|| Finder::new(CLUE));
    FINDER.find(bytes)?;
    let mut parser = RequestParser::new(Limits {
        bulk_bytes_max: usize::MAX,
        ..Limits::default()
    });
    let (mut input, mut output, mut start) = (bytes.to_vec(), Vec::new(), 0);
    while start < input.len() {
        let length = parser.parse(&mut input[start..]).ok()??;
        let words: Vec<&[u8]> = parser.arguments(&input[start..]).collect();
        match words[..] {
            [b"HPEXPIREAT", _, _, b"FIELDS", _, ..] => try_in_script(&mut output, &words, 4),
            [b"HPERSIST", _, b"FIELDS", _, ..] => try_in_script(&mut output, &words, 3),
            _ => output.extend_from_slice(&bytes[start..start + length]),
        }
        start += length;
    }
    (output != bytes).then_some(output)
}

fn try_in_script(output: &mut Vec<u8>, words: Arguments, count_at: usize) {
    for fields in words[count_at + 1..].chunks(FIELDS_MAX) {
        let count = fields.len().to_string();
        let parts = [&TRY[..], &words[..count_at], &[count.as_bytes()], fields];
        write_request(output, &parts.concat());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stream(commands: &[&str]) -> Vec<u8> {
        let mut bytes = Vec::new();
        for command in commands {
            write_request(&mut bytes, &command.split(' ').collect::<Vec<_>>());
        }
        bytes
    }

    #[test]
    fn only_the_commands_are_wrapped_and_never_a_value() {
        assert_eq!(translate(&stream(&["SET HPERSIST HPEXPIREAT"])), None);
        let fields = |count| format!("FIELDS {count}{}", " f".repeat(count));
        let [many, most, rest] = [1001, 1000, 1].map(fields);
        let wrap = "EVAL redis.pcall(unpack(ARGV)) 0";
        assert_eq!(
            translate(&stream(&[
                "HSET h f HPERSIST",
                &format!("HPEXPIREAT h 5 {many}"),
                "HPERSIST h FIELDS 1 f",
            ])),
            Some(stream(&[
                "HSET h f HPERSIST",
                &format!("{wrap} HPEXPIREAT h 5 {most}"),
                &format!("{wrap} HPEXPIREAT h 5 {rest}"),
                &format!("{wrap} HPERSIST h FIELDS 1 f"),
            ]))
        );
    }
}
