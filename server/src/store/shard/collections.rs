//! Brings collections under their keyspace's model, and draws samples of their elements.

use std::sync::Arc;

use indexmap::IndexSet;
use parking_lot::MutexGuard;

use super::Shard;
use super::record::{Form, Head};
use crate::collections::Target;
use crate::store::Store;
use crate::store::keys::{self, KeyBuffer};
use crate::store::keyspace::shares::KeyspaceShares;
use crate::store::keyspace::{Keyspace, KeyspaceId};
use crate::store::row::buffers::Buffers;
use crate::value::{Sampler, Value};

/// Buckets searched for collections under one hold of a shard's lock.
const SLICE_BUCKETS: usize = 256;

/// A partition's part in that.
#[derive(Default)]
pub struct Recoding {
    /// The current models of those keyspaces that have collections.
    targets: Vec<(KeyspaceId, Target)>,
    /// Collections that need more than one slice.
    queue: IndexSet<KeyBuffer>,
}

impl Recoding {
    #[inline]
    pub fn target(&mut self, keyspaces: &KeyspaceShares, id: KeyspaceId) -> Option<&Target> {
        let models = &keyspaces.get(id).models;
        let model = models.by_generation[models.current].as_ref()?;
        let place = self
            .targets
            .binary_search_by_key(&id, |it| it.0)
            .unwrap_or_else(|place| {
                self.targets.insert(place, (id, Target::new(model)));
                place
            });
        let target = &mut self.targets[place].1;
        if !target.is_of(model) {
            *target = Target::new(model);
        }
        Some(target)
    }

    pub fn enqueue(&mut self, key: KeyBuffer) {
        self.queue.insert(key);
    }

    pub fn forget_unused_models(&mut self) {
        self.targets.retain(|(_, target)| target.is_in_use());
        self.queue.shrink_to(self.queue.len() * 2);
    }
}

impl Store {
    /// Recodes the collections that are waiting for it, until `carry_on` is false.
    pub fn recode_collections(&self, mut carry_on: impl FnMut() -> bool) {
        let mut buffers = self.buffers.lend();
        for shard in &self.shards {
            let mut shard = shard.lock();
            while carry_on() && shard.recode_next_collection(&mut buffers) {
                MutexGuard::bump(&mut shard);
            }
        }
    }

    /// Offers `sampler` the elements of the keyspace's collections, with no lock held.
    pub(in crate::store) fn sample_elements(
        &self,
        keyspace: &Arc<Keyspace>,
        sampler: &mut Sampler,
    ) {
        for shard in &self.shards {
            let mut cursor = Some(0);
            while let Some(start) = cursor {
                let values;
                (values, cursor) = shard.lock().collections_of(keyspace, start);
                let elements = values.iter().filter_map(|it| it.contents().elements());
                elements.for_each(|elements| elements.sample(sampler));
            }
        }
    }
}

impl Shard {
    /// Does one slice. False if there is none to do for now.
    fn recode_next_collection(&mut self, buffers: &mut Buffers) -> bool {
        // A snapshot would keep every old page beside the new one.
        let may_run = self.workspace.snapshot.is_none();
        let mut partitions = self.partitions.iter_mut().flatten();
        let Some(partition) = partitions.find(|it| may_run && !it.recoding.queue.is_empty()) else {
            return false;
        };
        let key = &partition.recoding.queue[0];
        let hash = keys::hash(key);
        let is_done = partition.find(hash, key).is_none_or(|found| {
            partition.visit(&mut self.workspace, buffers, hash, found, |it| {
                it.recode_held()
            })
        });
        if is_done {
            partition.recoding.queue.swap_remove_index(0);
        }
        true
    }

    /// Some collections with elements worth coding, and the cursor for more.
    fn collections_of(
        &mut self,
        keyspace: &Arc<Keyspace>,
        mut cursor: u64,
    ) -> (Vec<Arc<Value>>, Option<u64>) {
        let mut values = Vec::new();
        let holder = self.holder_of(keyspace).map(|(partition, _)| partition);
        let Some(partition) = holder.filter(|it| it.keyspaces.get(keyspace.id).usage.elements > 0)
        else {
            return (values, None);
        };
        for _ in 0..SLICE_BUCKETS {
            let bucket;
            (bucket, cursor) = partition.table.scan_step(cursor);
            for (position, record) in partition.table.records_in(bucket) {
                let (head, _) = Head::read(record);
                if head.keyspace == keyspace.id && head.form == Form::Held {
                    let value = &partition.held
                        [partition.held_number(&partition.parse(position, record))]
                    .value;
                    values.extend((value.contents().size().elements > 0).then(|| value.clone()));
                }
            }
            if cursor == 0 {
                return (values, None);
            }
        }
        (values, Some(cursor))
    }
}
