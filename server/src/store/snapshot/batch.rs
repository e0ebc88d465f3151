//! Copies of keys as a snapshot takes them: coded rows stay coded, and held values are shared.

use std::sync::Arc;

use blitzkv_codec::{Encoder, Model, RowBuffer};

use crate::store::keyspace::KeyspaceId;
use crate::store::row::Row;
use crate::store::shard::partition::{Found, Partition};
use crate::store::shard::record::{Deadlines, Form, Head, PLAIN};

use crate::value::{Kind, RawSize, Value};
use crate::varint;

/// One key as it was when the snapshot began.
pub struct SnapshotKey<'a> {
    pub database: usize,
    pub keyspace: KeyspaceId,
    pub key: &'a [u8],
    pub expiry_ms: Option<u64>,
    pub kind: Kind,
    /// Of a row.
    pub deadlines: Deadlines<'a>,
    pub content: Content<'a>,
}

pub enum Content<'a> {
    Plain(Row<'a>),
    Coded(&'a Arc<Model>, &'a [u8]),
    Held(&'a Value),
}

impl Content<'_> {
    /// What the key adds to its keyspace's raw size, unless only decoding could tell.
    pub fn known_raw_size(&self) -> RawSize {
        match self {
            Self::Plain(row) => row.raw_size(),
            Self::Coded(..) => RawSize::default(),
            Self::Held(value) => value.contents().size().raw,
        }
    }
}

#[derive(Default)]
pub struct SnapshotBatch {
    /// For each key: its record's head, its database, its place in `held` or its model's in
    /// `models`, the key, and the row.
    packed: Vec<u8>,
    models: Vec<Arc<Model>>,
    held: Vec<Arc<Value>>,
}

impl SnapshotBatch {
    pub(in crate::store) fn bytes(&self) -> usize {
        self.packed.len()
    }

    pub(in crate::store) fn push(&mut self, database: usize, partition: &Partition, found: &Found) {
        let mut head = found.head;
        let mut row = partition.value_bytes(found);
        if head.cached {
            let cached = partition.cache.get(partition.cache_hash(found));
            if cached.dirty {
                (row, head.generation) = (&cached.plain, PLAIN);
            }
        }
        let folded = head.has_patch.then(|| folded_code(partition, found));
        (row, head.has_patch) = (folded.as_deref().unwrap_or(row), false);
        let place = if head.form == Form::Held {
            self.held
                .push(partition.held[partition.held_number(found)].value.clone());
            self.held.len() - 1
        } else {
            let models = &partition.keyspaces.get(head.keyspace).models;
            let model = models.by_generation[head.generation].as_ref();
            model.map_or(0, |model| self.place_of(model))
        };
        head.write(partition.notes(found), &mut self.packed);
        varint::write(&mut self.packed, database as u64);
        varint::write(&mut self.packed, place as u64);
        varint::write_prefixed(&mut self.packed, &partition.key(found));
        varint::write_prefixed(&mut self.packed, row);
    }

    fn place_of(&mut self, model: &Arc<Model>) -> usize {
        let known = self
            .models
            .iter()
            .position(|known| Arc::ptr_eq(known, model));
        known.unwrap_or_else(|| {
            self.models.push(model.clone());
            self.models.len() - 1
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = SnapshotKey<'_>> {
        let mut rest = &self.packed[..];
        std::iter::from_fn(move || (!rest.is_empty()).then(|| self.unpack(&mut rest)))
    }

    fn unpack<'a>(&'a self, rest: &mut &'a [u8]) -> SnapshotKey<'a> {
        let (head, notes);
        (head, notes, *rest) = Head::read_with_notes(rest);
        let (database, place) = (varint::read(rest) as usize, varint::read(rest) as usize);
        let (key, row) = (varint::read_prefixed(rest), varint::read_prefixed(rest));
        SnapshotKey {
            database,
            keyspace: head.keyspace,
            key,
            expiry_ms: head.expiry_ms,
            deadlines: notes.deadlines,
            kind: match head.form {
                Form::String => Kind::String,
                Form::Hash => Kind::Hash,
                Form::Held => self.held[place].kind(),
            },
            content: match (head.form, head.generation) {
                (Form::Held, _) => Content::Held(&self.held[place]),
                (form, PLAIN) => Content::Plain(Row::plain(form, row)),
                _ => Content::Coded(&self.models[place], row),
            },
        }
    }
}

/// The code of a row with its patch. A code that does not decode is saved as it is.
#[cold]
fn folded_code(partition: &Partition, found: &Found) -> Vec<u8> {
    let (model, code) = partition.code(found).expect("only a code has a patch");
    let (mut decoded, mut folded) = (RowBuffer::default(), Vec::new());
    match partition.row(0, found, &mut decoded) {
        Ok(row) => model.encode(&row.fields(), &mut Encoder::default(), &mut folded),
        Err(_) => folded.extend_from_slice(code),
    }
    folded
}
