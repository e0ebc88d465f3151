//! Files of each format version, which every release must open. They are never written again.

use std::fs;
use std::path::Path;

use blitzkv_client_tests::{Launch, Server};

use super::contents;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../server/tests/fixtures");

const VERSIONS: [u32; 2] = [1, 2];

fn assert_opens(version: u32, files: &[&str], flags: &[&str]) {
    let folder = Path::new(FIXTURES).join(format!("format-{version}"));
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
    if version >= 2 {
        for read in [
            "XINFO GROUPS events",
            "XPENDING events workers",
            "FCALL greet 0",
        ] {
            assert_eq!(client.call(read), reference.client().call(read), "{read}");
        }
        assert_eq!(client.stat("compressed_elements"), 1499);
        for key in ["expiring:order:0", "long"] {
            assert!(client.is_compressed(key), "{key}");
        }
    }
}

#[test]
fn the_snapshot_opens() {
    for version in VERSIONS {
        assert_opens(version, &["dump.bkv"], &[]);
    }
}

#[test]
fn the_append_only_file_opens() {
    let files = [
        "appendonlydir/appendonly.aof.1.base.bkv",
        "appendonlydir/appendonly.aof.1.log.bkv",
    ];
    for version in VERSIONS {
        assert_opens(version, &files, &["--appendonly", "yes"]);
    }
}
