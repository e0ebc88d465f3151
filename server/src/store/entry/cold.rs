//! Moves one key to the disk tier and back. Like recoding, neither is a write.

use std::sync::atomic::Ordering::Relaxed;

use super::rows::Draft;
use super::{Entry, RawTotals, Ttl};
use crate::store::Store;
use crate::store::row::Row;
use crate::store::shard::record::{Deadlines, Form, PLAIN};
use crate::store::tier::record::{self, ColdRecord, Origin, Use};
use crate::store::tier::{DiskError, Tier};
use crate::value::{RawSize, Value};

impl Entry<'_> {
    /// The key must be neither cached nor patched, and its partition must have a place for cold keys.
    pub(in crate::store) fn spill(&mut self, key: &[u8], last_use: Use) {
        let Some(found) = self.found else { return };
        let (partition, head) = (&*self.partition, found.head);
        debug_assert!(!head.cached && !head.has_patch);
        let value = match partition.held_value(&found) {
            Some(value) => record::write_collection(&value.to_plain()),
            None => partition.value_bytes(&found).to_vec(),
        };
        let deadlines = partition.deadlines(&found).0.to_vec();
        let share = partition.keyspaces.get(head.keyspace);
        let mut origin = Origin {
            keyspace: head.keyspace,
            kind: partition.kind(&found),
            form: head.form,
            model: share.models.by_generation[head.generation].clone(),
            keys: 1,
            raw: RawTotals::of(&share.usage),
        };
        // This also hands the key to a snapshot that has yet to read it.
        self.remove();
        let share = self.partition.keyspaces.get_mut(head.keyspace);
        share.keys += 1;
        origin.raw -= RawTotals::of(&share.usage);
        let record = ColdRecord {
            origin: 0,
            last_use,
            expiry_ms: head.expiry_ms,
            deadlines: Deadlines(&deadlines),
            value: &value,
        };
        let cold = self.partition.cold.as_mut().expect("the caller made it");
        cold.add(self.hash, key, origin, record);
    }

    /// Brings a key that is not in the table back, if it is cold, and returns whether it was.
    #[cold]
    pub(in crate::store) fn fetch(&mut self, store: &Store) -> Result<bool, DiskError> {
        let cold = self.partition.cold.as_ref();
        let read = cold.and_then(|cold| cold.begin_read(self.hash, self.key));
        let Some((read, tier)) = read.zip(store.tier()) else {
            return Ok(false);
        };
        let mut fetch = || match read.run()? {
            Some(bytes) => self
                .take_back(store, tier, &read.name, &bytes)
                .map(|()| true),
            None => Ok(false),
        };
        fetch().inspect_err(|error| tier.note(error))
    }

    /// Makes the key of its cold record. After an error nothing has changed. A running snapshot has
    /// its own view of the disk, so to it the key is new.
    pub(in crate::store) fn take_back(
        &mut self,
        store: &Store,
        tier: &Tier,
        name: &[u8],
        bytes: &[u8],
    ) -> Result<(), DiskError> {
        tier.check_room()?;
        let (record, writes) = (ColdRecord::read(bytes), self.workspace.writes);
        let cold = self.partition.cold.as_ref().expect("it has the record");
        let origin = cold.origin(&record).clone();
        let raw = match origin.form {
            Form::Held => self.take_collection_back(&origin, &record),
            _ => self.take_row_back(&origin, &record)?,
        };
        if let Some(access) = store.access_of(&self.workspace.stamp, tier, record.last_use) {
            self.set_access(access);
        }
        self.partition.keyspaces.get_mut(origin.keyspace).keys -= 1;
        let cold = self.partition.cold.as_mut().expect("it has the record");
        cold.remove(name, bytes, raw.into());
        self.partition.was_written = true;
        self.workspace.writes = writes;
        tier.fetches.fetch_add(1, Relaxed);
        Ok(())
    }

    fn take_row_back(
        &mut self,
        origin: &Origin,
        record: &ColdRecord,
    ) -> Result<RawSize, DiskError> {
        let (keyspace, form) = (self.keyspace(), origin.form);
        let buffers = &mut *self.buffers;
        let row = match &origin.model {
            Some(model) => {
                (model.decode(record.value, &mut buffers.decoded)).or(Err(DiskError::damaged()))?;
                Row::Decoded(&buffers.decoded)
            }
            None => Row::plain(form, record.value),
        };
        let models = &self.partition.keyspaces.get(keyspace).models;
        let is_current = models.get(models.current).map(std::ptr::from_ref)
            == origin.model.as_deref().map(std::ptr::from_ref);
        let draft = if is_current {
            buffers.value.clear();
            buffers.value.extend_from_slice(record.value);
            Draft {
                form,
                keyspace,
                generation: Some(origin.model.as_ref().map_or(PLAIN, |_| models.current)),
                raw: row.raw_size(),
            }
        } else {
            let (encoder, out) = (&mut buffers.encoder, &mut buffers.value);
            Draft::new(form, keyspace, &row.fields(), Some(models), encoder, out)
        };
        self.commit(draft, None, 0, Ttl::Set(record.expiry_ms));
        if !record.deadlines.0.is_empty() {
            self.set_deadlines(record.deadlines);
        }
        Ok(draft.raw)
    }

    fn take_collection_back(&mut self, origin: &Origin, record: &ColdRecord) -> RawSize {
        let keyspace = self.keyspace();
        let partition = &mut *self.partition;
        let written_bytes = partition.keyspaces.get(keyspace).usage.written_bytes;
        let target = partition.recoding.target(&partition.keyspaces, keyspace);
        let value = Value::from_plain(&record::read_collection(origin.kind, record.value), target);
        let raw = value.contents().size().raw;
        self.put_held(value.into(), Ttl::Set(record.expiry_ms));
        let usage = &mut self.partition.keyspaces.get_mut(keyspace).usage;
        usage.written_bytes = written_bytes;
        raw
    }
}
