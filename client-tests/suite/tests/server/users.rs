//! Users and renamed commands as files define them. `transcripts/acl.txt` has the rules themselves.

use std::fs;

use blitzkv_client_tests::{Launch, Server};

/// Of `secret`.
const HASH: &str = "2bb80d537b1da3e38bd30361aa855686bde0eacd7162fef6a25fe97bf527a25b";

#[test]
fn a_file_that_redis_has_rewritten_asks_for_its_password() {
    for user in [format!("#{HASH}"), "nopass".into()] {
        let text =
            format!("requirepass \"secret\"\nuser default on sanitize-payload {user} ~* &* +@all");
        let server = Launch::default().config(&text).start();
        let mut client = server.client();
        client.check("PING", "-NOAUTH...");
        client.ok("AUTH secret");
        client.check("PING", "+PONG");
    }
}

#[test]
fn the_line_of_an_open_redis_6_leaves_the_channels_open() {
    let server = Launch::default()
        .config("user default on nopass ~* +@all")
        .start();
    server.client().check("PUBLISH news hi", "0");
}

#[test]
fn the_default_user_follows_requirepass() {
    let server = Server::start(&[]);
    let (mut admin, mut client) = (server.client(), server.client());
    admin.ok("CONFIG SET requirepass secret");
    admin.check(
        "ACL LIST",
        &format!(r#"["user default on #{HASH} ~* &* +@all"]"#),
    );
    admin.ok("ACL SETUSER default >other");
    // Only a new value replaces the passwords.
    admin.ok("CONFIG SET requirepass secret timeout 0");
    for password in ["secret", "other"] {
        client.check("RESET", "+RESET");
        client.check("PING", "-NOAUTH...");
        client.ok(["AUTH", password]);
    }
    admin.ok("CONFIG SET requirepass ''");
    admin.ok("ACL SETUSER default off");
    client.check("RESET", "+RESET");
    client.check("PING", "-NOAUTH...");
    client.check("AUTH default x", "-WRONGPASS...");
    admin.ok("ACL SETUSER default on");
    client.check("PING", "+PONG");
}

#[test]
fn users_outlive_a_restart_through_config_rewrite() {
    let mut server = Launch::default().config("user old on nopass\n").start();
    let mut client = server.client();
    client.check("ACL DELUSER old", "1");
    client.ok([
        "ACL",
        "SETUSER",
        "#a\"d",
        "on",
        ">secret",
        "~é\\'*",
        "+get",
        "(+set ~b db=1)",
    ]);
    client.ok("ACL SETUSER default >secret -flushall");
    let users = client.call("ACL LIST").texts();
    client.ok("CONFIG REWRITE");
    let text = fs::read_to_string(server.dir().join("server.conf")).unwrap();
    assert!(text.contains(HASH) && !text.contains("secret"), "{text}");

    server.restart();
    let mut client = server.client();
    client.check("PING", "-NOAUTH...");
    client.ok("AUTH secret");
    assert_eq!(client.call("ACL LIST").texts(), users);
}

#[test]
fn config_rewrite_leaves_a_password_from_the_environment_out() {
    let launch = Launch::default()
        .config("")
        .env("BLITZKV_PASSWORD", "secret");
    let server = launch.start();
    let mut client = server.client();
    client.ok("AUTH secret");
    client.ok("ACL SETUSER ada on");
    client.ok("CONFIG REWRITE");
    let text = fs::read_to_string(server.dir().join("server.conf")).unwrap();
    assert!(
        text.contains("user ada on") && !text.contains(HASH),
        "{text}"
    );
}

#[test]
fn a_wrong_definition_stops_the_start_without_showing_a_password() {
    for (text, reason) in [
        (
            "user ada on >secret +nothing",
            "'+nothing': Unknown command",
        ),
        ("user ada on secret", "user ada: Syntax error"),
        ("user ada on (>secret", "Unmatched parenthesis"),
        ("user ada on\nuser ada >secret", "Duplicate user"),
        ("user ada on\naclfile users.acl", "not both"),
        ("aclfile missing.acl", "opening file 'missing.acl'"),
        ("aclfile users.acl", "users.acl:2: Syntax error"),
        ("rename-command nothing secret", "No such command"),
        ("rename-command get set", "already exists"),
        ("rename-command get", "takes a command and its new name"),
    ] {
        let launch = Launch::default().file("users.acl", "\nuser ada secret");
        let log = launch.config(text).fail().log;
        assert!(
            log.contains(reason) && !log.contains("secret"),
            "{text}: {log}"
        );
    }
}

#[test]
fn the_acl_file_is_loaded_whole_or_not_at_all() {
    let text = "user ada on nopass ~* &* +@all\r\nuser bob on nopass +ping\n";
    let launch = Launch::default().file("users.acl", text);
    let server = launch.flags(&["--aclfile", "users.acl"]).start();
    let path = server.dir().join("users.acl");
    let [mut admin, mut ada, mut listener, mut bob] = [(); 4].map(|()| server.client());
    ada.ok("AUTH ada x");
    listener.ok("AUTH ada x");
    listener.check("SUBSCRIBE news", "*");
    bob.ok("AUTH bob x");

    let users = admin.call("ACL LIST").texts();
    fs::write(&path, "user ada off\nuser bob +nothing\n").unwrap();
    admin.check(
        "ACL LOAD",
        "-ERR users.acl:2: Error in applying operation '+nothing'...",
    );
    assert_eq!(admin.call("ACL LIST").texts(), users);
    admin.ok("ACL SAVE");
    assert_eq!(fs::read_to_string(&path).unwrap(), users.join("\n") + "\n");

    fs::write(&path, "user ada on nopass +ping").unwrap();
    admin.ok("ACL LOAD");
    ada.check("PING", "+PONG");
    ada.check("GET k", "-NOPERM...");
    listener.expect_closed();
    bob.expect_closed();
}

#[test]
fn a_stranger_is_kept_small_when_the_password_is_a_rule() {
    let server = Launch::default()
        .config("user default on >secret +@all")
        .start();
    let mut client = server.client();
    client.send_raw("*2\r\n$4\r\nAUTH\r\n$1000000\r\n");
    client.expect("-ERR Protocol error: unauthenticated bulk length");
}

#[test]
fn passwords_reach_neither_monitors_nor_the_logs() {
    let server = Server::start(&["--slowlog-log-slower-than", "0", "--loglevel", "debug"]);
    let (mut monitor, mut client) = (server.client(), server.client());
    monitor.ok("MONITOR");
    client.ok("ACL SETUSER ada on >secret ~* +@all");
    client.check("AUTH ada secrets", "-WRONGPASS...");
    client.check("HELLO 2 AUTH ada secret", "*");
    client.check("MIGRATE 127.0.0.1 0 k 0 1 AUTH secret", "+NOKEY");
    client.check("MIGRATE 127.0.0.1 0 k 0 1 AUTH2 ada secret", "+NOKEY");
    let mut seen = format!(
        "{:?}",
        client.pipeline(["SLOWLOG GET 100", "ACL LOG", "ECHO end"])
    );
    while !seen.contains(r#""ECHO" "end""#) {
        seen += &monitor.read().text();
    }
    seen += &server.log();
    assert!(
        seen.contains("SETUSER") && !seen.contains("secret"),
        "{seen}"
    );
}

#[test]
fn generated_passwords_have_the_length_asked_for_and_differ() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let requests = [
        "ACL GENPASS",
        "ACL GENPASS",
        "ACL GENPASS 5",
        "ACL GENPASS 4096",
    ];
    let passwords = requests.map(|request| client.call(request).text());
    assert_eq!(passwords.each_ref().map(String::len), [64, 64, 2, 1024]);
    assert!(passwords[0] != passwords[1]);
    assert!(passwords.concat().bytes().all(|it| it.is_ascii_hexdigit()));
}

