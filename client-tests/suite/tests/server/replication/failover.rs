//! Changes of role.

use blitzkv_client_tests::Launch;

use super::*;

#[test]
fn after_a_promotion_the_others_carry_on_without_a_full_copy() {
    let (old_server, mut old) = start(&[]);
    let (new_server, mut new) = start(&[]);
    let (_sibling, mut sibling) = start(&[]);
    follow(&mut new, &old_server);
    follow(&mut sibling, &old_server);
    old.load(["SELECT 3", "INCR count"]);
    catch_up(&mut old, &mut new);
    let old_id = old.info("master_replid");

    new.ok("REPLICAOF NO ONE");
    new.check("INCR count", "1");
    assert_eq!(new.info("master_replid2"), old_id);
    for replica in [&mut old, &mut sibling] {
        follow(replica, &new_server);
        catch_up(&mut new, replica);
        for database in [0, 3] {
            replica.ok(format!("SELECT {database}"));
            replica.check("GET count", r#""1""#);
        }
    }
    assert_eq!(syncs(&mut new), [0, 2]);
}

#[test]
fn an_old_primary_with_writes_of_its_own_gets_a_full_copy() {
    let (old_server, mut old) = start(&[]);
    let (new_server, mut new) = start(&[]);
    follow(&mut new, &old_server);
    new.ok("REPLICAOF NO ONE");
    new.ok("SET kept 'longer than the other write'");
    // Not even a write in the same transaction as the change of role may go unnoticed.
    let demotion = format!("REPLICAOF 127.0.0.1 {}", new_server.port());
    old.load(["MULTI", "SET lost v", &demotion, "EXEC"]);
    catch_up(&mut new, &mut old);
    assert_eq!(syncs(&mut new), [1, 0]);
    old.check("KEYS *", r#"["kept"]"#);
}

#[test]
fn sentinels_transaction_changes_the_role_for_good() {
    let (primary_server, _) = start(&[]);
    let mut server = Launch::default().config("# kept\n").start();
    let port = primary_server.port();
    for (target, role) in [
        (format!("127.0.0.1 {port}"), "slave"),
        ("NO ONE".into(), "master"),
    ] {
        let (mut sentinel, mut bystander) = (server.client(), server.client());
        bystander.wait_for("PING", "+PONG");
        wait_until("any copy is loaded", || {
            sentinel.info("role") == "master" || sentinel.info("master_link_status") == "up"
        });
        let change = format!("SLAVEOF {target}");
        sentinel.load([
            "MULTI",
            &change,
            "CONFIG REWRITE",
            "CLIENT KILL TYPE normal",
            "CLIENT KILL TYPE pubsub",
        ]);
        sentinel.check("EXEC", "[+OK, +OK, 1..9, 0]");
        bystander.expect_closed();
        server.restart();
        assert_eq!(server.client().info("role"), role);
    }
    assert_eq!(
        std::fs::read_to_string(server.dir().join("server.conf"))
            .unwrap()
            .find("replicaof"),
        None
    );
}

#[test]
fn role_and_info_describe_both_ends() {
    let (server, mut primary) = start(&[]);
    let announce = [
        "--replica-announce-ip",
        "localhost",
        "--replica-announce-port",
        "7",
    ];
    let (_replica, mut replica) = start(&announce);
    primary.check("ROLE", r#"["master", 0, []]"#);
    follow(&mut replica, &server);
    let (port, again) = (
        server.port(),
        "+\"OK Already connected to specified master\"",
    );
    replica.check(format!("REPLICAOF 127.0.0.1 {port}"), again);
    replica.check(
        "CONFIG GET replicaof",
        &format!(r#"["replicaof", "127.0.0.1 {port}"]"#),
    );

    // SELECT takes 23 bytes and SET 27.
    primary.ok("SET k v");
    primary.wait_for("ROLE", r#"["master", 50, [["localhost", "7", "50"]]]"#);
    replica.check(
        "ROLE",
        &format!(r#"["slave", "127.0.0.1", {port}, "connected", 50]"#),
    );
    assert!(
        primary
            .info("slave0")
            .starts_with("ip=localhost,port=7,state=online,offset=50,lag=")
    );
    primary.check("CLIENT LIST TYPE replica", r#"contains"flags=S""#);
    replica.check("CLIENT LIST TYPE master", r#"contains"flags=M""#);

    replica.check("REPLICAOF 127.0.0.1 65536", "-ERR Invalid master port");
    replica.check(
        r#"REPLICAOF "a\r\nrole:master" 1"#,
        "-ERR Invalid master host",
    );
    primary.check("REPLCONF ip-address a,port=1", "-ERR Invalid ip-address");
}

#[test]
fn waiting_clients_are_released_when_their_primary_is_demoted() {
    let (other, _) = start(&[]);
    let (server, mut client) = start(&[]);
    let mut waiting = ["BLPOP list 0", "WAIT 1 0"].map(|command| {
        let mut waiting = server.client();
        waiting.send(command);
        waiting
    });
    client.wait_for_info("blocked_clients", "2");
    follow(&mut client, &other);
    for waiting in &mut waiting {
        waiting.expect("-UNBLOCKED ...");
    }
}

#[test]
fn wait_counts_only_replicas_that_have_the_write() {
    let (server, mut primary) = start(&[]);
    let (replica_server, mut replica) = start(&[]);
    primary.check("WAIT 0 0", "0");
    primary.check("WAIT 1 -1", "-ERR timeout is negative");
    follow(&mut replica, &server);
    freeze(&replica_server);
    primary.ok("SET k v");
    primary.check("WAIT 1 50", "0");
    primary.load(["MULTI", "WAIT 1 0"]);
    primary.check("EXEC", "[0]");
    primary.send("WAIT 1 0");
    replica_server.signal(Signal::CONT);
    primary.expect("1");
    replica.check("GET k", r#""v""#);
    primary.check("WAIT 2 50", "1");
}
