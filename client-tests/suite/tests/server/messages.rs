//! What the server sends unasked, while other clients race with it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use blitzkv_client_tests::{Protocol, Reply, Server};

const THREADS: &[&str] = &["--io-threads", "8"];

#[test]
fn every_subscriber_gets_each_publishers_messages_in_order() {
    const MESSAGES: usize = 2000;
    let server = Server::start(THREADS);
    let mut subscribers =
        [Protocol::Resp2, Protocol::Resp3].map(|protocol| server.client_with(protocol));
    for subscriber in &mut subscribers {
        subscriber.check("PSUBSCRIBE ?", r#"push["psubscribe", "?", 1]"#);
    }
    thread::scope(|scope| {
        for channel in 0..3 {
            let mut publisher = server.client();
            scope.spawn(move || {
                publisher.load((0..MESSAGES).map(|number| format!("PUBLISH {channel} {number}")))
            });
        }
    });
    for subscriber in &mut subscribers {
        let mut next = [0; 3];
        while next != [MESSAGES; 3] {
            let words = subscriber.read().texts();
            let channel: usize = words[2].parse().unwrap();
            assert_eq!(words[3], next[channel].to_string());
            next[channel] += 1;
        }
    }
}

#[test]
fn no_message_follows_the_end_of_a_subscription() {
    let server = Server::start(THREADS);
    let (mut subscriber, mut publisher) = (server.client_with(Protocol::Resp2), server.client());
    let is_done = AtomicBool::new(false);
    let replies = thread::scope(|scope| {
        scope.spawn(|| {
            for _ in (0..5000).take_while(|_| !is_done.load(Relaxed)) {
                publisher.load(["PUBLISH news x"; 50]);
            }
        });
        let round = |_| {
            subscriber.send_all(["SUBSCRIBE news", "UNSUBSCRIBE", "ECHO after"]);
            while subscriber.read().items()[0].text() != "unsubscribe" {}
            subscriber.read()
        };
        let replies: Vec<_> = (0..500).map(round).collect();
        is_done.store(true, Relaxed);
        replies
    });
    assert!(replies.iter().all(|reply| *reply == Reply::bulk("after")));
}

#[test]
fn a_tracked_cache_ends_up_with_the_last_write() {
    const WRITES: i64 = 3000;
    let server = Server::start(THREADS);
    let (mut reader, mut writer) = (server.client_with(Protocol::Resp3), server.client());
    writer.check("HSET row n 0", "1");
    reader.ok("CLIENT TRACKING ON");
    thread::scope(|scope| {
        scope.spawn(|| (0..WRITES).for_each(|_| drop(writer.call("HINCRBY row n 1"))));
        // It reads again only when told to, so a lost invalidation would leave it waiting.
        while reader.call("HGET row n").text() != WRITES.to_string() {
            reader.expect(r#"push["invalidate", ["row"]]"#);
        }
    });
}

#[test]
fn a_full_tracking_table_invalidates_what_it_forgets() {
    let server = Server::start(&["--tracking-table-max-keys", "10"]);
    let mut reader = server.client_with(Protocol::Resp3);
    reader.ok("CLIENT TRACKING ON");
    reader.send_all((0..50).map(|number| format!("HGET row:{number} n")));
    let replies: Vec<_> = (0..50 + 40).map(|_| reader.read()).collect();
    assert_eq!(replies.iter().filter(|reply| reply.is_null()).count(), 50);
    assert_eq!(server.client().info_number("tracking_total_keys"), 10);
}

#[test]
fn what_a_script_reads_is_tracked_for_its_client() {
    let server = Server::start(&[]);
    let mut reader = server.client_with(Protocol::Resp3);
    reader.ok("CLIENT TRACKING ON");
    reader.check(["EVAL_RO", "return redis.call('HLEN', 'row')", "0"], "0");
    server.client().check("HSET row n 1", "1");
    reader.expect(r#"push["invalidate", ["row"]]"#);
}

#[test]
fn new_keys_and_misses_are_events_when_asked_for() {
    let server = Server::start(&["--notify-keyspace-events", "Knmh"]);
    let mut subscriber = server.client();
    subscriber.check("SUBSCRIBE __keyspace@0__:row", "*");
    server
        .client()
        .load(["HGET row n", "HSET row n 1", "HGET row n", "HSET row n 2"]);
    for event in ["keymiss", "new", "hset", "hset"] {
        assert_eq!(subscriber.read().texts()[2], event);
    }
}

#[test]
fn passwords_reach_neither_monitors_nor_the_slow_log() {
    let server = Server::start(&["--slowlog-log-slower-than", "0"]);
    let (mut monitor, mut client) = (server.client(), server.client());
    monitor.ok("MONITOR");
    client.load([
        "AUTH default secret",
        "HELLO 2 AUTH default secret",
        "CONFIG SET requirepass secret",
        "ECHO 'a\r\nb'",
    ]);
    monitor.expect(r#"contains'"AUTH" "(redacted)" "(redacted)"'"#);
    monitor.expect(r#"contains'"HELLO" "2" "AUTH" "(redacted)" "(redacted)"'"#);
    assert!(monitor.read().text().ends_with(r#""ECHO" "a\r\nb""#));
    let log = client.call("SLOWLOG GET -1");
    let words: Vec<_> = log
        .items()
        .iter()
        .flat_map(|entry| entry.items()[3].texts())
        .collect();
    assert!(
        words.contains(&"requirepass".into()) && !words.contains(&"secret".into()),
        "{words:?}"
    );
}

#[test]
fn events_can_be_turned_on_within_the_transaction_that_causes_them() {
    let server = Server::start(&[]);
    let mut subscriber = server.client();
    subscriber.check("SUBSCRIBE __keyevent@0__:hset", "*");
    server.client().load([
        "MULTI",
        "CONFIG SET notify-keyspace-events Eh",
        "HSET row n 1",
        "EXEC",
    ]);
    assert_eq!(subscriber.read().texts()[2], "row");
}
