//! When training starts, and what clients see meanwhile.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use blitzkv_client_tests::{Client, Server, wait_until};

const THRESHOLD: usize = 1 << 16;
const WRITERS: usize = 2;

fn plan(row: usize) -> &'static str {
    ["free", "team", "enterprise"][row % 3]
}

fn write_row(row: usize) -> [String; 6] {
    [
        "HSET",
        &format!("user:{row}"),
        "plan",
        plan(row),
        "visits",
        "0",
    ]
    .map(String::from)
}

/// Increments rows all over the table, which are this writer's alone, until told to stop.
/// Returns what each row's counter should be.
fn keep_writing(
    mut client: Client,
    writer: usize,
    done: &AtomicUsize,
    stop: &AtomicBool,
) -> Vec<i64> {
    let mut visits = vec![0; THRESHOLD];
    let mut rng = fastrand::Rng::with_seed(writer as u64);
    while !stop.load(SeqCst) {
        let row = rng.usize(..THRESHOLD / WRITERS) * WRITERS + writer;
        visits[row] += 1;
        let count = visits[row];
        client.check(format!("HINCRBY user:{row} visits 1"), &count.to_string());
        let expected = format!(r#"{{"plan": "{}", "visits": "{count}"}}"#, plan(row));
        client.check(format!("HGETALL user:{row}"), &expected);
        done.fetch_add(1, SeqCst);
    }
    visits
}

/// Stops the writers even when an assertion fails.
struct StopOnDrop<'a>(&'a AtomicBool);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn the_row_after_65536_starts_training_and_no_write_meanwhile_is_lost() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.load((0..THRESHOLD).map(write_row));
    client.settle();
    assert_eq!(client.stat("rows"), THRESHOLD as i64);

    let (done, stop) = (&AtomicUsize::new(0), &AtomicBool::new(false));
    let visits = thread::scope(|scope| {
        let stopper = StopOnDrop(stop);
        let writers: [_; WRITERS] = std::array::from_fn(|writer| {
            let client = server.client();
            scope.spawn(move || keep_writing(client, writer, done, stop))
        });
        // Changing rows adds none.
        wait_until("the writers are under way", || done.load(SeqCst) > 500);
        for figure in ["background_jobs", "trainings", "compressed_rows"] {
            assert_eq!(client.stat(figure), 0, "{figure}");
        }

        client.check(write_row(THRESHOLD), "2");
        assert!(client.stat("background_jobs") + client.stat("trainings") > 0);
        let done_before = done.load(SeqCst);
        client.settle();
        assert!(done.load(SeqCst) > done_before, "nobody was served");
        drop(stopper);
        writers.map(|writer| writer.join().unwrap())
    });

    assert_eq!(client.stat("trainings"), 1);
    wait_until("every row is compressed", || {
        client.stat("compressed_rows") > THRESHOLD as i64
    });
    let rows = client.pipeline((0..THRESHOLD).map(|row| ["HVALS".into(), format!("user:{row}")]));
    for (row, values) in rows.iter().enumerate() {
        let count = visits[row % WRITERS][row].to_string();
        assert_eq!(values.texts(), [plan(row), &count], "user:{row}");
    }
}

#[test]
fn a_lower_threshold_trains_only_the_keyspace_that_passes_it() {
    let server = Server::start(&["--blitz-train-threshold", "2000"]);
    let mut client = server.client();
    client.load((0..2000).map(write_row));
    client.ok("SELECT 1");
    client.load((0..2001).map(write_row));
    client.settle();
    assert!(client.is_compressed("user:7"));
    client.ok("SELECT 0");
    assert!(!client.is_compressed("user:7"));
}

/// Each keyspace's pattern with one field of `BLITZ.KEYSPACES`, sorted.
fn keyspaces(client: &mut Client, field: &str) -> Vec<(String, String)> {
    let reply = client.call("BLITZ.KEYSPACES");
    let mut keyspaces: Vec<_> = (reply.items().iter())
        .map(|it| (it.field("keyspace").text(), it.field(field).text()))
        .collect();
    keyspaces.sort();
    keyspaces
}

fn status(client: &mut Client, pattern: &str) -> String {
    let statuses = keyspaces(client, "status");
    let found = statuses.iter().find(|it| it.0 == pattern);
    found.unwrap_or_else(|| panic!("{statuses:?}")).1.clone()
}

fn page(number: usize) -> String {
    let line = |line| format!("<li class=\"entry\"><a href=\"/{number}/{line}\">More</a></li>");
    (0..60).map(line).collect()
}

