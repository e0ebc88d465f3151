//! The server as a process: sockets, files and the health check.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::{Command, Output};

use blitzkv_client_tests::{Client, Launch, Server, server_program, wait_until};

fn blitzkv(server: &Server, arguments: &str) -> Output {
    Command::new(server_program())
        .args(arguments.split(' '))
        .current_dir(server.dir())
        .output()
        .unwrap()
}

#[test]
fn a_unix_socket_serves_and_is_cleaned_up() {
    let mut server = Server::start(&["--unixsocket", "s.sock", "--unixsocketperm", "640"]);
    let path = server.dir().join("s.sock");
    assert_eq!(
        fs::metadata(&path).unwrap().permissions().mode() & 0o777,
        0o640
    );
    let rival = blitzkv(&server, "--port 0 --unixsocket s.sock");
    assert!(String::from_utf8_lossy(&rival.stderr).contains("cannot listen on"));
    Client::over(UnixStream::connect(&path).unwrap()).check("CLIENT INFO", r#"contains"flags=U""#);
    server.kill();
    server.restart();
    Client::over(UnixStream::connect(&path).unwrap()).check("PING", "+PONG");
    server.stop();
    assert!(!path.exists());
}

#[test]
fn the_health_check_follows_the_server() {
    let mut server = Server::start(&["--requirepass", "secret"]);
    let by_port = format!("health --port {}", server.port());
    assert!(blitzkv(&server, &by_port).status.success());
    #[cfg(target_os = "linux")]
    assert!(
        blitzkv(&server, &format!("health --pid {}", server.pid()))
            .status
            .success()
    );
    server.stop();
    assert!(!blitzkv(&server, &by_port).status.success());
}

#[test]
fn a_daemon_keeps_a_log_and_a_pid_file() {
    let place = Launch::default().prepare();
    let flags = format!(
        "--port {} --daemonize yes --logfile log --pidfile pid",
        place.port()
    );
    assert!(blitzkv(&place, &flags).status.success());
    let mut client = place.client();
    let (pid, second) = (
        fs::read_to_string(place.dir().join("pid")),
        blitzkv(&place, &flags),
    );
    let expected_pid = client.info("process_id") + "\n";
    client.send("SHUTDOWN NOSAVE");
    assert_eq!(pid.unwrap(), expected_pid);
    assert!(String::from_utf8_lossy(&second.stderr).starts_with("blitzkv: cannot listen on"));
    assert!(
        fs::read_to_string(place.dir().join("log"))
            .unwrap()
            .contains("Ready to accept")
    );
    wait_until("the pid file is gone", || !place.dir().join("pid").exists());
}

#[test]
fn settings_changed_at_run_time_apply_and_survive_a_rewrite() {
    let mut server = Launch::default()
        .config("hz 10\nloglevel warning\n")
        .start();
    assert!(server.log().contains("only tune Redis: hz") && !server.log().contains("Ready"));
    let mut client = server.client();
    client.ok("CONFIG SET loglevel notice client-output-buffer-limit 'pubsub 1 2 3'");
    client.ok("CONFIG REWRITE");
    client.ok("CONFIG RESETSTAT");
    assert_eq!(client.info_number("total_connections_received"), 0);
    server.stop();
    assert!(server.log().contains("Stopping on SIGTERM"));
    server.restart();
    server.client().check(
        "CONFIG GET client-output*",
        r#"{*: contains"67108864 60 pubsub 1 2 3"}"#,
    );
}
