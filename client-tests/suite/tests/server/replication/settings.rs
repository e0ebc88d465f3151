//! The settings that change what a primary or a replica takes.

use super::*;

const NO_REPLICAS: &str = "-NOREPLICAS Not enough good replicas to write.";

#[test]
fn writes_need_enough_replicas_that_are_heard_from() {
    let (server, mut primary) = start(&["--min-replicas-to-write", "1"]);
    let (replica_server, mut replica) = start(&["--min-replicas-to-write", "1"]);
    primary.check("SET k v", NO_REPLICAS);
    primary.check(
        r#"EVAL "return redis.call('SET', 'k', 'v')" 0"#,
        "-NOREPLICAS ...",
    );
    primary.check("GET k", "nil");
    primary.check("PUBLISH news hello", "0");
    follow(&mut replica, &server);
    primary.wait_for("SET k v", "+OK");
    replica.wait_for("GET k", r#""v""#);
    assert_eq!(primary.info("min_slaves_good_slaves"), "1");

    let mut queued = server.client();
    queued.load(["MULTI", "SET k queued"]);
    freeze(&replica_server);
    primary.ok("CONFIG SET min-replicas-max-lag 1");
    primary.wait_for("SET k v", NO_REPLICAS);
    queued.check(
        "EXEC",
        "-EXECABORT Transaction discarded because of: NOREPLICAS ...",
    );
    primary.ok("CONFIG SET min-replicas-max-lag 0");
    primary.ok("SET k v");

    primary.ok("CONFIG SET min-replicas-max-lag 3600");
    primary.ok("SET k v");
    replica_server.signal(Signal::CONT);
    replica.ok("REPLICAOF NO ONE");
    replica.check("SET k v", NO_REPLICAS);
    primary.wait_for_info("connected_slaves", "0");
    primary.check("SET k v", NO_REPLICAS);
}

#[test]
fn a_log_is_replayed_without_any_replica() {
    let (mut server, mut client) = start(WITH_LOG);
    client.ok("SET k v");
    server.set_flags(&[WITH_LOG, &["--min-replicas-to-write", "1"]].concat());
    server.restart();
    server.client().check("GET k", r#""v""#);
}

#[test]
fn a_writable_replica_keeps_its_writes_to_itself() {
    let (server, mut primary) = start(&[]);
    let (middle_server, mut middle) = start(&["--replica-read-only", "no"]);
    let (_last, mut last) = start(&[]);
    follow(&mut middle, &server);
    follow(&mut last, &middle_server);
    assert_eq!(middle.info("slave_read_only"), "0");
    middle.ok("SET clash local");
    let mut waiting = middle_server.client();
    waiting.send("BLPOP queue 0");
    middle.wait_for_info("blocked_clients", "1");
    primary.load(["RPUSH clash a", "RPUSH queue job"]);
    waiting.expect(r#"["queue", "job"]"#);
    catch_up(&mut primary, &mut last);
    middle.check("GET clash", r#""local""#);
    last.check("LRANGE clash 0 -1", r#"["a"]"#);
    assert_eq!(syncs(&mut primary), [1, 0]);
    middle.ok("CONFIG SET replica-read-only yes");
    middle.check("DEL clash", "-READONLY ...");
}

#[test]
fn a_writable_replica_expires_only_its_own_keys() {
    let mut script = script::Script::with(&["--replica-read-only", "no"]);
    let mut link = script.connect();
    link.send_all(["SADD theirs a", "PEXPIREAT theirs 5"]);
    script.replica.wait_for("DBSIZE", "1");
    script
        .replica
        .load(["SET brief v PX 1", "SET lasting v EX 9000"]);
    script.replica.wait_for("DBSIZE", "2");
    link.send("PERSIST theirs");
    script.replica.wait_for("EXISTS theirs lasting", "2");
}

#[test]
fn a_replica_evicts_only_if_it_is_told_to() {
    let (server, mut primary) = start(&[]);
    let (_replica, mut replica) = start(&["--maxmemory-policy", "allkeys-random"]);
    follow(&mut replica, &server);
    replica.ok("CONFIG SET maxmemory 1");
    primary.load((0..100).map(|n| format!("SET key:{n} v")));
    catch_up(&mut primary, &mut replica);
    replica.check("DBSIZE", "100");
    replica.ok("CONFIG SET replica-ignore-maxmemory no");
    replica.wait_for("DBSIZE", "0");
    primary.ok("RENAME key:0 renamed");
    catch_up(&mut primary, &mut replica);
    assert_eq!(syncs(&mut primary), [1, 0]);
}