#[test]
fn a_few_large_values_train_by_their_bytes_and_so_do_a_lists_elements() {
    // 2,000 rows of 256 bytes.
    let server = Server::start(&["--blitz-train-threshold", "2000"]);
    let mut client = server.client();
    let set = |number| ["SET".into(), format!("page:{number}"), page(number)];
    client.load((0..150).map(set));
    client.settle();
    assert_eq!(status(&mut client, "page:*"), "too-little-data");
    client.load((150..200).map(set));
    client.settle();
    assert_eq!(client.stat("compressed_rows"), 200);
    assert_eq!(client.call("GET page:7").text(), page(7));

    let job = |number| format!(r#"{{"class":"MailJob","retry":true,"args":[{number}]}}"#);
    client.load((0..3000).map(|number| ["RPUSH".into(), "queue:mail".into(), job(number)]));
    client.settle();
    assert_eq!(client.stat("compressed_elements"), 3000);
    assert_eq!(status(&mut client, "queue:*"), "compressed");
}

#[test]
fn an_uncompressed_keyspace_says_why() {
    let flags = [
        "--blitz-train-threshold",
        "2000",
        "--blitz-compression",
        "no",
    ];
    let server = Server::start(&flags);
    let mut client = server.client();
    let mut random = fastrand::Rng::with_seed(1);
    let mut noise = || (0..300).map(|_| random.u8(..)).collect();
    client.load((0..2100).map(|n| vec![b"SET".to_vec(), format!("zip:{n}").into(), noise()]));
    client.load(["SET note:1 hello", "SADD ids:1 1 2 3"]);
    assert_eq!(status(&mut client, "zip:*"), "disabled");
    client.ok("CONFIG SET blitz-compression yes");
    client.settle();
    let expected = [
        ("ids:*", "packed"),
        ("note:*", "too-little-data"),
        ("zip:*", "incompressible"),
    ];
    let expected = expected.map(|(pattern, status)| (pattern.into(), status.into()));
    assert_eq!(keyspaces(&mut client, "status"), expected);
    assert!(keyspaces(&mut client, "advice")[2].1.contains("client"));
}

/// 100 tenants with three kinds of row give more guesses than there can be keyspaces.
fn tenant_row(number: usize) -> [String; 3] {
    let tenant = [number % 10, number / 10 % 10].map(|it| char::from(b'g' + it as u8));
    let kind = ["orders", "users", "carts"][number % 3];
    let key = format!("shop-{}{}trading:{kind}:{number}", tenant[0], tenant[1]);
    let value = format!(r#"{{"{kind}_id":{number},"{kind}_state":"open","{kind}_rank":1}}"#);
    ["SET".into(), key, value]
}

#[test]
fn names_inside_keys_are_learned_and_a_restart_keeps_them() {
    const ROWS: usize = 6000;
    let mut server = Server::start(&["--blitz-train-threshold", "5999", "--save", "3600 1"]);
    let mut client = server.client();
    client.load((0..ROWS).map(tenant_row));
    client.settle();
    let learned = ["shop-*:carts:*", "shop-*:orders:*", "shop-*:users:*"]
        .map(|pattern| (pattern.to_string(), "compressed".to_string()));
    assert_eq!(keyspaces(&mut client, "status"), learned);
    let sizes = |client: &mut Client| {
        client.pipeline((0..ROWS).map(|it| format!("MEMORY USAGE {}", tenant_row(it)[1])))
    };
    let before = sizes(&mut client);
    // The record's head and index, two bytes for the tenant, two for the number, and the code.
    assert!(before.iter().all(|size| size.integer() <= 16), "{before:?}");

    server.restart();
    let mut client = server.client();
    assert!(sizes(&mut client) == before);
    client.load((ROWS..ROWS + 30).map(tenant_row));
    client.settle();
    assert_eq!(keyspaces(&mut client, "status"), learned);
    assert_eq!(client.stat("trainings"), 0);
    let rows = (0..ROWS + 30).map(tenant_row);
    let values = client.pipeline(rows.clone().map(|[_, key, _]| ["GET".into(), key]));
    assert!(
        values
            .iter()
            .map(|it| it.text())
            .eq(rows.map(|[.., value]| value))
    );
}

#[test]
fn a_requested_training_regroups_first() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.load((0..6000).map(tenant_row));
    client.train();
    let figures = ["keyspaces", "compressed_rows"].map(|name| client.stat(name));
    assert_eq!(figures, [3, 6000]);
}
