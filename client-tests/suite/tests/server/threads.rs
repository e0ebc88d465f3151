//! What many request threads share: the journal, the script cache, eviction and the shards.

use std::collections::BTreeSet;
use std::thread;

use blitzkv_client_tests::{Client, Protocol, Reply, Server, wait_until};

const CLIENTS: usize = 8;
const EIGHT: &[&str] = &["--io-threads", "8"];

fn at_once<T: Send>(
    server: &Server,
    work: impl Fn(&mut Client, usize) -> T + Sync,
) -> [T; CLIENTS] {
    let work = &work;
    thread::scope(|scope| {
        let racer = |number| scope.spawn(move || work(&mut server.client(), number));
        std::array::from_fn(racer).map(|racer| racer.join().unwrap())
    })
}

fn lists(client: &mut Client) -> Vec<Reply> {
    let read = |database| {
        (0..6).map(move |it| [format!("SELECT {database}"), format!("LRANGE l{it} 0 -1")])
    };
    client.pipeline((0..2).flat_map(read).flatten())
}

/// No two of these writes to a list commute, so the copies differ if any two change places.
#[test]
fn the_log_and_a_replica_get_racing_writes_in_their_order() {
    const ROTATE: &str = "redis.call('LMOVE', KEYS[1], KEYS[2], 'LEFT', 'RIGHT') \
        return redis.call('RPUSH', KEYS[1], ARGV[1])";
    let mut primary = Server::start(&[EIGHT, &["--appendonly", "yes"]].concat());
    let replica = Server::start(&["--replicaof", "127.0.0.1", &primary.port().to_string()]);
    at_once(&primary, |client, number| {
        for round in 0..40 {
            let write = |step: usize| {
                let (from, to) = ((step + number) % 6, (step + round) % 6);
                match step % 4 {
                    0 => format!("RPUSH l{from} {number}.{round}.{step}"),
                    1 => format!("LMOVE l{from} l{to} RIGHT LEFT"),
                    2 => format!("EVAL \"{ROTATE}\" 2 l{from} l{to} {number}.{round}"),
                    _ => format!("SELECT {}", (step / 4 + number) % 2),
                }
            };
            client.load((0..24).map(write));
            // This cuts the stream, and so does the replica's full copy.
            if (number, round) == (0, 20) {
                client.call("BGREWRITEAOF");
            }
        }
    });
    let mut client = primary.client();
    client.check("WAIT 1 0", "1");
    let expected = lists(&mut client);
    assert!(
        expected
            .iter()
            .skip(1)
            .step_by(2)
            .map(|it| it.items().len())
            .sum::<usize>()
            > 3000
    );
    assert_eq!(lists(&mut replica.client()), expected);
    primary.kill();
    primary.restart();
    assert_eq!(lists(&mut primary.client()), expected);
}

/// The write is followed by a script that never ends, so its own thread never hands it on.
#[test]
fn a_write_is_in_the_log_before_another_client_sees_it() {
    let flags = ["--appendonly", "yes", "--appendfsync", "always"];
    let mut server = Server::start(&[EIGHT, &flags].concat());
    let (mut writer, mut listener) = (server.client(), server.client());
    listener.ok("CONFIG SET notify-keyspace-events K$");
    listener.check("SUBSCRIBE __keyspace@0__:seen", "*");
    writer.send_all(["SET seen 1", "SET seen 1", "EVAL 'while true do end' 0"]);
    // The second event is sent after the first write has been committed.
    listener.read();
    listener.read();
    server.kill();
    server.restart();
    server.client().check("GET seen", "'1'");
}

/// Whether they run at once or one after another, each `SCRIPT KILL` ends one.
#[test]
fn endless_scripts_on_several_threads_are_all_killed() {
    let server = Server::start(&[EIGHT, &["--busy-reply-threshold", "20"]].concat());
    let mut other = server.client();
    let digest = other.call("SCRIPT LOAD 'while true do end'").text();
    let mut runners = [(); 4].map(|()| server.client());
    for (number, runner) in runners.iter_mut().enumerate() {
        runner.send(format!("EVALSHA {digest} 1 key:{number}"));
    }
    thread::scope(|scope| {
        let ended = scope.spawn(|| runners.map(|mut runner| runner.read().to_string()));
        wait_until("every script to end", || {
            other.check("SCRIPT KILL", "+OK | -NOTBUSY ...");
            ended.is_finished()
        });
        let replies = ended.join().unwrap();
        let is_killed = |reply: &String| reply.contains("killed by user");
        assert!(replies.iter().any(is_killed), "{replies:?}");
        assert!(
            replies
                .iter()
                .all(|it| is_killed(it) || it.contains("BUSY")),
            "{replies:?}"
        );
    });
    other.check("SET key:0 free", "+OK");
}

#[test]
fn scripts_stay_right_while_the_cache_turns_over_and_is_flushed() {
    let server = Server::start(EIGHT);
    let draws = at_once(&server, |client, number| {
        let mut draws = Vec::new();
        for round in 0..150 {
            let own = format!(
                "return redis.call('INCR', KEYS[1]) + {}",
                number * 1000 + round
            );
            let replies = client.pipeline([
                ["EVAL", &own, "1", &format!("own:{number}")],
                ["EVAL", "return redis.call('INCR', KEYS[1])", "1", "shared"],
                ["EVAL", "return tostring(math.random())", "0", ""],
            ]);
            assert_eq!(replies[0].integer() as usize, number * 1000 + 2 * round + 1);
            draws.push(replies[2].text());
            if (number, round) == (0, 10) {
                client.ok("SCRIPT FLUSH");
            }
        }
        draws
    });
    assert_eq!(draws.iter().flatten().collect::<BTreeSet<_>>().len(), 1200);
    let mut client = server.client();
    client.check("GET shared", "'1200'");
    assert!(client.info_number("number_of_cached_scripts") <= 500);
    let digest = client.call("SCRIPT LOAD 'return 1'").text();
    at_once(&server, |client, _| {
        client.check(["EVALSHA", &digest, "0"], "1")
    });
    client.ok("SCRIPT FLUSH");
    at_once(&server, |client, _| {
        client.check(["EVALSHA", &digest, "0"], "-NOSCRIPT ...")
    });
}

