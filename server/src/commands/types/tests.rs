//! What a comparison of replies with Valkey cannot show of the data types: that the journal
//! replays to the same data, and that oversized requests are refused.

use std::sync::Arc;

use blitzkv_protocol::{Limits, ReplyWriter, RequestParser};
use fastrand::Rng;
use parking_lot::Mutex;

use crate::commands::execute;
use crate::config::Config;
use crate::engine::journal::Sink;
use crate::engine::{Client, Server};
use crate::store::OnExpiry;

/// Every write of these families. `s`, `l`, `t`, `z`, `h` and `x` stand for a key of each type, `m` for
/// a member, `n` for a small number, and `a|b` for either word.
const WRITES: &str = "\
    set s n; set s n nx|xx|get|keepttl; set s n ex|px 900000; set s n exat|pxat 1|4000000000000; \
    set s n ifeq n; setex|psetex s 900000 n; setnx|getset|append|delifeq s n; getdel|incr|decr s; \
    getex s ex|px 900000; getex s pxat 1; getex s persist; mset|msetnx s n s n; \
    msetex 2 s n s n ex|pxat 900000; msetex 1 s n nx|xx|keepttl; incrby|decrby s n; \
    incrbyfloat s 0.1; setrange s n n; setbit s n 0|1; bitop and|or|xor s s s; \
    bitfield s overflow fail|sat incrby u2 n|200 n; \
    lpush|rpush|lpushx|rpushx l m m m; lpop|rpop l n; blpop|brpop l l 0; lmpop 2 l l left count n; \
    blmpop 0 2 l l right count n; lmove l l left right; blmove l l right left|right 0; \
    rpoplpush l l; brpoplpush l l 0; linsert l before m m; lset|lrem l n m; ltrim l 0|1 -2; \
    sadd t m m m m; srem t m; spop t; spop t n; smove t t m; \
    sinterstore|sunionstore|sdiffstore t t t; \
    zadd z n m n m n m; zadd z gt|xx|incr n m; zincrby z 0.1 m; zrem z m; zpopmin|zpopmax z n; \
    bzpopmin|bzpopmax z z 0; zmpop 2 z z min count n; bzmpop 0 2 z z max count n; \
    zremrangebyrank|zremrangebyscore z n n; zremrangebylex z (d +; zrangestore z z 0 n; \
    zunionstore|zinterstore z 2 z z|t weights 0.1 n; zdiffstore z 2 z z; \
    hsetex h nx|xx|fnx|fxx|keepttl fields 2 m n m n; hsetex h ex|px 0|900000 fields 2 m n m n; \
    hexpire|hpexpire h 0|800000|900000 nx|xx|gt|lt fields 2 m m; \
    hexpireat|hpexpireat h 1|4000000000000 fields 1 m; hpersist|hgetdel h fields 2 m m; \
    hgetex h ex|px 0|900000 fields 2 m m; hgetex h persist fields 1 m; \
    xadd x * m n; xadd x * m n m n; xadd x maxlen|minid ~|= n|9 *|9-* m n; xadd x nomkstream n m n; \
    xtrim x maxlen ~ n limit n; xtrim x minid ~ 9000000000000; xdel x n 9-1; xsetid x 9 entriesadded 9; \
    xgroup create x g 0|$ mkstream; xgroup setid x g 0|$; xgroup createconsumer|delconsumer x g m; \
    xreadgroup group g m count n streams x x >|0 >; xreadgroup group g m noack streams x >; \
    xack x g n 9-0; xclaim x g m 0 n 9-0 force|justid lastid n; xautoclaim x g m 0 - count n";

const READS: [&str; 10] = [
    "hmget h# a b c d e f",
    "get s#",
    "pexpiretime s#",
    "lrange l# 0 -1",
    "smismember t# a b c d e f",
    "zrange z# 0 -1 withscores",
    "hpexpiretime h# fields 6 a b c d e f",
    "xrange x# - +",
    "xinfo groups x#",
    "xpending x# g",
];

struct Session(Arc<Server>, Client);

