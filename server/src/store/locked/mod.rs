//! A set of locked shards: all that one command, transaction or script may touch.

mod cold;
mod database;
pub mod look_ahead;
mod shard_set;

use parking_lot::MutexGuard;
use smallvec::SmallVec;

use super::expiry::ExpiredKey;
use super::expiry::clock::Clock;
use super::row::buffers::Loan;
use super::shard::Shard;
use super::shard::partition::Partition;
use super::{Entry, Store, StoreError, keys};
use crate::value::Collection;
pub use shard_set::ShardSet;
use shard_set::{Slots, slot_of};

/// Cached rows that one look-up writes back. More than one, so that the cache can shrink.
const WRITE_BACKS_PER_LOOKUP: usize = 2;

/// A key with its hash, which is thus computed once.
#[derive(Clone, Copy)]
pub struct HashedKey<'a> {
    key: &'a [u8],
    pub(super) hash: u64,
}

impl<'a> HashedKey<'a> {
    #[inline]
    pub fn new(key: &'a [u8]) -> Self {
        Self {
            key,
            hash: keys::hash(key),
        }
    }

    #[inline]
    pub fn shard(self) -> ShardSet {
        ShardSet::only(slot_of(self.hash))
    }
}

pub struct Locked<'a> {
    pub(super) store: &'a Store,
    pub(super) guards: SmallVec<[MutexGuard<'a, Shard>; 2]>,
    shards: ShardSet,
    /// Borrowed at the first look-up.
    buffers: Option<Loan<'a>>,
    pub(super) database: usize,
    pub clock: Clock,
    /// A key that is likely to be looked up.
    pub known_key: Option<HashedKey<'a>>,
    /// Look-ups are a read-only command's, so they count as hits and misses.
    pub is_reading: bool,
    /// The command may change keys, so it removes what has expired even where reads only hide it.
    pub may_write: bool,
    /// False for a client whose commands must not keep keys from being evicted.
    pub counts_uses: bool,
}

impl Store {
    #[inline]
    pub(super) fn shard_of(&self, hash: u64) -> usize {
        slot_of(hash) & (self.shards.len() - 1)
    }

    /// Shards are always locked in one order, so holders cannot deadlock. A thread must drop one
    /// `Locked` before it takes another.
    #[inline]
    pub fn lock(&self, shards: ShardSet, database: usize) -> Locked<'_> {
        let mut locked = Locked {
            store: self,
            guards: SmallVec::new(),
            shards: ShardSet::NONE,
            buffers: None,
            database,
            clock: Clock::default(),
            known_key: None,
            is_reading: false,
            may_write: true,
            counts_uses: true,
        };
        locked.relock(shards);
        locked
    }
}

