//! What `MULTI` queues.

use smallvec::SmallVec;

use crate::engine::{Arguments, Flags};
use crate::store::ShardSet;

const CHUNK_BYTES: usize = 1000;
/// What a queued word and a queued request count for beyond their text, with room to grow.
const WORD_OVERHEAD_BYTES: usize = 24;
const REQUEST_OVERHEAD_BYTES: usize = 32;

#[derive(Default)]
pub struct Transaction {
    requests: Vec<QueuedRequest>,
    /// The words of the requests, back to back, and the length of each. No request spans two chunks.
    chunks: Vec<Vec<u8>>,
    lengths: Vec<usize>,
    /// The memory that the requests take.
    pub bytes: usize,
    /// The shards of the requests and of the watched keys.
    pub shards: ShardSet,
    /// The database of the last `SELECT` among the requests.
    pub database: Option<usize>,
    /// A request was refused, so none will run.
    pub is_spoiled: bool,
    /// Flags that some request has, and flags that some request lacks.
    some_have: Flags,
    some_lack: Flags,
}

struct QueuedRequest {
    /// Its number in the command table.
    command: usize,
    word_count: usize,
}

impl Transaction {
    pub fn push(&mut self, command: usize, flags: Flags, shards: ShardSet, arguments: Arguments) {
        let text_bytes: usize = arguments.iter().map(|word| word.len()).sum();
        let has_room = |chunk: &Vec<u8>| chunk.capacity() - chunk.len() >= text_bytes;
        let mut chunk = self.chunks.pop_if(|it| has_room(it)).unwrap_or_else(|| {
            // No limit counts spare capacity, so only the last chunk may have any.
            if let Some(full) = self.chunks.last_mut() {
                full.shrink_to_fit();
            }
            Vec::with_capacity(text_bytes.max(CHUNK_BYTES))
        });
        arguments
            .iter()
            .for_each(|word| chunk.extend_from_slice(word));
        self.chunks.push(chunk);
        self.lengths.extend(arguments.iter().map(|word| word.len()));
        self.requests.push(QueuedRequest {
            command,
            word_count: arguments.len(),
        });
        self.bytes += text_bytes + arguments.len() * WORD_OVERHEAD_BYTES + REQUEST_OVERHEAD_BYTES;
        self.shards = self.shards | shards;
        self.some_have |= flags;
        self.some_lack |= !flags;
    }

    pub fn request_count(&self) -> usize {
        self.requests.len()
    }

    /// Visits each request's number in the command table and its words.
    pub fn for_each(&self, mut visit: impl FnMut(usize, Arguments)) {
        let (mut chunks, mut text) = (self.chunks.iter(), &[][..]);
        let mut words = self.lengths.iter().filter_map(|&length| {
            if length > text.len() {
                text = chunks.next()?;
            }
            text.split_off(..length)
        });
        let mut arguments = SmallVec::<[&[u8]; 64]>::new();
        for request in &self.requests {
            arguments.clear();
            arguments.extend(words.by_ref().take(request.word_count));
            visit(request.command, &arguments);
        }
    }

    /// The flags of one command that would do the same.
    pub fn flags(&self) -> Flags {
        self.some_have & (Flags::GROW | Flags::MAY_REPLICATE) | Flags::ANY_TIME & !self.some_lack
    }
}

#[test]
fn queued_requests_come_back_and_hold_little_more_than_they_count_for() {
    let (mut random, mut transaction, mut expected) = (
        fastrand::Rng::with_seed(1),
        Transaction::default(),
        Vec::new(),
    );
    for command in 0..300 {
        let length = [0, 5, 600, 1000, 100_000][random.usize(..5)];
        let request = vec![b"SET".to_vec(), vec![command as u8; length], Vec::new()];
        let words: Vec<&[u8]> = request.iter().map(Vec::as_slice).collect();
        transaction.push(command, Flags::empty(), ShardSet::NONE, &words);
        expected.push((command, request));
        let held_bytes: usize = transaction.chunks.iter().map(Vec::capacity).sum();
        assert!(held_bytes <= transaction.bytes + CHUNK_BYTES);
    }
    let mut found = Vec::new();
    transaction.for_each(|command, words| {
        found.push((
            command,
            words.iter().map(|it| it.to_vec()).collect::<Vec<_>>(),
        ))
    });
    assert!(found == expected);
}
