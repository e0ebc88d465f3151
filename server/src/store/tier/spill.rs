//! Moves the coldest keys out. A hand goes round the shards as a clock's does, and takes the
//! coldest quarter of each in the order of the disk.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::MutexGuard;

use super::cold::ColdKeys;
use super::volume::{Volume, Work};
use super::{DiskError, Obstacle, SHARDS, Tier};
use crate::store::Store;
use crate::store::eviction::Coldness;
use crate::store::keys::{self, KeyBuffer};
use crate::store::row::buffers::Buffers;
use crate::store::shard::partition::{Found, Partition};
use crate::store::shard::record::Head;
use crate::store::shard::{Shard, Workspace};
use crate::value::Kind;

pub(super) const KEY_BYTES_MAX: usize = 4 << 10;
/// A collection moves whole, with its shard locked.
const COLLECTION_BYTES_MAX: usize = 64 << 10;
const SAMPLE_BUCKETS: usize = 64;
/// A sample of so few keys leaves whole.
const FEW_KEYS: usize = 8;
/// Buckets visited under one hold of a shard's lock.
const SLICE_BUCKETS: usize = 8;
const TIDY_BYTES: usize = 64 << 10;
/// How long the hand waits for a volume that is being compacted, before it goes on to the next.
const PATIENCE: Duration = Duration::from_millis(2);

#[derive(Default)]
pub(super) struct Hand {
    shard: usize,
    database: usize,
    cursor: u64,
    /// Shards in a row from which no key could leave.
    barren_shards: usize,
}

impl Hand {
    fn next_shard(&mut self) {
        (self.shard, self.database, self.cursor) = ((self.shard + 1) % SHARDS, 0, 0);
    }
}

/// Keys below this rank leave, and by chance some that have it.
#[derive(Clone, Copy)]
struct Cut {
    rank: u64,
    odds: f64,
}

impl Cut {
    const ALL: Self = Self {
        rank: u64::MAX,
        odds: 1.0,
    };

    fn of(shard: &Shard, coldness: &Coldness) -> Self {
        let partitions = || shard.partitions.iter().flatten();
        let all_buckets: usize = partitions().map(|it| it.table.bucket_count()).sum();
        let mut ranks = Vec::new();
        for partition in partitions() {
            let buckets = partition.table.bucket_count();
            let first = fastrand::usize(..buckets);
            let count = (buckets * SAMPLE_BUCKETS).div_ceil(all_buckets);
            let sampled = (first..first + count.min(buckets)).map(|it| it % buckets);
            let records = sampled.flat_map(|bucket| partition.table.records_in(bucket));
            let found = records.map(|(position, record)| partition.parse(position, record));
            let movable = found.filter(|found| partition.can_spill(found));
            ranks.extend(movable.map(|found| coldness[usize::from(found.head.access)].0));
        }
        if ranks.len() <= FEW_KEYS {
            return Self::ALL;
        }
        ranks.sort_unstable();
        let quota = ranks.len() / 4;
        let rank = ranks[quota];
        let below = ranks.partition_point(|&it| it < rank);
        let ties = ranks.partition_point(|&it| it <= rank) - below;
        Self {
            rank,
            odds: (quota + 1 - below) as f64 / ties as f64,
        }
    }

    fn takes(self, rank: u64) -> bool {
        rank < self.rank || rank == self.rank && fastrand::f64() < self.odds
    }
}

impl Store {
    /// Moves some keys out. False if an [obstacle](Tier::obstacle) stops that. The caller must hold
    /// no shard, here and below.
    pub fn spill(&self) -> bool {
        self.tier()
            .is_some_and(|tier| self.spill_with(tier, &mut tier.hand.lock()))
    }

    /// Returns once memory is within its limit or no key can leave. It is for threads that may
    /// block, and that could otherwise fill memory faster than the tier empties it.
    pub fn make_room(&self) {
        let Some(tier) = self.tier() else { return };
        while tier.is_over(16) && tier.obstacle().is_none() {
            let mut hand = tier.hand.lock();
            if tier.is_over(16) {
                self.spill_with(tier, &mut hand);
            }
            MutexGuard::unlock_fair(hand);
        }
    }

