use std::fs;
use std::path::PathBuf;

use blitzkv_client_tests::{Client, Server, Storage};

use super::{assert_refused, contents, file_names, with_little_room, write_every_type};

const ON: &[&str] = &["--appendonly", "yes"];

fn part(server: &Server, ending: &str) -> PathBuf {
    server
        .dir()
        .join(format!("appendonlydir/appendonly.aof.{ending}.bkv"))
}

fn crash(server: &mut Server) -> Client {
    server.kill();
    server.restart();
    server.client()
}

fn rewrite(client: &mut Client) {
    client.check(
        "BGREWRITEAOF",
        r#"+"Background append only file rewriting started""#,
    );
    client.wait_for_info("aof_rewrite_in_progress", "0");
}

#[test]
fn acknowledged_writes_survive_a_kill_under_every_policy() {
    for policy in ["always", "everysec", "no"] {
        let mut server = Server::start(&["--appendonly", "yes", "--appendfsync", policy]);
        let mut client = server.client();
        write_every_type(&mut client);
        client.load([
            "SPOP set",
            "INCRBYFLOAT sum 0.1",
            "EXPIRE list 9000",
            "SWAPDB 0 1",
        ]);
        client.load([
            "MULTI",
            "SELECT 2",
            "INCR n",
            "PUBLISH news 1",
            "SELECT 1",
            "INCR n",
            "EXEC",
        ]);
        client.check(
            ["EVAL", "redis.call('SET', 't', redis.call('TIME')[2])", "0"],
            "nil",
        );
        let before = contents(&mut client);
        assert_eq!(contents(&mut crash(&mut server)), before);
    }
}

#[test]
fn a_replay_finds_keys_that_have_expired_since() {
    let mut server = Server::start(ON);
    let mut client = server.client();
    client.load([
        "MULTI",
        "SET kept 5 PX 1",
        "INCR kept",
        "PERSIST kept",
        "SET gone 5 PX 1",
        "INCR gone",
        "EXEC",
    ]);
    crash(&mut server).check("MGET kept gone", r#"["6", nil]"#);
}

#[test]
fn a_rewrite_replaces_the_files_and_keeps_rows_compressed() {
    let mut server = Server::start(ON);
    let mut client = server.client();
    Storage::Cached.prepare(&mut client);
    client.load(["SELECT 1", "INCR n"]);
    rewrite(&mut client);
    client.check("INCR n", "2");
    let names = file_names(&server.dir().join("appendonlydir"));
    assert_eq!(
        names,
        ["appendonly.aof.2.base.bkv", "appendonly.aof.2.log.bkv"]
    );
    let before = contents(&mut client);
    let mut client = crash(&mut server);
    assert!(contents(&mut client) == before && client.is_compressed("user:770001"));
    assert_eq!(client.stat("trainings"), 0);

    client.ok("CONFIG SET auto-aof-rewrite-min-size 1kb");
    client.ok(["SET", "large", &"x".repeat(200_000)]);
    client.wait_for_info("aof_rewrites", "1");
    assert!(!part(&server, "2.log").exists());
}

#[test]
fn turning_the_log_on_loses_nothing_that_was_there() {
    let mut server = Server::start(&[]);
    server.client().load(["SET saved 1", "SAVE"]);
    server.set_flags(ON);
    let mut client = crash(&mut server);
    client.ok("CONFIG SET appendonly no");
    client.load(["SET unlogged 1", "CONFIG SET appendonly yes"]);
    client.wait_for_info("aof_rewrite_in_progress", "0");
    client.ok("SET logged 1");
    fs::remove_file(server.dir().join("dump.bkv")).unwrap();
    crash(&mut server).check("MGET saved unlogged logged", r#"["1", "1", "1"]"#);
}

#[test]
fn a_torn_last_record_is_dropped_whole_with_a_warning() {
    let mut server = Server::start(ON);
    let (mut client, path) = (server.client(), part(&server, "1.log"));
    client.ok("SET a 1");
    let whole_bytes = fs::read(&path).unwrap().len();
    client.load(["MULTI", "SET a 2", "SET b 2", "EXEC"]);
    server.kill();
    let log = fs::read(&path).unwrap();
    let zeroed = [&log[..log.len() - 9], &[0; 4000]].concat();
    for torn in [&log[..log.len() - 1], &log[..whole_bytes + 3], &zeroed] {
        server.set_flags(&["--appendonly", "yes", "--aof-load-truncated", "no"]);
        assert_refused(&mut server, &path, torn, "truncated");
        server.set_flags(ON);
        server.restart();
        server.wait_for_log("dropped a torn last record");
        server.client().check("INCR a", "2");
        crash(&mut server).check("MGET a b", r#"["2", nil]"#);
        assert!(!server.log().contains("torn"));
        server.kill();
    }
}

#[test]
fn damage_or_a_missing_part_stops_the_start() {
    let mut server = Server::start(ON);
    let mut client = server.client();
    rewrite(&mut client);
    client.ok("SET a 1");
    client.ok("SET a 2");
    server.kill();
    let path = part(&server, "2.log");
    let good = fs::read(&path).unwrap();
    for at in [40, 70, good.len() - 3] {
        let mut flipped = good.clone();
        flipped[at] ^= 1;
        assert_refused(&mut server, &path, &flipped, "checksum");
    }
    fs::write(&path, good).unwrap();
    for ending in ["2.log", "2.base"] {
        let (path, aside) = (part(&server, ending), server.dir().join("aside"));
        fs::rename(&path, &aside).unwrap();
        let log = server.fail_to_restart().log;
        assert!(
            log.contains(&format!("{ending}.bkv: it is missing")),
            "{log}"
        );
        fs::rename(aside, path).unwrap();
    }
    crash(&mut server).check("GET a", r#""2""#);
}

#[test]
fn a_failed_rewrite_leaves_logs_that_still_load() {
    let mut server = with_little_room(ON);
    let mut client = server.client();
    client.check("SETRANGE large 200000 x", "200001");
    rewrite(&mut client);
    assert_eq!(client.info("aof_last_bgrewrite_status"), "err");
    client.check("APPEND large y", "200002");
    assert!(part(&server, "2.log").exists() && !part(&server, "2.base").exists());
    crash(&mut server).check("STRLEN large", "200002");
}

#[test]
fn writes_are_refused_while_the_log_finds_no_room() {
    let mut server = with_little_room(ON);
    let mut client = server.client();
    client.ok("SET small 1");
    client.ok(["SET", "large", &"x".repeat(200_000)]);
    client.check(
        "SET small 2",
        "-MISCONF Errors writing to the AOF file: File too large ...",
    );
    client.check("STRLEN large", "200000");
    assert_eq!(client.info("aof_last_write_status"), "err");
    crash(&mut server).check("MGET small large", r#"["1", nil]"#);
}

#[test]
fn with_appendfsync_always_a_write_that_finds_no_room_gets_no_reply() {
    let mut server = with_little_room(&["--appendonly", "yes", "--appendfsync", "always"]);
    let mut client = server.client();
    client.ok("SET small 1");
    client.send(["SET", "large", &"x".repeat(200_000)]);
    client.expect_closed();
    assert!(!server.wait_for_exit().status.success());
    crash(&mut server).check("MGET small large", r#"["1", nil]"#);
}
