//! What is compressed besides rows: elements, hashes with expiring fields, and long strings.

use blitzkv_client_tests::{Client, Reply, Server, wait_until};

const COUNT: usize = 2000;

fn job(number: usize) -> String {
    let state = ["waiting", "running", "done"][number % 3];
    format!(r#"{{"class":"ReportJob","queue":"default","state":"{state}","id":{number}}}"#)
}

fn fill(client: &mut Client) {
    client.load((0..COUNT).flat_map(|number| {
        let (job, number, few) = (
            job(number),
            number.to_string(),
            format!("few:{}", number % 200),
        );
        let commands: [&[&str]; 5] = [
            &["RPUSH", "list:1", &job],
            &["SADD", "set:1", &job],
            &["ZADD", "zset:1", "0", &job],
            &["HSET", "hash:1", &number, &job],
            &["RPUSH", &few, &job],
        ];
        commands.map(|words| {
            words
                .iter()
                .map(|word| word.to_string())
                .collect::<Vec<_>>()
        })
    }));
}

fn contents(client: &mut Client) -> Vec<Reply> {
    client.pipeline([
        "LRANGE list:1 0 -1",
        "SMEMBERS set:1",
        "ZRANGE zset:1 0 -1",
        "HGETALL hash:1",
        "LRANGE few:7 0 -1",
    ])
}

#[test]
fn elements_of_every_type_are_coded_and_stay_so_over_a_restart() {
    let mut server = Server::start(&["--save", "3600 1", "--blitz-train-threshold", "500"]);
    let mut client = server.client();
    client.ok("CONFIG SET blitz-compression no");
    fill(&mut client);
    let before = contents(&mut client);
    client.ok("CONFIG SET blitz-compression yes");
    client.settle();
    let check = |client: &mut Client| {
        assert_eq!(client.stat("compressed_elements"), client.stat("elements"));
        assert!(client.stat("elements") > 4 * COUNT as i64);
        assert!(client.stat("stored_bytes") * 5 < client.stat("raw_bytes"));
        assert!(contents(client) == before);
        client.check(["SISMEMBER", "set:1", &job(77)], "1");
        client.check(["LPOS", "list:1", &job(77)], "77");
        client.check(["ZSCORE", "zset:1", &job(COUNT)], "nil");
    };
    check(&mut client);
    server.restart();
    let mut client = server.client();
    client.settle();
    check(&mut client);
    assert_eq!(client.stat("trainings"), 0);
}

#[test]
fn a_collection_that_is_moved_into_a_trained_keyspace_is_coded() {
    let server = Server::start(&[]);
    let mut client = server.client();
    fill(&mut client);
    client.train();
    client.load((0..COUNT).map(|number| ["RPUSH".into(), "other:1".into(), job(number)]));
    assert_eq!(
        client.stat("elements") - client.stat("compressed_elements"),
        COUNT as i64
    );
    client.ok("RENAME other:1 list:2");
    wait_until("it is coded", || {
        client.stat("compressed_elements") == client.stat("elements")
    });
    assert!(client.call("LRANGE list:2 0 -1") == client.call("LRANGE list:1 0 -1"));
}

#[test]
fn a_hash_with_expiring_fields_stays_a_compressed_row() {
    let mut server = Server::start(&["--save", "3600 1"]);
    let mut client = server.client();
    client.load((0..300).map(|n| format!("HSET cart:{n} owner Ada items {} coupon spring", n % 7)));
    client.train();
    client.check(
        "HPEXPIREAT cart:1 4000000000000 FIELDS 2 items coupon",
        "[1, 1]",
    );
    client.check("HINCRBY cart:1 items 1", "2");
    client.check("HPEXPIRE cart:2 1 FIELDS 1 owner", "[1]");
    client.wait_for_info("expired_fields", "1");
    server.restart();
    let mut client = server.client();
    assert!(client.is_compressed("cart:1") && client.is_compressed("cart:2"));
    client.check("HKEYS cart:2", r#"["items", "coupon"]"#);
    client.check("HDEL cart:1 owner", "1");
    client.check("HSET cart:1 items 9", "0");
    client.check(
        "HPEXPIRETIME cart:1 FIELDS 3 owner items coupon",
        "[-2, -1, 4000000000000]",
    );
    assert!(client.is_compressed("cart:1"));
}

#[test]
fn a_long_string_is_compressed_and_reads_as_a_plain_one() {
    let (server, plain) = (
        Server::start(&[]),
        Server::start(&["--blitz-compression", "no"]),
    );
    let mut clients = [server.client(), plain.client()];
    let text: String = (0..10_000).map(job).collect();
    let sizes = clients.each_mut().map(|client| {
        client.ok(["SET", "page", &text]);
        client.call("MEMORY USAGE page").integer()
    });
    assert!(sizes[0] * 10 < sizes[1], "{sizes:?}");
    for command in [
        "GET page",
        "STRLEN page",
        "GETRANGE page 65530 131080",
        "GETRANGE page -5 -1",
        "GETRANGE page 900000 900009",
        "GETBIT page 524289",
        "GETBIT page 99999999",
        "BITCOUNT page",
        "BITCOUNT page 524283 1048581 BIT",
        "BITCOUNT page 3 5 BIT",
        "BITPOS page 0 70000",
        "BITPOS page 1 524285 -1 BIT",
        "BITFIELD_RO page GET u13 524281 GET i9 2000000 GET u8 99999999",
        "APPEND page end",
        "GET page",
    ] {
        let [ours, expected] = clients.each_mut().map(|client| client.call(command));
        assert!(ours == expected && !ours.is_error(), "{command}");
    }
}

#[test]
fn decoding_that_would_pass_the_memory_limit_is_refused() {
    let server = Server::start(&["--maxmemory", "24mb"]);
    let mut client = server.client();
    let add = |number: usize| {
        [
            "ZADD".into(),
            "zset:1".into(),
            "0".into(),
            job(number).repeat(1000),
        ]
    };
    client.load((0..50).map(add));
    client.train();
    client.load((50..700).map(add));
    client.check("ZUNIONSTORE copy 1 zset:1", "-OOM ...");
    client.check("ZRANGESTORE copy zset:1 0 -1", "-OOM ...");
    client.check("DUMP zset:1", "-OOM ...");
    client.check("ZRANGESTORE copy zset:1 0 9", "10");
}

#[test]
fn only_a_long_string_that_was_set_whole_is_compressed_after_a_restart() {
    let mut server = Server::start(&["--save", "3600 1", "--maxmemory", "16mb"]);
    let mut client = server.client();
    client.check("SETBIT bits 8000000 1", "0");
    client.ok("CONFIG SET maxmemory 0");
    client.ok(["SET", "page", &"x".repeat(40 << 20)]);
    server.restart();
    let mut client = server.client();
    client.check("MEMORY USAGE bits", "1000000..1100000");
    client.check("MEMORY USAGE page", "1..100000");
    client.check("SETBIT page 5 1", "-OOM ...");
    client.check("GETRANGE page 0 1", r#""xx""#);
}
