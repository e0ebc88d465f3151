//! Short cuts for the commonest write: new values for fields that a row already has, and a new
//! value for a string.

use blitzkv_codec::Field;
use smallvec::SmallVec;

use super::rows::{CODED_PLAIN_BYTES_MIN, Draft};
use super::{Entry, Ttl};
use crate::store::row::patch::{PATCH_BYTES_MAX, PATCHED_CODE_BYTES_MAX};
use crate::store::row::{self, ROW_BYTES_MAX, Row};
use crate::store::shard::partition::Found;
use crate::store::shard::record::{Form, Head, PLAIN};
use crate::value::RawSize;

pub(super) fn values_of(value_bytes: usize) -> RawSize {
    RawSize {
        name_bytes: 0,
        value_bytes,
    }
}

impl Entry<'_> {
    /// For a key that is a hash or missing. False, with the row as it was, if no short cut applies.
    #[inline]
    pub(super) fn replace_values(&mut self, updates: &[Field]) -> bool {
        let Some(found) = self.found.filter(|it| it.head.form == Form::Hash) else {
            return false;
        };
        if found.head.generation == PLAIN {
            return matches!(updates, &[update] if self.overwrite_plain(&found, update));
        }
        self.before_change();
        let found = self.found.expect("it is still there");
        match *updates {
            _ if found.head.cached => self.replace_cached(&found, updates),
            [update] => self.replace_one(&found, update),
            _ if found.head.has_patch => None,
            _ => self.replace_coded(&found, updates),
        }
        .is_some()
    }

    /// Puts a value over one of the same length, in a row that is plain and would stay so.
    #[inline]
    pub(super) fn overwrite_plain(&mut self, found: &Found, (name, value): Field) -> bool {
        let (plain, partition) = (self.partition.value_bytes(found), &*self.partition);
        let models = &partition.keyspaces.get(found.head.keyspace).models;
        if plain.len() >= CODED_PLAIN_BYTES_MIN && models.get(models.current).is_some() {
            return false;
        }
        let range = match found.head.form {
            Form::String => Some(0..plain.len()),
            _ => row::value_range(plain, name),
        };
        let Some(range) = range.filter(|range| range.len() == value.len()) else {
            return false;
        };
        self.before_change();
        let record = self.partition.table.record_mut(found.position);
        record[found.value_start..][range].copy_from_slice(value);
        self.count_replaced(found, value.len(), (name, value));
        true
    }

    /// Adds a change to the row's patch if there is room, and otherwise codes it with the patch.
    #[inline]
    fn replace_one(&mut self, found: &Found, update: Field) -> Option<()> {
        let (partition, buffers) = (&mut *self.partition, &mut *self.buffers);
        partition.patching.writes = partition.patching.writes.saturating_add(1);
        if !found.head.has_patch && !partition.patching.is_on() {
            return self.replace_coded(found, &[update]);
        }
        let ((model, code), old) = (partition.code(found)?, partition.patch(found));
        let number = model.field_number(update.0)?;
        let old_bytes = match old.get(number) {
            Some(value) => value.len(),
            None => (model
                .decode_field(code, update.0, &mut buffers.decoded)
                .ok()??)
            .len(),
        };
        let fits = update.1.len() < PATCH_BYTES_MAX && code.len() <= PATCHED_CODE_BYTES_MAX && {
            let fields = old.write_with((number, update.1), &mut buffers.patch);
            (partition.patching).allows(old, (buffers.patch.len(), fields), partition.table.len())
        };
        if fits {
            buffers.value.clear();
            buffers.value.extend_from_slice(code);
            let head = Head {
                has_patch: true,
                ..found.head
            };
            self.write_record_with(head, None, true);
        } else {
            self.fold(found, Some(update))?;
        }
        self.count_replaced(found, old_bytes, update);
        Some(())
    }

    /// Codes a row's patch, which the totals already count, and an `update`, which is left for the
    /// caller to count.
    pub(super) fn fold(&mut self, found: &Found, update: Option<Field>) -> Option<()> {
        self.edit_code(found, update.as_slice())?;
        self.commit_edit(found, (0, 0), 0);
        Some(())
    }

    #[inline]
    fn replace_coded(&mut self, found: &Found, updates: &[Field]) -> Option<()> {
        let sizes = self.edit_code(found, updates)?;
        self.commit_edit(found, sizes, RawSize::of(updates).bytes());
        Some(())
    }

    /// Leaves the code of the row, with its patch and `updates`, in the value buffer. Returns the
    /// lengths of the old code's values that are gone, and of those that took their place.
    #[inline]
    fn edit_code(&mut self, found: &Found, updates: &[Field]) -> Option<(usize, usize)> {
        let (head, buffers) = (found.head, &mut *self.buffers);
        let models = &self.partition.keyspaces.get(head.keyspace).models;
        let model = models
            .get(head.generation)
            .filter(|_| head.generation == models.current)?;
        let mut changes = SmallVec::<[Field; 8]>::new();
        if head.has_patch {
            changes.extend(self.partition.patch(found).fields(model));
            changes.extend_from_slice(updates);
        }
        buffers.value.clear();
        let edit = model.edit(
            self.partition.value_bytes(found),
            if head.has_patch { &changes } else { updates },
            &mut buffers.decoded,
            &mut buffers.encoder,
            &mut buffers.value,
        )?;
        // Only the row's full text can tell whether a code that is this long still pays.
        (buffers.value.len() <= edit.row_bytes_min + 2 * edit.fields)
            .then_some((edit.removed_bytes, edit.added_bytes))
    }

    #[inline]
    fn commit_edit(&mut self, found: &Found, (removed, added): (usize, usize), written: usize) {
        let draft = Draft {
            form: Form::Hash,
            keyspace: found.head.keyspace,
            generation: Some(found.head.generation),
            raw: values_of(added),
        };
        self.commit(draft, Some(values_of(removed)), written, Ttl::Keep);
    }

    #[inline]
    fn count_replaced(&mut self, found: &Found, old_bytes: usize, (name, value): Field) {
        let usage = &mut self.partition.keyspaces.get_mut(found.head.keyspace).usage;
        usage.written_bytes += (name.len() + value.len()) as u64;
        usage.resize(values_of(old_bytes), values_of(value.len()));
    }

    #[inline]
    fn replace_cached(&mut self, found: &Found, updates: &[Field]) -> Option<()> {
        let written = RawSize::of(updates);
        let removed_bytes = self.partition.cache.edit(self.hash, |plain| {
            // The first update checks its own name before it changes anything.
            let has = |field: &Field| Row::plain(Form::Hash, plain).get(field.0).is_some();
            if plain.len() + written.value_bytes > ROW_BYTES_MAX || !updates.iter().skip(1).all(has)
            {
                return None;
            }
            let mut removed_bytes = 0;
            for &update in updates {
                removed_bytes += row::replace_value(plain, update)?;
            }
            Some(removed_bytes)
        })?;
        let usage = &mut self.partition.keyspaces.get_mut(found.head.keyspace).usage;
        usage.written_bytes += written.bytes() as u64;
        usage.resize(values_of(removed_bytes), values_of(written.value_bytes));
        Some(())
    }
}
