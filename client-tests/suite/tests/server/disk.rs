//! The disk tier, at a real memory limit and with a disk that is full or damaged.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::ops::Range;
use std::path::PathBuf;

use blitzkv_client_tests::{Client, Launch, Reply, Server, wait_until};
use fastrand::Rng;

const LIMITED: &[&str] = &["--maxmemory", "8mb", "--blitz-compression", "no"];
const EAGER: &[&str] = &["--blitz-disk-eager", "yes"];
/// Three times the limit.
const KEYS: u32 = 12_000;

fn start(size: &str, flags: &[&[&str]]) -> (Server, Client) {
    let server = Server::start(&[&["--blitz-disk-size", size], &flags.concat()[..]].concat());
    let client = server.client();
    (server, client)
}

fn value(number: u32) -> String {
    let mut rng = Rng::with_seed(number.into());
    let word: String = (0..20).map(|_| rng.alphanumeric()).collect();
    word.repeat(100)
}

fn sets(numbers: Range<u32>) -> impl Iterator<Item = [String; 3]> {
    numbers.map(|n| ["SET".into(), format!("key:{n}"), value(n)])
}

#[track_caller]
fn check_all(client: &mut Client, keys: u32) {
    client.check("DBSIZE", &keys.to_string());
    for first in (0..keys).step_by(100) {
        let numbers = first..keys.min(first + 100);
        let replies = client.pipeline(numbers.clone().map(|n| format!("GET key:{n}")));
        for (number, reply) in numbers.zip(replies) {
            assert!(reply.bytes() == value(number).as_bytes(), "key:{number}");
        }
    }
}

fn tables(server: &Server) -> Vec<PathBuf> {
    let volumes = fs::read_dir(server.dir().join("blitz-disk")).unwrap();
    let folders = volumes.flat_map(|it| fs::read_dir(it.unwrap().path().join("tables")));
    folders.flatten().flatten().map(|it| it.path()).collect()
}

#[test]
fn more_than_memory_survives_a_restart_and_reaches_a_replica() {
    let (mut server, mut client) = start("1gb", &[LIMITED]);
    let (empty_bytes, bytes_max) = (server.resident_bytes(), 20 << 20);
    client.load(sets(0..KEYS));
    check_all(&mut client, KEYS);
    assert!(client.info_number("cold_keys") > i64::from(KEYS / 2));
    client.ok("SAVE");
    assert!(server.peak_resident_bytes() < empty_bytes + bytes_max);

    server.kill();
    let leftovers = tables(&server);
    let stray = leftovers[0].with_file_name("999999");
    fs::write(&stray, "left by a crash").unwrap();
    server.restart();
    let mut client = server.client();
    client.wait_for("DBSIZE", &KEYS.to_string());
    assert!(!stray.exists());

    let (replica, mut follower) = start("1gb", &[LIMITED]);
    follower.ok(format!("REPLICAOF 127.0.0.1 {}", server.port()));
    follower.wait_for_info("master_link_status", "up");
    client.load(sets(KEYS..2 * KEYS));
    follower.wait_for("DBSIZE", &(2 * KEYS).to_string());
    check_all(&mut follower, 2 * KEYS);
    for it in [&server, &replica] {
        assert!(it.peak_resident_bytes() < empty_bytes + bytes_max);
    }

    client.ok("FLUSHALL");
    wait_until("the space has come back", || tables(&server).is_empty());
}

#[test]
fn a_full_disk_refuses_writes_by_name_and_keeps_every_key() {
    let (_server, mut client) = start("4mb", &[LIMITED]);
    let mut replies = sets(0..KEYS).map(|set| client.call(set)).enumerate();
    let (keys, refusal) = replies.find(|(_, reply)| reply.is_error()).unwrap();
    let refusal = refusal.to_string();
    assert!(refusal.contains("OOM") && refusal.contains("blitz-disk-size"));
    assert!(client.info_number("cold_keys") > 1900);
    check_all(&mut client, keys as u32);
    client.load((0..keys).map(|n| format!("DEL key:{n}")));
    client.wait_for("SET key:0 again", "+OK");
}

#[test]
fn a_full_disk_evicts_cold_keys_before_those_in_use() {
    for policy in ["allkeys-lru", "volatile-ttl"] {
        let (_server, mut client) = start("4mb", &[LIMITED, &["--maxmemory-policy", policy]]);
        client.ok("SET kept value");
        for first in (0..KEYS).step_by(100) {
            let expiring = |[set, key, value]: [String; 3]| format!("{set} {key} {value} EX 9999");
            client.load(sets(first..first + 100).map(expiring));
            client.check("EXISTS kept", "1");
            client.call("GET kept");
        }
        let evicted = client.info_number("evicted_keys");
        assert!(evicted > 5000 && client.info_number("cold_keys") > 1500);
        let newest = format!("EXISTS key:{}", KEYS - 1);
        client.check(newest, "1");
    }
}

