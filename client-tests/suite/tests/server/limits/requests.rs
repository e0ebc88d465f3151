//! Requests and replies whose size the client chooses.

use super::{Capped, noise, set};

const TOO_LARGE: &str = "-OOM the reply would exceed ...";

#[test]
fn declared_sizes_are_refused_before_their_bytes_arrive() {
    let mut capped = Capped::start("--proto-max-bulk-len 1mb");
    for (request, error) in [
        (
            "*2\r\n$4\r\nECHO\r\n$1048577\r\n".into(),
            "invalid bulk length",
        ),
        ("*16777217\r\n".into(), "invalid multibulk length"),
        ("x".repeat(70_000), "too big inline request"),
    ] {
        let mut client = capped.server.client();
        client.send_raw(request);
        client.expect(&format!("-ERR Protocol error: {error}"));
        client.expect_closed();
        capped.assert_serves();
    }
    capped.bystander.ok(set("largest", vec![0; 1 << 20]));
}

#[test]
fn requests_are_small_until_auth() {
    let mut capped = Capped::start("--requirepass secret");
    for (request, part) in [("*11\r\n", "multibulk"), ("*1\r\n$16385\r\n", "bulk")] {
        let mut client = capped.server.client();
        client.send_raw(request);
        client.expect(&format!(
            "-ERR Protocol error: unauthenticated {part} length"
        ));
        client.expect_closed();
    }
    let mut deaf = capped.server.client();
    capped.flood(&mut deaf, "x\n", "client_query_buffer_limit_disconnections");

    let mut client = capped.server.client();
    client.send_all([
        vec!["AUTH".into(), "secret".into()],
        set("k", vec![0; 20_000]),
    ]);
    client.expect("+OK");
    client.expect("+OK");
}

#[test]
fn whatever_waits_to_run_counts_towards_the_query_buffer() {
    let long = "x".repeat(10_000);
    for (start, piece) in [
        ("*2\r\n$4\r\nECHO\r\n$400000000\r\n", "x".into()),
        ("*16000000\r\n", "$0\r\n\r\n".into()),
        ("BLPOP nothing 0\r\n", "PING\r\n".into()),
        ("MULTI\r\n", format!("ECHO {long}\r\n")),
    ] {
        let mut capped = Capped::start("--client-query-buffer-limit 1mb");
        let mut client = capped.server.client();
        client.send_raw(start);
        capped.flood(
            &mut client,
            piece,
            "client_query_buffer_limit_disconnections",
        );
        let error = std::iter::repeat_with(|| client.read()).find(|reply| reply.is_error());
        assert!(
            error
                .unwrap()
                .error()
                .contains("client-query-buffer-limit (1048576 bytes)")
        );
    }
}

#[test]
fn watched_keys_count_until_they_are_dropped() {
    let mut capped = Capped::start("--client-query-buffer-limit 1mb");
    let mut client = capped.server.client();
    let watch = |number: usize| format!("WATCH {number:0>20000}");
    for number in 0..50 {
        client.ok(watch(number));
        client.ok("UNWATCH");
    }
    let refused = (0..50).find(|&number| client.call(watch(number)).is_error());
    assert_eq!(refused, Some(27));
    capped.bystander.wait_for_info("total_watched_keys", "0");
}

