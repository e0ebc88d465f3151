//! Transactions and scripts among concurrent clients.

use std::thread;

use blitzkv_client_tests::{Client, Server};

const THREADS: &[&str] = &["--io-threads", "8"];
const ACCOUNTS: usize = 8;
const ROUNDS: usize = 200;

fn in_parallel(server: &Server, clients: usize, work: impl Fn(usize, &mut Client) + Sync) {
    thread::scope(|scope| {
        for number in 0..clients {
            let (mut client, work) = (server.client(), &work);
            scope.spawn(move || work(number, &mut client));
        }
    });
}

/// The replies of `commands`, run as one transaction.
fn transact(
    client: &mut Client,
    commands: impl IntoIterator<Item = String>,
) -> blitzkv_client_tests::Reply {
    let wrapped = ["MULTI".into()]
        .into_iter()
        .chain(commands)
        .chain(["EXEC".into()]);
    client.pipeline(wrapped).pop().unwrap()
}

#[test]
fn transfers_between_shards_are_never_seen_half_done() {
    const TRANSFER: &str = "redis.call('HINCRBY', 'account:' .. ARGV[1], 'n', -1)
        return redis.call('HINCRBY', 'account:' .. ARGV[2], 'n', 1)";
    in_parallel(&Server::start(THREADS), 6, |number, client| {
        for round in 0..ROUNDS {
            let (from, to) = (round % ACCOUNTS, (round * 3 + number) % ACCOUNTS);
            match number % 3 {
                0 => drop(transact(
                    client,
                    [
                        format!("HINCRBY account:{from} n -1"),
                        format!("HINCRBY account:{to} n 1"),
                    ],
                )),
                1 => drop(client.check(
                    ["EVAL", TRANSFER, "0", &from.to_string(), &to.to_string()],
                    "*",
                )),
                _ => {
                    let balances = transact(
                        client,
                        (0..ACCOUNTS).map(|at| format!("HINCRBY account:{at} n 0")),
                    );
                    assert_eq!(
                        balances.items().iter().map(|it| it.integer()).sum::<i64>(),
                        0
                    );
                }
            }
        }
    });
}

#[test]
fn optimistic_increments_lose_nothing() {
    let server = Server::start(THREADS);
    server.client().check("HSET counter n 0", "1");
    in_parallel(&server, 4, |_, client| {
        let mut increments = 0;
        while increments < ROUNDS {
            client.ok("WATCH counter");
            let next = client.call("HGET counter n").text().parse::<u64>().unwrap() + 1;
            increments +=
                usize::from(!transact(client, [format!("HSET counter n {next}")]).is_null());
        }
    });
    server
        .client()
        .check("HGET counter n", &format!("\"{}\"", 4 * ROUNDS));
}

#[test]
fn a_swap_breaks_only_the_watches_on_keys_that_it_moves() {
    let server = Server::start(&[]);
    let mut other = server.client();
    other.load(["SELECT 1", "HSET arriving f v"]);
    for (key, is_broken) in [("absent", false), ("arriving", true)] {
        let mut client = server.client();
        client.ok(["WATCH", key]);
        other.load(["SWAPDB 0 1", "SWAPDB 0 1"]);
        assert_eq!(transact(&mut client, []).is_null(), is_broken, "{key}");
    }
}

#[test]
fn a_client_that_leaves_takes_its_watches_and_its_queue_along() {
    let server = Server::start(&[]);
    let (mut leaving, mut client) = (server.client(), server.client());
    leaving.load(["WATCH a b a", "MULTI", "HSET a f v"]);
    assert_eq!(client.info_number("total_watched_keys"), 2);
    drop(leaving);
    client.wait_for_info("total_watched_keys", "0");
    client.check("EXISTS a", "0");
}
