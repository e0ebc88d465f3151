use std::fs;

use blitzkv_client_tests::{Server, Signal, Storage, wait_until};

use super::{assert_refused, contents, file_names, with_little_room, write_every_type};

#[test]
fn a_restart_keeps_every_key_and_model_and_trains_nothing() {
    let flags = [
        "--save",
        "3600 1",
        "--blitz-train-threshold",
        "200",
        "--blitz-row-cache-bytes",
        "64mb",
    ];
    let mut server = Server::start(&flags);
    let mut client = server.client();
    Storage::Cached.prepare(&mut client);
    write_every_type(&mut client);
    Storage::Cached.hold(&mut client, "user:770001");
    client.check("HSET user:770001 city Paris", "0");
    let figures = ["rows", "compressed_rows", "raw_bytes"];
    let before = (contents(&mut client), figures.map(|name| client.stat(name)));

    server.restart();
    let mut client = server.client();
    client.settle();
    assert!((contents(&mut client), figures.map(|name| client.stat(name))) == before);
    assert_eq!(client.stat("trainings"), 0);
    assert!(client.is_compressed("doc:770001"));
}

#[test]
fn bgsave_saves_the_data_as_it_was_at_the_command() {
    let mut server = Server::start(&[]);
    let mut client = server.client();
    client.load([
        "MSET a 1 b 1",
        "SET brief 1 PX 1",
        "BGSAVE",
        "SET a 2",
        "DEL b",
        "SET c 2",
    ]);
    client.wait_for_info("rdb_bgsave_in_progress", "0");
    assert_eq!(client.info_number("rdb_changes_since_last_save"), 3);
    assert_eq!(
        client.call("LASTSAVE").integer(),
        client.info_number("rdb_last_save_time")
    );
    server.restart();
    server.client().check("MGET a b c", r#"["1", "1", nil]"#);
    server.client().check("DBSIZE", "2");
}

#[test]
fn bgsave_in_a_transaction_saves_all_of_it() {
    let mut server = Server::start(&[]);
    let mut client = server.client();
    client.load(["MULTI", "SET a 1", "BGSAVE", "SET b 1"]);
    client.check("EXEC", r#"[+OK, +"Background saving scheduled", +OK]"#);
    client.wait_for_info("rdb_saves", "1");
    server.restart();
    server.client().check("MGET a b", r#"["1", "1"]"#);
}

#[test]
fn rules_and_shutdown_decide_what_is_saved() {
    let mut server = Server::start(&["--save", "1 2"]);
    let mut client = server.client();
    client.ok("MSET a 1 b 1");
    client.wait_for_info("rdb_saves", "1");
    client.ok("SET a 2");
    client.send("SHUTDOWN NOSAVE");
    client.expect_closed();
    assert!(server.wait_for_exit().status.success());

    server.set_flags(&[]);
    server.restart();
    let mut client = server.client();
    client.check("GETSET a 3", r#""1""#);
    client.send("SHUTDOWN SAVE");
    client.expect_closed();
    assert!(server.wait_for_exit().status.success());
    server.restart();
    server.client().check("GET a", r#""3""#);
}

#[test]
fn no_write_that_is_acknowledged_during_a_shutdown_is_lost() {
    let mut server = Server::start(&["--save", "3600 1"]);
    let mut client = server.client();
    client.load((0..5000).map(|number| format!("SET key:{number} value")));
    let mut acknowledged = client.call("INCR count").integer();
    server.signal(Signal::TERM);
    while let Ok(reply) = client.try_call("INCR count") {
        acknowledged = reply.integer();
    }
    assert!(server.wait_for_exit().status.success());
    server.restart();
    assert!(server.client().call("GET count").integer() >= acknowledged);
}

#[test]
fn a_bad_snapshot_stops_the_start_and_is_left_as_it_was() {
    let mut server = Server::start(&["--save", "3600 1"]);
    write_every_type(&mut server.client());
    server.stop();
    let path = server.dir().join("dump.bkv");
    let good = fs::read(&path).unwrap();
    for length in [0, 10, good.len() / 2, good.len() - 21, good.len() - 1] {
        assert_refused(&mut server, &path, &good[..length], "truncated");
    }
    for at in [8, 20, good.len() / 2, good.len() - 1] {
        let mut flipped = good.clone();
        flipped[at] ^= 4;
        assert_refused(&mut server, &path, &flipped, "checksum");
    }
    let newer = [b"BLITZKVS\x03\0\0\0\x28\x28\x95\xb8", &good[16..]].concat();
    assert_refused(&mut server, &path, &newer, "format version 3");
    assert_refused(
        &mut server,
        &path,
        b"id,name\n1,Ada\n",
        "not a BlitzKV snapshot",
    );
}

#[test]
fn a_save_that_finds_no_room_fails_and_leaves_the_last_snapshot() {
    let mut server = with_little_room(&["--save", "3600 1"]);
    let mut client = server.client();
    client.load(["SET small 1", "SAVE", "SETRANGE large 200000 x"]);
    let snapshot = fs::read(server.dir().join("dump.bkv")).unwrap();
    client.check("SAVE", "-ERR ...");
    assert_eq!(client.info("rdb_last_bgsave_status"), "err");
    client.check("SET small 2", "-MISCONF ...");
    client.check("GET small", r#""1""#);
    client.check("SHUTDOWN", "-ERR Errors trying to SHUTDOWN. Check logs.");
    server.wait_for_log("dump.bkv: File too large");
    assert_eq!(fs::read(server.dir().join("dump.bkv")).unwrap(), snapshot);
    wait_until("no temporary file is left", || {
        file_names(server.dir()) == ["dump.bkv"]
    });

    client.load(["CONFIG SET stop-writes-on-bgsave-error no", "DEL large"]);
    client.wait_for("SAVE", "+OK");
    client.load(["CONFIG SET stop-writes-on-bgsave-error yes", "SET small 3"]);
    server.restart();
    server.client().check("MGET small large", r#"["3", nil]"#);
}
