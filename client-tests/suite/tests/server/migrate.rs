//! `MIGRATE` between two servers, and to targets that misbehave.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use blitzkv_client_tests::{Port, Server};

const REFUSED: &str = "-ERR Target instance replied with error:";

#[test]
fn keys_move_with_their_expiries_and_the_move_is_journaled() {
    let (mut source, target) = (Server::start(&["--appendonly", "yes"]), Server::start(&[]));
    let (mut here, mut there) = (source.client(), target.client());
    let to = format!("MIGRATE 127.0.0.1 {}", target.port());
    here.load([
        "SET a 1 EX 1000",
        "RPUSH b x y",
        "HSETEX c EX 1000 FIELDS 1 f v",
        "SET d 4",
    ]);
    // Together they take several batches.
    here.load((0..3).map(|n| format!("SETRANGE large:{n} 700000 {n}")));
    here.ok(format!(
        "{to} '' 2 60000 KEYS large:0 a missing large:1 large:2 b c"
    ));
    here.ok(format!("{to} d 2 60000 COPY"));
    there.ok("SELECT 2");
    there.check("DBSIZE", "7");
    there.check("TTL a", "500..1000");
    there.check("TTL b", "-1");
    there.check("LRANGE b 0 -1", r#"["x", "y"]"#);
    there.check("HTTL c FIELDS 1 f", "[500..1000]");
    there.check("GETRANGE large:2 700000 -1", r#""2""#);
    assert_eq!(here.info("migrate_cached_sockets"), "1");

    source.restart();
    source.client().check("KEYS *", r#"["d"]"#);
}

#[test]
fn a_key_that_the_target_refuses_stays() {
    let (source, mut target) = (
        Server::start(&[]),
        Server::start(&["--requirepass", "secret"]),
    );
    let mut here = source.client();
    let to = format!("MIGRATE 127.0.0.1 {}", target.port());
    here.ok("MSET a 1 b 2 c 3");
    here.ok(format!("{to} b 0 60000 COPY AUTH secret"));
    for (rest, reason) in [
        // The connection that has just logged in is not for this request.
        ("a 0 60000", "NOAUTH"),
        ("a 0 60000 AUTH wrong", "WRONGPASS"),
        ("a 99 60000 AUTH secret", "ERR DB index"),
        ("'' 0 60000 AUTH2 default secret KEYS b c", "BUSYKEY"),
    ] {
        here.check(format!("{to} {rest}"), &format!("{REFUSED} {reason}..."));
    }
    here.check("MGET a b c", r#"["1", "2", nil]"#);
    let mut there = target.client();
    there.ok("AUTH secret");
    there.check("MGET a b c", r#"[nil, "2", "3"]"#);
    here.ok(format!("{to} b 0 60000 REPLACE AUTH secret"));

    // The kept connection is dead after this.
    target.restart();
    here.ok(format!("{to} a 0 60000 AUTH secret"));
    here.check("DBSIZE", "0");
}

#[test]
fn a_key_outlives_a_move_to_its_own_server() {
    for threads in ["1", "2"] {
        let server = Server::start(&["--io-threads", threads]);
        let mut client = server.client();
        client.ok("SET k v");
        let request = format!("MIGRATE 127.0.0.1 {} k 0 200 REPLACE", server.port());
        client.check(request, "-IOERR ...");
        client.check("GET k", r#""v""#);
    }
}

#[test]
fn a_broken_target_gets_no_key_removed_and_holds_nobody_for_ever() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.ok("SET k v");
    let closed = Port::reserve();
    let request = |port: u16| format!("MIGRATE 127.0.0.1 {port} k 0 500");
    client.check(
        request(closed.number()),
        "-IOERR error or timeout connecting to the client",
    );

    let misdeeds: [fn(&mut TcpStream); 4] = [
        |_| {},
        |stream| _ = stream.read_to_end(&mut Vec::new()),
        |stream| _ = stream.write_all(b"+QUEUED\r\n"),
        |stream| {
            // Never idle for as long as the timeout, and never done.
            while stream.write_all(b"+").is_ok() {
                thread::sleep(Duration::from_millis(100));
            }
        },
    ];
    for misdeed in misdeeds {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let target = thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            _ = stream.read(&mut [0; 64]);
            _ = stream.write_all(b"+OK\r\n");
            misdeed(&mut stream);
        });
        client.check(request(port), "-IOERR ...");
        client.check("GET k", r#""v""#);
        target.join().unwrap();
    }
}
