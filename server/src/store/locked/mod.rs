//! A set of locked shards: all that one command, transaction or script may touch.

mod cold;
mod database;
pub mod look_ahead;

use std::ops::BitOr;

use parking_lot::MutexGuard;
use smallvec::SmallVec;

use super::expiry::ExpiredKey;
use super::expiry::clock::Clock;
use super::row::buffers::Loan;
use super::shard::Shard;
use super::shard::partition::Partition;
use super::{Entry, SHARDS, Store, StoreError, keys};
use crate::value::Collection;

/// Cached rows that one look-up writes back. More than one, so that the cache can shrink.
const WRITE_BACKS_PER_LOOKUP: usize = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShardSet(u32);

const _: () = assert!(SHARDS == u32::BITS as usize);

impl ShardSet {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(u32::MAX);

    #[inline]
    pub fn of(key: &[u8]) -> Self {
        Self::only(shard_of(keys::hash(key)))
    }

    #[inline]
    pub(super) fn only(shard: usize) -> Self {
        Self(1 << shard)
    }

    #[inline]
    fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let shard = (self.0 != 0).then(|| self.0.trailing_zeros() as usize);
            self.0 &= self.0.wrapping_sub(1);
            shard
        })
    }
}

impl BitOr for ShardSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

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
        ShardSet::only(shard_of(self.hash))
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
        self.shards = shards;
        for shard in shards.iter() {
            self.guards.push(self.store.shards[shard].lock());
        }
    }

    /// Like [`Self::relock`], but now and then asks whether to `give_up` waiting. If so it returns
    /// false and holds nothing.
    #[inline(always)]
    pub fn relock_unless(&mut self, shards: ShardSet, give_up: impl Fn() -> bool) -> bool {
        if shards.0.is_power_of_two()
            && self.guards.is_empty()
            && let Some(guard) = self.store.shards[shards.0.trailing_zeros() as usize].try_lock()
        {
            self.guards.push(guard);
            self.shards = shards;
            return true;
        }
        self.relock_patiently(shards, &give_up)
    }

    #[inline(never)]
    fn relock_patiently(&mut self, shards: ShardSet, give_up: &dyn Fn() -> bool) -> bool {
        const PATIENCE: std::time::Duration = std::time::Duration::from_millis(10);
        self.guards.clear();
        self.shards = shards;
        if shards == ShardSet::ALL {
            self.guards.reserve(SHARDS);
        }
        for shard in shards.iter() {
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
        let guard = self.guard_of(shard_of(hash));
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
        let Some(partition) = &self.guards[self.guard_of(shard_of(hash))].partitions[self.database]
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
    fn guard_of(&self, shard: usize) -> usize {
        assert!(
            self.shards.0 >> shard & 1 == 1,
            "a command used a key that it did not declare"
        );
        match self.guards.len() {
            1 => 0,
            _ => (self.shards.0 & ((1 << shard) - 1)).count_ones() as usize,
        }
    }
}

#[inline]
pub(super) fn shard_of(hash: u64) -> usize {
    (hash >> (u64::BITS - SHARDS.ilog2())) as usize
}
