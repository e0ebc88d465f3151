//! Puts redis-rs through the scenario that `testbed/orders.py` describes.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::time::{Duration, Instant};

use redis::{Client, RedisResult, ScanOptions, TypedCommands};

const ROWS: usize = 70_000;
const BATCH_ROWS: usize = 1000;
const CITIES: [&str; 5] = ["Zürich", "Lagos", "東京", "Lima", ""];

type Step = fn(&Client) -> RedisResult<()>;

fn main() -> RedisResult<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let client = Client::open(format!("redis://127.0.0.1:{}", arguments[1]))?;
    if arguments[2] == "load" {
        return load(&client);
    }
    let steps: [(&str, Step); 5] = [
        ("hashes", hashes),
        ("scan", scan),
        ("transaction", transaction),
        ("expiry", expiry),
        ("pubsub", pubsub),
    ];
    for (name, step) in steps {
        step(&client)?;
        println!("ok {name}");
    }
    Ok(())
}

fn row(number: usize) -> [(String, String); 4] {
    [
        ("id", number.to_string()),
        ("city", CITIES[number % CITIES.len()].to_owned()),
        ("price", format!("{}.{:02}", number % 500, number % 100)),
        ("items", (number % 7).to_string()),
    ]
    .map(|(field, value)| (field.to_owned(), value))
}

fn batches() -> impl Iterator<Item = Range<usize>> {
    (0..ROWS)
        .step_by(BATCH_ROWS)
        .map(|start| start..start + BATCH_ROWS)
}

fn load(client: &Client) -> RedisResult<()> {
    let mut connection = client.get_connection()?;
    for batch in batches() {
        let mut pipeline = redis::pipe();
        for number in batch {
            pipeline.hset_multiple(format!("order:{number}"), &row(number));
        }
        pipeline.exec(&mut connection)?;
    }
    Ok(())
}

fn hashes(client: &Client) -> RedisResult<()> {
    let mut connection = client.get_connection()?;
    for batch in batches() {
        let mut pipeline = redis::pipe();
        for number in batch.clone() {
            pipeline.hgetall(format!("order:{number}"));
        }
        let found: Vec<HashMap<String, String>> = pipeline.query(&mut connection)?;
        let wanted: Vec<_> = batch.map(|number| HashMap::from(row(number))).collect();
        assert_eq!(found, wanted);
    }
    Ok(())
}

fn scan(client: &Client) -> RedisResult<()> {
    let mut connection = client.get_connection()?;
    let options = ScanOptions::default()
        .with_pattern("order:*")
        .with_count(1000);
    let keys: HashSet<String> = connection
        .scan_options(options)?
        .collect::<RedisResult<_>>()?;
    assert_eq!(keys.len(), ROWS);
    Ok(())
}

fn transaction(client: &Client) -> RedisResult<()> {
    let (mut connection, mut other) = (client.get_connection()?, client.get_connection()?);
    let replies: (i64, String) = redis::pipe()
        .atomic()
        .hincr("order:3", "items", 10)
        .hget("order:3", "price")
        .query(&mut connection)?;
    assert_eq!(replies, (13, "3.03".to_owned()));

    redis::cmd("WATCH").arg("order:4").exec(&mut connection)?;
    other.hset("order:4", "items", 99)?;
    let aborted: Option<(i64,)> = redis::pipe()
        .atomic()
        .hset("order:4", "items", 0)
        .query(&mut connection)?;
    assert_eq!(aborted, None);
    Ok(())
}

fn expiry(client: &Client) -> RedisResult<()> {
    let mut connection = client.get_connection()?;
    connection.expire("order:1", 1000)?;
    assert!((1..=1000).contains(&connection.ttl("order:1")?.raw()));
    connection.pexpire("order:2", 20)?;
    let start = Instant::now();
    while connection.exists("order:2")? {
        assert!(
            start.elapsed() < Duration::from_secs(60),
            "the key never expired"
        );
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}

fn pubsub(client: &Client) -> RedisResult<()> {
    let mut connection = client.get_connection()?;
    let mut subscriber = connection.as_pubsub();
    subscriber.subscribe("news")?;
    assert_eq!(client.get_connection()?.publish("news", "hello")?, 1);
    assert_eq!(subscriber.get_message()?.get_payload::<String>()?, "hello");
    Ok(())
}
