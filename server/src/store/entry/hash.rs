//! Hashes: rows, or held values once large or used as a map.

use blitzkv_codec::Field;

use super::rows::Draft;
use super::{Entry, Ttl};
use crate::collections::{Element, LargeHash};
use crate::store::StoreError;
use crate::store::row::{self, Fields, ROW_FIELDS_MAX, Row};
use crate::store::shard::record::{Form, PLAIN};
use crate::text::compare::same;
use crate::value::{Collection, Kind, RawSize};

/// A hash to read from.
#[derive(Clone, Copy)]
pub enum HashView<'a> {
    Row(Row<'a>),
    Large(&'a LargeHash),
}

impl<'a> HashView<'a> {
    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Row(row) => row.len(),
            Self::Large(hash) => hash.len(),
        }
    }

    pub fn contains(self, name: &[u8]) -> bool {
        match self {
            Self::Row(row) => row.get(name).is_some(),
            Self::Large(hash) => hash.contains(name),
        }
    }

    #[inline]
    pub fn get(self, name: &[u8]) -> Option<Element<'a>> {
        match self {
            Self::Row(row) => row.get(name).map(Element::from),
            Self::Large(hash) => hash.get(name),
        }
    }

    /// Visits the fields at `positions`. Without `needs_values` the values mean nothing.
    pub fn for_each_at(
        self,
        positions: impl Iterator<Item = usize>,
        needs_values: bool,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) {
        match self {
            Self::Row(row) => {
                let fields = row.fields();
                positions.for_each(|at| visit(fields[at].0, fields[at].1));
            }
            Self::Large(hash) if needs_values => {
                positions.for_each(|at| visit(&hash.name_at(at), &hash.value_at(at)))
            }
            Self::Large(hash) => positions.for_each(|at| visit(&hash.name_at(at), b"")),
        }
    }

    /// Visits about `count` fields from `cursor` on, and returns the next cursor. A row goes whole.
    pub fn scan(self, cursor: u64, count: usize, visit: impl FnMut(&[u8], &[u8])) -> u64 {
        match self {
            Self::Row(row) => {
                row.for_each(visit);
                0
            }
            Self::Large(hash) => hash.scan(cursor, count, visit),
        }
    }
}

