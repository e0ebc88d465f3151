//! A replica keeps its data when it cannot follow, and is then not promoted.

use super::script::{EMPTY_RDB, ID, Script};
use super::*;

/// A key that loads, then `rest`.
fn copy_with(rest: &[u8]) -> Vec<u8> {
    [b"REDIS0009\x00\x03new\x01v", rest].concat()
}

const END: &[u8] = b"\xff\0\0\0\0\0\0\0\0";

#[test]
fn a_copy_that_does_not_load_changes_neither_memory_nor_files() {
    let module_value = b"\x07\x01k\x81\x45\xe2\x52\x38\xdf\x91\x2c\x00\x00";
    for (rest, cause) in [
        ([module_value, END].concat(), "module"),
        ([b"\xfe\x40\x63\x00\x01k\x01v", END].concat(), "database 99"),
        ([b"\xfa\x0erepl-stream-db\x0299", END].concat(), "databases"),
        ([b"\xf5\x0a#!js name=", END].concat(), "function library"),
        (b"\xff12345678".into(), "checksum"),
        (b"\x00\x01k".into(), "truncated"),
        ([END, b"more"].concat(), "does not end"),
    ] {
        let (mut script, copy) = (Script::with(WITH_LOG), copy_with(&rest));
        let _link = script.accept_with_copy(&copy, copy.len());
        script.server.wait_for_log("cannot load the full copy");
        let error = script.replica.info("master_link_last_error");
        assert!(error.contains(cause), "{error}");
        for _ in 0..2 {
            assert_eq!(fitness(&mut script.replica), ["load_failed", "0"]);
            script.replica.check("KEYS *", r#"["own"]"#);
            script.crash();
        }
    }
}

#[test]
fn functions_alone_are_data_worth_keeping() {
    let mut script = Script::new();
    let mut link = script.connect();
    let code = "#!lua name=own\nredis.register_function('one', function() return 1 end)";
    link.send(["FUNCTION", "LOAD", code]);
    link.send("JSON.DEL document");
    let copy = copy_with(b"\xff12345678");
    let _link = script.accept_with_copy(&copy, copy.len());
    script.server.wait_for_log("checksum");
    script.replica.check("FUNCTION LIST", "[*]");
    let _link = script.connect();
    script.replica.check("FUNCTION LIST", "[]");
}

#[test]
fn an_empty_replica_serves_no_part_of_a_bad_copy() {
    let mut script = Script::new();
    script.crash();
    assert_eq!(fitness(&mut script.replica), ["never_synced", "0"]);
    let copy = copy_with(b"\xff12345678");
    let _link = script.accept_with_copy(&copy, copy.len());
    script.server.wait_for_log("checksum");
    assert_eq!(fitness(&mut script.replica), ["load_failed", "0"]);
    script.replica.check("DBSIZE", "0");
    let _link = script.connect();
    assert_eq!(fitness(&mut script.replica), ["ok", "100"]);
}

#[test]
fn a_diverged_replica_is_unfit_across_restarts_until_a_copy_has_loaded() {
    for flags in [WITH_LOG, WITH_SNAPSHOTS] {
        let mut script = Script::with(flags);
        let mut link = script.connect();
        if flags == WITH_LOG {
            // A base that was begun after the write would have a position to carry on from.
            script.replica.wait_for_info("aof_rewrites", "2");
        }
        link.send("SET before v");
        script.replica.wait_for("EXISTS before", "1");
        script.replica.ok("SAVE");
        link.send_all(["MULTI", "DEL before", "JSON.DEL document", "EXEC"]);
        script.replica.wait_for_info("slave_priority", "0");
        script.server.stop();
        for _ in 0..2 {
            script.crash();
            assert_eq!(fitness(&mut script.replica), ["diverged", "0"]);
            script.replica.check("KEYS *", r#"["before"]"#);
        }

        let copy = copy_with(END);
        let _link = script.accept_with_copy(&copy, copy.len());
        script.replica.wait_for_info("slave_priority", "100");
        let record = script.server.dir().join("dump.unfit");
        wait_until("the files are good", || !record.exists());
        script.crash();
        assert_eq!(fitness(&mut script.replica), ["ok", "100"]);
        script.replica.check("KEYS *", r#"["new"]"#);
        script.accept(&format!("{ID} 1001"));
    }
}

#[test]
fn only_an_operator_promotes_an_unfit_replica() {
    let mut script = Script::new();
    let mut link = script.accept_with_copy(EMPTY_RDB, EMPTY_RDB.len());
    link.send_all(["SET kept v", "JSON.DEL document"]);
    script
        .replica
        .wait_for_info("replica_data_status", "diverged");
    let mut sentinel = script.server.client();
    sentinel.load([
        "CLIENT SETNAME sentinel-1a2b3c4d-cmd",
        "MULTI",
        "SLAVEOF NO ONE",
    ]);
    sentinel.check(
        "EXEC",
        r#"[-"ERR this replica is unfit for promotion: replica_data_status is diverged"]"#,
    );
    assert_eq!(script.replica.info("role"), "slave");

    script.replica.ok("REPLICAOF NO ONE");
    script.replica.check("APPEND kept v", "2");
    let record = script.server.dir().join("dump.unfit");
    wait_until("the fault is forgotten", || !record.exists());
}
