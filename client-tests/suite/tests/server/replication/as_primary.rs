//! What a primary puts on the wire, seen by a scripted replica.

use std::io::{BufRead, Read};

use super::*;

/// The next line that is no keep-alive.
fn read_line(replica: &mut Client) -> String {
    let mut lines = replica.reader().lines().map(Result::unwrap);
    lines
        .find(|line| !line.is_empty())
        .expect("the connection ended")
}

/// Reads a full copy that comes with its length.
fn read_copy(replica: &mut Client) -> Vec<u8> {
    let length = read_line(replica)
        .strip_prefix('$')
        .unwrap()
        .parse()
        .unwrap();
    let mut rdb = vec![0; length];
    replica.reader().read_exact(&mut rdb).unwrap();
    rdb
}

fn attach(server: &Server) -> Client {
    let mut replica = server.client();
    replica.send("SYNC");
    assert!(read_copy(&mut replica).starts_with(b"REDIS0009"));
    replica
}

#[test]
fn the_stream_holds_effects_and_expiries() {
    let (server, mut primary) = start(&[]);
    let mut replica = attach(&server);
    primary.load([
        "GET k",
        "DEL absent",
        "MULTI",
        "SADD set a",
        "SPOP set",
        "EXEC",
        "SET k v PX 1",
    ]);
    for command in [
        r#"["MULTI"]"#,
        r#"["SELECT", "0"]"#,
        r#"["SADD", "set", "a"]"#,
        r#"["SREM", "set", "a"]"#,
        r#"["EXEC"]"#,
        r#"["SET", "k", "v", "PXAT", *]"#,
        r#"["DEL", "k"]"#,
    ] {
        replica.expect(command);
    }
    primary.ok("CONFIG SET repl-ping-replica-period 1");
    replica.expect(r#"["PING"]"#);
}

#[test]
fn a_snapshot_alone_starts_no_stream() {
    let (server, mut primary) = start(&[]);
    let mut tool = server.client();
    tool.ok("REPLCONF capa eof rdb-only 1");
    tool.send("SYNC");
    let mark = read_line(&mut tool)
        .strip_prefix("$EOF:")
        .unwrap()
        .to_owned();
    let mut rest = Vec::new();
    tool.reader().read_to_end(&mut rest).unwrap();
    assert!(mark.len() == 40 && rest.starts_with(b"REDIS") && rest.ends_with(mark.as_bytes()));
    assert_eq!(primary.info("repl_backlog_active"), "0");
}

#[test]
fn only_an_offset_in_the_backlog_continues() {
    let (server, mut primary) = start(&[]);
    let _first = attach(&server);
    primary.ok("SET k v");
    let id = primary.info("master_replid");
    let mut replica = server.client();
    replica.check(format!("PSYNC {id} 24"), "+CONTINUE");
    replica.expect(r#"["SET", "k", "v"]"#);

    for offset in [0, -5, 52, i64::MAX, i64::MIN] {
        let mut replica = server.client();
        replica.send(format!("PSYNC {id} {offset}"));
        assert_eq!(read_line(&mut replica), format!("+FULLRESYNC {id} 50"));
    }
    primary.check("PSYNC ? x", "-ERR value is not an integer or out of range");
    primary.check("PSYNC ? -1 OTHER", "-ERR syntax error");
    primary.check(
        "REPLCONF colour red",
        "-ERR Unrecognized REPLCONF option: colour",
    );
}

#[test]
fn a_replica_that_never_reads_is_dropped_and_stalls_nobody() {
    let (server, mut primary) = start(&["--client-output-buffer-limit", "replica 2mb 0 0"]);
    let _stuck = attach(&server);
    let value = "v".repeat(1 << 20);
    // Socket buffers take the first megabytes.
    for _ in 0..64 {
        primary.ok(["SET", "k", &value]);
    }
    primary.wait_for_info("connected_slaves", "0");
    assert!(primary.info_number("repl_backlog_histlen") < 2 << 20);
}

#[test]
fn a_silent_replica_times_out_and_the_backlog_is_freed() {
    let (server, mut primary) = start(&["--repl-backlog-ttl", "1"]);
    let mut replica = attach(&server);
    let id = primary.info("master_replid");
    replica.send("REPLCONF ACK 0");
    primary.ok("CONFIG SET repl-timeout 1");
    replica.expect_closed();
    primary.wait_for_info("repl_backlog_active", "0");
    // Writes now go unrecorded, so nobody may continue from the old id.
    assert_ne!(primary.info("master_replid"), id);
}

#[test]
fn a_stopping_primary_asks_its_replicas_to_confirm_the_last_write() {
    let (mut server, mut primary) = start(&[]);
    let mut replica = attach(&server);
    primary.wait_for("ROLE", r#"["master", 0, [*]]"#);
    primary.ok("SET k v");
    server.signal(Signal::TERM);
    for command in [
        r#"["SELECT", "0"]"#,
        r#"["SET", "k", "v"]"#,
        r#"["REPLCONF", "GETACK", "*"]"#,
    ] {
        replica.expect(command);
    }
    let _ = replica.try_send_raw("REPLCONF ACK 50\r\n");
    assert!(server.wait_for_exit().status.success());
}

#[test]
fn field_expiries_go_in_a_form_that_any_replica_takes() {
    let wrapped = r#""EVAL", "redis.pcall(unpack(ARGV))", "0", "#;
    for (version, prefix) in [
        (None, wrapped),
        (Some("8.1.0"), wrapped),
        (Some("9.0.0"), ""),
    ] {
        let (server, mut primary) = start(&[]);
        let mut replica = server.client();
        version.inspect(|version| replica.ok(format!("REPLCONF version {version}")));
        replica.send("SYNC");
        read_copy(&mut replica);
        primary.load([
            "HSETEX h PXAT 99999999999999 FIELDS 1 f 1",
            "HSETEX h KEEPTTL FIELDS 2 f 2 g 3",
            "HPERSIST h FIELDS 1 f",
        ]);
        let expire =
            format!(r#"[{prefix}"HPEXPIREAT", "h", "99999999999999", "FIELDS", "1", "f"]"#);
        for command in [
            r#"["MULTI"]"#,
            r#"["SELECT", "0"]"#,
            r#"["HSET", "h", "f", "1"]"#,
            &expire,
            r#"["EXEC"]"#,
            r#"["MULTI"]"#,
            r#"["HSET", "h", "f", "2", "g", "3"]"#,
            &expire,
            r#"["EXEC"]"#,
            &format!(r#"[{prefix}"HPERSIST", "h", "FIELDS", "1", "f"]"#),
        ] {
            replica.expect(command);
        }
        let has_warned = server.log().contains("keeps no expiry of a field");
        assert_eq!(has_warned, !prefix.is_empty());
    }
}

#[test]
fn full_copies_wait_for_a_save_and_for_each_other() {
    let (server, mut primary) = start(&[]);
    primary.load((0..20_000).map(|n| format!("SET key:{n} {n}")));
    let mut replicas = [(); 6].map(|()| server.client());
    primary.send("BGSAVE");
    replicas.iter_mut().for_each(|replica| replica.send("SYNC"));
    for replica in &mut replicas {
        assert!(read_copy(replica).len() > 20_000 * 10);
    }
    assert!(!server.log().contains("failed"));
}
