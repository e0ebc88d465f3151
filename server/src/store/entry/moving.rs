//! Moves a key to another keyspace. Like recoding it is no write: the key keeps its value, its
//! expiries and its record of use.

use super::Entry;
use crate::store::StoreError;
use crate::store::keyspace::KeyspaceId;
use crate::store::row::{self, buffers::Buffers};
use crate::store::shard::Workspace;
use crate::store::shard::partition::{Found, Partition};
use crate::store::shard::record::{Head, PLAIN};

impl Partition {
    /// Stores a key under `keyspace`, which may be its own, as `buffers.key` packs it. Returns the
    /// raw bytes that were recoded.
    ///
    /// No snapshot may be running: it knows only the keyspaces that there were when it began.
    pub(in crate::store) fn move_key(
        &mut self,
        workspace: &mut Workspace,
        buffers: &mut Buffers,
        (hash, found): (u64, Found),
        keyspace: KeyspaceId,
    ) -> Result<usize, StoreError> {
        debug_assert!(workspace.snapshot.is_none());
        let moved = self.visit(workspace, buffers, hash, found, |it| {
            it.rekey(found, keyspace)
        })?;
        if keyspace == found.head.keyspace {
            return Ok(0);
        }
        let Some(value) = self.held_value(&moved) else {
            return self.recode(workspace, buffers, hash, moved, true);
        };
        let raw_bytes = value.contents().size().raw.bytes();
        if !self.visit(workspace, buffers, hash, moved, |it| it.recode_held()) {
            self.recoding.enqueue(self.key(&moved));
        }
        Ok(raw_bytes)
    }
}

impl Entry<'_> {
    /// A row that changes its keyspace is left plain.
    fn rekey(&mut self, found: Found, keyspace: KeyspaceId) -> Result<Found, StoreError> {
        let (from, mut head) = (found.head.keyspace, found.head);
        let (partition, buffers) = (&mut *self.partition, &mut *self.buffers);
        buffers.value.clear();
        buffers
            .value
            .extend_from_slice(partition.value_bytes(&found));
        if let Some(value) = partition.held_value(&found) {
            let (size, keyspaces) = (value.contents().size(), &mut partition.keyspaces);
            keyspaces.get_mut(from).usage.remove_held(size);
            keyspaces.get_mut(keyspace).usage.add_held(size);
            if size.is_compressed && size.elements > 0 {
                keyspaces.pass_model_on(from, keyspace);
            }
        } else if keyspace != from {
            let row = partition.row(self.hash, &found, &mut buffers.decoded)?;
            let raw = row.raw_size();
            row::write_plain(head.form, &row.fields(), &mut buffers.value);
            self.release_value(Some(raw));
            let keyspaces = &mut self.partition.keyspaces;
            (keyspaces.get_mut(keyspace).usage).add(PLAIN, raw, self.buffers.value.len());
            if head.generation != PLAIN {
                keyspaces.pass_model_on(from, keyspace);
            }
            self.partition.patching.bytes -= self.partition.patch(&found).0.len();
            (head.generation, head.string_bytes) = (PLAIN, 0);
            (head.cached, head.has_patch) = (false, false);
        }

        let (partition, buffers) = (&mut *self.partition, &mut *self.buffers);
        let (head, record) = (Head { keyspace, ..head }, &mut buffers.record);
        record.clear();
        head.write(partition.notes(&found), record);
        record.extend_from_slice(&buffers.key);
        record.extend_from_slice(&buffers.value);
        partition.keyspaces.get_mut(from).keys -= 1;
        partition.keyspaces.get_mut(keyspace).keys += 1;
        partition.was_written = true;
        let position = (partition.table).replace(found.position, record, &partition.keyspaces);
        Ok(partition.parse(position, record))
    }
}
