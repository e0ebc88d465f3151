//! `maxmemory` and its policies.

use blitzkv_client_tests::{Client, Server, wait_until};

use super::{noise, set};

const OOM: &str = "-OOM command not allowed when used memory > 'maxmemory'.";
const VALUE_BYTES: usize = 2000;

fn start(policy: &str) -> (Server, Client) {
    let server = Server::start(&["--maxmemory-policy", policy, "--blitz-compression", "no"]);
    let client = server.client();
    (server, client)
}

fn write(client: &mut Client, group: &str, count: u64, options: &[&str]) {
    let options = options.iter().map(|&word| word.into());
    client.load((0..count).map(|number| {
        let mut command = set(&format!("{group}:{number}"), noise(number, VALUE_BYTES));
        command.extend(options.clone());
        command
    }));
}

fn survivors(client: &mut Client, group: &str) -> usize {
    client.call(format!("KEYS {group}:*")).items().len()
}

/// Lowers the limit until about `keys` must go.
fn squeeze(client: &mut Client, keys: usize) {
    let limit = client.info_number("used_memory") - (keys * VALUE_BYTES) as i64;
    client.ok(format!("CONFIG SET maxmemory {limit}"));
    wait_until("memory is within the limit", || {
        client.info_number("used_memory") <= limit + 100_000
    });
}

#[test]
fn without_eviction_growth_is_refused_and_the_rest_works() {
    for policy in ["noeviction", "volatile-lru"] {
        let (server, mut client) = start(policy);
        client.ok(set("big", noise(1, 2 << 20)));
        client.ok("MULTI");
        client.check("SET queued 1", "+QUEUED");
        server.client().ok("CONFIG SET maxmemory 1");
        client.check(
            "EXEC",
            "-EXECABORT Transaction discarded because of: OOM...",
        );
        client.wait_for("SET k v", OOM);
        client.check(
            ["EVAL", "return redis.call('set', 'k', 'v')", "0"],
            "-OOM command not allowed...",
        );
        assert_eq!(client.call("GET big").bytes(), noise(1, 2 << 20));
        client.check("DEL big", "1");
        client.ok("CONFIG SET maxmemory 0");
        client.ok("SET k v");
    }
}

#[test]
fn recency_and_frequency_keep_what_is_used() {
    for policy in ["allkeys-lru", "allkeys-lfu", "volatile-lru", "volatile-lfu"] {
        let (_server, mut client) = start(policy);
        write(&mut client, "hot", 300, &["EX", "9999"]);
        client.ok("SELECT 3");
        write(&mut client, "cold", 700, &["EX", "9999"]);
        if policy.ends_with("lru") {
            client.wait_for("OBJECT IDLETIME cold:699", "1..999");
        }
        client.ok("SELECT 0");
        client.load((0..300).map(|number| format!("TOUCH hot:{number}")));
        squeeze(&mut client, 400);
        assert_eq!(survivors(&mut client, "hot"), 300, "{policy}");
        client.ok("SELECT 3");
        let cold = survivors(&mut client, "cold");
        assert!(cold < 400, "{policy}: {cold}");
        assert_eq!(client.info_number("evicted_keys") as usize, 700 - cold);
    }
}

#[test]
fn the_other_policies_choose_by_expiry_or_by_chance() {
    for (policy, lasting, late, soon) in [
        ("volatile-ttl", 400..=400, 400..=400, 0..=200),
        ("volatile-random", 400..=400, 150..=330, 150..=330),
        ("allkeys-random", 220..=370, 220..=370, 220..=370),
    ] {
        let (_server, mut client) = start(policy);
        write(&mut client, "lasting", 400, &[]);
        write(&mut client, "late", 400, &["EX", "99999"]);
        write(&mut client, "soon", 400, &["EX", "9999"]);
        squeeze(&mut client, 280);
        for (group, expected) in [("lasting", lasting), ("late", late), ("soon", soon)] {
            let left = survivors(&mut client, group);
            assert!(expected.contains(&left), "{policy}: {left} of {group}");
        }
    }
}

#[test]
fn writes_go_on_within_the_limit() {
    let (server, mut client) = start("allkeys-lru");
    client.ok("CONFIG SET maxmemory 4mb");
    let empty_bytes = server.resident_bytes();
    write(&mut client, "k", 10_000, &[]);
    assert!(client.info_number("used_memory") < (4 << 20) + 100_000);
    assert!(server.peak_resident_bytes() < empty_bytes + (10 << 20));
    assert!(survivors(&mut client, "k") > 1000);
    assert_eq!(client.call("GET k:9999").bytes(), noise(9999, VALUE_BYTES));
}

#[test]
fn a_limit_too_small_for_the_threshold_compresses_before_it_evicts_or_refuses() {
    const ROWS: i64 = 12_000;
    let note = "a note that is the same in every row ".repeat(12);
    for policy in ["allkeys-lru", "noeviction"] {
        let server = Server::start(&["--maxmemory", "4mb", "--maxmemory-policy", policy]);
        let mut client = server.client();
        client.load((0..ROWS).map(|number| format!("HSET row:{number} id {number} note '{note}'")));
        client.settle();
        assert_eq!(client.stat("compressed_rows"), ROWS, "{policy}");
        client.check(
            "HGETALL row:0",
            &format!(r#"{{"id": "0", "note": "{note}"}}"#),
        );
    }
}

#[test]
fn an_eviction_is_announced_and_logged_like_any_deletion() {
    let flags = "--maxmemory-policy allkeys-lru --notify-keyspace-events Ee --appendonly yes";
    let mut server = Server::start(&flags.split(' ').collect::<Vec<_>>());
    let [mut client, mut listener] = [(); 2].map(|()| server.client());
    listener.check("SUBSCRIBE __keyevent@0__:evicted", "*");
    client.load(["SET k v", "WATCH k", "CONFIG SET maxmemory 1"]);
    listener.expect(r#"push["message", *, "k"]"#);
    client.load(["CONFIG SET maxmemory 0", "MULTI"]);
    client.check("EXEC", "nil-array");
    server.restart();
    server.client().check("DBSIZE", "0");
}

#[test]
fn object_shows_what_the_policy_tracks() {
    let (_server, mut client) = start("allkeys-lru");
    client.ok("SET k v");
    client.check(
        "OBJECT FREQ k",
        "-ERR An LFU maxmemory policy is not selected...",
    );
    client.wait_for("OBJECT IDLETIME k", "1..999");
    client.load([
        "CLIENT NO-TOUCH on",
        "GET k",
        "CLIENT NO-TOUCH off",
        "TTL k",
        "EXISTS k",
    ]);
    client.check("OBJECT IDLETIME k", "1..999");
    client.load(["MULTI", "GET k", "OBJECT IDLETIME k"]);
    client.check("EXEC", r#"["v", 0]"#);

    client.ok("CONFIG SET maxmemory-policy allkeys-lfu lfu-log-factor 0 lfu-decay-time 0");
    client.check(
        "OBJECT IDLETIME k",
        "-ERR An LFU maxmemory policy is selected...",
    );
    client.wait_for("OBJECT FREQ k", "5");
    client.load(["GET k"; 10]);
    client.check("OBJECT FREQ k", "15");
    let payload = client.call("DUMP k");
    client.ok([
        b"RESTORE",
        &b"copy"[..],
        b"0",
        payload.bytes(),
        b"FREQ",
        b"99",
    ]);
    client.check("OBJECT FREQ copy", "99");
    client.check("OBJECT FREQ missing", "nil");
}
