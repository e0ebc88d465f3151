//! What was written loads again, what was flushed stays away, and no key goes unremarked.

use std::path::Path;
use std::process::Command;

use blitzkv_client_tests::{Launch, Server, Storage, server_program, wait_until};

use super::{contents, with_little_room, write_every_type};

#[test]
fn with_save_rules_a_flush_is_on_the_disk_before_its_reply() {
    let flushes: [&[&str]; 5] = [
        &["FLUSHALL"],
        &["FLUSHALL ASYNC", "SAVE"],
        &["SET lost 1", "BGSAVE", "FLUSHALL"],
        &["MULTI", "SET lost 1", "FLUSHALL", "EXEC"],
        &[r#"EVAL "redis.call('FLUSHALL')" 0"#],
    ];
    let mut server = Server::start(&["--save", "3600 1"]);
    for commands in flushes {
        server.client().load(["SET k 1", "SAVE"]);
        server.client().load(commands.iter().copied());
        server.kill();
        server.restart();
        server.client().check("DBSIZE", "0");
    }
    server.set_flags(&[]);
    server.restart();
    server.client().load(["SET k 1", "SAVE", "FLUSHALL"]);
    server.restart();
    server.client().check("DBSIZE", "1");
}

#[test]
fn a_cancelled_save_leaves_the_last_snapshot_and_is_no_failure() {
    let mut server = Server::start(&[]);
    let mut client = server.client();
    client.check(
        "BGSAVE CANCEL",
        "-ERR Background saving is currently not in progress or scheduled",
    );
    client.load(["SET k 1", "SAVE", "SET k 2", "MULTI", "BGSAVE"]);
    // The save starts meanwhile, and then waits for the transaction's shards.
    let wait = "while not redis.call('INFO', 'persistence'):find('bgsave_in_progress:1') do end";
    client.check(["EVAL", wait, "0"], "+QUEUED");
    client.check("BGSAVE CANCEL", "+QUEUED");
    client.check("EXEC", r#"[*, nil, +"Background saving cancelled"]"#);
    client.wait_for_info("rdb_bgsave_in_progress", "0");
    assert_eq!(client.info("rdb_last_bgsave_status"), "ok");
    server.restart();
    server.client().check("GET k", r#""1""#);
}

#[test]
fn a_flush_counts_its_keys_as_changes() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.load(["MSET a 1 b 2 c 3", "SAVE", "FLUSHDB"]);
    assert_eq!(client.info_number("rdb_changes_since_last_save"), 3);
}

#[test]
fn tighter_settings_do_not_stop_a_load() {
    let mut server = Server::start(&["--appendonly", "yes"]);
    let mut client = server.client();
    let large = "x".repeat(3 << 20);
    client.load(["SETRANGE padded 20000000 x", "SETBIT bits 80000000 1"]);
    client.ok(["SET", "large", &large]);
    client.check(["APPEND", "large", &large], "6291456");
    client.load([
        r#"EVAL "redis.call('SET', 'scripted', string.rep('y', 4000000))" 0"#,
        "SAVE",
    ]);
    server.kill();
    for appendonly in ["yes", "no"] {
        let tight = "--maxmemory 8mb --maxmemory-policy noeviction --proto-max-bulk-len 1mb \
            --client-query-buffer-limit 1mb --script-memory-limit 1mb --script-time-limit 1 \
            --requirepass secret --appendonly";
        let flags: Vec<_> = tight.split_whitespace().chain([appendonly]).collect();
        server.set_flags(&flags);
        server.restart();
        let mut client = server.client();
        client.ok("AUTH secret");
        client.wait_for("STRLEN padded", "20000001");
        client.check("STRLEN bits", "10000001");
        client.check("STRLEN large", "6291456");
        client.check("STRLEN scripted", "4000000");
    }
}

#[test]
fn rules_for_clients_do_not_apply_to_a_load() {
    let mut server = Server::start(&["--appendonly", "yes", "--rename-command", "SET", "put"]);
    server
        .client()
        .load(["PUT a 1", "FLUSHALL", "PUT b 1", "INCR b"]);
    for flags in [
        "--rename-command SET store --rename-command FLUSHALL wipe",
        "--rename-command INCR plus --rename-command DECR incr",
        "--user default on nopass ~* -@write +@read +@connection",
        "--min-replicas-to-write 1",
    ] {
        let flags: Vec<_> = ["--appendonly", "yes"]
            .into_iter()
            .chain(flags.split(' '))
            .collect();
        server.kill();
        server.set_flags(&flags);
        server.restart();
        server.client().check("MGET a b", r#"[nil, "2"]"#);
    }
}

#[test]
fn evictions_of_loaded_keys_are_logged_with_their_count() {
    let fill = |server: &Server| {
        let pad = |number| format!("SETRANGE key:{number} 500000 x");
        server.client().load((0..60).map(pad));
    };
    let is_reported = |server: &Server| {
        let mut client = server.client();
        wait_until("the log has the count", || {
            let evicted = 60 - client.call("DBSIZE").integer();
            evicted > 0 && server.log().contains(&format!("Evicted {evicted} keys"))
        });
    };
    // Compressed, these values would fit.
    let plain = ["--blitz-compression", "no"];
    let limit = ["--maxmemory", "16mb", "--maxmemory-policy", "allkeys-lru"];
    let small = [&plain[..], &limit].concat();
    let mut primary = Server::start(&plain);
    fill(&primary);

    let replica = Server::start(&small);
    let mut client = replica.client();
    client.ok(format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    client.wait_for_info("master_link_status", "up");
    client.check("DBSIZE", "60");
    client.ok("REPLICAOF NO ONE");
    is_reported(&replica);

    primary.client().ok("SAVE");
    primary.set_flags(&small);
    primary.restart();
    is_reported(&primary);

    let cache = Server::start(&small);
    fill(&cache);
    assert!(cache.client().info_number("evicted_keys") > 0 && !cache.log().contains("Evicted"));
}

#[test]
fn only_force_stops_a_server_whose_save_fails() {
    let mut server = with_little_room(&["--save", "3600 1", "--stop-writes-on-bgsave-error", "no"]);
    let mut client = server.client();
    client.check("SETRANGE large 200000 x", "200001");
    client.check(
        "SHUTDOWN NOW",
        "-ERR Errors trying to SHUTDOWN. Check logs.",
    );
    client.ok("SET writable 1");
    client.send("SHUTDOWN FORCE");
    client.expect_closed();
    assert!(server.wait_for_exit().status.success());
}

/// Whether `blitzkv convert` succeeded, and all that it printed.
fn convert(folder: &Path, arguments: &str) -> (bool, String) {
    let output = Command::new(server_program())
        .current_dir(folder)
        .arg("convert")
        .args(arguments.split(' '))
        .output()
        .unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.success(), printed)
}

#[test]
fn convert_turns_either_kind_of_file_into_an_rdb_file() {
    let server = Server::start(&["--appendonly", "yes"]);
    let (mut client, dir) = (server.client(), server.dir());
    Storage::Compressed.prepare(&mut client);
    write_every_type(&mut client);
    client.ok("SAVE");
    let saved = contents(&mut client);
    client.ok("SET later 1");
    for (arguments, expected) in [
        ("dump.bkv out.rdb", saved),
        (
            "--overwrite --dialect redis appendonlydir out.rdb",
            contents(&mut client),
        ),
    ] {
        let (is_ok, printed) = convert(dir, arguments);
        let count = format!("Wrote {} keys", expected.len());
        assert!(is_ok && printed.contains(&count), "{printed}");
        let rdb = std::fs::read(dir.join("out.rdb")).unwrap();
        let restored = Launch::default().file("dump.rdb", rdb).start();
        assert!(contents(&mut restored.client()) == expected);
    }
    for (arguments, cause) in [
        ("dump.bkv out.rdb", "exists"),
        ("--overwrite dump.bkv dump.bkv", "must not end in .bkv"),
        ("out.rdb new.rdb", "not a BlitzKV snapshot"),
        (". new.rdb", "has no .base.bkv file"),
        ("dump.bkv", "needs a source and an RDB file"),
    ] {
        let (is_ok, printed) = convert(dir, arguments);
        assert!(!is_ok && printed.contains(cause), "{printed}");
    }
    assert!(!dir.join("new.rdb").exists());
}