#[test]
fn every_thread_evicts_and_the_keys_in_use_stay() {
    let limit = ["--maxmemory", "12mb", "--maxmemory-policy", "allkeys-lru"];
    let server = Server::start(&[EIGHT, &limit, &["--blitz-compression", "no"]].concat());
    let (value, hot) = ("v".repeat(1000), "EXISTS hot:0 hot:1 hot:2 hot:3");
    server
        .client()
        .load((0..4).map(|it| format!("SET hot:{it} 1")));
    at_once(&server, |client, number| {
        for batch in 0..150 {
            client.load((0..20).map(|it| format!("SET cold:{number}:{batch}:{it} {value}")));
            client.load((0..4).map(|it| format!("GET hot:{it}")));
        }
    });
    let mut client = server.client();
    client.check(hot, "4");
    let report = client
        .pipeline(["MULTI", "DBSIZE", "INFO stats", "EXEC"])
        .remove(3);
    let evicted = 24_004 - report.items()[0].integer();
    assert!(
        evicted > 10_000
            && report.items()[1]
                .text()
                .contains(&format!("evicted_keys:{evicted}\r"))
    );
}

#[test]
fn data_moves_between_servers_with_other_numbers_of_shards() {
    let mut server = Server::start(&["--io-threads", "64"]);
    let keys: BTreeSet<_> = (0..3000)
        .map(|it| format!("user:{it}").into_bytes())
        .collect();
    let mut client = server.client();
    client.load(
        (0..1000).map(|it| format!("MSET user:{it} a user:{} b user:{} c", it + 1000, it + 2000)),
    );
    client.train();
    for threads in ["1", "20", "64"] {
        let mut client = server.client();
        assert_eq!(BTreeSet::from_iter(client.scan_all("COUNT 7")), keys);
        assert_eq!(
            client.call("SCAN 0 COUNT 5000").items()[1].items().len(),
            3000
        );
        client.check("MGET user:1 user:1001 user:2001", "['a', 'b', 'c']");
        client.ok("SAVE");
        server.stop();
        server.set_flags(&["--io-threads", threads]);
        server.restart();
    }
}

#[test]
fn a_client_served_after_blocking_on_xread_is_tracked_again() {
    const INVALIDATION: &str = r#"push["invalidate", ["events"]]"#;
    let server = Server::start(EIGHT);
    let (mut reader, mut writer) = (server.client_with(Protocol::Resp3), server.client());
    reader.ok("CLIENT TRACKING ON");
    reader.send("XREAD BLOCK 0 STREAMS events 0");
    writer.wait_for_info("blocked_clients", "1");
    writer.check("XADD events 1-1 a 1", "*");
    reader.expect(INVALIDATION);
    assert!(reader.read().to_string().contains("1-1"));
    assert_eq!(writer.info_number("tracking_total_keys"), 1);
    writer.check("XADD events 2-1 a 2", "*");
    reader.expect(INVALIDATION);
}

#[test]
fn a_blocked_reader_gets_its_reply_before_the_invalidation_that_outdates_it() {
    const INVALIDATION: &str = r#"push["invalidate", ["events"]]"#;
    let server = Server::start(&["--io-threads", "1"]);
    let (mut reader, mut writer) = (server.client_with(Protocol::Resp3), server.client());
    reader.ok("CLIENT TRACKING ON");
    reader.send("XREAD BLOCK 0 STREAMS events 0");
    writer.wait_for_info("blocked_clients", "1");
    writer.load(["XADD events 1-1 a 1", "XADD events 2-1 a 2"]);
    reader.expect(INVALIDATION);
    assert!(reader.read().to_string().contains("1-1"));
    reader.expect(INVALIDATION);
}

/// The push races with the start of the script. When it wins, it must not wait for the script's shard.
#[test]
fn a_push_that_meets_an_endless_script_leaves_a_thread_to_kill_it() {
    let flags = ["--io-threads", "2", "--busy-reply-threshold", "300"];
    let server = Server::start(&[&flags[..], &["--script-time-limit", "0"]].concat());
    let [mut mover, mut runner, mut pusher, mut other] = [(); 4].map(|()| server.client());
    let digest = other.call("SCRIPT LOAD 'while true do end'").text();
    for round in 0..5 {
        mover.send(format!("BLMOVE from:{round} to:{round} LEFT RIGHT 0.2"));
        runner.send(format!("EVALSHA {digest} 1 to:{round}"));
        pusher.send(format!("LPUSH from:{round} job"));
        // The mover's timeout is what would take the second thread.
        mover.read();
        other.wait_for("SCRIPT KILL", "+OK");
        assert!(runner.read().is_error());
        let pushed = i64::from(!pusher.read().is_error());
        let count = format!("EXISTS from:{round} to:{round}");
        other.check(count, &pushed.to_string());
    }
}
