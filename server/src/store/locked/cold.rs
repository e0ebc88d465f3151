//! Brings cold keys back: with the shard locked, or ahead of their command and without.

use crate::store::shard::Shard;
use crate::store::tier::DiskError;
use crate::store::{Entry, Locked, ShardSet, Store, keys};

impl Locked<'_> {
    /// Whether a look-up of the key may read the disk.
    #[inline]
    pub fn may_be_cold(&self, database: usize, key: &[u8]) -> bool {
        let hash = self.hash_of(key);
        let partition = &self.guards[self.guard_of(self.shard_of(hash))].partitions[database];
        partition.as_ref().is_some_and(|partition| {
            let cold = partition.cold.as_ref();
            cold.is_some_and(|cold| partition.find(hash, key).is_none() && cold.may_have(hash))
        })
    }

    /// Brings the key back if it is cold, so that looking it up under this lock does not fail.
    pub fn fetch(&mut self, key: &[u8]) -> Result<(), DiskError> {
        if self.may_be_cold(self.database, key) {
            let store = self.store;
            self.absent_entry(key).fetch(store)?;
        }
        Ok(())
    }

    /// For a caller that has no way to fail: a key that cannot be read is not known to be missing.
    pub fn may_exist(&mut self, key: &[u8]) -> bool {
        self.fetch(key).is_err() || self.peek(key).exists()
    }

    /// For a key that is not in the table of a partition that has cold keys.
    fn absent_entry<'a>(&'a mut self, key: &'a [u8]) -> Entry<'a> {
        let hash = self.hash_of(key);
        let guard = self.guard_of(self.shard_of(hash));
        let Shard {
            partitions,
            workspace,
        } = &mut *self.guards[guard];
        let buffers = self
            .buffers
            .get_or_insert_with(|| self.store.buffers.lend());
        Entry {
            partition: partitions[self.database].as_mut().expect("it has keys"),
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
        }
    }
}

impl Store {
    /// Like [`Locked::fetch`], but no shard is locked while the disk is read. The key may still be
    /// cold afterwards. The caller must hold no shard.
    pub fn prefetch(&self, database: usize, key: &[u8]) -> Result<(), DiskError> {
        let Some(tier) = self.tier() else {
            return Ok(());
        };
        let hash = keys::hash(key);
        let (shard, shards) = (self.shard_of(hash), ShardSet::only(self.shard_of(hash)));
        let mut locked = self.lock(shards, database);
        let cold = (locked.cold_keys(shard)).filter(|_| locked.may_be_cold(database, key));
        let Some(read) = cold.and_then(|cold| cold.begin_read(hash, key)) else {
            return Ok(());
        };
        locked.release();
        let mut fetch = || {
            let Some(bytes) = read.run()? else {
                return Ok(());
            };
            locked.relock(shards);
            match (locked.cold_keys(shard)).is_some_and(|cold| cold.is_unchanged_since(&read)) {
                true => (locked.absent_entry(key)).take_back(self, tier, &read.name, &bytes),
                false => Ok(()),
            }
        };
        fetch().inspect_err(|error| tier.note(error))
    }
}
