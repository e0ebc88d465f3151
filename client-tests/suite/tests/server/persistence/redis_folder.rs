//! A data folder that Redis has used. `client-tests/run data-folder` has real servers write it.

use std::fs;
use std::path::{Path, PathBuf};

use blitzkv_client_tests::{Launch, Server};

use super::{assert_refused, file_names};

const FIXTURES: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../server/tests/fixtures/redis-aof"
);
const BASE: &str = "appendonly.aof.2.base.rdb";
const INCREMENT: &str = "appendonly.aof.2.incr.aof";
const MANIFEST: &str = "appendonly.aof.manifest";
const ON: &[&str] = &["--appendonly", "yes"];

fn fixture(name: &str) -> Vec<u8> {
    fs::read(Path::new(FIXTURES).join(name)).unwrap()
}

fn part(server: &Server, name: &str) -> PathBuf {
    server.dir().join("appendonlydir").join(name)
}

/// A stopped server in the folder of a Redis 7.0.
fn in_redis_folder(flags: &[&str]) -> Server {
    let server = Launch::default().flags(flags).prepare();
    fs::create_dir(part(&server, "")).unwrap();
    for name in [BASE, INCREMENT, MANIFEST] {
        fs::write(part(&server, name), fixture(name)).unwrap();
    }
    server
}

fn encoded(commands: &[&[&str]]) -> Vec<u8> {
    let mut text = String::new();
    for words in commands {
        text += &format!("*{}\r\n", words.len());
        text.extend(words.iter().map(|it| format!("${}\r\n{it}\r\n", it.len())));
    }
    text.into()
}

/// An RDB file with no checksum, in which `k` has this value.
fn rdb(value: u8) -> Vec<u8> {
    [
        b"REDIS0009\0\x01k\x01",
        &[value][..],
        b"\xff\0\0\0\0\0\0\0\0",
    ]
    .concat()
}

