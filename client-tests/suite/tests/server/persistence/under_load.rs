//! A save costs neither data nor availability.

use blitzkv_client_tests::{Client, Server};

const HASHES: usize = 10;

fn fill_three_quarters(client: &mut Client) {
    for (hash, start) in (0..HASHES).flat_map(|hash| (0..10).map(move |it| (hash, it * 1000))) {
        let fields =
            (start..start + 1000).map(|n| format!(" field-{n}-name {:0>90}", format!("v{n}")));
        client.check(
            format!("HSET big:{hash}{}", fields.collect::<String>()),
            "1000",
        );
    }
    let limit = client.info_number("used_memory") * 4 / 3;
    client.ok(format!("CONFIG SET maxmemory {limit}"));
}

#[test]
fn writes_to_large_hashes_during_a_save_evict_nothing_and_are_not_refused() {
    for policy in ["allkeys-lru", "noeviction"] {
        let mut server =
            Server::start(&["--maxmemory-policy", policy, "--blitz-compression", "no"]);
        let mut client = server.client();
        fill_three_quarters(&mut client);
        // First one field of each, then one of every page, which copies all of them.
        let fields = [0].into_iter().chain((0..10_000).step_by(500));
        let writes = fields.flat_map(|n| {
            (0..HASHES).map(move |hash| format!("HSET big:{hash} field-{n}-name new"))
        });
        client.load(["BGSAVE".into()].into_iter().chain(writes));
        client.wait_for_info("rdb_saves", "1");
        assert_eq!(client.info("rdb_last_bgsave_status"), "ok");
        assert_eq!(client.info_number("evicted_keys"), 0);
        client.check("DBSIZE", &HASHES.to_string());
        server.kill();
        server.restart();
        server.client().check("HSTRLEN big:7 field-500-name", "90");
    }
}

#[test]
fn a_save_outlasts_the_removal_of_everything() {
    const KEYS: usize = 900;
    let mut server = Server::start(&["--save", "3600 1", "--blitz-compression", "no"]);
    let (mut client, mut value) = (server.client(), vec![0; 100_000]);
    fastrand::Rng::with_seed(1).fill(&mut value);
    client.load((0..KEYS).map(|n| ["SET".into(), n.to_string().into_bytes(), value.clone()]));
    let removals = (0..KEYS).map(|n| format!("UNLINK {n}"));
    client.load(
        ["BGSAVE".into()]
            .into_iter()
            .chain(removals)
            .chain(["SET after 1".into()]),
    );
    client.wait_for_info("rdb_saves", "1");
    assert_eq!(client.info("rdb_last_bgsave_status"), "ok");
    server.kill();
    server.restart();
    server.client().check("DBSIZE", &KEYS.to_string());
}

#[test]
fn a_database_that_is_flushed_during_a_save_leaves_its_memory_to_writers() {
    let server = Server::start(&["--blitz-compression", "no"]);
    let mut client = server.client();
    fill_three_quarters(&mut client);
    let writes = (0..80).map(|n| format!("SET new:{n} {}", "x".repeat(100_000)));
    client.load(
        ["BGSAVE".into(), "FLUSHDB".into()]
            .into_iter()
            .chain(writes),
    );
    client.check("DBSIZE", "80");
}
