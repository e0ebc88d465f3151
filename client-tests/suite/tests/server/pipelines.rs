//! Clients that write much and read late, or never.

use blitzkv_client_tests::{Reply, Server};

#[test]
fn a_million_commands_written_before_any_read_are_all_answered_in_order() {
    const PAIRS: i64 = 500_000;
    let server = Server::start(&[]);
    let mut client = server.client();
    // Requests and replies are both far more than the sockets' buffers hold.
    let padding = "-".repeat(40);
    let pair = format!("*2\r\n$4\r\nINCR\r\n$1\r\nn\r\n*2\r\n$4\r\nECHO\r\n$40\r\n{padding}\r\n");
    client.send_raw(pair.repeat(PAIRS as usize));
    let echo = Reply::bulk(padding);
    for count in 1..=PAIRS {
        assert_eq!(client.read(), Reply::Integer(count));
        assert_eq!(client.read(), echo);
    }
    client.check("PING", "+PONG");
}

#[test]
fn a_client_that_never_reads_stalls_nobody() {
    const READS: usize = 300;
    let server = Server::start(&[]);
    let mut other = server.client();
    let large = "x".repeat(100_000);
    other.ok(["SET", "large", &large]);
    // More of them than a small machine has threads.
    let mut stuck: Vec<_> = (0..3).map(|_| server.client()).collect();
    for client in &mut stuck {
        client.send("INCR started");
        client.send_all(vec!["GET large"; READS]);
    }
    other.wait_for("GET started", r#""3""#);

    for _ in 0..100 {
        other.load(["MULTI", "SETRANGE large 0 x", "STRLEN large"]);
        other.check("EXEC", "[100000, 100000]");
    }
    server.client().check("PING", "+PONG");

    stuck[0].expect("1..3");
    for _ in 0..READS {
        assert_eq!(stuck[0].read().bytes(), large.as_bytes());
    }
}
