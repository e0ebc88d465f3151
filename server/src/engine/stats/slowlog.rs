//! The latest commands that took longer than `slowlog-log-slower-than`.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::config::Config;
use crate::engine::{Arguments, ClientHandle};
use crate::store::unix_time_ms;

const WORDS_MAX: usize = 32;
const WORD_BYTES_MAX: usize = 128;

#[derive(Clone)]
pub struct SlowCommand {
    pub id: u64,
    pub unix_seconds: u64,
    pub micros: u64,
    pub words: Vec<Vec<u8>>,
    pub address: String,
    pub client_name: String,
}

#[derive(Default)]
pub struct SlowLog {
    threshold_micros: AtomicU64,
    log: Mutex<Log>,
}

#[derive(Default)]
struct Log {
    newest_first: VecDeque<SlowCommand>,
    length_max: usize,
    next_id: u64,
}

impl SlowLog {
    pub(in crate::engine) fn configure(&self, config: &Config) {
        let threshold = u64::try_from(config.slowlog_log_slower_than).unwrap_or(u64::MAX);
        self.threshold_micros.store(threshold, Relaxed);
        let mut log = self.log.lock();
        log.length_max = config.slowlog_max_len;
        log.newest_first.truncate(config.slowlog_max_len);
    }

    #[inline]
    pub fn is_slow(&self, micros: u64) -> bool {
        micros >= self.threshold_micros.load(Relaxed)
    }

    pub fn add(&self, client: &ClientHandle, arguments: Arguments, micros: u64) {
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
        log.newest_first.push_front(SlowCommand {
            id: log.next_id,
            unix_seconds: unix_time_ms() / 1000,
            micros,
            words,
            address: client.address.clone(),
            client_name,
        });
        log.next_id += 1;
        log.newest_first.truncate(log.length_max);
    }

    pub fn newest(&self, count: usize) -> Vec<SlowCommand> {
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