impl Locked<'_> {
    /// Releases the shards that are held and takes these.
    #[inline]
    pub fn relock(&mut self, shards: ShardSet) {
        self.guards.clear();
        let all = &self.store.shards;
        self.shards = shards.among(all.len());
        match self.shards.0 {
            Slots::None => {}
            Slots::One(shard) => self.guards.push(all[usize::from(shard)].lock()),
            _ => (self.guards).extend(self.shards.iter(all.len()).map(|shard| all[shard].lock())),
        }
    }

    /// Like [`Self::relock`], but now and then asks whether to `give_up` waiting. If so it returns
    /// false and holds nothing.
    #[inline(always)]
    pub fn relock_unless(&mut self, shards: ShardSet, give_up: impl Fn() -> bool) -> bool {
        if let Slots::One(slot) = shards.0
            && self.guards.is_empty()
            && let shard = usize::from(slot) & (self.store.shards.len() - 1)
            && let Some(guard) = self.store.shards[shard].try_lock()
        {
            self.guards.push(guard);
            self.shards = ShardSet::only(shard);
            return true;
        }
        self.relock_patiently(shards, &give_up)
    }

    #[inline(never)]
    fn relock_patiently(&mut self, shards: ShardSet, give_up: &dyn Fn() -> bool) -> bool {
        const PATIENCE: std::time::Duration = std::time::Duration::from_millis(10);
        self.guards.clear();
        let count = self.shard_count();
        self.shards = shards.among(count);
        match shards.0 {
            Slots::None => return true,
            Slots::One(_) => {}
            Slots::Several(_) => self.guards.reserve(self.shards.iter(count).count()),
            Slots::All => self.guards.reserve(count),
        }
        for shard in self.shards.iter(count) {
            let guard = loop {
                match self.store.shards[shard].try_lock_for(PATIENCE) {
                    Some(guard) => break guard,
                    None if give_up() => {
                        self.relock(ShardSet::NONE);
                        return false;
                    }
                    None => {}
                }
            };
            self.guards.push(guard);
        }
        true
    }

    /// Ends one command, so that the next starts with no shard and with its own time.
    #[inline(always)]
    pub fn release(&mut self) {
        while self.guards.pop().is_some() {}
        (self.shards, self.buffers, self.clock) = (ShardSet::NONE, None, Clock::default());
    }

    /// Hands the shards to whoever waits, which a loop that locks again at once would starve.
    pub fn unlock_fairly(self) {
        self.guards.into_iter().for_each(MutexGuard::unlock_fair);
    }

    pub fn holds_nothing(&self) -> bool {
        self.guards.is_empty()
    }

    /// Whether all of `shards` are among those held.
    #[inline]
    pub fn holds(&self, shards: ShardSet) -> bool {
        let (count, held) = (self.shard_count(), &self.shards);
        let wanted = shards.among(count);
        *held == wanted || wanted.iter(count).all(|it| held.place_of(it).is_some())
    }

    #[inline]
    pub fn holds_all(&self) -> bool {
        self.guards.len() == self.shard_count()
    }

    /// The store's, held or not.
    #[inline]
    pub(super) fn shard_count(&self) -> usize {
        self.store.shards.len()
    }

    /// Moves whenever a key in these shards begins to change.
    #[inline]
    pub fn write_count(&self) -> u64 {
        self.guards.iter().map(|shard| shard.workspace.writes).sum()
    }

    pub fn database(&self) -> usize {
        self.database
    }

    pub fn select(&mut self, database: usize) {
        self.database = database;
    }

    /// A key whose value the command uses. Its shard must be locked.
    #[inline]
    pub fn entry<'a>(&'a mut self, key: &'a [u8]) -> Entry<'a> {
        self.look_up(key, self.counts_uses)
    }

    /// Like [`Self::entry`], but the key does not count as used when one must be evicted.
    #[inline]
    pub fn peek<'a>(&'a mut self, key: &'a [u8]) -> Entry<'a> {
        self.look_up(key, false)
    }

    #[inline(never)]
    fn look_up<'a>(&'a mut self, key: &'a [u8], is_use: bool) -> Entry<'a> {
        let hash = self.hash_of(key);
        let guard = self.guard_of(self.shard_of(hash));
        let Shard {
            partitions,
            workspace,
        } = &mut *self.guards[guard];
        let partition = partitions[self.database]
            .get_or_insert_with(|| self.store.new_partition(self.database));
        let buffers = &mut **self
            .buffers
            .get_or_insert_with(|| self.store.buffers.lend());
        if partition.cache.is_over_budget() {
            partition.trim_cache(workspace, buffers, u32::MAX, WRITE_BACKS_PER_LOOKUP);
        }
        let mut entry = Entry {
            partition,
            workspace,
            buffers,
            clock: &self.clock,
            database: self.database,
            key,
            hash,
            found: None,
            unexpired: None,
            has_expired_fields: false,
            may_expire: false,
        };
        entry.locate(self.may_write);
        if entry.found.is_none()
            && entry.partition.cold.is_some()
            && entry.fetch(self.store).unwrap_or_else(|it| it.unwind())
        {
            entry.locate(self.may_write);
        }
        if self.is_reading {
            let activity = &mut entry.workspace.activity;
            *if entry.found.is_some() {
                &mut activity.keyspace_hits
            } else {
                &mut activity.keyspace_misses
            } += 1;
        }
        if is_use {
            entry.touch();
        }
        entry
    }

    /// A list, set or sorted set, for commands that read several at once. Look each key up with
    /// [`Self::entry`] first, so that it expires and counts as used.
    pub fn collection<C: Collection>(&self, key: &[u8]) -> Result<Option<&C>, StoreError> {
        let hash = keys::hash(key);
        let Some(partition) =
            &self.guards[self.guard_of(self.shard_of(hash))].partitions[self.database]
        else {
            return Ok(None);
        };
        match partition
            .find(hash, key)
            .filter(|found| !self.clock.has_passed(found.head.expiry_ms))
        {
            Some(found) => partition
                .held_value(&found)
                .and_then(C::within)
                .map(Some)
                .ok_or(StoreError::WrongType),
            None => Ok(None),
        }
    }

    #[inline(always)]
    pub fn has_expired_keys(&self) -> bool {
        self.guards
            .iter()
            .any(|shard| !shard.workspace.expired_keys.is_empty())
    }

    /// What has expired under these locks since the last call.
    pub fn take_expired_keys(&mut self) -> Vec<ExpiredKey> {
        let shards = self.guards.iter_mut();
        shards
            .flat_map(|shard| std::mem::take(&mut shard.workspace.expired_keys))
            .collect()
    }

    pub(super) fn shard_mut(&mut self, shard: usize) -> &mut Shard {
        let guard = self.guard_of(shard);
        &mut self.guards[guard]
    }

    pub(super) fn partition(&self, shard: usize) -> Option<&Partition> {
        self.guards[self.guard_of(shard)].partitions[self.database].as_deref()
    }

    #[inline(always)]
    fn hash_of(&self, key: &[u8]) -> u64 {
        match self.known_key {
            Some(known) if std::ptr::eq(known.key, key) => known.hash,
            _ => keys::hash(key),
        }
    }

    #[inline]
    fn shard_of(&self, hash: u64) -> usize {
        self.store.shard_of(hash)
    }

    #[inline]
    fn guard_of(&self, shard: usize) -> usize {
        (self.shards.place_of(shard)).expect("a command used a key that it did not declare")
    }
}
