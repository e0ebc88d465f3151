//! A stream: entries in the order of their IDs, and the consumer groups that read them.

mod builder;
mod bytes;
mod entries;
mod group;
mod id;
mod node;
mod paged_map;
mod sums;
#[cfg(test)]
pub mod tests;

pub use builder::Builder;
pub use entries::{Entries, Limit, NodeLimits, Trim};
pub use group::{Consumer, Delivery, Group, Name};
pub use id::Id;
pub use node::{Known, Node, Packed};
pub use paged_map::PagedMap;
pub use sums::Sums;

/// Unlike other collections, a stream stays under its key when it is empty.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Stream {
    pub entries: Entries,
    pub groups: PagedMap<Name, Group>,
}

impl Stream {
    pub fn memory_bytes(&self) -> usize {
        let groups = self.groups.iter();
        let group_bytes = groups.map(|(name, group)| name.len() + group.heap_bytes());
        size_of::<Self>()
            + self.entries.heap_bytes()
            + self.groups.heap_bytes()
            + group_bytes.sum::<usize>()
    }
}
