//! A shutdown while a replica lacks writes.

use blitzkv_client_tests::{Client, Server, Signal, wait_until};

const NOT_STOPPED: &str = "-ERR Errors trying to SHUTDOWN. Check logs.";
const WAITING: &str = "for replicas to catch up";

/// A primary that would wait for an hour, and its replica, which acknowledges only when told to.
fn with_lagging_replica() -> (Server, Client) {
    let patient = ["--shutdown-timeout", "3600", "--repl-timeout", "3600"];
    let server = Server::start(&[&patient[..], &["--save", "3600 1"]].concat());
    let (mut client, mut replica) = (server.client(), server.client());
    replica.send("PSYNC ? -1");
    wait_until("the replica is online", || {
        replica.send("REPLCONF ACK 0");
        client.call("INFO replication").text().contains("=online")
    });
    client.ok("SET k 1");
    (server, replica)
}

fn assert_stops_with_its_data(server: &mut Server) {
    assert!(server.wait_for_exit().status.success());
    server.restart();
    server.client().check("GET k", r#""1""#);
}

#[test]
fn it_waits_for_the_replica_and_takes_no_write_meanwhile() {
    let (mut server, mut replica) = with_lagging_replica();
    let mut client = server.client();
    server.signal(Signal::TERM);
    server.wait_for_log(WAITING);
    let offset = client.info("master_repl_offset");
    client.check("GET k", r#""1""#);
    client.send("SET k 2");
    replica.send(format!("REPLCONF ACK {offset}"));
    client.expect_closed();
    assert_stops_with_its_data(&mut server);
}

#[test]
fn abort_ends_the_wait_and_lets_writes_go_on() {
    let (server, _replica) = with_lagging_replica();
    let (mut stopper, mut writer, mut other) = (server.client(), server.client(), server.client());
    other.check("SHUTDOWN ABORT", "-ERR No shutdown in progress.");
    stopper.send("SHUTDOWN");
    server.wait_for_log(WAITING);
    writer.send("INCR k");
    other.check("SHUTDOWN ABORT NOW", "-ERR syntax error");
    other.ok("SHUTDOWN ABORT");
    stopper.expect(NOT_STOPPED);
    writer.expect("2");
    other.check("SHUTDOWN ABORT", "-ERR No shutdown in progress.");
}

#[test]
fn now_does_not_wait_and_cuts_another_wait_short() {
    let (mut server, _replica) = with_lagging_replica();
    server.signal(Signal::TERM);
    server.wait_for_log(WAITING);
    let mut client = server.client();
    client.send("SHUTDOWN NOW");
    client.expect_closed();
    assert_stops_with_its_data(&mut server);
}

#[test]
fn safe_does_not_leave_the_replica_behind_unless_forced() {
    let (mut server, _replica) = with_lagging_replica();
    let mut client = server.client();
    client.check("SHUTDOWN NOW SAFE", NOT_STOPPED);
    client.ok("CONFIG SET shutdown-timeout 1");
    client.check("SHUTDOWN SAFE", NOT_STOPPED);
    client.ok("SET k 1");
    client.check("CONFIG SET shutdown-on-sigint 'save nosave'", "-ERR ...");
    client.ok("CONFIG SET shutdown-on-sigint 'SAFE force now'");
    server.signal(Signal::INT);
    assert_stops_with_its_data(&mut server);
}