#[test]
fn one_small_request_cannot_ask_for_unbounded_memory() {
    let mut capped = Capped::start("--maxmemory 32mb");
    let mut client = capped.server.client();
    client.ok(set("big", vec![b'x'; 1 << 20]));
    let member = "m".repeat(10_000);
    client.load([
        format!("HSET h {member} 1"),
        format!("SADD s {member}"),
        format!("ZADD z 1 {member}"),
    ]);
    for command in ["HRANDFIELD h", "SRANDMEMBER s", "ZRANDMEMBER z"] {
        client.check(
            format!("{command} -9000000000"),
            "-ERR count is too large...",
        );
        client.check(format!("{command} -100000"), TOO_LARGE);
    }
    client.check(format!("MGET{}", " big".repeat(2000)), TOO_LARGE);
    client.check(
        "SETRANGE k 536870912 x",
        "-ERR string exceeds maximum allowed size...",
    );
    for command in [
        "SETRANGE k 500000000 x",
        "SETBIT k 4000000000 1",
        "BITFIELD k SET u8 4000000000 1",
    ] {
        client.check(command, "-OOM command not allowed...");
    }
    client.load([set("a", vec![0; 10_000]), set("b", vec![1; 10_000])]);
    client.check("LCS a b", "-OOM command not allowed...");
    client.check("EXISTS k", "0");

    let mut greedy = capped.server.client();
    greedy.load(std::iter::once("MULTI").chain(std::iter::repeat_n("HGETALL h", 20_000)));
    greedy.send("EXEC");
    greedy.expect_closed();

    let script = "for i = 1, 1e4 do redis.call('SETRANGE', 'k' .. i, 60000, 'x') end";
    client.check(["EVAL", script, "0"], "-OOM command not allowed...");
    capped.assert_serves();
    assert!(capped.server.peak_resident_bytes() < 100 << 20);
}

#[test]
fn a_write_whose_reply_is_too_large_is_not_reported_as_failed() {
    let mut capped = Capped::start("--client-output-buffer-limit normal 1mb 0 0");
    let mut client = capped.server.client();
    client.ok(set("big", vec![0; 2 << 20]));
    client.check("GET big", TOO_LARGE);
    client.send("GETDEL big");
    client.expect_closed();
    capped.bystander.check("EXISTS big", "0");
}

#[test]
fn patterns_cost_little_or_are_refused() {
    let mut capped = Capped::start("");
    let mut client = capped.server.client();
    let key = "a".repeat(20_000);
    client.ok(["SET", &key, "1"]);
    client.check(["KEYS", &("a*".repeat(120) + "b")], "[]");
    assert_eq!(client.call(["KEYS", &format!("{key}*")]).items().len(), 1);
    let costly = format!("*{}b", "a".repeat(10_000));
    for command in [
        "KEYS",
        "SCAN 0 MATCH",
        "PSUBSCRIBE",
        "PUBSUB CHANNELS",
        "CONFIG GET",
        "COMMAND LIST FILTERBY PATTERN",
    ] {
        client.check(
            format!("{command} {costly}"),
            "-ERR pattern is too complex...",
        );
    }
    capped.assert_serves();
}

#[test]
fn a_value_of_a_third_of_maxmemory_is_written_and_read() {
    for policy in ["noeviction", "allkeys-lru"] {
        let mut capped = Capped::start(&format!("--maxmemory 96mb --maxmemory-policy {policy}"));
        let mut client = capped.server.client();
        if policy != "noeviction" {
            client.load((0..110).map(|n| set(&format!("filler:{n}"), noise(n, 1 << 20))));
            assert!(capped.bystander.info_number("evicted_keys") > 0);
        }
        let value = noise(0, 30 << 20);
        client.ok(set("large", value.clone()));
        assert!(client.call("GET large").bytes() == value);
        assert_eq!(capped.bystander.info_number("evicted_clients"), 0);
    }
}

#[test]
fn tracked_prefixes_are_bounded_and_count_until_they_are_dropped() {
    let mut capped = Capped::start("");
    let mut client = capped.server.client();
    let track = |number: usize| format!("CLIENT TRACKING ON BCAST PREFIX {number:0>20000}");
    let refused = (0..200).find(|&number| client.call(track(number)).is_error());
    assert_eq!(refused, Some(104));
    capped
        .bystander
        .wait_for_info("mem_clients_normal", "4186624");
    client.ok("CLIENT TRACKING OFF");
    capped.bystander.wait_for_info("mem_clients_normal", "0");
    assert_eq!(capped.bystander.info_number("tracking_total_prefixes"), 0);
}