fn assert_has_fixture(server: &Server) {
    let mut client = server.client();
    client.check("MGET old new", r#"["2", "a\r\nb"]"#);
    client.check("LRANGE list 0 -1", r#"["b", "c"]"#);
    client.check("PEXPIRETIME hash", "99999999999999");
    client.ok("SELECT 1");
    client.check("SMEMBERS set", r#"["x"]"#);
}

#[track_caller]
fn assert_conflict(server: &mut Server, theirs: &str, ours: &str) {
    let log = server.fail_to_restart().log;
    let message = log.lines().last().unwrap();
    for text in [theirs, ours, "--blitz-folder-conflict"] {
        assert!(message.contains(text), "{log}");
    }
}

#[test]
fn the_parts_are_loaded_once_in_place_of_the_dump_and_never_changed() {
    let mut server = in_redis_folder(ON);
    fs::write(server.dir().join("dump.rdb"), rdb(b'1')).unwrap();
    server.restart();
    assert_has_fixture(&server);
    server.client().check("EXISTS k", "0");
    server.client().check("INCR old", "3");
    server.kill();
    server.restart();
    server.client().check("GET old", r#""3""#);
    server.wait_for_log("appendonly.aof.manifest, is stale");
    server.wait_for_log("dump.rdb is stale");
    for name in [BASE, INCREMENT, MANIFEST] {
        assert_eq!(fs::read(part(&server, name)).unwrap(), fixture(name));
    }
}

#[test]
fn the_single_file_of_an_older_redis_loads() {
    let launch = Launch::default().flags(ON);
    let with_preamble = fixture("appendonly.aof");
    assert_has_fixture(&launch.clone().file("appendonly.aof", with_preamble).start());

    let script = "redis.call('INCRBY', KEYS[1], 10)";
    let commands = encoded(&[
        &["SELECT", "0"],
        &["SET", "kept", "1", "PXAT", "5"],
        &["SET", "gone", "1", "PXAT", "5"],
        &["EVAL", script, "1", "kept"],
        &["PERSIST", "kept"],
    ]);
    let mut server = launch.file("appendonly.aof", commands).prepare();
    // Redis 7 was stopped while it took the file over.
    fs::create_dir(part(&server, "")).unwrap();
    fs::write(
        part(&server, MANIFEST),
        "file appendonly.aof seq 1 type b\n",
    )
    .unwrap();
    server.restart();
    server.client().check("MGET kept gone", r#"["11", nil]"#);
}

#[test]
fn a_renamed_command_is_found_under_the_name_that_redis_logged() {
    let launch = Launch::default().file("appendonly.aof", encoded(&[&["put", "k", "1"]]));
    let flags = ["--rename-command", "SET", "put"];
    let server = launch.flags(ON).flags(&flags).start();
    server.client().check("GET k", r#""1""#);
}

#[test]
fn only_the_last_part_may_be_torn() {
    let unfinished = encoded(&[&["MULTI"], &["DEL", "old"]]);
    for end in [&unfinished[..], b"*2\r\n$3\r\nDEL\r\n$3\r\nold"] {
        let mut server = in_redis_folder(&["--appendonly", "yes", "--aof-load-truncated", "no"]);
        let (path, torn) = (
            part(&server, INCREMENT),
            [&fixture(INCREMENT), end].concat(),
        );
        assert_refused(&mut server, &path, &torn, "truncated");

        server.set_flags(ON);
        let longer = [&fixture(MANIFEST)[..], b"file next seq 3 type i\n"].concat();
        fs::write(part(&server, MANIFEST), longer).unwrap();
        fs::write(part(&server, "next"), "").unwrap();
        assert_refused(&mut server, &path, &torn, "truncated");

        fs::write(part(&server, MANIFEST), fixture(MANIFEST)).unwrap();
        server.restart();
        server.wait_for_log("left out a torn last command or transaction");
        assert_has_fixture(&server);
        assert_eq!(fs::read(path).unwrap(), torn);
    }
}

#[test]
fn what_cannot_be_loaded_whole_stops_the_start_with_the_cause() {
    let mut server = in_redis_folder(ON);
    fs::write(server.dir().join("dump.rdb"), rdb(b'1')).unwrap();
    let path = part(&server, INCREMENT);
    for (bytes, cause) in [
        (
            encoded(&[&["SET", "a", "1"], &["JSON.SET", "a", "$", "1"]]),
            "at byte 27, it has a JSON.SET that fails here: ERR unknown command",
        ),
        (encoded(&[&["LPUSH", "old", "1"]]), "WRONGTYPE"),
        (encoded(&[&["SELECT", "99"]]), "SELECT"),
        (vec![0; 100], "at byte 0 is no command"),
    ] {
        assert_refused(&mut server, &path, &bytes, cause);
    }
    fs::remove_file(&path).unwrap();
    let log = server.fail_to_restart().log;
    assert!(log.contains("incr.aof: it is missing"), "{log}");
    let (manifest, base) = (part(&server, MANIFEST), part(&server, BASE));
    assert_refused(&mut server, &manifest, b"file\n", "damaged");
    fs::remove_file(manifest).unwrap();
    assert_refused(&mut server, &base, &fixture(BASE), "manifest is missing");
    assert_eq!(file_names(&part(&server, "")), [BASE]);
}

#[test]
fn a_changed_dump_needs_a_choice_which_then_lasts() {
    for (appendonly, ours) in [("no", "dump.bkv"), ("yes", ".base.bkv")] {
        let mut server = Launch::default().file("dump.rdb", rdb(b'1')).prepare();
        let dump = server.dir().join("dump.rdb");
        let choose = |server: &mut Server, choice| {
            server.kill();
            server.set_flags(&[
                "--appendonly",
                appendonly,
                "--blitz-folder-conflict",
                choice,
            ]);
        };
        let start = |server: &mut Server, choice, before: &str, after: &str| {
            choose(server, choice);
            server.restart();
            let mut client = server.client();
            client.wait_for_info("aof_rewrite_in_progress", "0");
            client.wait_for_info("rdb_bgsave_in_progress", "0");
            client.check("GET k", &format!("{before:?}"));
            if before != after {
                client.load([&format!("SET k {after}"), "SAVE"]);
            }
        };
        start(&mut server, "refuse", "1", "a");
        // The same bytes with a newer time are no change.
        fs::write(&dump, rdb(b'1')).unwrap();
        start(&mut server, "use-redis", "a", "a");

        fs::write(&dump, rdb(b'2')).unwrap();
        choose(&mut server, "refuse");
        assert_conflict(&mut server, "dump.rdb", ours);
        start(&mut server, "use-blitzkv", "a", "a");
        start(&mut server, "refuse", "a", "a");

        fs::write(&dump, rdb(b'3')).unwrap();
        start(&mut server, "use-redis", "3", "b");
        assert!(server.dir().join("dump.bkv.replaced").exists());
        start(&mut server, "use-redis", "b", "b");
        fs::remove_file(&dump).unwrap();
        start(&mut server, "refuse", "b", "b");
        assert!(!server.log().contains("stale"));
    }
}

#[test]
fn a_log_that_was_passed_over_is_not_forgotten() {
    let mut server = in_redis_folder(&["--save", "3600 1"]);
    for _ in 0..2 {
        server.restart();
        server.client().check("DBSIZE", "0");
    }
    server.set_flags(ON);
    assert_conflict(&mut server, "manifest was never loaded", "dump.bkv");
    server.set_flags(&[
        "--appendonly",
        "yes",
        "--blitz-folder-conflict",
        "use-redis",
    ]);
    server.restart();
    assert_has_fixture(&server);
}

#[test]
fn a_folder_with_no_record_opens_and_gets_one() {
    let mut server = in_redis_folder(ON);
    let old = Path::new(FIXTURES).join("../format-1/appendonlydir");
    for name in file_names(&old) {
        fs::copy(old.join(&name), part(&server, &name)).unwrap();
    }
    server.restart();
    server.client().check("EXISTS order:0", "1");
    server.stop();
    server.restart();
    let longer = [fixture(INCREMENT), encoded(&[&["DEL", "old"]])].concat();
    fs::write(part(&server, INCREMENT), longer).unwrap();
    assert_conflict(&mut server, INCREMENT, ".base.bkv");
}

#[test]
fn our_own_rdb_files_are_no_change_unless_an_older_one_is_put_back() {
    for (appendonly, ours) in [("no", "dump.bkv"), ("yes", ".base.bkv")] {
        let flags = ["--appendonly", appendonly, "--blitz-save-rdb", "yes"];
        let launch = Launch::default().file("dump.rdb", rdb(b'1'));
        let mut server = launch.flags(&flags).start();
        let dump = server.dir().join("dump.rdb");
        server.client().load(["SET k 2", "SAVE"]);
        let backup = fs::read(&dump).unwrap();
        server.client().load(["SET k 3", "SAVE"]);
        let newest = fs::read(&dump).unwrap();
        server.restart();
        server.client().check("GET k", r#""3""#);
        assert!(!server.log().contains("stale"));

        fs::write(&dump, &backup).unwrap();
        assert_conflict(&mut server, "dump.rdb", ours);
        // A crash between the two renames of the last save would have left this.
        fs::write(server.dir().join("dump.rdb.tmp"), &newest).unwrap();
        server.restart();
        server.client().check("GET k", r#""3""#);
        assert_eq!(fs::read(&dump).unwrap(), newest);

        let restored = Launch::default().file("dump.rdb", backup).start();
        restored.client().check("GET k", r#""2""#);
    }
}
