//! Moves rows between their states: plain, coded, and coded with a patch or a copy in the row cache.

use blitzkv_codec::{Encoder, Field};

use super::{Entry, Ttl};
use crate::store::keyspace::{KeyspaceId, Models};
use crate::store::row::buffers::Buffers;
use crate::store::row::{self, Fields, Row};
use crate::store::shard::Workspace;
use crate::store::shard::partition::{Found, Partition};
use crate::store::shard::record::{Form, Generation, Head, PLAIN};
use crate::store::table::Rehash;
use crate::store::{Clock, StoreError};
use crate::value::RawSize;

/// Coding a shorter row could save too little to be worth the time.
pub(super) const CODED_PLAIN_BYTES_MIN: usize = 6;
/// A string with a code this long notes its plain length, which then adds under 3% to its record.
const NOTED_CODE_BYTES_MIN: usize = 64;

/// A row whose stored form is ready in the value buffer.
#[derive(Clone, Copy)]
pub(super) struct Draft {
    pub form: Form,
    pub keyspace: KeyspaceId,
    /// `None` for the plain form, to go to the row cache.
    pub generation: Option<Generation>,
    pub raw: RawSize,
}

impl Draft {
    /// Replaces `out` with the row, coded under the current model if there is one and it pays.
    /// Without `models` the row is meant for the row cache.
    pub fn new(
        form: Form,
        keyspace: KeyspaceId,
        fields: &[Field],
        models: Option<&Models>,
        encoder: &mut Encoder,
        out: &mut Vec<u8>,
    ) -> Self {
        let raw = RawSize::of(fields);
        let plain_bytes = row::plain_bytes_min(form, fields.len(), raw);
        if plain_bytes >= CODED_PLAIN_BYTES_MIN
            && let Some(models) = models
            && let Some(model) = models.get(models.current)
        {
            out.clear();
            model.encode(fields, encoder, out);
            if out.len() < plain_bytes {
                return Self {
                    form,
                    keyspace,
                    generation: Some(models.current),
                    raw,
                };
            }
        }
        row::write_plain(form, fields, out);
        Self {
            form,
            keyspace,
            generation: models.map(|_| PLAIN),
            raw,
        }
    }
}

impl Entry<'_> {
    /// Counts a use of a coded row, and moves it into the row cache if it is hot.
    #[inline(always)]
    pub(super) fn warm(&mut self) -> Result<(), StoreError> {
        match self.found.as_ref().map(|found| &found.head) {
            None
            | Some(Head {
                generation: PLAIN, ..
            }) => {}
            Some(Head { cached: true, .. }) => {
                self.workspace.activity.cache_hits += 1;
                self.partition.cache.promote(self.hash);
            }
            Some(_) => {
                self.workspace.activity.cache_misses += 1;
                if self.partition.cache.admission.admits(self.hash) {
                    return self.enter_cache();
                }
            }
        }
        Ok(())
    }

    #[cold]
    fn enter_cache(&mut self) -> Result<(), StoreError> {
        let (partition, buffers) = (&mut *self.partition, &mut *self.buffers);
        let Some(found) = &mut self.found else {
            return Ok(());
        };
        let row = partition.row(self.hash, found, &mut buffers.decoded)?;
        row::write_plain(found.head.form, &row.fields(), &mut buffers.value);
        if !partition.cache.insert(self.hash, &buffers.value) {
            return Ok(());
        }
        let head = Head {
            cached: true,
            has_patch: false,
            ..found.head
        };
        if found.head.has_patch {
            // The copy takes the patch over, so it counts as changed.
            partition.cache.edit(self.hash, |_| Some(()));
            buffers.value.clear();
            (buffers.value).extend_from_slice(partition.value_bytes(found));
            self.write_record(head);
        } else {
            found.head = head;
            head.overwrite(partition.table.record_mut(found.position));
        }
        Ok(())
    }

    pub(super) fn is_cached_as(&self, form: Form) -> bool {
        self.found
            .is_some_and(|found| found.head.cached && found.head.form == form)
    }

    /// Replaces whatever the key holds with a row.
    pub(super) fn put_row(&mut self, form: Form, fields: &[Field], ttl: Ttl) {
        self.before_change();
        let keyspace = self.keyspace();
        let models =
            (!self.is_cached_as(form)).then(|| &self.partition.keyspaces.get(keyspace).models);
        let buffers = &mut *self.buffers;
        let draft = Draft::new(
            form,
            keyspace,
            fields,
            models,
            &mut buffers.encoder,
            &mut buffers.value,
        );
        self.commit(draft, None, draft.raw.bytes(), ttl);
    }

    /// Makes `draft` the key's value. `written_bytes` is how much of it the client supplied.
    pub(super) fn commit(
        &mut self,
        draft: Draft,
        old_raw: Option<RawSize>,
        written_bytes: usize,
        ttl: Ttl,
    ) {
        let Draft {
            form,
            keyspace,
            generation,
            raw,
        } = draft;
        self.partition
            .keyspaces
            .get_mut(keyspace)
            .usage
            .written_bytes += written_bytes as u64;
        if let Some(generation) = generation {
            self.release_value(old_raw);
            let stored_bytes = self.buffers.value.len();
            self.partition
                .keyspaces
                .get_mut(keyspace)
                .usage
                .add(generation, raw, stored_bytes);
            let mut head = self.head(form, generation, keyspace, ttl);
            if form == Form::String && generation != PLAIN && stored_bytes >= NOTED_CODE_BYTES_MIN {
                head.string_bytes = raw.bytes() as u32;
            }
            return self.write_record(head);
        }
        let partition = &mut *self.partition;
        let old_raw = old_raw
            .unwrap_or_else(|| Row::plain(form, &partition.cache.get(self.hash).plain).raw_size());
        let usage = &mut partition.keyspaces.get_mut(keyspace).usage;
        usage.resize(old_raw, raw);
        partition.cache.update(self.hash, &self.buffers.value);
        self.set_expiry(self.resolve(ttl));
    }

    /// Stores the row again under its keyspace's current model, and takes it out of the row cache.
    /// With `verify`, a code that does not decode to the row is refused and the row stored plain.
    /// Returns the row's raw size.
    fn recode(&mut self, verify: bool) -> Result<usize, StoreError> {
        let Some(found) = self.found else {
            return Ok(0);
        };
        let Head { form, keyspace, .. } = found.head;
        let buffers = &mut *self.buffers;
        let fields: Fields = self
            .partition
            .row(self.hash, &found, &mut buffers.decoded)?
            .fields();
        let models = &self.partition.keyspaces.get(keyspace).models;
        let mut draft = Draft::new(
            form,
            keyspace,
            &fields,
            Some(models),
            &mut buffers.encoder,
            &mut buffers.value,
        );
        if verify
            && let Some(model) = draft
                .generation
                .and_then(|generation| models.get(generation))
            && !(model.decode(&buffers.value, &mut buffers.check).is_ok()
                && buffers.check.iter().eq(fields.iter().copied()))
        {
            tracing::error!(
                "a row did not survive its model and stays uncompressed; please report this"
            );
            row::write_plain(form, &fields, &mut buffers.value);
            draft.generation = Some(PLAIN);
        }
        drop(fields);
        if draft.generation != Some(PLAIN) || found.head.generation != PLAIN {
            self.commit(draft, Some(draft.raw), 0, Ttl::Keep);
            self.partition.was_written = true;
        }
        Ok(draft.raw.bytes())
    }
}