impl Session {
    fn new(on_expiry: OnExpiry) -> Self {
        let mut client = Client::internal();
        client.on_expiry = on_expiry;
        Self(Server::new(Config::default()), client)
    }

    fn run(&mut self, words: &[&[u8]]) -> String {
        let mut reply = ReplyWriter::default();
        execute(&self.0, &mut self.1, &mut reply, words);
        reply.as_bytes().escape_ascii().to_string()
    }

    fn call(&mut self, line: &str) -> String {
        self.run(&line.split(' ').map(str::as_bytes).collect::<Vec<_>>())
    }

    fn contents(&mut self) -> Vec<String> {
        let lines = READS
            .iter()
            .flat_map(|read| ["0", "1"].map(|number| read.replace('#', number)));
        lines.map(|line| self.call(&line)).collect()
    }
}

#[derive(Default)]
struct Recording(Mutex<Vec<u8>>);

impl Sink for Recording {
    fn append(&self, bytes: &[u8]) {
        self.0.lock().extend_from_slice(bytes);
    }
}

fn fill_in(template: &str, rng: &mut Rng) -> String {
    let fill = |word: &str| match rng.choice(word.split('|').collect::<Vec<_>>()).unwrap() {
        kind @ ("s" | "l" | "t" | "z" | "h" | "x") => format!("{kind}{}", rng.u8(..2)),
        "m" => rng.char('a'..='f').into(),
        "n" => rng.u8(1..4).to_string(),
        word => word.into(),
    };
    template.split(' ').map(fill).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_journal_replays_to_the_same_data() {
    let (mut primary, mut copy) = (
        Session::new(OnExpiry::Delete),
        Session::new(OnExpiry::Ignore),
    );
    // The copy trims by other nodes, as a replica may.
    primary.call("config set stream-node-max-entries 2");
    let recording = Arc::new(Recording::default());
    primary.0.journal.attach(recording.clone());
    let (templates, mut rng) = (WRITES.split("; ").collect::<Vec<_>>(), Rng::with_seed(1));
    for _ in 0..3000 {
        let line = fill_in(rng.choice(&templates).unwrap(), &mut rng);
        let reply = primary.call(&line);
        let is_malformed = ["syntax", "unknown", "wrong number", "internal"];
        assert!(
            !is_malformed.iter().any(|text| reply.contains(text)),
            "{line}: {reply}"
        );
        let expected = primary.contents();

        let mut stream = std::mem::take(&mut *recording.0.lock());
        let mut parser = RequestParser::new(Limits::default());
        while let Some(length) = parser.parse(&mut stream).unwrap() {
            let words: Vec<&[u8]> = parser.arguments(&stream).collect();
            // A replay within the same millisecond would hide a relative time.
            let is_relative = words.contains(&&b"900000"[..]) && !words.contains(&&b"PXAT"[..]);
            assert!(!is_relative, "{line} was journaled with its relative time");
            assert!(!copy.run(&words).starts_with('-'), "replaying {line}");
            stream.drain(..length);
        }
        assert_eq!(copy.contents(), expected, "after {line}");
    }
}

#[test]
fn sizes_that_the_client_chooses_are_bounded() {
    let mut session = Session::new(OnExpiry::Delete);
    session.call("setrange text 20000 x");
    session.call("zadd scores 1 a");
    session.call("sadd small a");
    session.run(&[b"sadd", b"large", &vec![b'x'; 1 << 20]]);
    for (line, complaint) in [
        (
            "srandmember small -9223372036854775807",
            "count is too large",
        ),
        ("srandmember large -100000", "count is too large"),
        (
            "zrandmember scores -4000000000 withscores",
            "count is too large",
        ),
        ("lcs text text", "Insufficient memory"),
        ("setrange new 9223372036854775807 x", "maximum allowed size"),
        ("setbit new 4294967296 1", "bit offset"),
        ("bitfield new set i64 #144115188075855872 1", "bit offset"),
    ] {
        let reply = session.call(line);
        assert!(
            reply.starts_with("-ERR") && reply.contains(complaint),
            "{line}"
        );
    }
    assert_eq!(session.call("exists new"), ":0\\r\\n");
}
