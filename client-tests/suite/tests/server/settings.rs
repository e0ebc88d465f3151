//! Settings whose effect is on the process, its sockets or its log.

use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;

use blitzkv_client_tests::{Client, Launch, Port, Server, wait_until};

#[test]
fn the_port_moves_and_open_connections_stay() {
    let (server, other, free) = (Server::start(&[]), Server::start(&[]), Port::reserve());
    let mut client = server.client();
    client.check(
        format!("CONFIG SET timeout 99 port {}", other.port()),
        "-ERR CONFIG SET failed (possibly related to argument 'port') - Unable to listen ...",
    );
    server
        .client()
        .check("CONFIG GET timeout", r#"{"timeout": "0"}"#);

    client.ok(format!("CONFIG SET port {}", free.number()));
    assert!(Client::connect(server.port()).is_err());
    let mut moved = Client::connect(free.number()).unwrap();
    assert_eq!(moved.info_number("tcp_port"), free.number().into());
    // The same address again, which must have been closed first.
    client.ok(["CONFIG", "SET", "bind", "-127.0.0.1"]);
    Client::connect(free.number())
        .unwrap()
        .check("PING", "+PONG");
    moved.check("PING", "+PONG");
}

#[test]
fn the_log_changes_its_format() {
    let server = Server::start(&["--log-format", "json"]);
    server.wait_for_log(r#""level":"notice","message":"Ready to accept connections on "#);
    let mut client = server.client();
    client.ok("CONFIG SET log-format logfmt log-timestamp-format milliseconds hz 5");
    server.wait_for_log(r#"level=warning message="Ignoring settings that only tune Redis: hz""#);
    let log = server.log();
    let time = log.split("timestamp=\"").nth(1).unwrap().split('"').next();
    assert!(time.unwrap().parse::<u64>().unwrap() > 1_700_000_000_000);
}

#[test]
fn a_supervised_server_stays_in_the_foreground_and_reports() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notify");
    let manager = UnixDatagram::bind(&path).unwrap();
    let launch = Launch::default().config("daemonize yes\nsupervised auto\n");
    let server = launch.env("NOTIFY_SOCKET", &path).start();
    let mut client = server.client();
    assert_eq!(client.info_number("process_id"), server.pid().into());
    assert_eq!(client.info("process_supervised"), "systemd");
    let mut message = [0; 7];
    let patience = std::time::Duration::from_secs(60);
    manager.set_read_timeout(Some(patience)).unwrap();
    manager.recv(&mut message).unwrap();
    assert_eq!(&message, b"READY=1");
}

#[test]
fn the_unix_socket_gets_its_group() {
    // Only root may give a file to a group that it is not in.
    let group = match rustix::process::geteuid().is_root() {
        true => 54321,
        false => rustix::process::getegid().as_raw(),
    };
    let launch = || Launch::default().flags(&["--unixsocket", "socket", "--unixsocketgroup"]);
    let server = launch().flags(&[&group.to_string()]).start();
    assert_eq!(server.dir().join("socket").metadata().unwrap().gid(), group);
    let exit = launch().flags(&["no-such-group"]).fail();
    assert!(
        exit.log.contains("unixsocketgroup: no such group"),
        "{exit:?}"
    );
}

#[cfg(target_os = "linux")]
#[test]
fn the_oom_score_follows_the_settings() {
    let server = Server::start(&["--oom-score-adj", "absolute"]);
    let path = format!("/proc/{}/oom_score_adj", server.pid());
    server
        .client()
        .ok(["CONFIG", "SET", "oom-score-adj-values", "2000 0 0"]);
    blitzkv_client_tests::wait_until("the score is set", || {
        std::fs::read_to_string(&path).unwrap() == "1000\n"
    });
}

#[test]
fn settings_can_come_from_standard_input() {
    let launch = Launch::default().wrapper(&["sh", "-c", "exec \"$@\" <input", "sh"]);
    let launch = launch.file("input", "timeout 77\nmaxclients 5\n");
    let server = launch.flags(&["--maxclients", "9", "-"]).start();
    let expected = r#"unordered{"timeout": "77", "maxclients": "9"}"#;
    server
        .client()
        .check("CONFIG GET timeout maxclients", expected);
}

#[test]
fn the_latency_monitor_sees_eviction() {
    let server = Server::start(&["--maxmemory-policy", "allkeys-random"]);
    let mut client = server.client();
    client.load((0..30_000).map(|n| format!("SET key:{n} {n:0>100}")));
    client.ok("CONFIG SET latency-monitor-threshold 1 maxmemory 1");
    client.wait_for(
        "LATENCY GRAPH eviction-cycle",
        r#"contains"eviction-cycle - high ""#,
    );
}

#[test]
fn import_mode_refuses_writes_instead_of_evicting() {
    let server = Server::start(&["--maxmemory-policy", "allkeys-lru", "--import-mode", "yes"]);
    let mut client = server.client();
    client.ok("SET k 1");
    client.ok("CONFIG SET maxmemory 1");
    client.wait_for("SET other 1", "-OOM ...");
    client.check("GET k", r#""1""#);
    client.ok("CONFIG SET import-mode no");
    client.wait_for("DBSIZE", "0");
}

#[cfg(target_os = "linux")]
#[test]
fn a_replica_connects_from_its_source_address() {
    let primary = Server::start(&[]);
    let replica = Server::start(&["--bind-source-addr", "127.0.0.2"]);
    replica
        .client()
        .ok(format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    let expected = r#"contains" addr=127.0.0.2:""#;
    primary
        .client()
        .wait_for("CLIENT LIST TYPE replica", expected);
}

#[test]
fn databases_are_as_many_as_the_setting_says() {
    let mut server = Server::start(&["--databases", "40"]);
    let (mut client, mut waiting) = (server.client(), server.client());
    client.check("SELECT 40", "-ERR DB index is out of range");
    waiting.ok("SELECT 39");
    waiting.send("BLPOP jobs 0");
    wait_until("the client waits", || {
        client.info_number("blocked_clients") == 1
    });
    client.load(["RPUSH jobs a b", "SWAPDB 0 39"]);
    waiting.expect(r#"["jobs", "a"]"#);

    let port = server.port().to_string();
    let replica = Server::start(&["--databases", "40", "--replicaof", "127.0.0.1", &port]);
    let mut copy = replica.client();
    copy.ok("SELECT 39");
    copy.wait_for("LLEN jobs", "1");
    waiting.check("RPUSH jobs c", "2");
    copy.wait_for("LLEN jobs", "2");

    client.ok("SAVE");
    server.stop();
    server.set_flags(&["--databases", "39"]);
    assert!(server.fail_to_restart().log.contains("databases"));
    server.set_flags(&["--databases", "64"]);
    server.restart();
    let mut client = server.client();
    client.ok("SELECT 39");
    client.check("LRANGE jobs 0 -1", r#"["b", "c"]"#);
}
