use blitzkv_protocol::{Limits, RequestParser};

use super::batch::Commands;
use super::*;

impl Sink for Mutex<Vec<u8>> {
    fn append(&self, bytes: &[u8]) {
        self.lock().extend_from_slice(bytes);
    }
}

fn followed() -> (Journal, Arc<Mutex<Vec<u8>>>) {
    let (journal, sink) = (Journal::default(), Arc::new(Mutex::new(Vec::new())));
    journal.attach(sink.clone());
    (journal, sink)
}

fn take_lines(sink: &Mutex<Vec<u8>>) -> Vec<String> {
    let (mut stream, mut lines) = (std::mem::take(&mut *sink.lock()), Vec::new());
    let (mut parser, mut start) = (RequestParser::new(Limits::default()), 0);
    while start < stream.len() {
        let length = parser.parse(&mut stream[start..]).unwrap().unwrap();
        let words: Vec<_> = parser.arguments(&stream[start..]).collect();
        lines.push(String::from_utf8(words.join(&b' ')).unwrap());
        start += length;
    }
    lines
}

fn batch_of(commands: &[(usize, &str)]) -> Batch {
    let mut batch = Batch::default();
    for (database, word) in commands {
        batch.push(*database, &[word.as_bytes()]);
    }
    batch
}

#[test]
fn the_stream_selects_databases_and_wraps_transactions() {
    let (journal, sink) = followed();
    journal.enqueue(&batch_of(&[(0, "a")]));
    journal.enqueue(&batch_of(&[(1, "b"), (1, "c"), (2, "d")]));
    let (mut batch, mut rewritten) = (batch_of(&[(2, "e")]), Commands::default());
    rewritten.push(&[b"f"]);
    batch.append(0, &mut rewritten);
    assert!(rewritten.is_empty());
    journal.append(&batch);
    journal.enqueue(&batch_of(&[(0, "g")]));
    journal.detach(&(sink.clone() as Arc<dyn Sink>));
    assert_eq!(
        take_lines(&sink).join(", "),
        "SELECT 0, a, MULTI, SELECT 1, b, c, SELECT 2, d, EXEC, MULTI, e, SELECT 0, f, EXEC, g"
    );
}

/// Each "shard" counts its writes and each thread its own, so any disorder shows.
#[test]
fn eight_threads_keep_the_order_of_each_shard_and_thread_and_a_flush_misses_nothing() {
    const WRITES: usize = 3000;
    let ((journal, sink), shards) = (followed(), [const { Mutex::new(0) }; 4]);
    let lines = Mutex::new(Vec::new());
    let write = |thread: usize| {
        let mut random = fastrand::Rng::with_seed(thread as u64);
        for own in 0..WRITES {
            let shard = random.usize(..shards.len());
            let padding = " ".repeat(LANE_BYTES_MAX * usize::from(random.u8(..) == 0));
            let mut count = shards[shard].lock();
            let line = format!("{shard} {count} {thread} {own}{padding}");
            journal.enqueue(&batch_of(&[(shard, &line)]));
            *count += 1;
            drop(count);
            if random.u8(..50) == 0 {
                journal.flush();
                let mut lines = lines.lock();
                lines.extend(take_lines(&sink));
                assert!(lines.iter().rev().any(|it| *it == line));
            }
        }
    };
    std::thread::scope(|scope| (0..8).for_each(|it| _ = scope.spawn(move || write(it))));
    journal.flush();
    let (mut selected, mut by_shard, mut by_thread) = (None, [0; 4], [0; 8]);
    for line in lines.into_inner().into_iter().chain(take_lines(&sink)) {
        let numbers = line.split_whitespace().filter_map(|it| it.parse().ok());
        match numbers.collect::<Vec<usize>>()[..] {
            [database] => selected = Some(database),
            [shard, count, thread, own] => {
                let expected = (selected, by_shard[shard], by_thread[thread]);
                assert_eq!((Some(shard), count, own), expected);
                (by_shard[shard], by_thread[thread]) = (count + 1, own + 1);
            }
            _ => panic!("{line}"),
        }
    }
    assert_eq!(by_thread, [WRITES; 8]);
}