#[test]
fn a_replica_needs_its_rights_and_its_own_rules_do_not_stop_its_primary() {
    let primary = Launch::default()
        .config("user copier on >secret +ping +replconf")
        .start();
    let mut writer = primary.client();
    let text = format!(
        "replicaof 127.0.0.1 {}\nmasteruser copier\nmasterauth secret\n\
         user default on nopass ~* +get +info +ping",
        primary.port()
    );
    let replica = Launch::default().config(&text).start();
    writer.wait_for("ACL LOG 1", "[*]");
    assert_eq!(writer.info("connected_slaves"), "0");
    writer.ok("ACL SETUSER copier +psync");
    replica.client().wait_for_info("master_link_status", "up");
    writer.load(["MULTI", "SET k v", "EXEC"]);
    replica.client().wait_for("GET k", r#""v""#);
}

const RENAMES: &str = "rename-command FLUSHALL \"\"\nrename-command DEBUG \"\"\n\
    rename-command CONFIG tune\nrename-command LPUSH spare\nrename-command RPUSH LPUSH\n\
    rename-command spare RPUSH\nrename-command SET put\nrename-command BLPOP take\n";

#[test]
fn a_renamed_command_answers_only_to_its_new_name() {
    let server = Launch::default().config(RENAMES).start();
    let mut client = server.client();
    for request in ["FLUSHALL", "CONFIG GET port", "SET k v", "spare k v"] {
        client.check(request, "-ERR unknown command ...");
    }
    client.check("TUNE GET timeout", r#"{"timeout": "0"}"#);
    client.check(["EVAL", "return redis.call('flushall')", "0"], "-ERR ...");
    client.ok(["EVAL", "return redis.call('put', 'k', 'v')", "0"]);
    client.check("COMMAND INFO flushall set put", "[nil, nil, *]");
    client.check("COMMAND GETKEYS put k v", r#"["k"]"#);

    // A request that a pause holds back is not renamed a second time.
    client.ok("CLIENT PAUSE 100 WRITE");
    client.load(["LPUSH list a", "LPUSH list b"]);
    client.check("LRANGE list 0 -1", r#"["a", "b"]"#);

    client.ok("ACL SETUSER default -set");
    client.check(
        "PUT k v",
        "-NOPERM User default has no permissions to run the 'set' command",
    );
}

#[test]
fn renamed_writes_reach_a_replica_and_a_restart_that_do_not_know_the_names() {
    let launch = Launch::default().config(RENAMES);
    let mut primary = launch.flags(&["--appendonly", "yes"]).start();
    let replica = Server::start(&["--replicaof", "127.0.0.1", &primary.port().to_string()]);
    replica.client().wait_for_info("master_link_status", "up");
    let (mut client, mut waiter) = (primary.client(), primary.client());
    waiter.send("take list 0");
    client.wait_for_info("blocked_clients", "1");
    client.load(["MULTI", "LPUSH list a b c", "EXEC", "put k v"]);
    waiter.expect(r#"["list", "a"]"#);
    replica.client().wait_for("GET k", r#""v""#);

    primary.stop();
    fs::write(primary.dir().join("server.conf"), "").unwrap();
    primary.restart();
    for server in [&primary, &replica] {
        server.client().check("GET k", r#""v""#);
        server.client().check("LRANGE list 0 -1", r#"["b", "c"]"#);
    }
}
