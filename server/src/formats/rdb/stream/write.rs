use super::{Layout, USUAL_NAMES};
use crate::collections::Coding;
use crate::collections::stream::{Group, Id, Node, Stream};
use crate::formats::rdb::Dialect;
use crate::formats::rdb::listpack::Listpack;
use crate::formats::rdb::writer::{put_length, put_string};

/// Stands for a count or a time that is not known.
const UNKNOWN: u64 = u64::MAX;

/// `layout` is that of Redis 7.0 or of 7.2. `spill` is called after each node, and may empty `out`.
pub fn put_stream<E>(
    out: &mut Vec<u8>,
    Stream { entries, groups }: &Stream,
    layout: Layout,
    dialect: Dialect,
    mut spill: impl FnMut(&mut Vec<u8>) -> Result<(), E>,
) -> Result<(), E> {
    put_length(out, entries.node_count() as u64);
    for node in entries.nodes() {
        put_node(out, node, &entries.coding, dialect);
        spill(out)?;
    }
    put_length(out, entries.len() as u64);
    for id in [entries.last_id, entries.first_id(), entries.max_deleted_id] {
        put_id(out, id);
    }
    put_length(out, entries.added);
    put_length(out, groups.len() as u64);
    for (name, group) in groups.iter() {
        put_string(out, name);
        put_group(out, group, layout);
        spill(out)?;
    }
    Ok(())
}

fn put_node(out: &mut Vec<u8>, node: &Node, coding: &Coding, dialect: Dialect) {
    let entries: Vec<_> = node.iter().collect();
    let base = entries[0].id;
    let mut names: Vec<Vec<u8>> = node.names().map(Vec::from).collect();
    if names.is_empty() {
        node.unpack(&entries[..1], coding, |_, fields| {
            names.extend(fields.iter().map(|(name, _)| name.to_vec()));
        });
    }
    let mut listpack = Listpack::new(dialect);
    for count in [node.len(), 0, names.len()] {
        listpack.integer(count as i64);
    }
    names.iter().for_each(|name| listpack.text(name));
    listpack.integer(0);
    node.unpack(&entries, coding, |entry, fields| {
        let is_usual = entry.has_usual_names() || fields.iter().map(|field| field.0).eq(&names);
        let elements_before = listpack.len();
        listpack.integer(if is_usual { USUAL_NAMES } else { 0 });
        listpack.integer(entry.id.ms.wrapping_sub(base.ms) as i64);
        listpack.integer(entry.id.sequence.wrapping_sub(base.sequence) as i64);
        if !is_usual {
            listpack.integer(fields.len() as i64);
        }
        for (name, value) in fields {
            if !is_usual {
                listpack.text(name);
            }
            listpack.text(value);
        }
        listpack.integer((listpack.len() - elements_before) as i64);
    });
    put_string(out, &u128::from(base).to_be_bytes());
    put_string(out, &listpack.finish());
}

fn put_group(out: &mut Vec<u8>, group: &Group, layout: Layout) {
    put_id(out, group.last_id);
    put_length(out, group.entries_read.unwrap_or(UNKNOWN));
    put_length(out, group.pending().len() as u64);
    for (id, delivery) in group.pending().iter() {
        out.extend(u128::from(*id).to_be_bytes());
        out.extend(delivery.time_ms.to_le_bytes());
        put_length(out, delivery.count);
    }
    put_length(out, group.consumers().len() as u64);
    for (name, consumer) in group.consumers().iter() {
        put_string(out, name);
        out.extend(consumer.seen_ms.to_le_bytes());
        if layout >= Layout::ActiveTimes {
            out.extend(consumer.active_ms.unwrap_or(UNKNOWN).to_le_bytes());
        }
        put_length(out, consumer.pending_count() as u64);
        for id in consumer.pending_from(Id::ZERO) {
            out.extend(u128::from(id).to_be_bytes());
        }
    }
}

fn put_id(out: &mut Vec<u8>, id: Id) {
    put_length(out, id.ms);
    put_length(out, id.sequence);
}