    /// Readies the store for a key from a file.
    pub fn make_room_for(&self, database: usize, key: &[u8]) -> Result<(), DiskError> {
        self.make_room();
        self.prefetch(database, key)
    }

    /// Moves every key that can move to the write buffers, but waits for no shard.
    pub fn spill_all(&self) {
        let Some(tier) = self.tier().filter(|it| it.obstacle().is_none()) else {
            return;
        };
        let Some(_hand) = tier.hand.try_lock_for(100 * PATIENCE) else {
            return;
        };
        for number in 0..SHARDS {
            let has_keys = |shard: MutexGuard<Shard>| {
                (shard.partitions.iter().flatten()).any(|it| it.table.len() > 0)
            };
            if self.shards[number].try_lock().is_some_and(has_keys)
                && let Ok(volume) = tier.volume(number)
                && let Some(_work) = volume.work.try_lock_for(100 * PATIENCE)
                && let Some(mut shard) = self.shards[number].try_lock()
            {
                let coldness = self.coldness(&shard.workspace.stamp, tier);
                let mut hand = Hand::default();
                while hand.database < self.database_count {
                    self.spill_slice(tier, volume, &mut shard, &mut hand, (Cut::ALL, &coldness));
                }
            }
        }
    }

    fn spill_with(&self, tier: &Tier, hand: &mut Hand) -> bool {
        let obstacle = self.step(tier, hand).err();
        if let Some(Obstacle::Failing(error)) = &obstacle {
            tier.note(error);
        }
        let has_moved = obstacle.is_none();
        *tier.obstacle.lock() = obstacle;
        has_moved
    }

    fn step(&self, tier: &Tier, hand: &mut Hand) -> Result<(), Obstacle> {
        if matches!(tier.obstacle(), Some(Obstacle::Failing(_))) {
            for (_, volume) in tier.volumes() {
                (volume.flush(&volume.work.lock())).map_err(Obstacle::Failing)?;
            }
        }
        tier.trim_buffers().map_err(Obstacle::Failing)?;
        if tier.free_bytes() < tier.margin_bytes() {
            return Err(Obstacle::Full);
        }
        loop {
            let volume = tier.volume(hand.shard).map_err(Obstacle::Failing)?;
            let Some(work) = volume.work.try_lock_for(PATIENCE) else {
                hand.next_shard();
                continue;
            };
            let moved = self.sweep(tier, (volume, &work), hand);
            if moved.map_err(Obstacle::Failing)? > 0 {
                hand.barren_shards = 0;
                return Ok(());
            }
            hand.barren_shards += 1;
            if hand.barren_shards > SHARDS {
                hand.barren_shards = 0;
                return Err(Obstacle::NothingToMove);
            }
        }
    }

    /// Moves the hand to the end of its shard, or until it has a file's worth of keys, and returns
    /// their number.
    fn sweep(
        &self,
        tier: &Tier,
        (volume, work): (&Arc<Volume>, &Work),
        hand: &mut Hand,
    ) -> Result<usize, DiskError> {
        let (number, mut moved) = (hand.shard, 0);
        let bytes_max = volume.buffered_bytes.load(Relaxed) + tier.shared.buffer_bytes / 2;
        let mut shard = self.shards[number].lock();
        let coldness = self.coldness(&shard.workspace.stamp, tier);
        let cut = Cut::of(&shard, &coldness);
        while hand.database < self.database_count
            && volume.buffered_bytes.load(Relaxed) < bytes_max
            && tier.free_bytes() > 0
        {
            moved += self.spill_slice(tier, volume, &mut shard, hand, (cut, &coldness));
            MutexGuard::bump(&mut shard);
        }
        if hand.database == self.database_count {
            hand.next_shard();
        }
        for database in (0..self.database_count).filter(|_| moved > 0) {
            while (shard.partitions[database].as_mut()).is_some_and(|it| it.table.tidy(TIDY_BYTES))
                && tier.is_memory_short()
            {
                MutexGuard::bump(&mut shard);
            }
        }
        drop(shard);
        volume.flush(work)?;
        self.rebuild_filters(number, work, |cold| cold.filter.is_swamped_by(cold.keys))?;
        if volume.is_behind() {
            volume.compact(work)?;
        }
        Ok(moved)
    }

