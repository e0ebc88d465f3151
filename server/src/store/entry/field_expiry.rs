//! The expiries of hash fields. A row keeps them in its record, beside its code.

use std::sync::Arc;

use super::{Entry, HashView};
use crate::collections::LargeHash;
use crate::store::StoreError;
use crate::store::shard::record::{Deadlines, Head};
use crate::value::Collection;

/// A look-up removes at most this many expired fields, apart from those that its command needs.
const STEP_FIELDS_MAX: usize = 1024;

impl Entry<'_> {
    /// `None` if there is no such field; `Some(None)` if it never expires.
    pub fn field_expiry_ms(&mut self, name: &[u8]) -> Result<Option<Option<u64>>, StoreError> {
        let position = match self.hash_names()? {
            None => return Ok(None),
            Some(HashView::Large(hash)) => return Ok(hash.expiry_ms(name)),
            Some(HashView::Row(row)) => row.fields().iter().position(|field| field.0 == name),
        };
        Ok(position
            .zip(self.found)
            .map(|(at, found)| self.partition.deadlines(&found).of(at)))
    }

    pub fn has_field_expiries(&self) -> bool {
        (self.found).is_some_and(|found| self.partition.next_field_expiry_ms(&found).is_some())
    }

    /// Says that only these fields of the hash will be used, so that others which have expired can
    /// wait for the sweep.
    #[inline]
    pub fn for_fields(&mut self, names: &[&[u8]]) -> &mut Self {
        if self.has_expired_fields {
            self.expire_named(names);
        }
        self
    }

    /// The number of fields, without removing those that have expired.
    pub fn hash_len(&mut self) -> Result<usize, StoreError> {
        match self.large_hash() {
            Some(hash) if self.has_expired_fields => {
                Ok(hash.len() - hash.count_expired(self.clock.now_ms()))
            }
            _ => Ok(self.hash_names()?.map_or(0, HashView::len)),
        }
    }

    #[inline]
    pub(super) fn has_deadlines(&self) -> bool {
        self.found.is_some_and(|found| found.head.has_deadlines)
    }

    /// For a row that has just been written.
    pub(super) fn set_deadlines(&mut self, deadlines: Deadlines) {
        let Some(found) = self
            .found
            .filter(|it| self.partition.deadlines(it) != deadlines)
        else {
            return;
        };
        self.buffers.value.clear();
        self.buffers
            .value
            .extend_from_slice(self.partition.value_bytes(&found));
        let has_deadlines = !deadlines.0.is_empty();
        self.write_record_with(
            Head {
                has_deadlines,
                ..found.head
            },
            Some(deadlines),
            false,
        );
        self.partition
            .expect_expiry(self.hash, deadlines.earliest_ms());
    }

    /// Takes the expiries off the fields of a row that `is_set` accepts.
    #[cold]
    pub(super) fn clear_deadlines(
        &mut self,
        is_set: impl Fn(&[u8]) -> bool,
    ) -> Result<(), StoreError> {
        let (Some(found), Some(HashView::Row(row))) = (self.found, self.hash_names()?) else {
            return Ok(());
        };
        let cleared: Vec<bool> = row.fields().iter().map(|field| is_set(field.0)).collect();
        let kept = self
            .partition
            .deadlines(&found)
            .iter()
            .filter(|&(at, _)| !cleared[at]);
        self.set_deadlines(Deadlines(&Deadlines::pack(kept)));
        Ok(())
    }

    /// For a hash that was just looked up, and has an expired field.
    #[cold]
    pub(super) fn expire_some_fields(&mut self) {
        let counts =
            (self.large_hash()).map(|it| (it.count_expired(self.clock.now_ms()), it.len()));
        match counts {
            Some((expired, len)) if expired > STEP_FIELDS_MAX => {
                if self.may_expire {
                    self.expire_fields(|hash, now_ms| hash.remove_expired(now_ms, STEP_FIELDS_MAX));
                }
                match (expired == len, self.may_expire) {
                    (true, true) => self.expire_all_fields(),
                    (true, false) => self.found = None,
                    (false, _) => self.has_expired_fields = true,
                }
                // What is left may have become a row, whose edits do not look for expired fields.
                if !self.is_held() {
                    self.finish_expiring();
                }
            }
            _ => self.expire_fields(|hash, now_ms| hash.remove_expired(now_ms, usize::MAX)),
        }
    }

    /// Comes before any use of the whole hash, which takes linear time anyway.
    #[inline]
    pub(super) fn finish_expiring(&mut self) {
        if std::mem::take(&mut self.has_expired_fields) {
            self.expire_fields(|hash, now_ms| hash.remove_expired(now_ms, usize::MAX));
        }
    }

    #[cold]
    fn expire_named(&mut self, names: &[&[u8]]) {
        self.has_expired_fields = false;
        self.expire_fields(|hash, now_ms| {
            let has_expired = |hash: &LargeHash, name| {
                hash.expiry_ms(name)
                    .flatten()
                    .is_some_and(|at| at <= now_ms)
            };
            let removed = names
                .iter()
                .filter(|name| has_expired(hash, name) && hash.remove(name));
            removed.map(|name| name.to_vec()).collect()
        });
    }

    /// Removes fields from the hash, or from a copy that only this command sees.
    #[cold]
    fn expire_fields(&mut self, remove: impl FnOnce(&mut LargeHash, u64) -> Vec<Vec<u8>>) {
        let now_ms = self.clock.now_ms();
        if self.may_expire {
            // A row that cannot be decoded reports that when it is read.
            let names = self.edit(|hash| remove(hash, now_ms)).unwrap_or_default();
            return self.report_expired_fields(names);
        }
        let Ok(Some(mut value)) = self.value() else {
            return;
        };
        LargeHash::within_mut(Arc::make_mut(&mut value)).map(|hash| remove(hash, now_ms));
        if value.contents().is_hollow() {
            self.found = None;
        } else {
            self.unexpired = Some(value);
        }
    }

    fn large_hash(&self) -> Option<&LargeHash> {
        LargeHash::within(self.partition.held_value(self.found.as_ref()?)?)
    }
}
