//! A replica ends with its primary's data, whatever happens to the link.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use super::*;

const READ_ONLY: &str = "-READONLY You can't write against a read only replica.";

#[test]
fn a_full_copy_replaces_the_data_and_the_stream_follows() {
    let (server, mut primary) = start(&[]);
    let (_replica, mut replica) = start(&["--blitz-train-threshold", "1000"]);
    let row = |n: usize| format!("HSET row:{n} id {n} status open price {}.10", n % 50);
    primary.load((0..2000).map(row));
    primary.train();
    let writes = |name: &str| {
        [
            "SET #:string v EX 9000",
            "INCRBYFLOAT #:float 10.50",
            "HSET #:hash a 1 b 2",
            "HEXPIRE #:hash 9000 FIELDS 1 a",
            "HINCRBYFLOAT #:hash a 0.1",
            "RPUSH #:list a b c",
            "BLPOP #:list 0",
            "SADD #:set 1 2 3 4 5 6 7 8 9",
            "SPOP #:set 4",
            "ZADD #:sorted 1.5 a -inf b",
            r#"EVAL "return redis.call('SET', KEYS[1], redis.call('TIME')[2])" 1 #:time"#,
        ]
        .map(|command| command.replace('#', name))
    };
    primary.load(writes("copied"));
    replica.ok("SET stale v");
    follow(&mut replica, &server);
    primary.load(writes("streamed"));
    primary.check("WAIT 1 0", "1");

    for name in ["copied", "streamed"] {
        for read in [
            "MGET #:string #:float #:time",
            "PEXPIRETIME #:string",
            "HMGET #:hash a b",
            "HPEXPIRETIME #:hash FIELDS 2 a b",
            "LRANGE #:list 0 -1",
            "SMISMEMBER #:set 1 2 3 4 5 6 7 8 9",
            "ZRANGE #:sorted 0 -1 WITHSCORES",
        ] {
            let read = read.replace('#', name);
            assert_eq!(replica.call(&read), primary.call(&read), "{read}");
        }
    }
    replica.check("DBSIZE", "2014");
    wait_until("the replica compresses", || {
        replica.stat("compressed_rows") >= 2000
    });
    let reads = || (0..2000).map(|n| format!("HGETALL row:{n}"));
    assert!(replica.pipeline(reads()) == primary.pipeline(reads()));
}

#[test]
fn no_write_is_lost_or_repeated_around_a_full_copy_or_a_dropped_link() {
    let (server, mut primary) = start(&["--repl-backlog-size", "256mb"]);
    let (middle_server, mut middle) = start(&[]);
    let (_last, mut last) = start(&[]);
    let is_done = AtomicBool::new(false);
    let counters = || (0..100).map(|n| format!("counter:{n}"));
    thread::scope(|scope| {
        for database in [0, 5] {
            let (mut writer, is_done) = (server.client(), &is_done);
            scope.spawn(move || {
                writer.ok(format!("SELECT {database}"));
                for _ in (0..5000).take_while(|_| !is_done.load(Relaxed)) {
                    writer.load(counters().map(|key| format!("INCR {key}")));
                    thread::sleep(std::time::Duration::from_millis(2));
                }
            });
        }
        follow(&mut middle, &server);
        follow(&mut last, &middle_server);
        primary.check("CLIENT KILL TYPE replica", "1");
        primary.wait_for_info("sync_partial_ok", "1");
        is_done.store(true, Relaxed);
    });
    catch_up(&mut primary, &mut last);
    assert_eq!([syncs(&mut primary), syncs(&mut middle)], [[1, 1], [1, 0]]);
    for database in [0, 5] {
        let reads = || {
            [format!("SELECT {database}")]
                .into_iter()
                .chain(counters().map(|key| format!("GET {key}")))
        };
        assert_eq!(last.pipeline(reads()), primary.pipeline(reads()));
    }
}

