//! Requests that run together, from one pipeline or from many connections, answer as they would
//! one at a time.

use blitzkv_client_tests::{Client, Reply, Server, Storage, sample_row};
use fastrand::Rng;

/// Few keys, so that a batch often uses one that it has already changed.
fn random_command(rng: &mut Rng, first_key: u32) -> Vec<String> {
    let key = format!("user:{}", first_key + rng.u32(..6));
    let row = sample_row(rng, &key);
    let at = 2 + 2 * rng.usize(..4);
    let (name, value) = (&row[at], &row[at + 1]);
    let words = match rng.u8(..24) {
        0..3 => return row,
        3..8 => format!("HSET {key} {name} {value}"),
        8 => format!(
            "HSET {key} {name} first {name} {}",
            "x".repeat(rng.usize(1..300))
        ),
        9 => format!("HSET {key} visits 1 extra {value}"),
        10..12 => format!("HINCRBY {key} visits {}", rng.i32(-5000..5000)),
        12..16 => format!("HGET {key} {name}"),
        16 => format!("HMGET {key} {name} visits extra"),
        17 => format!("HDEL {key} extra"),
        18 => format!("{} {key}", ["DEL", "GET", "HGET"][rng.usize(..3)]),
        _ => format!("HGETALL {key}"),
    };
    words.split(' ').map(String::from).collect()
}

fn one_at_a_time(client: &mut Client, commands: &[Vec<String>]) -> Vec<Reply> {
    commands.iter().map(|it| client.call(it.clone())).collect()
}

/// A server in `storage`, and an uncompressed one with the same rows.
fn servers(storage: Storage, threads: &str) -> (Server, Server) {
    let flags = [storage.flags(), &["--io-threads", threads]].concat();
    let (server, plain) = (Server::start(&flags), Server::start(&[]));
    storage.prepare(&mut server.client());
    plain.client().load(storage.samples());
    (server, plain)
}

#[test]
fn a_pipeline_sees_its_own_writes_in_every_storage() {
    for storage in Storage::ALL {
        let (server, plain) = servers(storage, "1");
        let (mut client, mut reference, mut rng) =
            (server.client(), plain.client(), Rng::with_seed(1));
        for round in 0..200 {
            let mut commands: Vec<_> = (0..rng.usize(2..40))
                .map(|_| random_command(&mut rng, 0))
                .collect();
            let around = [
                ["MULTI", "EXEC"],
                ["MULTI", "DISCARD"],
                ["SELECT 1", "SELECT 0"],
            ];
            if let Some(pair) = around.get(rng.usize(..9)) {
                let [before, after] = pair.map(|it| it.split(' ').map(String::from).collect());
                commands.insert(rng.usize(..commands.len()), before);
                commands.push(after);
            }
            let expected = one_at_a_time(&mut reference, &commands);
            assert_eq!(
                client.pipeline(commands),
                expected,
                "{storage:?}, round {round}"
            );
        }
        if storage == Storage::Cold {
            // The sizes are those of the keys in memory.
            client.ok("CONFIG SET blitz-disk-eager no");
            for database in ["SELECT 1", "SELECT 0"] {
                client.ok(database);
                let keys = client.call("KEYS *");
                client.load(keys.items().iter().map(|key| [b"TYPE", key.bytes()]));
            }
        }
        assert_eq!(client.stat("raw_bytes"), reference.stat("raw_bytes"));
        assert_eq!(client.stat("cache_hits") > 0, storage == Storage::Cached);
        assert_eq!(client.stat("cache_misses") > 0, storage != Storage::Plain);
    }
}

#[test]
fn lone_requests_of_many_connections_each_get_their_own_answer() {
    ["1", "3"].into_iter().for_each(check_lone_requests);
}

fn check_lone_requests(threads: &str) {
    let (server, plain) = servers(Storage::Compressed, threads);
    let mut clients: Vec<_> = (0..40).map(|_| server.client()).collect();
    let (mut reference, mut rng) = (plain.client(), Rng::with_seed(2));
    for round in 0..100 {
        let commands: Vec<_> = (0..40)
            .map(|number| random_command(&mut rng, 10 * number))
            .collect();
        for (client, command) in clients.iter_mut().zip(&commands) {
            client.send(command.clone());
        }
        let replies: Vec<_> = clients.iter_mut().map(Client::read).collect();
        assert_eq!(
            replies,
            one_at_a_time(&mut reference, &commands),
            "round {round}"
        );
    }
}

#[test]
fn a_write_breaks_every_watch_that_is_left_on_its_key() {
    let server = Server::start(&[]);
    let mut watchers: Vec<_> = (0..4).map(|_| server.client()).collect();
    watchers.iter_mut().for_each(|it| it.ok("WATCH key key"));
    watchers[0].ok("UNWATCH");
    watchers[1].ok("WATCH key");
    watchers[2].ok("UNWATCH");
    watchers[2].ok("WATCH key");
    let mut writer = server.client();
    writer.ok("SET key 1");
    for (number, watcher) in watchers.iter_mut().enumerate() {
        watcher.load(["MULTI", "GET key"]);
        let has_run = watcher.call("EXEC") == Reply::Array(vec![Reply::bulk("1")]);
        assert_eq!(has_run, number == 0, "watcher {number}");
    }
    assert_eq!(writer.info_number("total_watched_keys"), 0);
}
