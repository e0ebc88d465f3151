//! `blitz-cluster-emulation`. `client-tests/run cluster` compares it with Valkey's cluster.

use blitzkv_client_tests::{Client, Protocol, Server};

fn start(flags: &[&str]) -> (Server, Client) {
    let server = Server::start(&[&["--blitz-cluster-emulation", "yes"], flags].concat());
    let client = server.client();
    (server, client)
}

fn follow(replica: &mut Client, primary: &Server) {
    replica.ok(format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    replica.wait_for_info("master_link_status", "up");
}

/// The pattern of a node in `CLUSTER SLOTS`.
fn node(ip: &str, port: u16, client: &mut Client) -> String {
    let id = client.call("CLUSTER MYID").text();
    format!(r#"["{ip}", {port}, "{id}", {{}}]"#)
}

fn moved_to(port: u16) -> String {
    format!("-MOVED 15495 127.0.0.1:{port}")
}

#[test]
fn without_the_setting_there_is_no_trace_of_it() {
    let server = Server::start(&["--cluster-announce-ip", "no host"]);
    let mut client = server.client();
    client.check("CLUSTER SLOTS", "-ERR unknown command 'CLUSTER'...");
    client.check("COMMAND LIST FILTERBY PATTERN cluster*", "[]");
    client.check("REPLCONF cluster-node x", "-ERR Unrecognized REPLCONF ...");
    assert_eq!(client.info("cluster_enabled"), "0");
    assert_eq!(client.info("redis_mode"), "standalone");
}

#[test]
fn a_lone_server_has_every_slot_and_keeps_its_id() {
    let (mut server, mut client) = start(&[]);
    let slots = format!(
        "[[0, 16383, {}]]",
        node("127.0.0.1", server.port(), &mut client)
    );
    client.check("CLUSTER SLOTS", &slots);
    for change in ["DELSLOTS 1", "MEET 127.0.0.1 1", "RESET", "FAILOVER"] {
        client.check(format!("CLUSTER {change}"), "-ERR the cluster is emu...");
    }
    server.stop();
    server.restart();
    let mut client = server.client_with(Protocol::Resp3);
    client.check("CLUSTER SLOTS", &slots);
}

#[test]
fn keys_of_any_slots_and_databases_go_together() {
    let (_server, mut client) = start(&[]);
    client.ok("MSET a 1 b 2");
    client.check("EVAL \"return redis.call('get', 'b')\" 1 a", r#""2""#);
    client.check("CLUSTER COUNTKEYSINSLOT 15495", "1");
    client.ok("SELECT 1");
    client.check("CLUSTER COUNTKEYSINSLOT 15495", "0");
}

#[test]
fn a_slot_has_its_cold_keys_too() {
    let (_server, mut client) = start(&["--blitz-disk-size", "1gb"]);
    client.load((0..3000).map(|n| format!("MSET {{a}}{n} 1 {{b}}{n} 1")));
    client.ok("CONFIG SET blitz-disk-eager yes");
    client.check("GET absent", "nil");
    assert_eq!(client.stat("cold_keys"), 6000);
    client.ok("CONFIG SET blitz-disk-eager no");
    client.ok("SET a hot");
    client.check("CLUSTER COUNTKEYSINSLOT 15495", "3001");
    let mut keys = client.call("CLUSTER GETKEYSINSLOT 15495 5000").texts();
    let mut wanted = Vec::from_iter((0..3000).map(|n| format!("{{a}}{n}")).chain(["a".into()]));
    keys.sort();
    wanted.sort();
    assert_eq!(keys, wanted);
    let some = client.call("CLUSTER GETKEYSINSLOT 15495 2000");
    assert_eq!(some.items().len(), 2000);
}

#[test]
fn both_nodes_give_the_announced_addresses() {
    let announcing =
        |ip, port| start(&["--cluster-announce-ip", ip, "--cluster-announce-port", port]);
    let (server, mut primary) = announcing("192.0.2.1", "7001");
    let (mut follower, mut replica) = announcing("192.0.2.2", "7002");
    follow(&mut replica, &server);
    let first = node("192.0.2.1", 7001, &mut primary);
    let second = node("192.0.2.2", 7002, &mut replica);
    let both = format!("[[0, 16383, {first}, {second}]]");
    primary.wait_for("CLUSTER SLOTS", &both);
    replica.check("CLUSTER SLOTS", &both);
    replica.check("GET a", "-MOVED 15495 192.0.2.1:7001");
    follower.kill();
    primary.wait_for("CLUSTER SLOTS", &format!("[[0, 16383, {first}]]"));

    primary.ok(r#"CONFIG SET cluster-announce-hostname "a\nb""#);
    primary.check("CLUSTER NODES", "-ERR cluster-announce-hostname is not ...");
    primary.check("REPLCONF cluster-node x", "-ERR Invalid cluster-node");
}

#[test]
fn a_failover_swaps_the_nodes_and_redirects_the_clients() {
    let ((old_server, mut old), (new_server, mut new)) = (start(&[]), start(&[]));
    follow(&mut new, &old_server);
    old.ok("SET a 1");
    old.check("WAIT 1 0", "1");
    new.check("GET a", &moved_to(old_server.port()));
    old.ok("FAILOVER");
    let swapped = format!(
        "[[0, 16383, {}, {}]]",
        node("127.0.0.1", new_server.port(), &mut new),
        node("127.0.0.1", old_server.port(), &mut old),
    );
    new.wait_for("CLUSTER SLOTS", &swapped);
    old.wait_for("CLUSTER SLOTS", &swapped);
    old.check("INCR a", &moved_to(new_server.port()));
    new.check("INCR a", "2");
}

#[test]
fn a_replica_sends_messages_to_the_primary_and_hears_them_from_there() {
    let ((server, mut primary), (follower, mut replica)) = (start(&[]), start(&[]));
    follow(&mut replica, &server);
    replica.ok("READONLY");
    for (subscribe, publish) in [("SUBSCRIBE", "PUBLISH"), ("SSUBSCRIBE", "SPUBLISH")] {
        let mut listener = follower.client();
        listener.check(format!("{subscribe} a"), "*");
        replica.check(format!("{publish} a lost"), &moved_to(server.port()));
        primary.check(format!("{publish} a hello"), "0");
        listener.expect(r#"push[*, "a", "hello"]"#);
    }
}

#[test]
fn a_server_that_does_not_emulate_is_named_only_as_a_primary() {
    let ((server, mut primary), (_follower, mut replica)) = (start(&[]), start(&[]));
    let plain_server = Server::start(&[]);
    let mut plain = plain_server.client();
    follow(&mut plain, &server);
    follow(&mut replica, &plain_server);
    primary.ok("SET a 1");
    primary.check("WAIT 1 0", "1");
    primary.check("CLUSTER SLOTS", "[[0, 16383, *]]");
    plain.check("GET a", r#""1""#);
    replica.check("GET a", &moved_to(plain_server.port()));
}