impl Entry<'_> {
    #[inline]
    pub fn hash(&mut self) -> Result<Option<HashView<'_>>, StoreError> {
        self.expect_kind(Kind::Hash)?;
        self.finish_expiring();
        self.warm()?;
        self.view()
    }

    /// Like [`Self::hash`], but only the names mean anything, which spares decoding the values.
    pub fn hash_names(&mut self) -> Result<Option<HashView<'_>>, StoreError> {
        self.expect_kind(Kind::Hash)?;
        self.finish_expiring();
        if !self.needs_decoding() {
            return self.view();
        }
        let Some((model, code)) = self.found.and_then(|found| self.partition.code(&found)) else {
            return Ok(None);
        };
        model.decode_names(code, &mut self.buffers.decoded)?;
        Ok(Some(HashView::Row(Row::Decoded(&self.buffers.decoded))))
    }

    /// One field, decoding no more of the row than it takes.
    #[inline]
    pub fn hash_field(&mut self, name: &[u8]) -> Result<Option<&[u8]>, StoreError> {
        self.expect_kind(Kind::Hash)?;
        self.for_fields(&[name]).warm()?;
        let Some(found) = &self.found else {
            return Ok(None);
        };
        if self.needs_decoding()
            && let Some((model, code)) = self.partition.code(found)
        {
            if found.head.has_patch
                && let Some(number) = model.field_number(name)
                && let Some(value) = self.partition.patch(found).get(number)
            {
                return Ok(Some(value));
            }
            return Ok(model.decode_field(code, name, &mut self.buffers.decoded)?);
        }
        Ok(
            match (self.unexpired.as_deref()).or(self.partition.held_value(found)) {
                Some(value) => LargeHash::within(value)
                    .and_then(|hash| hash.get(name))
                    .map(|value| value.into_slice(&mut self.buffers.value)),
                None => self
                    .partition
                    .row(self.hash, found, &mut self.buffers.decoded)?
                    .get(name),
            },
        )
    }

    /// Sets fields, clearing their expiries, and returns how many are new.
    pub fn set_fields(&mut self, updates: &[Field]) -> Result<usize, StoreError> {
        self.expect_kind(Kind::Hash)?;
        if !self.is_held() && updates.len() <= ROW_FIELDS_MAX {
            self.warm()?;
            if let Some(added) = self.edit_row(updates, &[])? {
                if self.has_deadlines() {
                    self.clear_deadlines(|name| updates.iter().any(|field| field.0 == name))?;
                }
                return Ok(added);
            }
        }
        if self.has_expired_fields {
            self.for_fields(&updates.iter().map(|field| field.0).collect::<Vec<_>>());
        }
        self.edit(|hash: &mut LargeHash| {
            hash.expect_names(updates.iter().map(|field| field.0));
            updates
                .iter()
                .filter(|(name, value)| hash.insert(name, value))
                .count()
        })
    }

    /// Sets one field and keeps its expiry.
    pub fn update_field(&mut self, name: &[u8], value: &[u8]) -> Result<(), StoreError> {
        self.expect_kind(Kind::Hash)?;
        if self.for_fields(&[name]).is_held() || self.edit_row(&[(name, value)], &[])?.is_none() {
            self.edit(|hash: &mut LargeHash| hash.update(name, value))?;
        }
        Ok(())
    }

    /// Returns how many of the fields there were. The key goes with its last field.
    pub fn remove_fields(&mut self, names: &[&[u8]]) -> Result<usize, StoreError> {
        if !self.expect_kind(Kind::Hash)? {
            return Ok(0);
        }
        // A removal moves the positions that deadlines refer to.
        if !self.for_fields(names).is_held()
            && !self.has_deadlines()
            && let Some(removed) = self.edit_row(&[], names)?
        {
            return Ok(removed);
        }
        self.edit(|hash: &mut LargeHash| names.iter().filter(|name| hash.remove(name)).count())
    }

    #[inline]
    fn needs_decoding(&self) -> bool {
        self.unexpired.is_none()
            && self
                .found
                .is_some_and(|found| !found.head.cached && found.head.generation != PLAIN)
    }

    #[inline]
    fn view(&mut self) -> Result<Option<HashView<'_>>, StoreError> {
        let Some(found) = &self.found else {
            return Ok(None);
        };
        Ok(
            match self
                .unexpired
                .as_deref()
                .or(self.partition.held_value(found))
            {
                Some(value) => LargeHash::within(value).map(HashView::Large),
                None => Some(HashView::Row(self.partition.row(
                    self.hash,
                    found,
                    &mut self.buffers.decoded,
                )?)),
            },
        )
    }

    /// Applies updates or removals to a row, and returns by how much its field count changed.
    /// Changes nothing and returns `None` if the result would not be a row.
    fn edit_row(
        &mut self,
        updates: &[Field],
        removals: &[&[u8]],
    ) -> Result<Option<usize>, StoreError> {
        if removals.is_empty() && self.replace_values(updates) {
            return Ok(Some(0));
        }
        self.before_change();
        let keyspace = self.keyspace();
        let (is_cached, has_deadlines) = (self.is_cached_as(Form::Hash), self.has_deadlines());
        let buffers = &mut *self.buffers;
        let mut fields = match &self.found {
            Some(found) => self
                .partition
                .row(self.hash, found, &mut buffers.decoded)?
                .fields(),
            None => Fields::new(),
        };
        let (old_count, old_raw) = (fields.len(), RawSize::of(&fields));
        for &(name, value) in updates {
            match fields.iter_mut().find(|field| same(field.0, name)) {
                Some(field) => field.1 = value,
                None => fields.push((name, value)),
            }
        }
        if !removals.is_empty() {
            fields.retain(|field| !removals.iter().any(|name| same(field.0, name)));
        }
        let difference = fields.len().abs_diff(old_count);
        let new_names = fields.iter().skip(old_count).map(|field| field.0);
        if !updates.is_empty()
            && !row::is_row(
                fields.len(),
                RawSize::of(&fields).bytes(),
                has_deadlines,
                new_names,
            )
        {
            return Ok(None);
        }
        if updates.is_empty() && difference == 0 {
            return Ok(Some(0));
        }
        let models = (!is_cached).then(|| &self.partition.keyspaces.get(keyspace).models);
        let draft = (!fields.is_empty()).then(|| {
            Draft::new(
                Form::Hash,
                keyspace,
                &fields,
                models,
                &mut buffers.encoder,
                &mut buffers.value,
            )
        });
        drop(fields);
        match draft {
            Some(draft) => self.commit(
                draft,
                Some(old_raw),
                RawSize::of(updates).bytes(),
                Ttl::Keep,
            ),
            None => drop(self.remove()),
        }
        Ok(Some(difference))
    }
}
