//! The status page over plain HTTP, and `report` and `estimate`, which give the same view.
//! `client-tests/run status-page` tests the page in a browser.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use blitzkv_client_tests::{Client, Port, Server, server_program};

const LOCAL: &str = "Host: localhost\r\n";

struct Site {
    server: Server,
    port: Port,
}

impl Site {
    fn start(flags: &[&str]) -> Self {
        let port = Port::reserve();
        let number = port.number().to_string();
        let own = ["--metrics-port", &number, "--metrics-bind", "127.0.0.1"];
        let server = Server::start(&[&own, flags].concat());
        Self { server, port }
    }

    fn send(&self, request: &str) -> String {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port.number())).unwrap();
        let mut response = String::new();
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut response).unwrap();
        response
    }

    fn get(&self, path: &str, headers: &str) -> String {
        self.send(&format!("GET {path} HTTP/1.1\r\n{headers}\r\n"))
    }

    fn status(&self, path: &str, headers: &str) -> u16 {
        self.get(path, headers)[9..12].parse().unwrap()
    }

    /// Whether the subcommand succeeded on this server, and all that it printed.
    fn run(&self, arguments: &str, login: &str) -> (bool, String) {
        let output = Command::new(server_program())
            .args(arguments.split(' '))
            .arg(format!("redis://{login}127.0.0.1:{}", self.server.port()))
            .current_dir(self.server.dir())
            .env_remove("REDISCLI_AUTH")
            .output()
            .unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        (output.status.success(), printed)
    }
}

/// A trained keyspace whose values and keys hold the word `secret`, and an untrained one.
fn fill(client: &mut Client) {
    for number in 0..400 {
        let key = format!("user:{number}");
        let words: [&[u8]; 6] = [
            b"HSET",
            key.as_bytes(),
            b"plan",
            b"the secret one",
            b"<b>\x1b[2J\xff",
            key.as_bytes(),
        ];
        client.check(words, "2");
    }
    client.train();
    client.ok("SET note:1 secret");
}

#[test]
fn the_page_refuses_a_foreign_host_and_bad_requests_but_metrics_do_not() {
    let site = Site::start(&[]);
    assert_eq!(site.status("/", LOCAL), 200);
    assert_eq!(site.status("/?open=,,%ff&x", "host: [::1]:9121\r\n"), 200);
    let crowd = format!("{LOCAL}{}", "A: b\r\n".repeat(200));
    let cookie = |bytes| format!("{LOCAL}Cookie: {}\r\n", "a".repeat(bytes));
    for (headers, status) in [
        ("Host: example.org\r\n", 403),
        ("Host: localhost\r\nHost: example.org\r\n", 403),
        ("", 403),
        ("no colon\r\n", 400),
        (&crowd, 400),
        (&cookie(100_000), 400),
        (&cookie(10_000), 200),
    ] {
        assert_eq!(site.status("/", headers), status, "{headers:.40}");
        assert_eq!(site.status("/metrics", headers), 200, "{headers:.40}");
    }
    assert_eq!(site.status(&format!("/?{}", "a".repeat(5000)), LOCAL), 414);
    assert_eq!(site.status("/other", LOCAL), 404);
    assert!(
        site.send("GET /metrics HTTP/1.0\r\n")
            .contains("blitzkv_uptime_seconds")
    );
    assert!(
        site.send("POST / HTTP/1.1\r\n\r\n")
            .starts_with("HTTP/1.1 404")
    );
    let head = site.send(&format!("HEAD / HTTP/1.1\r\n{LOCAL}\r\n"));
    assert!(
        head.starts_with("HTTP/1.1 200") && head.ends_with("\r\n\r\n"),
        "{head}"
    );
}

#[test]
fn the_page_goes_by_the_server_s_users() {
    let site = Site::start(&["--requirepass", "pw"]);
    let status = |login| site.status("/", &format!("{LOCAL}Authorization: Basic {login}\r\n"));
    // `:pw`, `default:pw`, `default:no` and `ada:pw` in base64.
    let (unnamed, default, wrong, ada) =
        ("OnB3", "ZGVmYXVsdDpwdw==", "ZGVmYXVsdDpubw==", "YWRhOnB3");
    let refusal = site.get("/", LOCAL);
    assert!(refusal.starts_with("HTTP/1.1 401") && refusal.contains("WWW-Authenticate: Basic"));
    assert_eq!(site.status("/metrics", LOCAL), 200);
    assert_eq!([unnamed, default, wrong].map(status), [200, 200, 401]);

    let mut client = site.server.client();
    client.ok("AUTH pw");
    assert_eq!(client.info_number("acl_access_denied_auth"), 1);
    let log = client.call("ACL LOG");
    assert!(
        log.items()[0]
            .field("client-info")
            .text()
            .contains("status-page")
    );
    for (rules, expected) in [("on >pw +get", 401), ("+blitz.report", 200), ("off", 401)] {
        client.ok(format!("ACL SETUSER ada {rules}"));
        assert_eq!(status(ada), expected, "{rules}");
    }
    client.ok("CONFIG SET requirepass ''");
    assert_eq!(site.status("/", LOCAL), 200);
    client.ok("ACL SETUSER default -blitz.report");
    assert_eq!(site.status("/", LOCAL), 401);
}