#[test]
fn the_selected_database_outlasts_a_link_and_reaches_a_chained_replica() {
    let (server, mut primary) = start(&[]);
    let (middle_server, mut middle) = start(&[]);
    let (_last, mut last) = start(&[]);
    follow(&mut middle, &server);
    primary.load(["SELECT 7", "SET a 1"]);
    catch_up(&mut primary, &mut middle);
    follow(&mut last, &middle_server);
    middle.check("CLIENT KILL TYPE master", "1");
    primary.ok("SET b 2");
    catch_up(&mut primary, &mut last);
    assert_eq!(syncs(&mut primary), [1, 1]);
    last.ok("SELECT 7");
    last.check("MGET a b", r#"["1", "2"]"#);
}

#[test]
fn a_replica_that_missed_more_than_the_backlog_gets_a_full_copy() {
    let (server, mut primary) = start(&["--repl-backlog-size", "16kb"]);
    let (replica_server, mut replica) = start(&[]);
    primary.ok("SET old v");
    follow(&mut replica, &server);
    freeze(&replica_server);
    primary.check("CLIENT KILL TYPE replica", "1");
    primary.wait_for_info("connected_slaves", "0");
    primary.check("DEL old", "1");
    primary.ok(["SET", "large", &"v".repeat(200_000)]);
    replica_server.signal(Signal::CONT);
    catch_up(&mut primary, &mut replica);
    assert_eq!(syncs(&mut primary), [2, 0]);
    primary.wait_for_info("sync_partial_err", "1");
    replica.check("KEYS *", r#"["large"]"#);
}

#[test]
fn a_replica_refuses_writes_by_every_way() {
    let (server, mut primary) = start(&[]);
    let (replica_server, mut replica) = start(&[]);
    primary.ok("SET k v");
    let mut queued = replica_server.client();
    queued.load(["MULTI", "SET k queued"]);
    follow(&mut replica, &server);

    queued.check("EXEC", "-EXECABORT ...");
    for write in [
        "SET k other",
        "DEL k",
        "FLUSHALL",
        "GETEX k EX 1",
        "BLPOP list 0",
    ] {
        replica.check(write, READ_ONLY);
    }
    replica.check(r#"EVAL "return redis.call('DEL', 'k')" 0"#, "-READONLY ...");
    replica.check(r#"EVAL "return redis.call('GET', 'k')" 0"#, r#""v""#);
    replica.check(
        "WAIT 0 0",
        "-ERR WAIT cannot be used with replica instances...",
    );
}

#[test]
fn messages_and_keyspace_events_reach_a_replicas_subscribers() {
    let (server, mut primary) = start(&[]);
    let (replica_server, mut replica) = start(&["--notify-keyspace-events", "E$"]);
    follow(&mut replica, &server);
    let mut subscriber = replica_server.client();
    subscriber.send("SUBSCRIBE news __keyevent@0__:set");
    subscriber.expect(r#"["subscribe", *, 1]"#);
    subscriber.expect(r#"["subscribe", *, 2]"#);
    primary.load(["SET k v", "PUBLISH news hello"]);
    subscriber.expect(r#"["message", "__keyevent@0__:set", "k"]"#);
    subscriber.expect(r#"["message", "news", "hello"]"#);

    // Sentinel publishes to replicas too, which must not move their offsets.
    replica.check("PUBLISH news local", "1");
    assert_eq!(
        replica.info("master_repl_offset"),
        primary.info("master_repl_offset")
    );
}

#[test]
fn a_wrong_password_is_reported_but_never_shown() {
    let (server, mut primary) = start(&["--requirepass", "right-secret"]);
    primary.load(["AUTH right-secret", "SET k v"]);
    let port = server.port().to_string();
    let (replica_server, mut replica) = start(&[
        "--replicaof",
        "127.0.0.1",
        &port,
        "--masterauth",
        "wrong-secret",
    ]);
    replica_server.wait_for_log("masterauth with: -WRONGPASS");
    assert!(replica.info("master_link_last_error").contains("WRONGPASS"));
    replica.check("GET k", "nil");
    replica.ok("CONFIG SET replica-serve-stale-data no");
    replica.check("GET k", "-MASTERDOWN ...");

    replica.ok("CONFIG SET masterauth right-secret");
    replica.wait_for("GET k", r#""v""#);
    assert!(!replica_server.log().contains("-secret"));
}
