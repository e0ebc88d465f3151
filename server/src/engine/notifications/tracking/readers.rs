//! Which clients have read which keys, in stripes, so that threads seldom meet at a lock.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;
use indexmap::IndexMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

const STRIPES: usize = 256;

/// Sorted client ids, of which some may have stopped tracking since.
type Ids = SmallVec<[u64; 2]>;

/// The closures of its methods run with a stripe locked, so that a write which finds its key gone
/// knows that the readers have been told.
pub(super) struct Readers {
    hasher: foldhash::quality::RandomState,
    stripes: Box<[CachePadded<Mutex<Stripe>>]>,
    keys: CachePadded<AtomicUsize>,
}

#[derive(Default)]
struct Stripe {
    by_key: IndexMap<Box<[u8]>, Ids, foldhash::quality::RandomState>,
    pairs: usize,
}

impl Default for Readers {
    fn default() -> Self {
        Self {
            hasher: Default::default(),
            stripes: (0..STRIPES).map(|_| Default::default()).collect(),
            keys: Default::default(),
        }
    }
}

impl Readers {
    pub fn key_count(&self) -> usize {
        self.keys.load(Relaxed)
    }

    /// Pairs of a key and a client.
    pub fn pair_count(&self) -> usize {
        self.stripes.iter().map(|stripe| stripe.lock().pairs).sum()
    }

    pub fn add(&self, key: &[u8], id: u64, is_tracking: impl Fn(u64) -> bool) {
        let stripe = &mut *self.stripe_of(key).lock();
        let Some(ids) = stripe.by_key.get_mut(key) else {
            stripe.by_key.insert(key.into(), Ids::from_slice(&[id]));
            stripe.pairs += 1;
            self.keys.fetch_add(1, Relaxed);
            return;
        };
        if ids.binary_search(&id).is_ok() {
            return;
        }
        stripe.pairs -= ids.len();
        // A key that is never written would otherwise collect every client that ever read it.
        if ids.len() == ids.capacity() {
            ids.retain(|id| is_tracking(*id));
        }
        ids.insert(ids.partition_point(|&other| other < id), id);
        stripe.pairs += ids.len();
    }

    pub fn remove(&self, key: &[u8], tell: impl FnOnce(&[u64])) {
        let mut stripe = self.stripe_of(key).lock();
        if let Some(ids) = stripe.by_key.swap_remove(key) {
            stripe.pairs -= ids.len();
            self.keys.fetch_sub(1, Relaxed);
            tell(&ids);
        }
    }

    /// Removes keys at random until there are at most `keys_max`.
    pub fn limit(&self, keys_max: usize, tell: impl Fn(&[u8], &[u64])) {
        while self.key_count() > keys_max {
            let mut stripe = self.stripes[fastrand::usize(..STRIPES)].lock();
            let lessen = |keys: usize| (keys > keys_max).then(|| keys - 1);
            if let Some(victim) = fastrand::choice(0..stripe.by_key.len())
                && self.keys.try_update(Relaxed, Relaxed, lessen).is_ok()
                && let Some((key, ids)) = stripe.by_key.swap_remove_index(victim)
            {
                stripe.pairs -= ids.len();
                tell(&key, &ids);
            }
        }
    }

    /// Empties one stripe after another, for as long as `may_go_on`.
    pub fn clear_while(&self, may_go_on: impl Fn() -> bool) {
        for stripe in self.stripes.iter().take_while(|_| self.key_count() > 0) {
            let mut stripe = stripe.lock();
            if !may_go_on() {
                return;
            }
            (self.keys).fetch_sub(std::mem::take(&mut *stripe).by_key.len(), Relaxed);
        }
    }

    fn stripe_of(&self, key: &[u8]) -> &Mutex<Stripe> {
        &self.stripes[self.hasher.hash_one(key) as usize % STRIPES]
    }
}
