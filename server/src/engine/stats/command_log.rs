//! The latest commands that reached a threshold of time or of size.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::engine::{Arguments, ClientHandle};
use crate::store::unix_time_ms;

const WORDS_MAX: usize = 32;
const WORD_BYTES_MAX: usize = 128;

#[derive(Clone)]
pub struct LoggedCommand {
    pub id: u64,
    pub unix_seconds: u64,
    /// Microseconds or bytes.
    pub amount: u64,
    pub words: Vec<Vec<u8>>,
    pub address: String,
    pub client_name: String,
}

#[derive(Default)]
pub struct CommandLog {
    threshold: AtomicU64,
    log: Mutex<Log>,
}

#[derive(Default)]
struct Log {
    newest_first: VecDeque<LoggedCommand>,
    length_max: usize,
    next_id: u64,
}

impl CommandLog {
    /// A negative threshold turns the log off. Returns the least amount that it takes.
    pub(super) fn configure(&self, threshold: i64, length_max: usize) -> u64 {
        let threshold = u64::try_from(threshold).ok().filter(|_| length_max > 0);
        let threshold = threshold.unwrap_or(u64::MAX);
        self.threshold.store(threshold, Relaxed);
        let mut log = self.log.lock();
        log.length_max = length_max;
        log.newest_first.truncate(length_max);
        threshold
    }

    pub fn takes(&self, amount: u64) -> bool {
        amount >= self.threshold.load(Relaxed)
    }

    /// Does nothing below the threshold.
    pub fn add(&self, client: &ClientHandle, arguments: Arguments, amount: u64) {
        if !self.takes(amount) {
            return;
        }
        let kept = if arguments.len() > WORDS_MAX {
            WORDS_MAX - 1
        } else {
            arguments.len()
        };
        let mut words: Vec<_> = arguments[..kept]
            .iter()
            .map(|word| abridged(word))
            .collect();
        if kept < arguments.len() {
            words.push(format!("... ({} more arguments)", arguments.len() - kept).into());
        }
        let client_name = client.labels.lock().name.clone();
        let log = &mut *self.log.lock();
        log.newest_first.push_front(LoggedCommand {
            id: log.next_id,
            unix_seconds: unix_time_ms() / 1000,
            amount,
            words,
            address: client.address.clone(),
            client_name,
        });
        log.next_id += 1;
        log.newest_first.truncate(log.length_max);
    }

    pub fn newest(&self, count: usize) -> Vec<LoggedCommand> {
        self.log
            .lock()
            .newest_first
            .iter()
            .take(count)
            .cloned()
            .collect()
    }

    pub fn count(&self) -> usize {
        self.log.lock().newest_first.len()
    }

    pub fn clear(&self) {
        self.log.lock().newest_first.clear();
    }
}

fn abridged(word: &[u8]) -> Vec<u8> {
    match word.split_at_checked(WORD_BYTES_MAX) {
        Some((start, rest @ [_, ..])) => {
            [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
        _ => word.to_vec(),
    }
}
