//! Libraries of functions as data, and their limits. Their replies are in the transcripts.

use blitzkv_client_tests::{Client, Port, Server};

/// A library with one function of the same name.
fn library(name: &str, body: &str) -> [String; 4] {
    let code = format!(
        "#!lua name={name}
        local kept = {{}}
        redis.register_function{{function_name = '{name}', flags = {{'no-writes'}}, callback = function() {body} end}}"
    );
    ["FUNCTION".into(), "LOAD".into(), "REPLACE".into(), code]
}

fn assert_same(left: &mut Client, right: &mut Client, command: &str) {
    assert_eq!(left.call(command), right.call(command), "{command}");
}

#[test]
fn libraries_survive_a_snapshot() {
    let mut server = Server::start(&[]);
    let mut client = server.client();
    client.load([library("one", "return 1"), library("two", "return 2")]);
    assert_eq!(client.info_number("rdb_changes_since_last_save"), 2);
    client.ok("SAVE");
    let listed = client.call("FUNCTION LIST WITHCODE");
    server.kill();
    server.restart();
    let mut client = server.client();
    assert_eq!(client.call("FUNCTION LIST WITHCODE"), listed);
    client.check("FCALL two 0", "2");
}

#[test]
fn the_append_only_file_keeps_every_change_even_under_lower_limits() {
    let durable = ["--appendonly", "yes", "--appendfsync", "always"];
    let mut server = Server::start(&durable);
    let mut client = server.client();
    let large = format!("return #'{}'", "x".repeat(2 << 20));
    client.load([library("gone", "return 0"), library("base", &large)]);
    client.call("BGREWRITEAOF");
    client.wait_for_info("aof_rewrite_in_progress", "0");
    let dump = client.call("FUNCTION DUMP");
    client.ok("FUNCTION FLUSH");
    client.ok([b"FUNCTION", &b"RESTORE"[..], dump.bytes()]);
    client.ok("FUNCTION DELETE gone");
    client.load([library("late", "return 1"), library("late", "return 2")]);
    let listed = client.call("FUNCTION LIST WITHCODE");
    server.kill();
    server.set_flags(&[&durable[..], &["--script-memory-limit", "1mb"]].concat());
    server.restart();
    let mut client = server.client();
    assert!(client.call("FUNCTION LIST WITHCODE") == listed);
    client.check("FCALL late 0", "2");
    client.check("FCALL base 0", "2097152");
}

#[test]
fn a_replica_ends_with_its_primarys_libraries_and_values() {
    let servers = [(); 2].map(|()| Server::start(&[]));
    let [mut primary, mut replica] = servers.each_ref().map(Server::client);
    primary.load([library("copied", "return 1")]);
    replica.load([library("own", "return 0")]);
    replica.ok(format!("REPLICAOF 127.0.0.1 {}", servers[0].port()));
    replica.wait_for_info("master_link_status", "up");
    replica.check("FCALL own 0", "-ERR Function not found");
    replica.check("FCALL copied 0", "1");

    primary.load([library("streamed", "return 2")]);
    primary.load([
        "FUNCTION DELETE copied",
        "PFADD counted a b c",
        "PFCOUNT counted",
        "PFADD uncounted a b",
        "GEOADD places 1 1 a 1 1 b 1 1 c",
        "GEOSEARCHSTORE near places FROMLONLAT 1 2 BYRADIUS 200 km COUNT 2 STOREDIST",
        "SADD set a b c",
        "SORT set BY none:* ALPHA STORE tied",
        "SORT set ALPHA DESC STORE sorted",
    ]);
    replica.wait_for("LRANGE sorted 0 -1", r#"["c", "b", "a"]"#);
    replica.check("PFCOUNT uncounted", "2");
    replica.check(library("refused", ""), "-READONLY ...");
    for command in [
        "FUNCTION LIST WITHCODE",
        "MGET counted uncounted",
        "ZRANGE near 0 -1 WITHSCORES",
        "LRANGE tied 0 -1",
    ] {
        assert_same(&mut primary, &mut replica, command);
    }
}

#[test]
fn a_running_function_is_shown_and_killed_by_its_own_command() {
    let server = Server::start(&["--io-threads", "1", "--busy-reply-threshold", "20"]);
    let (mut runner, mut other) = (server.client(), server.client());
    runner.load([library("spin", "while true do end")]);
    runner.send("FCALL SPIN 0 a");
    let busy = "-BUSY Valkey is busy running a script. You can only call FUNCTION KILL ...";
    other.wait_for("PING", busy);
    other.check(
        "FUNCTION STATS",
        r#"{"running_script": {"name": "spin", "command": ["FCALL", "SPIN", "0", "a"], "duration_ms": 20..1000000}, "engines": *}"#,
    );
    other.check("SCRIPT KILL", busy);
    other.ok("FUNCTION KILL");
    runner.expect("-ERR Script killed by user with FUNCTION KILL. ...");
}

#[test]
fn libraries_and_what_they_keep_are_bounded() {
    let server = Server::start(&["--script-memory-limit", "4mb"]);
    let mut client = server.client();
    client.load([library(
        "hoard",
        "kept[#kept + 1] = ('x'):rep(1e5) .. #kept",
    )]);
    let calls = client.pipeline(["FCALL hoard 0"; 100]);
    assert!(format!("{:?}", calls[99]).contains("not enough memory"));
    assert!(client.info_number("used_memory_vm_functions") < 5 << 20);
    client.ok("FUNCTION DELETE hoard");

    let comment = format!("--[[{}]]", "x".repeat(1 << 20));
    client.load(["a", "b", "c"].map(|name| library(name, &comment)));
    client.check(library("d", &comment), "-OOM the function libraries ...");
    client.check(library("c", &comment), r#""c""#);
    assert_eq!(client.info_number("number_of_libraries"), 3);
}

#[test]
fn only_what_allows_it_starts_on_a_stale_replica() {
    let server = Server::start(&["--replica-serve-stale-data", "no"]);
    let (mut client, absent) = (server.client(), Port::reserve());
    client.load([library("strict", "return 1")]);
    client.ok(format!("REPLICAOF 127.0.0.1 {}", absent.number()));
    client.check("FCALL strict 0", "-MASTERDOWN ...");
    client.check("EVAL 'return 1' 0", "-MASTERDOWN ...");
    let lenient = |body| format!("#!lua flags=no-writes,allow-stale\nreturn {body}");
    client.check(["EVAL", &lenient("1"), "0"], "1");
    client.check(
        ["EVAL", &lenient("redis.pcall('get', 'a')"), "0"],
        "-ERR Can not execute the command on a stale replica",
    );
}
