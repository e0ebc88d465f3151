//! `WAITAOF`.

use super::*;

const NO_LOG: &str = "-ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.";

#[test]
fn it_counts_only_replicas_that_have_the_write_in_a_log() {
    let (server, mut primary) = start(WITH_LOG);
    let (logging_server, mut logging) = start(WITH_LOG);
    let (_plain, mut plain) = start(&[]);
    follow(&mut logging, &server);
    follow(&mut plain, &server);
    primary.ok("SET k 1");
    primary.check("WAITAOF 1 1 0", "[1, 1]");
    primary.check("WAIT 2 0", "2");
    primary.check("WAITAOF 1 2 50", "[1, 1]");

    freeze(&logging_server);
    primary.ok("SET k 2");
    primary.check("WAITAOF 1 0 0", "[1, 0]");
    primary.load(["MULTI", "WAITAOF 1 1 0"]);
    primary.check("EXEC", "[[1, 0]]");
    primary.send("WAITAOF 0 1 0");
    logging_server.signal(Signal::CONT);
    primary.expect("[1, 1]");
    logging.check(
        "WAITAOF 0 0 0",
        "-ERR WAITAOF cannot be used with replica instances...",
    );
}

#[test]
fn a_wait_ends_when_it_can_no_longer_succeed() {
    let (other, _) = start(&[]);
    let (server, mut client) = start(WITH_LOG);
    let mut waiting = ["WAITAOF 1 1 0", "WAITAOF 0 1 0"].map(|command| {
        let mut waiting = server.client();
        waiting.send(command);
        waiting
    });
    client.wait_for_info("blocked_clients", "2");
    client.ok("CONFIG SET appendonly no");
    waiting[0].expect(NO_LOG);
    client.check("WAITAOF 1 0 0", NO_LOG);
    client.check("WAITAOF 0 0 0", "[0, 0]");
    follow(&mut client, &other);
    waiting[1].expect("-UNBLOCKED ...");
}
