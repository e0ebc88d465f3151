//! What survives a restart, and what happens when files or the disk are bad.

mod append_only;
mod formats;
mod migration;
mod ownership;
mod promises;
mod redis_folder;
mod shutdown;
mod snapshots;
mod under_load;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use blitzkv_client_tests::{Client, Launch, Server};

/// Every key of the first databases with its value and expiry times, a line each.
fn contents(client: &mut Client) -> BTreeMap<(u8, Vec<u8>), String> {
    let mut contents = BTreeMap::new();
    for database in (0..3).rev() {
        client.ok(format!("SELECT {database}"));
        let keys = client.scan_all("COUNT 1000");
        let kinds = client.pipeline(keys.iter().map(|key| [b"TYPE", &key[..]]));
        let readers = keys.iter().zip(&kinds).flat_map(|(key, kind)| {
            let read: &[&[u8]] = match kind.bytes() {
                b"string" => &[b"GET", key],
                b"hash" => &[b"HGETALL", key],
                b"list" => &[b"LRANGE", key, b"0", b"-1"],
                b"set" => &[b"SMEMBERS", key],
                b"stream" => &[b"XRANGE", key, b"-", b"+"],
                _ => &[b"ZRANGE", key, b"0", b"-1", b"WITHSCORES"],
            };
            [read.to_vec(), vec![b"PEXPIRETIME", key]]
        });
        let replies = client.pipeline(readers);
        for ((key, kind), replies) in keys.iter().zip(&kinds).zip(replies.chunks(2)) {
            let mut items: Vec<&[u8]> = match kind.bytes() {
                b"string" => vec![replies[0].bytes()],
                b"stream" => (replies[0].items().iter())
                    .flat_map(|entry| [&entry.items()[..1], entry.items()[1].items()])
                    .flatten()
                    .map(|item| item.bytes())
                    .collect(),
                _ => replies[0].items().iter().map(|item| item.bytes()).collect(),
            };
            if kind.bytes() == b"set" {
                items.sort();
            }
            let mut line = format!("{} {}", kind.text(), replies[1].integer());
            line.extend(
                items
                    .iter()
                    .map(|item| format!(" \"{}\"", item.escape_ascii())),
            );
            if key.starts_with(b"expiring") {
                let times = client.call([&b"HPEXPIRETIME"[..], key, b"FIELDS", b"2", b"a", b"b"]);
                line.extend(
                    times
                        .items()
                        .iter()
                        .map(|time| format!(" {}", time.integer())),
                );
            }
            contents.insert((database, key.clone()), line);
        }
    }
    contents
}

/// Keys of every type, in two databases, with expiries that are fixed and far away.
fn write_every_type(client: &mut Client) {
    client.load([
        "SELECT 2",
        r#"SET "\x00\xff" "\r\n" PXAT 99999999999999"#,
        "SELECT 0",
        "SET empty ''",
        "SETBIT bitmap 5000 1",
        "HSET hash z 007 a 1.10 m -0",
        "HSET expiring a 1 b 2",
        "HPEXPIREAT expiring 99999999999998 FIELDS 1 b",
        "RPUSH list c a b a 12",
        "SADD set x y 1",
        "SADD integers 3 -70000 1",
        "ZADD zset -inf low 0.1 middle 1e300 high",
        "PEXPIREAT zset 99999999999997",
    ]);
}

/// A server that cannot write a file past 32 to 64 KiB, as shells count, much as on a full disk.
fn with_little_room(flags: &[&str]) -> Server {
    let wrapper = ["sh", "-c", "trap '' XFSZ; ulimit -f 64; exec \"$@\"", "sh"];
    Launch::default().wrapper(&wrapper).flags(flags).start()
}

/// Puts `bytes` at `path`, and checks that the start fails for `cause` and leaves them there.
#[track_caller]
fn assert_refused(server: &mut Server, path: &Path, bytes: &[u8], cause: &str) {
    fs::write(path, bytes).unwrap();
    let log = server.fail_to_restart().log;
    let message = log.lines().last().unwrap_or_default();
    assert!(
        message.contains(path.to_str().unwrap()) && message.contains(cause),
        "{log}"
    );
    assert!(fs::read(path).unwrap() == bytes);
}

/// Without lock files, which hold no data.
fn file_names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> = entries
        .map(|it| it.unwrap().file_name().into_string().unwrap())
        .filter(|name| !name.ends_with(".lock"))
        .collect();
    names.sort();
    names
}
