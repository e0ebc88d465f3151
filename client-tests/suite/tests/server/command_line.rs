//! Starting and stopping the program.

use std::process::Command;

use blitzkv_client_tests::{Exit, Launch, Server, Signal, server_program};

#[track_caller]
fn assert_one_line_naming(exit: &Exit, culprit: &str) {
    assert_eq!(exit.log.lines().count(), 1, "{}", exit.log);
    assert!(exit.log.contains(culprit), "{}", exit.log);
    assert!(exit.status.code().is_some(), "ended by {}", exit.status);
}

#[test]
fn a_wrong_flag_or_value_gives_one_line_that_names_it() {
    let cases: [(&[&str], &str); 6] = [
        (&["--prot", "6380"], "prot"),
        (&["--port", "70000"], "port"),
        (&["--maxmemory", "lots"], "maxmemory"),
        (&["--maxmemory"], "maxmemory"),
        (&["--blitz-row-cache-bytes", "-1"], "blitz-row-cache-bytes"),
        (&["--dir", "no-such-folder"], "no-such-folder"),
    ];
    for (flags, culprit) in cases {
        assert_one_line_naming(&Launch::default().flags(flags).fail(), culprit);
    }
    let exit = Launch::default().config("timeout 0\ntimeuot 5\n").fail();
    assert_one_line_naming(&exit, "timeuot");
}

#[test]
fn a_taken_port_gives_one_line_and_leaves_its_owner_alone() {
    let first = Server::start(&[]);
    let port = first.port().to_string();
    let exit = Launch::default().flags(&["--port", &port]).fail();
    assert_one_line_naming(&exit, &port);
    first.client().check("PING", "+PONG");
}

#[test]
fn flags_override_the_configuration_file() {
    let launch = Launch::default().config("# limits\ntimeout 500\nmaxclients 77\n");
    let server = launch.flags(&["--timeout", "900"]).start();
    let expected = r#"unordered{"timeout": "900", "maxclients": "77"}"#;
    server
        .client()
        .check("CONFIG GET timeout maxclients", expected);
}

#[test]
fn help_and_version_print_and_succeed() {
    for (flag, expected) in [
        ("--help", "--port"),
        ("--version", env!("CARGO_PKG_VERSION")),
    ] {
        let output = Command::new(server_program()).arg(flag).output().unwrap();
        assert!(output.status.success(), "{flag}");
        let text = String::from_utf8(output.stdout).unwrap();
        assert!(text.contains(expected), "{text}");
    }
}

#[test]
fn a_signal_stops_the_server_cleanly_and_frees_its_port() {
    let mut server = Launch::default().prepare();
    for signal in [Signal::TERM, Signal::INT] {
        server.restart();
        let (mut idle, mut half_way) = (server.client(), server.client());
        half_way.send_raw("*2\r\n$3\r\nGET");
        idle.ok("SET k 1");
        server.signal(signal);
        let exit = server.wait_for_exit();
        assert!(exit.status.success(), "{signal:?}: {exit:?}");
        idle.expect_closed();
        half_way.expect_closed();
    }
}