#[test]
fn a_damaged_file_gives_errors_and_spoils_no_snapshot() {
    let (server, mut client) = start("1gb", &[EAGER]);
    client.load(sets(0..1000));
    client.ok("SAVE");
    wait_until("all keys are in files", || {
        client.info_number("cold_keys") == 1000 && client.info_number("disk_bytes") > 2_000_000
    });
    let saved = fs::read(server.dir().join("dump.bkv")).unwrap();
    client.ok("CONFIG SET blitz-disk-eager no");
    for table in tables(&server) {
        // In place, since the server has the file open. A compaction may have removed it.
        if let Ok(mut file) = fs::File::options().write(true).open(table) {
            file.write_all(&[0x55; 8000]).unwrap();
        }
    }
    let is_failure = |reply: &Reply| reply.to_string().contains("IOERR the disk tier failed");
    let mut unreadable = Vec::new();
    for number in 0..1000 {
        match client.call(format!("GET key:{number}")) {
            reply if is_failure(&reply) => unreadable.push(number),
            reply => assert!(reply.bytes() == value(number).as_bytes()),
        }
    }
    let key = format!("key:{}", unreadable[0]);
    for request in ["MSET new 1 ? 2", "SET ? 1 NX", "EXISTS ?", "KEYS *"] {
        assert!(is_failure(&client.call(request.replace('?', &key))));
    }
    client.check("EXISTS new", "0");
    client.check("DBSIZE", "1000");
    assert!(client.call("SAVE").is_error() && client.info_number("disk_errors") > 0);
    assert!(fs::read(server.dir().join("dump.bkv")).unwrap() == saved);
}

#[test]
fn a_disk_that_takes_no_files_refuses_writes_until_it_does() {
    let (server, mut client) = start("1gb", &[LIMITED]);
    let block = server.dir().join("blitz-disk/blitzkv-tier-5");
    fs::write(&block, "not a folder").unwrap();
    let mut replies = sets(0..KEYS).map(|set| client.call(set)).enumerate();
    let (keys, refusal) = replies.find(|(_, reply)| reply.is_error()).unwrap();
    assert!(
        refusal
            .to_string()
            .contains("the disk tier failed: Not a directory")
    );
    let spills = client.info_number("disk_spills");
    fs::remove_file(block).unwrap();
    wait_until("keys leave again", || {
        client.info_number("disk_spills") > spills + 100
    });
    client.load(sets(keys as u32..KEYS));
    check_all(&mut client, KEYS);
}

#[test]
fn cold_keys_and_fields_expire_unread_with_their_events() {
    let (server, mut client) = start("1gb", &[EAGER, &["--notify-keyspace-events", "Ehx"]]);
    client.load([
        "SET key value PX 3000",
        "HSET hash a 1 b 2",
        "HPEXPIRE hash 3500 FIELDS 1 a",
    ]);
    assert_eq!(client.info_number("cold_keys"), 2);
    let mut listener = server.client();
    listener.call("PSUBSCRIBE __keyevent@0__:*expired");
    let keys = [(); 2].map(|()| listener.read().items()[3].bytes().to_vec());
    assert!(keys.contains(&b"key".to_vec()) && keys.contains(&b"hash".to_vec()));
    client.check("HLEN hash", "1");
    client.check("DBSIZE", "1");
}

#[test]
fn a_client_that_has_stopped_sending_gets_all_its_replies() {
    let (server, mut client) = start("1gb", &[EAGER]);
    client.ok("SET count 0");
    let mut stream = TcpStream::connect(("127.0.0.1", server.port())).unwrap();
    stream.write_all(&b"INCR count\r\n".repeat(50)).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    let mut replies = String::new();
    stream.read_to_string(&mut replies).unwrap();
    let expected: String = (1..=50).map(|count| format!(":{count}\r\n")).collect();
    assert_eq!(replies, expected);
}

#[test]
fn two_servers_cannot_share_a_folder() {
    let (server, _client) = start("1gb", &[]);
    let folder = server.dir().join("blitz-disk");
    let flags = [
        "--blitz-disk-size",
        "1gb",
        "--blitz-disk-dir",
        folder.to_str().unwrap(),
    ];
    let exit = Launch::default().flags(&flags).fail();
    assert!(exit.log.contains("another server uses it"), "{}", exit.log);
}
