//! Files of format version 1, which every release must open. They are never written again.

use std::fs;
use std::path::Path;

use blitzkv_client_tests::{Launch, Server};

use super::contents;

const FOLDER: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../server/tests/fixtures/format-1"
);

fn assert_opens(files: &[&str], flags: &[&str]) {
    let folder = Path::new(FOLDER);
    let reference = Server::start(&[]);
    let commands = fs::read_to_string(folder.join("commands.txt")).unwrap();
    reference.client().load(commands.lines());

    let mut server = Launch::default().flags(flags).prepare();
    fs::create_dir(server.dir().join("appendonlydir")).unwrap();
    for name in files {
        fs::copy(folder.join(name), server.dir().join(name)).unwrap();
    }
    server.restart();
    let mut client = server.client();
    assert_eq!(contents(&mut client), contents(&mut reference.client()));
    for table in ["order", "event", "line", "feature", "scores", "page"] {
        assert!(client.is_compressed(format!("{table}:0")), "{table}");
    }
    assert_eq!(client.stat("trainings"), 0);
}

#[test]
fn the_snapshot_opens() {
    assert_opens(&["dump.bkv"], &[]);
}

#[test]
fn the_append_only_file_opens() {
    let files = [
        "appendonlydir/appendonly.aof.1.base.bkv",
        "appendonlydir/appendonly.aof.1.log.bkv",
    ];
    assert_opens(&files, &["--appendonly", "yes"]);
}
