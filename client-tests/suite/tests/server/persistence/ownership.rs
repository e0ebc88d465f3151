//! Two servers in one folder.

use std::fs;

use blitzkv_client_tests::{Launch, Server};

const LOCKED: &str = "-ERR another server has locked the data files";

fn beside(first: &Server, flags: &[&str]) -> Launch {
    Launch::default()
        .flags(&["--dir", first.dir().to_str().unwrap()])
        .flags(flags)
}

#[test]
fn a_second_server_serves_but_never_writes_the_files() {
    for appendonly in ["yes", "no"] {
        let mut first = Server::start(&["--appendonly", appendonly, "--appendfsync", "always"]);
        first.client().load(["SET k first", "SAVE"]);
        let log = beside(&first, &["--appendonly", "yes"]).fail().log;
        assert!(log.contains("another server has locked"), "{log}");

        let mut second = beside(&first, &["--save", "1 0"]).start();
        second.wait_for_log("This server cannot save");
        let mut client = second.client();
        client.load(["FLUSHALL", "SET k second"]);
        let writers = ["SAVE", "BGSAVE", "BGSAVE SCHEDULE", "BGREWRITEAOF"];
        for command in writers {
            client.check(command, LOCKED);
        }
        assert_eq!(client.info("rdb_last_bgsave_status"), "err");
        first.client().load(["SET later 1", "SAVE"]);
        first.kill();

        // Its data still lacks what the first one saved.
        for command in writers {
            client.check(command, LOCKED);
        }
        for command in ["SHUTDOWN SAVE", "SHUTDOWN SAFE"] {
            client.check(command, "-ERR Errors trying to SHUTDOWN. Check logs.");
        }
        client.ok("SET k second");
        second.stop();
        first.restart();
        first.client().check("MGET k later", r#"["first", "1"]"#);
    }
}

#[test]
fn servers_with_their_own_names_share_a_folder() {
    let first = Server::start(&[]);
    let logging = beside(&first, &["--dbfilename", "b.rdb", "--appendonly", "yes"]).start();
    let third = beside(&first, &["--dbfilename", "c.rdb"]).start();
    for server in [&first, &logging, &third] {
        server.client().ok("SAVE");
    }
    first.client().check("BGREWRITEAOF", LOCKED);
    beside(&first, &["--dbfilename", "d.rdb", "--appendonly", "yes"]).fail();
    drop(logging);
    third.client().check("BGREWRITEAOF", LOCKED);

    let own_log = beside(&first, &["--appendfilename", "e", "--appendonly", "yes"]).start();
    own_log.client().check("SAVE", LOCKED);
}

#[test]
fn a_lock_file_that_was_removed_is_locked_again() {
    let first = Server::start(&[]);
    fs::remove_file(first.dir().join("dump.bkv.lock")).unwrap();
    first.client().ok("SAVE");
    beside(&first, &[]).start().client().check("SAVE", LOCKED);
}

#[test]
fn a_start_waits_for_a_server_that_is_exiting() {
    let mut server = Server::start(&[]);
    server.stop();
    // As if the process had yet to end.
    let lock = fs::File::open(server.dir().join("dump.bkv.lock")).unwrap();
    lock.lock().unwrap();
    server.spawn();
    server.wait_for_log("Waiting for the previous server to exit");
    lock.unlock().unwrap();
    server.client().wait_for("SAVE", "+OK");
}
