//! How many clients there may be, and what they may leave unread.

use blitzkv_client_tests::{Launch, Server, wait_until};

use super::{Capped, set};

const DROPPED: &str = "client_output_buffer_limit_disconnections";

#[test]
fn maxclients_refuses_until_a_seat_is_free() {
    let mut capped = Capped::start("");
    capped.bystander.wait_for_info("connected_clients", "1");
    capped.bystander.ok("CONFIG SET maxclients 2");
    let mut second = capped.server.client();
    second.check("PING", "+PONG");
    let mut third = capped.server.client();
    third.check("PING", "-ERR max number of clients reached");
    third.expect_closed();
    assert_eq!(capped.bystander.info_number("rejected_connections"), 1);
    drop(second);
    wait_until("a seat is free", || {
        !capped.server.client().call("PING").is_error()
    });
}

#[test]
fn a_low_limit_on_open_files_lowers_maxclients() {
    let server = Launch::default()
        .wrapper(&["sh", "-c", "ulimit -n 100; exec \"$@\"", "sh"])
        .start();
    let mut first = server.client();
    first.check("CONFIG GET maxclients", r#"{"maxclients": "52"}"#);
    first.check("CONFIG SET maxclients 99", "-ERR CONFIG SET failed...");
    let mut others: Vec<_> = (0..150).map(|_| server.client()).collect();
    others[149].expect("-ERR max number of clients reached");
    first.ok("SAVE");
}

#[test]
fn clients_leave_the_disk_tier_its_open_files() {
    let server = Launch::default()
        .wrapper(&["sh", "-c", "ulimit -n 300; exec \"$@\"", "sh"])
        .flags(&["--blitz-disk-size", "1mb"])
        .start();
    (server.client()).check("CONFIG GET maxclients", r#"{"maxclients": "60"}"#);
}

#[cfg(target_os = "linux")]
#[test]
fn running_out_of_descriptors_stops_nothing() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};

    let mut capped = Capped::start("");
    let limit = Rlimit {
        current: Some(40),
        maximum: Some(40),
    };
    prlimit(
        Pid::from_raw(capped.server.pid() as i32),
        Resource::Nofile,
        limit,
    )
    .unwrap();
    let mut crowd: Vec<_> = (0..60).map(|_| capped.server.client()).collect();
    capped.server.wait_for_log("Cannot accept a connection");
    capped.assert_serves();
    let mut last = crowd.pop().unwrap();
    drop(crowd);
    last.check("PING", "+PONG");
}

#[test]
fn idle_clients_are_dropped_unless_they_wait_by_design() {
    let server = Server::start(&[]);
    let [mut subscriber, mut blocked, mut idle] = [(); 3].map(|()| server.client());
    subscriber.check("SUBSCRIBE news", "*");
    blocked.send("BLPOP queue 0");
    idle.wait_for_info("blocked_clients", "1");
    idle.ok("CONFIG SET timeout 1");
    idle.expect_closed();
    server
        .client()
        .load(["CONFIG SET timeout 0", "PUBLISH news x", "RPUSH queue y"]);
    subscriber.expect(r#"push["message", "news", "x"]"#);
    blocked.expect(r#"["queue", "y"]"#);
}

#[test]
fn a_subscriber_that_does_not_read_is_dropped() {
    for limit in ["1mb 0 0", "0 1mb 0"] {
        let mut capped = Capped::start(&format!("--client-output-buffer-limit pubsub {limit}"));
        let mut deaf = capped.server.client();
        deaf.check("SUBSCRIBE news", "*");
        let publish = ["PUBLISH", "news", &"x".repeat(100_000)];
        assert!((0..2000).any(|_| capped.bystander.call(publish).integer() == 0));
        assert_eq!(capped.bystander.info_number(DROPPED), 1);
    }
}

#[test]
fn a_client_that_asks_and_never_reads_is_bounded() {
    let mut capped = Capped::start("--client-query-buffer-limit 1mb");
    capped.bystander.ok(set("big", vec![0; 900_000]));
    let mut deaf = capped.server.client();
    capped.flood(
        &mut deaf,
        "GET big\r\n",
        "client_query_buffer_limit_disconnections",
    );
    assert!(capped.server.peak_resident_bytes() < 100 << 20);
}

#[test]
fn many_clients_together_stay_within_their_share() {
    let mut capped = Capped::start("--maxmemory 32mb --maxmemory-clients 25%");
    let half_sent = [&b"*2\r\n$4\r\nECHO\r\n$4000000\r\n"[..], &vec![0; 3 << 20]].concat();
    let mut crowd: Vec<_> = (0..40).map(|_| capped.server.client()).collect();
    for client in &mut crowd {
        // It may be dropped while it sends.
        let _ = client.try_send_raw(&half_sent);
        capped.assert_serves();
    }
    wait_until("the largest are dropped", || {
        capped.bystander.info_number("evicted_clients") >= 38
    });
    assert!(capped.server.peak_resident_bytes() < 80 << 20);
    drop(crowd);
    capped.bystander.wait_for_info("mem_clients_normal", "0");
}
