//! `FAILOVER`.

use super::*;

fn pair() -> [(Server, Client); 2] {
    let (mut primary, mut replica) = (start(&[]), start(&[]));
    follow(&mut replica.1, &primary.0);
    primary.1.wait_for("ROLE", r#"["master", *, [*]]"#);
    [primary, replica]
}

#[test]
fn writes_wait_until_the_roles_are_swapped_and_none_is_lost() {
    let [(old_server, mut old), (new_server, mut new)] = pair();
    freeze(&new_server);
    old.check("INCR count", "1");
    old.ok("FAILOVER");
    old.ok("CLIENT UNPAUSE");
    let mut writer = old_server.client();
    writer.send("INCR count");
    old.wait_for_info("blocked_clients", "1");
    old.check("GET count", r#""1""#);
    assert_eq!(old.info("master_failover_state"), "waiting-for-sync");
    old.check("FAILOVER", "-ERR FAILOVER already in progress.");
    old.check(
        "REPLICAOF NO ONE",
        "-ERR REPLICAOF not allowed while failing over.",
    );
    old_server
        .client()
        .check("SYNC", "-NOMASTERLINK Can't SYNC while failing over");

    new_server.signal(Signal::CONT);
    writer.expect("-READONLY ...");
    new.check("INCR count", "2");
    catch_up(&mut new, &mut old);
    old.check("GET count", r#""2""#);
    assert_eq!(syncs(&mut new), [0, 1]);
    assert_eq!(old.info("master_failover_state"), "no-failover");
    new.check("CONFIG GET replicaof", r#"["replicaof", ""]"#);
}

#[test]
fn the_named_replica_takes_over_and_the_other_follows_on() {
    let [(old_server, mut old), (_other, mut other)] = pair();
    let (new_server, mut new) = start(&[]);
    follow(&mut new, &old_server);
    old.check("WAIT 2 0", "2");
    old.ok(format!("FAILOVER TO 127.0.0.1 {}", new_server.port()));
    new.wait_for("SET k v", "+OK");
    other.wait_for("GET k", r#""v""#);
    assert_eq!(other.info("role"), "slave");
}

#[test]
fn a_timeout_or_an_abort_lets_writes_go_on() {
    let [(_old, mut old), (new_server, _)] = pair();
    freeze(&new_server);
    old.check("INCR count", "1");
    old.ok("FAILOVER TIMEOUT 20");
    old.check("INCR count", "2");
    old.ok("FAILOVER");
    old.ok("FAILOVER ABORT");
    old.check("INCR count", "3");
    let port = new_server.port();
    old.ok(format!("FAILOVER TO 127.0.0.1 {port} FORCE TIMEOUT 1"));
    old.wait_for_info("master_failover_state", "failover-in-progress");
    old.ok("FAILOVER ABORT");
    old.check("INCR count", "4");
    old.check("FAILOVER ABORT", "-ERR No failover in progress.");
}

#[test]
fn force_hands_over_to_a_replica_that_does_not_answer() {
    let [(_old, mut old), (new_server, mut new)] = pair();
    freeze(&new_server);
    old.ok("SET k v");
    let port = new_server.port();
    old.ok(format!("FAILOVER TIMEOUT 1 FORCE TO 127.0.0.1 {port}"));
    old.wait_for_info("master_failover_state", "failover-in-progress");
    new_server.signal(Signal::CONT);
    new.wait_for("SET other v", "+OK");
    catch_up(&mut new, &mut old);
    assert_eq!(old.call("MGET k other"), new.call("MGET k other"));
}

#[test]
fn a_target_that_refuses_leaves_the_primary_in_its_place() {
    let (server, mut primary) = start(&[]);
    let (stranger_server, mut stranger) = start(&[]);
    let port = stranger_server.port().to_string();
    let (_replica, mut replica) = start(&["--replica-announce-port", &port]);
    follow(&mut replica, &server);
    primary.ok("SET k v");
    primary.ok("FAILOVER");
    server.wait_for_log("PSYNC FAILOVER can't be sent to a master");
    primary.wait_for("APPEND k v", "2");
    stranger.check("DBSIZE", "0");
    replica.wait_for("GET k", r#""vv""#);
}

#[test]
fn a_failover_that_cannot_work_is_refused() {
    let [(_primary, mut primary), (_replica, mut replica)] = pair();
    for (command, error) in [
        (
            "FAILOVER TIMEOUT 0",
            "FAILOVER timeout must be greater than 0",
        ),
        (
            "FAILOVER TIMEOUT x",
            "value is not an integer or out of range",
        ),
        ("FAILOVER TO host", "syntax error"),
        ("FAILOVER ABORT FORCE", "syntax error"),
        ("FAILOVER TIMEOUT 5 TIMEOUT 5", "syntax error"),
        (
            "FAILOVER FORCE TIMEOUT 5",
            "FAILOVER with force option requires...",
        ),
        (
            "FAILOVER TO 127.0.0.1 1",
            "FAILOVER target HOST and PORT is not a replica.",
        ),
    ] {
        primary.check(command, &format!("-ERR {error}"));
    }
    replica.check(
        "FAILOVER",
        "-ERR FAILOVER is not valid when server is a replica.",
    );
    replica.check(
        "PSYNC other 1 FAILOVER",
        "-ERR PSYNC FAILOVER replid must match my replid.",
    );
    replica.ok("REPLICAOF NO ONE");
    replica.check("FAILOVER", "-ERR FAILOVER requires connected replicas.");
}
