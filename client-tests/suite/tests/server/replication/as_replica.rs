//! How a replica meets what a scripted primary sends, faults included.

use super::script::{EMPTY_RDB, ID, Script};
use super::*;

#[test]
fn a_broken_transfer_leaves_the_old_data() {
    let mut script = Script::new();
    let link = script.accept_with_copy(&EMPTY_RDB[..9], EMPTY_RDB.len());
    script.replica.wait_for_info("master_sync_perc", "50.00");
    for (field, bytes) in [("total", 18), ("read", 9), ("left", 9)] {
        let field = format!("master_sync_{field}_bytes");
        assert_eq!(script.replica.info_number(&field), bytes);
    }
    drop(link);
    script.server.wait_for_log("cannot load the full copy");
    assert_eq!(fitness(&mut script.replica), ["ok", "100"]);
    script.replica.check("GET own", r#""v""#);
    script.server.client().check("SYNC", "-NOMASTERLINK ...");
    let _link = script.connect();
    script.replica.check("DBSIZE", "0");
}

#[test]
fn a_copy_of_an_unknown_version_is_named() {
    let mut script = Script::new();
    let _link = script.accept_with_copy(b"REDIS0099\xff", 10);
    script.server.wait_for_log("cannot load the full copy");
    assert!(script.replica.info("master_link_last_error").contains("99"));
    script.replica.check("GET own", r#""v""#);
    assert_eq!(script.replica.info("master_link_status"), "down");
}

#[test]
fn half_a_transaction_is_neither_applied_nor_counted() {
    let mut script = Script::new();
    let mut link = script.connect();
    let transaction = ["MULTI", "SELECT 2", "INCR a", "SELECT 0", "INCR a", "EXEC"];
    link.send("INCR a");
    link.send_all(&transaction[..5]);
    script.replica.wait_for("GET a", r#""1""#);
    script
        .replica
        .wait_for_info("slave_read_repl_offset", "1124");
    drop(link);

    let mut link = script.accept(&format!("{ID} 1022"));
    link.send_raw("+CONTINUE\r\n");
    link.send_all(transaction);
    script.replica.wait_for("GET a", r#""2""#);
    script.replica.ok("SELECT 2");
    script.replica.check("GET a", r#""1""#);
    link.send("REPLCONF GETACK *");
    wait_until("the replica acknowledges", || {
        link.read().texts() == ["REPLCONF", "ACK", "1175"]
    });
}

#[test]
fn only_the_primary_expires_keys() {
    let mut script = Script::new();
    let mut link = script.connect();
    link.send_all([
        "SET a 1 PXAT 5",
        "INCR a",
        "SET b 1 PXAT 5",
        "HSET h f 1 g 2",
        "HPEXPIREAT h 5 FIELDS 1 f",
    ]);
    script.replica.wait_for("HGETALL h", r#"["g", "2"]"#);
    script.replica.check("MGET a b", "[nil, nil]");
    script.replica.check("KEYS *", r#"["h"]"#);
    // Long enough for several sweeps.
    std::thread::sleep(std::time::Duration::from_millis(300));
    script.replica.check("DBSIZE", "3");

    link.send_all(["PERSIST a", "HPERSIST h FIELDS 1 f"]);
    script.replica.wait_for("HGET h f", r#""1""#);
    script.replica.check("GET a", r#""2""#);
    script.replica.ok("REPLICAOF NO ONE");
    script.replica.wait_for("DBSIZE", "2");
}

#[test]
fn a_command_that_cannot_be_applied_ends_the_link_and_is_named() {
    for (commands, cause) in [
        (
            &["JSON.SET document $ secret"][..],
            "JSON.SET: BlitzKV has no such command",
        ),
        (
            &["SET k secret", "INCR k"],
            "INCR: ERR value is not an integer",
        ),
        (&["SELECT 16"], "SELECT: there are only 16 databases"),
    ] {
        let mut script = Script::new();
        let mut link = script.connect();
        link.send_all(commands.iter().chain(&["SET later v"]));
        script.server.wait_for_log(cause);
        script.replica.check("EXISTS later", "0");
        assert!(!script.server.log().contains("secret"));
        script.accept("? -1");
    }
}
