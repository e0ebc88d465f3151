//! Concurrent clients on several threads, while their rows are trained on and recoded.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use blitzkv_client_tests::{Client, Reply, Server, Storage};

const CLIENTS: usize = 8;
const TURNS_MIN: usize = 30;
const TRAININGS: usize = 3;

/// Has each client take turns until the rows have been trained on several times. Returns the
/// number of turns that were taken in all, and a client for looking at the result.
fn race(
    storage: Storage,
    setup: &[&str],
    turn: impl Fn(&mut Client, usize, usize) + Sync,
) -> (i64, Client, Server) {
    let server = Server::start(&[storage.flags(), &["--io-threads", "8"]].concat());
    let mut client = server.client();
    client.load(storage.samples());
    client.load(setup);
    let is_training = AtomicBool::new(true);
    let take_turns = |number| {
        let mut client = server.client();
        let turns = (0..).take_while(|&count| count < TURNS_MIN || is_training.load(SeqCst));
        turns.map(|count| turn(&mut client, number, count)).count()
    };
    let turns: usize = thread::scope(|scope| {
        let racers: [_; CLIENTS] = std::array::from_fn(|n| scope.spawn(move || take_turns(n)));
        let trainer = scope
            .spawn(|| (0..TRAININGS).for_each(|_| client.train()))
            .join();
        is_training.store(false, SeqCst);
        trainer.unwrap();
        racers.map(|racer| racer.join().unwrap()).iter().sum()
    });
    assert!(client.stat("compressed_rows") > 0);
    (turns as i64, client, server)
}

const ACCOUNTS: [&str; 2] = [
    "HSET user:1 name Ada city Lima visits 10 balance 0.00",
    "HSET user:2 name Grace city Lyon visits 10 balance 0.00",
];

#[test]
fn increments_add_up_exactly() {
    for storage in [Storage::Compressed, Storage::Cached] {
        let (turns, mut client, _server) = race(storage, &ACCOUNTS, |client, _, _| {
            client.load([
                "HINCRBY user:1 visits 1",
                "HINCRBY user:2 visits 3",
                "HINCRBYFLOAT user:1 balance 1",
            ]);
        });
        assert_eq!(client.call("HGET user:1 visits").integer(), 10 + turns);
        assert_eq!(client.call("HGET user:2 visits").integer(), 10 + 3 * turns);
        assert_eq!(client.call("HGET user:1 balance").integer(), turns);
    }
}

#[test]
fn writes_to_several_keys_are_never_seen_half_done() {
    for storage in [Storage::Compressed, Storage::Cached] {
        race(storage, &ACCOUNTS[..1], |client, number, count| {
            // Opposite orders would deadlock a server that locked keys as they come.
            let mut keys: Vec<String> = (1..9).map(|n| format!("count:{n}")).collect();
            keys.rotate_left(number);
            let value = 1_700_000_000_000 + count * CLIENTS + number;
            let pairs: Vec<String> = keys.iter().map(|key| format!("{key} {value}")).collect();
            let keys = keys.join(" ");
            match count % 4 {
                0 => client.check(format!("DEL {keys}"), "0 | 8"),
                1 => client.check(format!("MSETNX {}", pairs.join(" ")), "0 | 1"),
                _ => client.check(format!("MSET {}", pairs.join(" ")), "+OK"),
            };
            let values = client.call(format!("MGET {keys}"));
            assert!(
                values.items().windows(2).all(|two| two[0] == two[1]),
                "{values}"
            );

            let names = ["user:1 user:2", "user:2 user:1"][number % 2];
            client.check(format!("RENAME {names}"), "+OK | -ERR no such key");
            client.check("EXISTS user:1 user:2", "1");
        });
    }
}

#[test]
fn transactions_and_scripts_are_never_seen_half_done() {
    const UNDECLARED: &str = "redis.call('HINCRBY', KEYS[1], 'visits', -1) \
        return redis.call('HINCRBY', 'user:1', 'visits', 1)";
    const DECLARED: &str = "redis.call('HINCRBY', KEYS[1], 'visits', -1) \
        return redis.call('HINCRBY', KEYS[2], 'visits', 1)";
    const SUM: &str = "local sum = 0 \
        for _, key in ipairs(KEYS) do sum = sum + redis.call('HGET', key, 'visits') end return sum";
    for storage in [Storage::Compressed, Storage::Cached] {
        race(storage, &ACCOUNTS, |client, number, _| {
            match number % 4 {
                0 => client.load([
                    "MULTI",
                    "HINCRBY user:1 visits -1",
                    "HINCRBY user:2 visits 1",
                    "EXEC",
                ]),
                1 => client.load([["EVAL", UNDECLARED, "1", "user:2"]]),
                2 => client.load([["EVAL", DECLARED, "2", "user:1", "user:2"]]),
                _ => client.load([["EVAL", DECLARED, "2", "user:2", "user:1"]]),
            }
            client.check(["EVAL", SUM, "2", "user:1", "user:2"], "20");
            client.load(["MULTI", "HGET user:1 visits", "HGET user:2 visits"]);
            let visits = client.call("EXEC");
            assert_eq!(visits.items().iter().map(Reply::integer).sum::<i64>(), 20);
        });
    }
}

#[test]
fn watch_lets_no_update_be_lost() {
    let (turns, mut client, _server) = race(Storage::Cached, &ACCOUNTS, |client, _, _| {
        loop {
            client.ok("WATCH user:1");
            let visits = client.call("HGET user:1 visits").integer();
            client.load(["MULTI", &format!("HSET user:1 visits {}", visits + 1)]);
            if !client.call("EXEC").is_null() {
                break;
            }
        }
    });
    assert_eq!(client.call("HGET user:1 visits").integer(), 10 + turns);
}
