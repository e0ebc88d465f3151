//! Replication between BlitzKV servers, and against scripted peers. `client-tests/run replication`
//! does the same with Valkey and Redis.

mod as_primary;
mod as_replica;
mod failover;
mod following;
mod handing_over;
mod restarts;
mod script;
mod settings;
mod unfit;
mod waitaof;

use blitzkv_client_tests::{Client, Server, Signal, wait_until};

/// Without pings, offsets move only when a test writes.
const QUIET: &[&str] = &[
    "--repl-ping-replica-period",
    "3600",
    "--repl-timeout",
    "3600",
];
const WITH_SNAPSHOTS: &[&str] = &["--save", "3600 1"];
const WITH_LOG: &[&str] = &["--appendonly", "yes", "--save", ""];

fn start(flags: &[&str]) -> (Server, Client) {
    let server = Server::start(&[QUIET, flags].concat());
    let client = server.client();
    (server, client)
}

fn follow(replica: &mut Client, primary: &Server) {
    replica.ok(format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    replica.wait_for_info("master_link_status", "up");
}

fn catch_up(primary: &mut Client, replica: &mut Client) {
    let position = |client: &mut Client| {
        [
            client.info("master_replid"),
            client.info("master_repl_offset"),
        ]
    };
    wait_until("the replica has caught up", || {
        position(primary) == position(replica) && replica.info("master_link_status") == "up"
    });
}

/// Stops a server until it is sent `Signal::CONT`. Its threads stop some time after the signal.
fn freeze(server: &Server) {
    server.signal(Signal::STOP);
    wait_until("every thread has stopped", || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap();
        let mut states = threads
            .flatten()
            .flat_map(|thread| std::fs::read_to_string(thread.path().join("status")));
        states.all(|status| status.contains("State:\tT"))
    });
}

/// What a replica says of its data, and the priority that Sentinel sees.
fn fitness(replica: &mut Client) -> [String; 2] {
    ["replica_data_status", "slave_priority"].map(|field| replica.info(field))
}

/// The full and the partial resynchronisations that a primary has served.
fn syncs(primary: &mut Client) -> [i64; 2] {
    ["sync_full", "sync_partial_ok"].map(|field| primary.info_number(field))
}
