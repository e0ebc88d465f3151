//! `blitzkv demo`, as the README shows it.

use std::process::{Command, Output};

use blitzkv_client_tests::{Port, Server, server_program};

fn demo(port: u16) -> Output {
    let arguments = ["demo", "--rows", "3000", "--port", &port.to_string()];
    Command::new(server_program())
        .args(arguments)
        .output()
        .unwrap()
}

#[test]
fn it_loads_orders_and_prints_the_saving() {
    let page = Port::reserve();
    let page_port = page.number().to_string();
    let server = Server::start(&["--metrics-port", &page_port, "--metrics-bind", "127.0.0.1"]);
    let output = demo(server.port());
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{output:?}");
    assert!(
        printed.starts_with("3,000 orders were read back unchanged."),
        "{printed}"
    );
    let bytes_a_row = |label: &str| -> f64 {
        let line = printed.lines().find(|line| line.contains(label)).unwrap();
        let figure = line.split_whitespace().nth_back(3);
        figure.unwrap().parse().unwrap()
    };
    let factor = bytes_a_row("as sent") / bytes_a_row("Compressed");
    let conclusion = printed.lines().nth_back(1).unwrap();
    assert!(
        conclusion.contains("saving in resident memory"),
        "{printed}"
    );
    assert!(
        printed.ends_with(&format!(" http://127.0.0.1:{page_port}/\n")),
        "{printed}"
    );
    assert!(factor > 4.0, "{printed}");
    assert_eq!(server.client().stat("compressed_rows"), 3000);
}

#[test]
fn without_a_status_page_it_points_to_the_report() {
    let server = Server::start(&[]);
    let printed = String::from_utf8(demo(server.port()).stdout).unwrap();
    let command = format!(
        "blitzkv report --fields redis://127.0.0.1:{}",
        server.port()
    );
    assert!(
        printed.contains(&command) && printed.contains("--metrics-port"),
        "{printed}"
    );
}

#[test]
fn without_a_server_it_says_how_to_start_one() {
    let port = Port::reserve();
    let output = demo(port.number());
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("start one with"));
}
