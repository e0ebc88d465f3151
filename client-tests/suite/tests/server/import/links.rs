//! Links that drop, and servers that come back without their data.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread;

use blitzkv_client_tests::{Server, Signal};

use super::{Import, servers};

#[test]
fn a_dropped_link_resumes_and_a_second_copy_drops_deleted_keys() {
    let source = Server::start(&["--repl-backlog-size", "16kb"]);
    let [other, target] = servers();
    let (mut here, mut there) = (source.client(), target.client());
    here.load(["SET gone 1", "RPUSH list a"]);
    other.client().ok("SET others 1");
    let mut import = Import::follow(&[&source, &other], target.port());

    import.miss(|| here.load(["RPUSH list b", "CLIENT KILL TYPE replica", "RPUSH list c"]));
    import.wait_for("without a full copy", 1);
    here.check("WAIT 1 0", "1");
    assert_eq!(here.info("sync_full"), "1");
    there.check("LRANGE list 0 -1", r#"["a", "b", "c"]"#);

    import.miss(|| {
        here.check("CLIENT KILL TYPE replica", "1");
        here.wait_for_info("connected_slaves", "0");
        here.load(["DEL gone", "RPUSH list d"]);
        here.load((0..100).map(|_| format!("SET filler {}", "x".repeat(4000))));
    });
    import.wait_for("caught up", 3);
    import.stop();
    assert_eq!(here.info("sync_full"), "2");
    there.check("LRANGE list 0 -1", r#"["a", "b", "c", "d"]"#);
    there.check("MGET gone others", r#"[nil, "1"]"#);
}

/// A port that leads to `server`. A request with `INCR` gets there, but its reply never comes back.
fn lossy_port(server: &Server) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (port, server_port) = (listener.local_addr().unwrap().port(), server.port());
    thread::spawn(move || {
        for mut near in listener.incoming().flatten() {
            let mut far = TcpStream::connect(("127.0.0.1", server_port)).unwrap();
            let (mut from, mut to) = (far.try_clone().unwrap(), near.try_clone().unwrap());
            thread::spawn(move || io::copy(&mut from, &mut to));
            thread::spawn(move || {
                let mut buffer = vec![0; 1 << 16];
                while let Ok(length @ 1..) = near.read(&mut buffer) {
                    if buffer[..length].windows(4).any(|word| word == b"INCR") {
                        near.shutdown(Shutdown::Both)?;
                    }
                    far.write_all(&buffer[..length])?;
                }
                io::Result::Ok(())
            });
        }
    });
    port
}

#[test]
fn a_write_whose_reply_was_lost_counts_once() {
    let [source, target] = servers();
    let mut here = source.client();
    let import = Import::follow(&[&source], lossy_port(&target));
    for _ in 0..3 {
        here.load(["INCR counter", "WAIT 1 0"]);
    }
    let log = import.stop();
    assert_eq!(log.matches("the link to the target is up again").count(), 3);
    target.client().check("GET counter", r#""3""#);
}

#[test]
fn a_source_that_comes_back_empty_does_not_empty_the_target() {
    let [mut source, target] = servers();
    source.client().ok("SET only copy");
    let import = Import::follow(&[&source], target.port());
    source.kill();
    source.restart();
    import.ends(false, "it has restarted or failed over");
    target.client().check("GET only", r#""copy""#);
}

#[test]
fn a_target_that_restarts_ends_the_import() {
    let [source, mut target] = servers();
    let import = Import::follow(&[&source], target.port());
    target.kill();
    target.restart();
    import.ends(false, "the target has restarted");
}

#[test]
fn a_stop_without_the_source_is_no_success() {
    let [mut source, target] = servers();
    let mut import = Import::follow(&[&source], target.port());
    source.kill();
    import.wait_for("the link is down", 1);
    import.signal(Signal::TERM);
    import.ends(false, "the target may lack its last writes");
}
