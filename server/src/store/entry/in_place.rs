//! Short cuts for the commonest write: new values for fields that a row already has.

use blitzkv_codec::Field;

use super::rows::Draft;
use super::{Entry, Ttl};
use crate::store::row::{self, ROW_BYTES_MAX, Row};
use crate::store::shard::partition::Found;
use crate::store::shard::record::{Form, PLAIN};
use crate::value::RawSize;

fn values_of(value_bytes: usize) -> RawSize {
    RawSize {
        name_bytes: 0,
        value_bytes,
    }
}

impl Entry<'_> {
    /// For a key that is a hash or missing. False, with the row as it was, if no short cut applies.
    #[inline]
    pub(super) fn replace_values(&mut self, updates: &[Field]) -> bool {
        if self
            .found
            .as_ref()
            .is_none_or(|found| found.head.generation == PLAIN)
        {
            return false;
        }
        self.before_change();
        match self.found {
            Some(found) if found.head.cached => self.replace_cached(&found, updates),
            Some(found) => self.replace_coded(&found, updates),
            None => None,
        }
        .is_some()
    }

    #[inline]
    fn replace_coded(&mut self, found: &Found, updates: &[Field]) -> Option<()> {
        let (head, buffers) = (found.head, &mut *self.buffers);
        let models = &self.partition.keyspaces.get(head.keyspace).models;
        let model = models
            .get(head.generation)
            .filter(|_| head.generation == models.current)?;
        let code = self.partition.value_bytes(found);
        buffers.value.clear();
        let edit = model.edit(
            code,
            updates,
            &mut buffers.decoded,
            &mut buffers.encoder,
            &mut buffers.value,
        )?;
        // Only the row's full text can tell whether a code that is this long still pays.
        if buffers.value.len() > edit.row_bytes_min + 2 * edit.fields {
            return None;
        }
        let draft = Draft {
            form: Form::Hash,
            keyspace: head.keyspace,
            generation: Some(head.generation),
            raw: values_of(edit.added_bytes),
        };
        self.commit(
            draft,
            Some(values_of(edit.removed_bytes)),
            RawSize::of(updates).bytes(),
            Ttl::Keep,
        );
        Some(())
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
