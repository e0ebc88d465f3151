//! Requests that are too long or never finished. `transcripts/wire.txt` has the malformed ones.

use blitzkv_client_tests::Server;

#[test]
fn an_endless_line_closes_only_its_own_connection() {
    let server = Server::start(&[]);
    let mut bystander = server.client();
    bystander.send_raw("*2\r\n$4\r\nECHO\r\n$4\r\nst");
    let cases = [
        ("GET ", "too big inline request"),
        ("*", "too big mbulk count string"),
        ("*1\r\n$", "too big bulk count string"),
    ];
    for (start, text) in cases {
        let mut client = server.client();
        let line = start.rsplit('\n').next().unwrap();
        client.send_raw(format!(
            "{start}{}",
            "1".repeat((64 << 10) + 1 - line.len())
        ));
        client.expect(&format!("-ERR Protocol error: {text}"));
        client.expect_closed();
    }
    bystander.send_raw("ay\r\n");
    bystander.expect(r#""stay""#);
}

#[test]
fn a_long_first_line_within_the_limit_is_a_command() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let pairs: String = (0..4000).map(|n| format!(" f{n} {n}")).collect();
    client.send_raw(format!("HSET wide{pairs}\n"));
    client.expect("4000");
}

#[test]
fn a_declared_length_takes_no_memory_until_its_bytes_arrive() {
    let server = Server::start(&[]);
    let mut bystander = server.client();
    bystander.check("PING", "+PONG");
    // Untouched memory is not resident, so the address space is watched too.
    let sizes = || [server.resident_bytes(), server.process_bytes("VmSize")];
    let before = sizes();

    let starts = ["*2\r\n$4\r\nECHO\r\n$500000000\r\n", "*16000000\r\n$1\r\n"];
    let mut clients = Vec::new();
    for start in starts.iter().cycle().take(40) {
        let mut client = server.client();
        // The reply shows that the server has read the packet.
        client.send_raw(format!("PING\r\n{start}"));
        client.expect("+PONG");
        client.send_raw("x");
        clients.push(client);
    }
    assert_eq!(bystander.info_number("connected_clients"), 41);

    // Ten gigabytes were declared. The allocator may reserve one gigabyte for any reason.
    let after = sizes();
    assert!(after[0] < before[0] + (32 << 20), "{before:?} {after:?}");
    assert!(after[1] < before[1] + (2 << 30), "{before:?} {after:?}");
}
