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