impl Partition {
    /// [`Entry::recode`] for a record whose key is not at hand. `hash` matters only if it is cached.
    pub(in crate::store) fn recode(
        &mut self,
        workspace: &mut Workspace,
        buffers: &mut Buffers,
        hash: u64,
        found: Found,
        verify: bool,
    ) -> Result<usize, StoreError> {
        self.visit(workspace, buffers, hash, found, |entry| {
            entry.recode(verify)
        })
    }

    /// Makes an entry of a record, for changes that need no key and that no client can see.
    pub(in crate::store) fn visit<T>(
        &mut self,
        workspace: &mut Workspace,
        buffers: &mut Buffers,
        hash: u64,
        found: Found,
        visit: impl FnOnce(&mut Entry) -> T,
    ) -> T {
        visit(&mut Entry {
            partition: self,
            workspace,
            buffers,
            clock: &Clock::default(),
            database: 0,
            key: &[],
            hash,
            found: Some(found),
            unexpired: None,
            has_expired_fields: false,
            may_expire: false,
        })
    }

    /// Folds the patches of the next few buckets into their codes. Returns the work done, in rows.
    pub(in crate::store) fn fold_patches(
        &mut self,
        workspace: &mut Workspace,
        buffers: &mut Buffers,
    ) -> usize {
        const BUCKETS: usize = 8;
        let mut rows = 1;
        for _ in 0..BUCKETS {
            let bucket;
            (bucket, self.patching.cursor) = self.table.scan_step(self.patching.cursor);
            // Recoding moves the records of a bucket but keeps their order.
            for slot in 0..self.table.records_in(bucket).count() {
                let record = self.table.records_in(bucket).nth(slot);
                let patched = record.filter(|(_, record)| Head::read(record).0.has_patch);
                if let Some(found) = patched.map(|(at, record)| self.parse(at, record)) {
                    // A row that does not decode keeps its patch, and gives the same error as before.
                    let _ = self.visit(workspace, buffers, 0, found, |it| {
                        it.fold(&found, None)
                            .map_or_else(|| it.recode(true), |()| Ok(0))
                    });
                    rows += 1;
                }
            }
        }
        self.was_written = true;
        rows
    }

    /// Takes up to `rows_max` surplus or idle rows out of the row cache, writing back the changed
    /// ones. Returns whether more are waiting to leave.
    pub(in crate::store) fn trim_cache(
        &mut self,
        workspace: &mut Workspace,
        buffers: &mut Buffers,
        idle_ticks_max: u32,
        rows_max: usize,
    ) -> bool {
        for _ in 0..rows_max {
            let Some(hash) = self.cache.next_to_leave(idle_ticks_max) else {
                return false;
            };
            let is_the_row = |position, record: &[u8]| {
                (Head::read(record).0.cached && self.keyspaces.hash_of(record) == hash)
                    .then(|| self.parse(position, record))
            };
            let mut found = self
                .table
                .find(hash, is_the_row)
                .expect("every cached row has a record");
            if self.cache.get(hash).dirty {
                workspace.activity.cache_writebacks += 1;
                self.recode(workspace, buffers, hash, found, false)
                    .expect("a cached row needs no decoding");
            } else {
                self.cache.remove(hash);
                found.head.cached = false;
                found.head.overwrite(self.table.record_mut(found.position));
            }
        }
        true
    }
}
