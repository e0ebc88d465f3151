use std::fs;
use std::process::Command;

use blitzkv_client_tests::{Launch, Server, Storage, server_program};

use super::{assert_refused, contents, write_every_type};

const VALKEY_RDB: &[u8] = include_bytes!("../../../../../server/tests/fixtures/rdb/valkey-9.1.rdb");

/// A file with no checksum whose keys are `text:N`, each a string of 50 bytes that compresses.
fn rdb_of_strings(count: usize) -> Vec<u8> {
    let mut file = b"REDIS0009".to_vec();
    for number in 0..count {
        let (key, value) = (format!("text:{number}"), format!("{:-<50}", number % 10));
        file.extend(
            [
                &[0, key.len() as u8],
                key.as_bytes(),
                &[50],
                value.as_bytes(),
            ]
            .concat(),
        );
    }
    [&file[..], b"\xff\0\0\0\0\0\0\0\0"].concat()
}

/// Whether `blitzkv estimate` succeeded, and all that it printed.
fn estimate(arguments: &[&str]) -> (bool, String) {
    let output = Command::new(server_program())
        .arg("estimate")
        .args(arguments)
        .output()
        .unwrap();
    (
        output.status.success(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

#[test]
fn a_redis_dump_is_loaded_once_and_never_written() {
    let mut server = Launch::default()
        .file("dump.rdb", VALKEY_RDB)
        .flags(&["--save", "3600 1"])
        .start();
    let mut client = server.client();
    client.check(
        "HPEXPIRETIME expiring:small FIELDS 2 a b",
        "[4102444800123, -1]",
    );
    client.check("HGET hash:small 007", r#""16""#);
    client.check("DEL list", "1");
    let before = contents(&mut client);
    server.restart();
    assert_eq!(contents(&mut server.client()), before);
    assert_eq!(fs::read(server.dir().join("dump.rdb")).unwrap(), VALKEY_RDB);

    fs::write(server.dir().join("dump.bkv"), VALKEY_RDB).unwrap();
    server.client().check("SAVE", "-ERR ...");
    server.wait_for_log("it is a Redis file");
    assert_eq!(fs::read(server.dir().join("dump.bkv")).unwrap(), VALKEY_RDB);
}

#[test]
fn a_dump_is_compressed_while_it_loads() {
    let launch = Launch::default().file("dump.rdb", rdb_of_strings(25_000));
    let server = launch.flags(&["--blitz-train-threshold", "1000"]).start();
    let log = server.log();
    assert!(
        log.find("trained text:*").unwrap() < log.find("Loaded 25000 keys").unwrap(),
        "{log}"
    );
    assert_eq!(server.client().stat("compressed_rows"), 25_000);
}

#[test]
fn a_dump_that_cannot_be_loaded_whole_stops_the_start() {
    let mut server = Launch::default().prepare();
    let path = server.dir().join("dump.rdb");
    for (bytes, cause) in [
        (
            &b"REDIS0011\x1c\x06events"[..],
            r#"key "events" in database 0 is an array"#,
        ),
        (b"REDIS0099", "RDB version 99"),
        (b"REDIS0009\xfe\x10\0\x01k\x01v", "database 16"),
        (&VALKEY_RDB[..3000], "truncated"),
        (b"", "truncated"),
        (b"<html></html>", "does not start as an RDB file"),
    ] {
        assert_refused(&mut server, &path, bytes, cause);
    }
}

#[test]
fn restore_takes_what_dump_gives_and_is_logged() {
    let (source, mut target) = (Server::start(&[]), Server::start(&["--appendonly", "yes"]));
    let (mut from, mut to) = (source.client(), target.client());
    Storage::Compressed.prepare(&mut from);
    write_every_type(&mut from);
    let expected = contents(&mut from);
    for (database, key) in expected
        .keys()
        .filter(|(_, key)| !Storage::is_sample_key(key) || key.ends_with(b"01"))
    {
        from.ok(format!("SELECT {database}"));
        to.ok(format!("SELECT {database}"));
        let payload = from.call([b"DUMP", &key[..]]);
        let time = from
            .call([b"PEXPIRETIME", &key[..]])
            .integer()
            .max(0)
            .to_string();
        to.ok([
            b"RESTORE",
            &key[..],
            time.as_bytes(),
            payload.bytes(),
            b"ABSTTL",
        ]);
    }
    let restored = contents(&mut to);
    assert!(restored.len() == 18 && restored.iter().all(|(key, line)| expected[key] == *line));
    target.kill();
    target.restart();
    assert_eq!(contents(&mut target.client()), restored);
}

#[test]
fn estimate_reads_a_server_and_changes_nothing() {
    let server = Server::start(&["--requirepass", "p@ss"]);
    let mut client = server.client();
    client.ok("AUTH p@ss");
    client.load((0..3000).map(|number| format!("HSET user:{number} name Ada visits {number}")));
    write_every_type(&mut client);
    let changes = client.info("rdb_changes_since_last_save");
    let (is_ok, report) = estimate(&[&format!("redis://:p%40ss@127.0.0.1:{}", server.port())]);
    let line = report.lines().find(|line| line.contains("user:*"));
    assert!(
        is_ok && line.unwrap().contains("3,000") && report.contains("3,009 of 3,009"),
        "{report}"
    );
    assert_eq!(client.info("rdb_changes_since_last_save"), changes);

    let (is_ok, report) = estimate(&[&format!("redis://:secret@127.0.0.1:{}", server.port())]);
    assert!(
        !is_ok && report.contains("WRONGPASS") && !report.contains("secret"),
        "{report}"
    );
}

#[test]
fn estimate_scales_a_sample_of_a_file_to_what_a_server_then_holds() {
    let server = Launch::default()
        .file("dump.rdb", rdb_of_strings(70_000))
        .start();
    let path = server.dir().join("dump.rdb");
    let (is_ok, report) = estimate(&["--sample", "3000", path.to_str().unwrap()]);
    assert!(
        is_ok && report.contains("3,000 of 70,000") && report.contains("100%"),
        "{report}"
    );
    let estimated = report
        .split("Estimate: ")
        .nth(1)
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    let mut client = server.client();
    client.settle();
    let held =
        client.call("MEMORY USAGE text:34567").integer() * 70_000 + client.stat("model_bytes");
    let working_bytes = f64::from(7 << 19);
    let ratio = (estimated.parse::<f64>().unwrap() - working_bytes) / held as f64;
    assert!((0.8..1.25).contains(&ratio), "{report}{held}");

    let (is_ok, report) = estimate(&["missing.rdb"]);
    assert!(
        !is_ok && report.contains("missing.rdb: No such file"),
        "{report}"
    );
}
