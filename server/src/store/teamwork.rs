//! Shares a pass over the shards among several threads once one thread proves too slow for it.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use super::Store;

const TEAM_SIZE_MAX: usize = 16;

/// Half as many as serve requests, so that a small machine keeps to one and its memory stays low.
pub(super) fn team_size(request_threads: usize) -> usize {
    (request_threads / 2).clamp(1, TEAM_SIZE_MAX)
}

impl Store {
    /// The most threads that one kind of background work may use.
    pub fn team_size(&self) -> usize {
        self.team_size
    }

    /// Calls `work` once with the number of each shard. Other threads join in if this one would take
    /// longer than `patience` at its pace so far.
    pub(super) fn share_shards(&self, patience: Duration, work: impl Fn(usize) + Sync) {
        let (started, count, next) = (Instant::now(), self.shard_count(), AtomicUsize::new(0));
        let take = || Some(next.fetch_add(1, Relaxed)).filter(|&shard| shard < count);
        let finish = || std::iter::from_fn(take).for_each(&work);
        while let Some(shard) = take() {
            work(shard);
            let (done, left) = (shard as u32 + 1, (count - shard - 1) as u32);
            if self.team_size > 1 && started.elapsed() / done * left > patience {
                return thread::scope(|scope| {
                    for _ in 1..self.team_size {
                        // A thread that the system refuses only makes the pass slower.
                        let helper = thread::Builder::new().name("helper".into());
                        let _ = helper.spawn_scoped(scope, finish);
                    }
                    finish();
                });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::sync::Barrier;

    use parking_lot::Mutex;

    use super::*;

    /// How many threads took part, once every shard has been visited just once.
    fn threads_used(store: &Store, patience: Duration, visit: impl Fn(usize) + Sync) -> usize {
        let visits = Mutex::new(Vec::new());
        store.share_shards(patience, |shard| {
            visit(shard);
            visits.lock().push((shard, thread::current().id()));
        });
        let (mut shards, threads): (Vec<_>, HashSet<_>) = visits.into_inner().into_iter().unzip();
        shards.sort_unstable();
        assert!(shards.into_iter().eq(0..store.shard_count()));
        threads.len()
    }

    #[test]
    fn a_pass_gets_its_team_only_when_it_is_slow() {
        let (store, meeting) = (Store::for_threads(1, 8, false), Barrier::new(4));
        assert_eq!(threads_used(&store, Duration::MAX, |_| {}), 1);
        let slow = |shard| match shard {
            0 => thread::sleep(Duration::from_millis(1)),
            1..=4 => _ = meeting.wait(),
            _ => {}
        };
        assert_eq!(threads_used(&store, Duration::ZERO, slow), 4);
        assert_eq!(threads_used(&Store::new(1), Duration::ZERO, |_| {}), 1);
    }

    #[test]
    fn shards_follow_the_threads() {
        let shards = |threads| Store::for_threads(1, threads, false).shard_count();
        let counts = [1, 8, 9, 31, 63, 256].map(shards);
        assert_eq!(counts, [32, 32, 64, 128, 256, 256]);
        assert_eq!(Store::for_threads(1, 63, true).shard_count(), 32);
    }
}