#[test]
fn report_prints_a_server_s_figures_and_no_values() {
    let site = Site::start(&["--requirepass", "p@ss"]);
    let mut client = site.server.client();
    client.ok("AUTH p@ss");
    fill(&mut client);
    client.check("BLITZ.REPORT all", "-ERR syntax error");
    assert!(
        client
            .call("BLITZ.REPORT")
            .text()
            .contains(r#""fields":null"#)
    );

    let (is_ok, text) = site.run("report --fields --html out.html", ":p%40ss@");
    let row = |name| text.lines().find(|line| line.contains(name)).expect(&text);
    assert!(
        is_ok && row("user:*").contains(" 400 ") && row("total").contains(" 401 "),
        "{text}"
    );
    assert!(row("note:*").ends_with("too-little-data"), "{text}");
    assert!(
        row("too-little-data:").contains("More data would help"),
        "{text}"
    );
    assert!(text.contains(r"<b>\x1b[2J\xff"), "{text}");

    let html = std::fs::read_to_string(site.server.dir().join("out.html")).unwrap();
    assert!(
        html.contains("<code>plan</code>") && !html.contains("<script"),
        "{html}"
    );
    let json = site.run("report --json", ":p%40ss@").1;
    let total = json
        .split_once(r#""total":"#)
        .unwrap()
        .1
        .split_once('}')
        .unwrap()
        .0;
    for name in ["raw_bytes", "stored_bytes", "model_bytes"] {
        let figure = format!(r#""{name}":{},"#, client.stat(name));
        assert!(total.contains(&figure), "{figure} {json}");
    }
    for output in [text.as_str(), &html, &json] {
        assert!(
            !output.contains("secret") && !output.contains('\x1b'),
            "{output}"
        );
    }

    for (arguments, login, complaint) in [
        ("report", "", "NOAUTH"),
        ("report", ":wrong@", "WRONGPASS"),
        ("report --html", ":p%40ss@", "--html needs"),
        (
            "report --html no/such.html",
            ":p%40ss@",
            "no/such.html: No such file",
        ),
        ("report --wide", "", "no option"),
    ] {
        let (is_ok, text) = site.run(arguments, login);
        assert!(
            !is_ok && text.contains(complaint) && !text.contains("p%40ss"),
            "{text}"
        );
    }
}

#[test]
fn report_counts_the_disk_tier_and_keeps_to_a_url_s_database() {
    let site = Site::start(&[
        "--maxmemory",
        "1gb",
        "--blitz-disk-size",
        "1gb",
        "--blitz-disk-eager",
        "yes",
    ]);
    let mut client = site.server.client();
    client.load([
        "SET one:1 a",
        "SELECT 2",
        "SET two:1 b",
        "SET two:2 c",
        "GET none",
    ]);
    assert_eq!(client.stat("cold_keys"), 3);
    let url = format!("redis://127.0.0.1:{}/2", site.server.port());
    let output = Command::new(server_program())
        .args(["report", &url])
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let row = |name| text.lines().find(|line| line.contains(name)).expect(&text);
    assert!(
        row("Keys on disk").contains(" 3  ") && row("total").contains(" 2  "),
        "{text}"
    );
    assert!(
        row("two:*").ends_with("on-disk") && !text.contains("one:*"),
        "{text}"
    );
}

#[test]
fn estimate_gives_json_and_a_file_and_spares_its_input() {
    let site = Site::start(&[]);
    fill(&mut site.server.client());
    let (is_ok, json) = site.run("estimate --json --maxmemory 1gb --html out.html", "");
    assert!(
        is_ok && json.starts_with('{') && json.lines().count() == 1,
        "{json}"
    );
    assert!(
        json.contains(r#""source_keys":401"#) && json.contains(r#""fits":true"#),
        "{json}"
    );
    let path = site.server.dir().join("out.html");
    let html = std::fs::read_to_string(&path).unwrap();
    assert!(
        html.contains("<dt>Now</dt>") && html.contains("every key stays in memory"),
        "{html}"
    );

    let output = Command::new(server_program())
        .args(["estimate", "out.html", "--html", "./out.html"])
        .current_dir(site.server.dir())
        .output()
        .unwrap();
    assert!(
        String::from_utf8_lossy(&output.stderr).contains("would overwrite"),
        "{output:?}"
    );
    assert_eq!(std::fs::read_to_string(path).unwrap(), html);
}