    fn spill_slice(
        &self,
        tier: &Tier,
        volume: &Arc<Volume>,
        shard: &mut Shard,
        hand: &mut Hand,
        (cut, coldness): (Cut, &Coldness),
    ) -> usize {
        let mut keys = Vec::<KeyBuffer>::new();
        let Some(partition) = &mut shard.partitions[hand.database] else {
            (hand.database, hand.cursor) = (hand.database + 1, 0);
            return 0;
        };
        for _ in 0..SLICE_BUCKETS {
            let bucket;
            (bucket, hand.cursor) = partition.table.scan_step(hand.cursor);
            for (position, record) in partition.table.records_in(bucket) {
                if cut.takes(coldness[usize::from(Head::read(record).0.access)].0)
                    && partition.can_spill(&partition.parse(position, record))
                {
                    keys.push(partition.keyspaces.key_of(record));
                }
            }
            if hand.cursor == 0 {
                hand.database += 1;
                break;
            }
        }
        let mut buffers = self.buffers.lend();
        keys.retain(|key| {
            key.len() <= KEY_BYTES_MAX
                && partition.spill(&mut shard.workspace, &mut buffers, volume, key, coldness)
        });
        tier.spills.fetch_add(keys.len() as u64, Relaxed);
        keys.len()
    }
}

impl Partition {
    fn can_spill(&self, found: &Found) -> bool {
        self.held_value(found).is_none_or(|value| {
            let kinds = [Kind::Hash, Kind::List, Kind::Set, Kind::SortedSet];
            kinds.contains(&value.kind())
                && value.memory_bytes() <= COLLECTION_BYTES_MAX
                && value.contents().next_field_expiry_ms().is_none()
        })
    }

    /// False if the row does not decode: it then stays, and gives the same error as before.
    fn spill(
        &mut self,
        workspace: &mut Workspace,
        buffers: &mut Buffers,
        volume: &Arc<Volume>,
        key: &[u8],
        coldness: &Coldness,
    ) -> bool {
        let hash = keys::hash(key);
        let Some(mut found) = self.find(hash, key) else {
            return false;
        };
        let head = found.head;
        let is_stale = head.generation != self.keyspaces.get(head.keyspace).models.current;
        if self.held_value(&found).is_none() && (head.cached || head.has_patch || is_stale) {
            if self.recode(workspace, buffers, hash, found, true).is_err() {
                return false;
            }
            found = self.find(hash, key).expect("recoding keeps the key");
        }
        (self.cold).get_or_insert_with(|| Box::new(ColdKeys::new(volume.clone())));
        let last_use = coldness[usize::from(head.access)].1;
        self.visit(workspace, buffers, hash, found, |it| {
            it.spill(key, last_use)
        });
        true
    }
}

impl Tier {
    /// The hand must be locked.
    fn volume(&self, shard: usize) -> Result<&Arc<Volume>, DiskError> {
        if let Some(volume) = self.volumes[shard].get() {
            return Ok(volume);
        }
        let volume = Volume::create(self.folder_of(shard), &self.shared)?;
        Ok(self.volumes[shard].get_or_init(|| Arc::new(volume)))
    }

    pub(super) fn free_bytes(&self) -> u64 {
        (self.size_bytes).saturating_sub(self.sum(|volume| &volume.live_bytes))
    }

    /// With less room than this the disk counts as full, or each file would have only a few keys.
    pub(super) fn margin_bytes(&self) -> u64 {
        (self.size_bytes / 64).clamp(1, self.shared.buffer_bytes / 8)
    }

    /// Writes out the largest buffers while all are too large together. Fetches fill them too,
    /// with the marks of removed records.
    pub(super) fn trim_buffers(&self) -> Result<(), DiskError> {
        while self.sum(|volume| &volume.buffered_bytes) > self.shared.buffer_bytes {
            let idle = self.volumes().filter(|(_, it)| !it.work.is_locked());
            let largest = idle.max_by_key(|(_, it)| it.buffered_bytes.load(Relaxed));
            let is_worth_a_file = |volume: &Volume| {
                volume.buffered_bytes.load(Relaxed) > self.shared.buffer_bytes / SHARDS as u64
            };
            let Some((_, volume)) = largest.filter(|(_, it)| is_worth_a_file(it)) else {
                break;
            };
            volume.flush(&volume.work.lock())?;
        }
        Ok(())
    }
}
