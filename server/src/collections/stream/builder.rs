//! Puts a stream together from a file's account of it, which may be anything.

use blitzkv_codec::Field;

use super::{Delivery, Group, Id, Known, Name, Node, Stream};
use crate::collections::Target;

/// What is wrong with the account.
type Fault = &'static str;

const OUT_OF_PLACE: Fault = "a part of a stream is out of place";
/// Counts and times are sent as signed integers.
const NUMBER_MAX: u64 = i64::MAX as u64;

/// Takes nodes with their entries, then the counts, then each group with its consumers, and after
/// each consumer what it has pending.
#[derive(Default)]
pub struct Builder {
    stream: Stream,
    /// A node that has no entry yet.
    next_node: Option<Node>,
    group: Option<(Name, Group)>,
    consumer: Option<Name>,
}

impl Builder {
    /// With a target, entries are coded as they come.
    pub fn new(target: Option<&Target>) -> Self {
        let mut builder = Self::default();
        builder.stream.entries.coding.next_stale(target, 0, 0);
        builder
    }

    pub fn stream(&self) -> &Stream {
        &self.stream
    }

    pub fn node<'a>(&mut self, names: impl IntoIterator<Item = &'a [u8]>) {
        self.next_node = Some(Node::new(names));
    }

    pub fn entry(&mut self, id: Id, fields: &[Field], known: Known) -> Result<(), Fault> {
        let entries = &mut self.stream.entries;
        if id <= entries.last_id {
            return Err("a stream's IDs are out of order");
        } else if fields.is_empty() {
            return Err("a stream's entry has no field");
        } else if self.next_node.is_none() && entries.is_empty() {
            return Err(OUT_OF_PLACE);
        }
        entries.append(self.next_node.take(), id, fields, known);
        Ok(())
    }

    pub fn counts(&mut self, last_id: Id, max_deleted_id: Id, added: u64) -> Result<(), Fault> {
        let entries = &mut self.stream.entries;
        if last_id < entries.top_id() {
            return Err("a stream's last ID is below an entry's");
        }
        (entries.last_id, entries.max_deleted_id) = (last_id, max_deleted_id);
        entries.added = added.min(NUMBER_MAX);
        Ok(())
    }

    /// A count of entries that is out of range stands for an unknown one.
    pub fn group(
        &mut self,
        name: &[u8],
        last_id: Id,
        entries_read: Option<u64>,
    ) -> Result<(), Fault> {
        self.end_group();
        if self.stream.groups.get(name).is_some() {
            return Err("a stream has two groups of one name");
        }
        let group = Group::new(last_id, entries_read.filter(|&read| read <= NUMBER_MAX));
        self.group = Some((name.into(), group));
        Ok(())
    }

    pub fn consumer(
        &mut self,
        name: &[u8],
        seen_ms: u64,
        active_ms: Option<u64>,
    ) -> Result<(), Fault> {
        let (_, group) = self.group.as_mut().ok_or(OUT_OF_PLACE)?;
        let (name, is_new) = group.add_consumer(name, seen_ms.min(NUMBER_MAX));
        let consumer = group.consumer_mut(&name).filter(|_| is_new);
        let consumer = consumer.ok_or("a group has two consumers of one name")?;
        consumer.active_ms = active_ms.filter(|&ms| ms <= NUMBER_MAX);
        self.consumer = Some(name);
        Ok(())
    }

    pub fn pending(&mut self, id: Id, time_ms: u64, count: u64) -> Result<(), Fault> {
        let (Some((_, group)), Some(consumer)) = (&mut self.group, &self.consumer) else {
            return Err(OUT_OF_PLACE);
        };
        if group.pending().get(&id).is_some() {
            return Err("an entry is pending twice");
        }
        let delivery = Delivery {
            consumer: consumer.clone(),
            time_ms: time_ms.min(NUMBER_MAX),
            count: count.min(NUMBER_MAX),
        };
        group.deliver(id, delivery);
        Ok(())
    }

    pub fn finish(mut self) -> Box<Stream> {
        self.end_group();
        Box::new(self.stream)
    }

    fn end_group(&mut self) {
        self.consumer = None;
        if let Some((name, group)) = self.group.take() {
            self.stream.groups.insert(name, group);
        }
    }
}
