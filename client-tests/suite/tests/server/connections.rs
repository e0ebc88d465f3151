//! One client acting on others, and what the server counts of them.

use blitzkv_client_tests::{Server, wait_until};

#[test]
fn a_pause_holds_a_pipeline_in_order_and_keeps_expired_keys() {
    let server = Server::start(&[]);
    let (mut admin, mut writer) = (server.client(), server.client());
    admin.load([
        "MULTI",
        "HSET brief n 1",
        "PEXPIRE brief 1",
        "CLIENT PAUSE 600000 WRITE",
        "EXEC",
    ]);
    writer.send_all(["HINCRBY row n 1", "HGET row n", "EVAL 'return 2' 0"]);
    admin.wait_for_info("blocked_clients", "1");
    admin.check("EXISTS row", "0");
    admin.wait_for("EXISTS brief", "0");
    admin.check("DBSIZE", "1");
    admin.ok("CLIENT UNPAUSE");
    for reply in ["1", r#""1""#, "2"] {
        writer.expect(reply);
    }
    admin.wait_for("DBSIZE", "1");
}

#[test]
fn no_read_removes_an_expired_key_that_must_only_be_hidden() {
    let server = Server::start(&["--notify-keyspace-events", "Emn"]);
    let mut client = server.client();
    client.load([
        "MULTI",
        "SET brief v PX 1",
        "CLIENT PAUSE 600000 WRITE",
        "EXEC",
    ]);
    client.wait_for("GET brief", "nil");
    client.ok("WATCH brief");
    client.check("DBSIZE", "1");
}

#[test]
fn a_pause_ends_by_itself() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.ok("CLIENT PAUSE 50");
    assert_eq!(client.info("paused_actions"), "none");
}

#[test]
fn a_blocked_client_can_be_released_or_killed() {
    let server = Server::start(&[]);
    let (mut admin, mut waiter) = (server.client(), server.client());
    let id = waiter.call("CLIENT ID").integer();
    for (reason, reply) in [("TIMEOUT", "nil-array"), ("ERROR", "-UNBLOCKED ...")] {
        waiter.send("BLPOP queue 0");
        admin.wait_for(format!("CLIENT UNBLOCK {id} {reason}"), "1");
        waiter.expect(reply);
    }
    waiter.send("BLPOP queue 0");
    admin.wait_for("CLIENT KILL FLAGS b", "1");
    waiter.expect_closed();
    admin.check("RPUSH queue job", "1");
    admin.check("LLEN queue", "1");
}

#[test]
fn a_client_that_leaves_is_forgotten_everywhere() {
    let server = Server::start(&[]);
    let (mut admin, mut leaving) = (server.client(), server.client());
    leaving.load([
        "HELLO 3",
        "CLIENT TRACKING ON BCAST PREFIX a",
        "SUBSCRIBE a",
        "PSUBSCRIBE a",
        "SSUBSCRIBE a",
    ]);
    let fields = [
        "tracking_clients",
        "tracking_total_prefixes",
        "pubsub_clients",
        "pubsub_channels",
        "pubsub_patterns",
        "pubsubshard_channels",
    ];
    assert_eq!(fields.map(|field| admin.info_number(field)), [1; 6]);
    drop(leaving);
    fields
        .iter()
        .for_each(|field| admin.wait_for_info(field, "0"));
}

#[test]
fn counts_from_several_threads_add_up() {
    let server = Server::start(&["--io-threads", "8"]);
    std::thread::scope(|scope| {
        for mut client in (0..8).map(|_| server.client()) {
            scope.spawn(move || {
                (0..50).for_each(|_| {
                    drop(client.pipeline(["HINCRBY a n 1", "HINCRBY a n x", "HINCRBY"]))
                })
            });
        }
    });
    let mut client = server.client();
    let report = client.call("INFO commandstats errorstats").text();
    for figure in [
        "cmdstat_hincrby:calls=800,",
        "rejected_calls=400,failed_calls=400",
        "errorstat_ERR:count=800\r\n",
    ] {
        assert!(report.contains(figure), "{figure} is not in {report}");
    }
    assert_eq!(
        client
            .call("LATENCY HISTOGRAM hincrby")
            .field("hincrby")
            .field("calls")
            .integer(),
        800
    );
    wait_until("a rate shows", || {
        client.info_number("instantaneous_ops_per_sec") > 0
    });
}

#[test]
fn made_up_error_codes_neither_forge_fields_nor_pile_up() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.pipeline((0..300).map(|number| format!(r#"EVAL "return {{err='E{number}:a=1,b'}}" 0"#)));
    let report = client.call("INFO errorstats").text();
    assert_eq!(
        (report.lines().count(), report.matches(':').count()),
        (129, 128)
    );
}
