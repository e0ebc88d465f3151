//! A consumer group: how far it has read, and which consumer holds each entry that is pending.

use std::cmp::Ordering;
use std::sync::Arc;

use super::{Entries, Id, PagedMap};

/// The name of a group or a consumer.
pub type Name = Arc<[u8]>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Group {
    /// The last entry that was delivered.
    pub last_id: Id,
    /// How many entries the stream had got up to that one, if that is known.
    pub entries_read: Option<u64>,
    /// Each of these is also among its consumer's, and no other is.
    pending: PagedMap<Id, Delivery>,
    consumers: PagedMap<Name, Consumer>,
    name_bytes: usize,
}

/// The latest delivery of an entry that has not been acknowledged.
#[derive(Clone, Debug, PartialEq)]
pub struct Delivery {
    pub consumer: Name,
    pub time_ms: u64,
    pub count: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Consumer {
    /// When it last asked for entries.
    pub seen_ms: u64,
    /// When it last got one.
    pub active_ms: Option<u64>,
    pending: PagedMap<Id, ()>,
}

impl Consumer {
    pub fn pending_count(&self) -> usize {
        self.pending.len()
    }

    pub fn pending_from(&self, id: Id) -> impl Iterator<Item = Id> {
        self.pending.up_from(id).map(|&(id, ())| id)
    }
}

impl Group {
    pub fn new(last_id: Id, entries_read: Option<u64>) -> Self {
        Self {
            last_id,
            entries_read,
            ..Self::default()
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let pending_bytes = self.pending.heap_bytes() + self.pending.len() * size_of::<Id>();
        pending_bytes + self.consumers.heap_bytes() + self.name_bytes
    }

    pub fn pending(&self) -> &PagedMap<Id, Delivery> {
        &self.pending
    }

    pub fn consumers(&self) -> &PagedMap<Name, Consumer> {
        &self.consumers
    }

    pub fn consumer_mut(&mut self, name: &[u8]) -> Option<&mut Consumer> {
        self.consumers.get_mut(name)
    }

    /// What one consumer holds, from `id` on.
    pub fn pending_of<'a>(
        &'a self,
        consumer: &'a Consumer,
        id: Id,
    ) -> impl Iterator<Item = &'a (Id, Delivery)> {
        (consumer.pending_from(id)).filter_map(|id| self.pending.get_item(&id))
    }

    /// The consumer's name for its deliveries to share, and whether it is new.
    pub fn add_consumer(&mut self, name: &[u8], now_ms: u64) -> (Name, bool) {
        if let Some((name, _)) = self.consumers.get_item(name) {
            return (name.clone(), false);
        }
        let consumer = Consumer {
            seen_ms: now_ms,
            active_ms: None,
            pending: PagedMap::default(),
        };
        let name = Name::from(name);
        self.name_bytes += name.len();
        self.consumers.insert(name.clone(), consumer);
        (name, true)
    }

    /// Returns how many entries it held, which are pending no more.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        self.name_bytes -= name.len();
        for (id, ()) in consumer.pending.iter() {
            self.pending.remove(id);
        }
        Some(consumer.pending.len())
    }

    /// Gives an entry to a consumer of this group, taking it from whoever held it.
    pub fn deliver(&mut self, id: Id, delivery: Delivery) {
        self.acknowledge(id);
        self.held_by(&delivery.consumer).insert(id, ());
        self.pending.insert(id, delivery);
    }

    pub fn acknowledge(&mut self, id: Id) -> Option<Delivery> {
        let delivery = self.pending.remove(&id)?;
        self.held_by(&delivery.consumer).remove(&id);
        Some(delivery)
    }

    fn held_by(&mut self, name: &Name) -> &mut PagedMap<Id, ()> {
        // A long name is not read again for each of its entries.
        let order = |other: &Name| match Arc::ptr_eq(other, name) {
            true => Ordering::Equal,
            false => other.cmp(name),
        };
        let consumer = self.consumers.get_mut_by(order);
        &mut consumer.expect("a delivery names a consumer").pending
    }

    /// Moves on to `id`, the next entry after the last one delivered.
    pub fn advance(&mut self, entries: &Entries, id: Id) {
        let missed_none =
            self.last_id >= entries.first_id() && !entries.has_gaps_from(self.last_id);
        self.entries_read = match self.entries_read {
            Some(read) if missed_none => Some(read.saturating_add(1).min(i64::MAX as u64)),
            _ => entries.added_up_to(id),
        };
        self.last_id = id;
    }

    /// How many entries are still to be delivered, unless deletions have hidden that.
    pub fn lag(&self, entries: &Entries) -> Option<i64> {
        let read = match self.entries_read {
            Some(read) if entries.added > 0 && !entries.has_gaps_from(self.last_id) => read,
            _ => entries.added_up_to(self.last_id)?,
        };
        // A client may have set the count to anything.
        Some(entries.added.wrapping_sub(read) as i64)
    }
}
