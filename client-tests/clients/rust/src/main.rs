//! Puts redis-rs through the scenario that `testbed/scenario.py` describes.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::time::{Duration, Instant};

use redis::{Client, RedisResult, ScanOptions, TypedCommands};

const BATCH_ROWS: usize = 1000;
const CITIES: [&str; 5] = ["Zürich", "Lagos", "東京", "Lima", ""];

fn main() -> RedisResult<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let login = match std::env::var("REDISCLI_AUTH").unwrap_or_default().as_str() {
        "" => String::new(),
        password => format!(":{password}@"),
    };
    assert_eq!(arguments[1], "single");
    let client = Client::open(format!("redis://{login}127.0.0.1:{}", arguments[2]))?;
    let rows = arguments[3].parse().expect("a number of rows");
    for name in &arguments[4..] {
        match name.as_str() {
            "load" => load(&client, rows),
            "hashes" => hashes(&client, rows),
            "scan" => scan(&client, rows),
            "transaction" => transaction(&client),
            "watch" => watch(&client),
            "expiry" => expiry(&client),
            "pubsub" => pubsub(&client),
            _ => panic!("no such step: {name}"),
        }?;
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

fn batches(rows: usize) -> impl Iterator<Item = Range<usize>> {
    (0..rows)
        .step_by(BATCH_ROWS)
        .map(|start| start..start + BATCH_ROWS)
}

fn load(client: &Client, rows: usize) -> RedisResult<()> {
    let mut connection = client.get_connection()?;
    for batch in batches(rows) {
        let mut pipeline = redis::pipe();
        for number in batch {
            pipeline.hset_multiple(format!("order:{number}"), &row(number));
        }
        pipeline.exec(&mut connection)?;
    }
    Ok(())
}

fn hashes(client: &Client, rows: usize) -> RedisResult<()> {
    let mut connection = client.get_connection()?;
    for batch in batches(rows) {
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

fn scan(client: &Client, rows: usize) -> RedisResult<()> {
    let mut connection = client.get_connection()?;
    let options = ScanOptions::default()
        .with_pattern("order:*")
        .with_count(1000);
    let keys: HashSet<String> = connection
        .scan_options(options)?
        .collect::<RedisResult<_>>()?;
    assert_eq!(keys.len(), rows);
    Ok(())
}

fn transaction(client: &Client) -> RedisResult<()> {
    let mut connection = client.get_connection()?;
    let replies: (i64, String) = redis::pipe()
        .atomic()
        .hincr("order:3", "items", 10)
        .hget("order:3", "price")
        .query(&mut connection)?;
    assert_eq!(replies, (13, "3.03".to_owned()));
    Ok(())
}

fn watch(client: &Client) -> RedisResult<()> {
    let (mut connection, mut other) = (client.get_connection()?, client.get_connection()?);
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
