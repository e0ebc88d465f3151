//! No sequence of commands panics or gets anything but whole replies, and training changes no value.
#![no_main]

use std::sync::LazyLock;

use blitzkv::fuzzing::{Sandbox, commands};

/// These reach files, other servers or the process itself.
const LEFT_OUT: &str =
    "bgrewriteaof bgsave config|rewrite config|set psync replicaof save shutdown slaveof sync";
const KEYS: [&str; 6] = ["k:1", "k:2", "k:3", "list", "set", "rank"];
const WORDS: &str = "0 1 2 3 -1 -2 7 15 100 65536 4102444800000 9223372036854775807 -9223372036854775808 \
    1.5 1e308 007 inf -inf nan (1 [a (b - + * a b c nx xx gt lt ch incr get ex px pxat keepttl persist fnx fxx \
    fields left right before after min max count match type rank maxlen limit rev byscore bylex withscores \
    withvalues novalues weights aggregate sum replace db and or xor not bit byte set incrby overflow sat \
    u8 i64 #1 len idx on off bcast return(redis.call(unpack(ARGV)))";

static COMMANDS: LazyLock<Vec<(String, usize)>> = LazyLock::new(|| {
    commands()
        .filter(|(name, _)| !LEFT_OUT.split(' ').any(|left| left == name))
        .collect()
});
static VOCABULARY: LazyLock<Vec<&str>> = LazyLock::new(|| WORDS.split_whitespace().collect());

fn next(input: &mut &[u8]) -> usize {
    input.split_off_first().map_or(0, |&byte| byte.into())
}

fn word(input: &mut &[u8]) -> Vec<u8> {
    match next(input) {
        choice @ ..96 => KEYS[choice % KEYS.len()].into(),
        choice @ ..236 => VOCABULARY[(choice - 96) % VOCABULARY.len()].into(),
        // Past the sizes at which values change their form.
        choice @ ..240 => vec![choice as u8; 70 << (3 * (choice - 236) + 1)],
        choice => (240..choice).map(|_| next(input) as u8).collect(),
    }
}

/// Moves past one RESP value, and panics if there is none.
fn skip_value(bytes: &mut &[u8]) {
    let end = bytes
        .iter()
        .position(|byte| b"\r\n".contains(byte))
        .expect("a line end");
    let line = bytes.split_off(..end).expect("a line");
    let length = str::from_utf8(&line[1..])
        .ok()
        .and_then(|text| text.parse::<usize>().ok());
    *bytes = bytes.strip_prefix(b"\r\n").expect("CRLF");
    match (line[0], length) {
        (b'$' | b'=', Some(length)) => {
            *bytes = bytes[length..].strip_prefix(b"\r\n").expect("CRLF")
        }
        (b'*' | b'~' | b'>', Some(length)) => (0..length).for_each(|_| skip_value(bytes)),
        (b'%', Some(pairs)) => (0..2 * pairs).for_each(|_| skip_value(bytes)),
        (b'$' | b'*', None) => assert_eq!(&line[1..], b"-1"),
        (mark, _) => assert!(b"+-:,_#(".contains(&mark)),
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut input, mut sandbox) = (input, Sandbox::default());
    for line in [
        "HSET k:1 a 1 b 1.50",
        "SET k:2 10",
        "RPUSH list a b",
        "SADD set 1 a",
        "ZADD rank 1 a 2 b",
    ] {
        sandbox.run(&line.split(' ').map(str::as_bytes).collect::<Vec<_>>());
    }
    let (mut has_trained, mut one_reply_each) = (false, true);
    while !input.is_empty() {
        let (choice, shape) = (next(&mut input), next(&mut input));
        if shape == 255 && !std::mem::replace(&mut has_trained, true) {
            let before = sandbox.contents(&KEYS);
            sandbox.train();
            assert_eq!(sandbox.contents(&KEYS), before);
            continue;
        }
        let (name, words_min) = &COMMANDS[(choice + (shape & 0x80) * 2) % COMMANDS.len()];
        let mut words: Vec<Vec<u8>> = name.split('|').map(Vec::from).collect();
        words.resize_with(words_min + shape % 8, || word(&mut input));
        one_reply_each &=
            !(name.ends_with("subscribe") || matches!(&name[..], "client|reply" | "monitor"));
        let Some(output) = sandbox.run(&words.iter().map(Vec::as_slice).collect::<Vec<_>>()) else {
            continue;
        };
        let (mut rest, mut replies) = (&output[..], 0);
        while !rest.is_empty() && (one_reply_each || name != "exec") {
            skip_value(&mut rest);
            replies += 1;
        }
        assert!(
            replies == 1 || !one_reply_each,
            "{name} gave {replies} replies"
        );
    }
});
