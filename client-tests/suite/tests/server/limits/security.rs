//! What a client must not be able to do.

use std::io::{Read, Write};
use std::net::TcpStream;

use blitzkv_client_tests::{Launch, Port, Server};

#[test]
fn the_password_can_come_from_a_file_and_never_reaches_the_log() {
    let launch = Launch::default()
        .file("secret", "hunter2\n")
        .env("BLITZKV_PASSWORD_FILE", "secret");
    let server = launch.flags(&["--loglevel", "debug"]).start();
    let mut client = server.client();
    client.check("PING", "-NOAUTH...");
    client.check("AUTH hunter", "-WRONGPASS...");
    client.ok("AUTH hunter2");
    assert!(!server.log().contains("hunter"));
}

#[test]
fn http_runs_no_command() {
    let server = Server::start(&[]);
    for head in [
        "POST / HTTP/1.1",
        "GET /a HTTP/1.0",
        "SET /a HTTP/1.1",
        "OPTIONS http://a/ HTTP/1.1",
        "Host: a",
    ] {
        let mut client = server.client();
        client.send_raw(format!("{head}\r\n\r\nSET body 1\r\n"));
        client.expect_closed();
    }
    let mut client = server.client();
    client.check("DBSIZE", "0");
    client.ok("SET /a HTTP/1.1");
    assert_eq!(server.log().matches("sent HTTP").count(), 1);
}

#[test]
fn no_setting_lets_a_client_write_outside_the_data_folder() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for name in [
        "dir",
        "dbfilename",
        "appendfilename",
        "logfile",
        "pidfile",
        "unixsocket",
    ] {
        for path in [
            "../escaped",
            "..",
            &server.dir().with_file_name("escaped").to_string_lossy(),
        ] {
            client.check(["CONFIG", "SET", name, path], "-ERR ...");
        }
    }
    client.check(
        "CONFIG REWRITE",
        "-ERR The server is running without a config file",
    );
}

fn http(port: u16, line: &str) -> String {
    let (mut stream, mut response) = (
        TcpStream::connect(("127.0.0.1", port)).unwrap(),
        String::new(),
    );
    write!(stream, "{line} HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn metrics_report_the_figures_and_client_text_stays_text() {
    let port = Port::reserve();
    let server = Server::start(&[
        "--metrics-port",
        &port.number().to_string(),
        "--metrics-bind",
        "127.0.0.1",
    ]);
    let mut client = server.client();
    let forged = "a\"}\r\nforged";
    for number in 0..300 {
        client.check(
            ["HSET", &format!("user:{number}"), "plan", "the usual one"],
            "1",
        );
        client.check(
            [
                "HSET",
                &format!("{forged}:{number}"),
                "plan",
                "the usual one",
            ],
            "1",
        );
    }
    client.train();
    client.load(["HGET user:1 plan", "HGET user:1 plan", "GET missing"]);
    assert!(client.call([forged]).is_error());
    assert!(client.call(["CONFIG", "SET", forged, "1"]).is_error());
    assert!(client.call(["CLIENT", "SETNAME", forged]).is_error());
    assert!(
        client
            .call(["CLIENT", "SETINFO", "lib-name", forged])
            .is_error()
    );
    client.check("PING", "+PONG");

    let page = http(port.number(), "GET /metrics");
    assert!(page.starts_with("HTTP/1.1 200 OK\r\n"));
    for line in [
        "blitzkv_keyspace_hits_total 2",
        "blitzkv_keyspace_misses_total 1",
        "blitzkv_evicted_keys_total 0",
        "# TYPE blitzkv_command_duration_seconds histogram",
        r#"blitzkv_commands_total{command="hset"} 600"#,
        r#"blitzkv_command_duration_seconds_bucket{command="hget",le="+Inf"} 2"#,
        r#"blitzkv_keyspace_compressed_rows{db="0",keyspace="user:*"} 300"#,
    ] {
        assert!(
            page.lines().any(|found| found == line),
            "no {line} in\n{page}"
        );
    }
    for text in [
        page,
        server.log(),
        client.call("INFO everything").text(),
        client.call("CLIENT LIST").text(),
    ] {
        assert!(!text.contains("\nforged"), "{text}");
    }
    assert!(http(port.number(), "POST /metrics").starts_with("HTTP/1.1 404"));
}
