//! Puts saved models and coded rows back as they are, without decoding a row.

use std::ops::{AddAssign, SubAssign};
use std::sync::Arc;

use blitzkv_codec::Model;

use super::{Entry, Ttl, rows::Draft};
use crate::store::keys::Pattern;
use crate::store::row::ROW_BYTES_MAX;
use crate::store::shard::record::Form;
use crate::store::{Locked, Row, RowUsage, Store};
use crate::value::{Kind, RawSize};

/// A model from a file, with the pattern of its keyspace.
pub struct SavedModel {
    pattern: Pattern,
    pub model: Arc<Model>,
}

impl SavedModel {
    pub fn new(pattern: &[u8], model: Model) -> Self {
        Self {
            pattern: Pattern::new(pattern),
            model: Arc::new(model),
        }
    }

    pub fn pattern(&self) -> &[u8] {
        self.pattern.text()
    }
}

impl Store {
    /// Makes the model its keyspace's current one, if there is room for both.
    pub fn restore_model(&self, database: usize, saved: &SavedModel) {
        let registry = self.registries.lock()[database].clone();
        let keyspace = registry.lock().get_or_create(saved.pattern(), true);
        if let Some(keyspace) = keyspace {
            self.install_model(&keyspace, saved.model.clone());
        }
    }
}

impl Entry<'_> {
    /// Makes a new key of a coded string or hash. False, with nothing changed, if the key exists or
    /// its model has no place here: the caller must then decode the row.
    ///
    /// The row's raw size is left for [`Locked::add_raw_size`], unless it `is_measured`.
    pub fn restore_code(
        &mut self,
        saved: &SavedModel,
        kind: Kind,
        code: &[u8],
        expiry_ms: Option<u64>,
        is_measured: bool,
    ) -> bool {
        if self.exists() {
            return false;
        }
        let (keyspaces, buffers) = (&mut self.partition.keyspaces, &mut *self.buffers);
        let Some(keyspace) = keyspaces.place_under(&saved.pattern, self.key, &mut buffers.key)
        else {
            return false;
        };
        let is_saved = |model: &Option<_>| {
            model
                .as_ref()
                .is_some_and(|it| Arc::ptr_eq(it, &saved.model))
        };
        let generation = keyspaces
            .get(keyspace)
            .models
            .by_generation
            .iter()
            .position(is_saved);
        if generation.is_none() {
            return false;
        }
        let raw = match is_measured.then(|| saved.model.decode(code, &mut buffers.decoded)) {
            None => RawSize::default(),
            Some(Ok(_)) if kind != Kind::String || buffers.decoded.len() == 1 => {
                Row::Decoded(&buffers.decoded).raw_size()
            }
            Some(_) => return false,
        };
        buffers.value.clear();
        buffers.value.extend_from_slice(code);
        let form = if kind == Kind::String {
            Form::String
        } else {
            Form::Hash
        };
        self.before_change();
        self.commit(
            Draft {
                form,
                keyspace,
                generation,
                raw,
            },
            None,
            0,
            Ttl::Set(expiry_ms),
        );
        true
    }
}

/// The raw size of many rows. A snapshot states it for each keyspace, since a coded row's own size
/// would take a decoding to learn.
#[derive(Clone, Copy, Default)]
pub struct RawTotals {
    pub name_bytes: u64,
    pub value_bytes: u64,
}

impl RawTotals {
    pub(in crate::store) fn of(usage: &RowUsage) -> Self {
        Self {
            name_bytes: usage.name_bytes,
            value_bytes: usage.raw_bytes.saturating_sub(usage.name_bytes),
        }
    }
}

impl From<RawSize> for RawTotals {
    fn from(size: RawSize) -> Self {
        Self {
            name_bytes: size.name_bytes as u64,
            value_bytes: size.value_bytes as u64,
        }
    }
}

impl AddAssign for RawTotals {
    fn add_assign(&mut self, other: Self) {
        self.name_bytes += other.name_bytes;
        self.value_bytes += other.value_bytes;
    }
}

impl SubAssign for RawTotals {
    fn sub_assign(&mut self, other: Self) {
        self.name_bytes = self.name_bytes.saturating_sub(other.name_bytes);
        self.value_bytes = self.value_bytes.saturating_sub(other.value_bytes);
    }
}

impl Locked<'_> {
    /// Counts the raw size of a keyspace's restored rows, with every shard locked. Each shard gets a
    /// share by its number of coded rows.
    pub fn add_raw_size(&mut self, pattern: &[u8], mut raw: RawTotals) {
        let database = self.database;
        let partitions = self
            .guards
            .iter_mut()
            .filter_map(|shard| shard.partitions[database].as_mut());
        let usages = partitions.filter_map(|it| Some(&mut it.keyspaces.named(pattern)?.usage));
        let usages: Vec<_> = usages.filter(|usage| usage.coded_rows() > 0).collect();
        let mut rows_left: u64 = usages.iter().map(|usage| usage.coded_rows()).sum();
        for usage in usages {
            let rows = usage.coded_rows();
            let share_of = |bytes: u64| {
                (bytes / rows_left).min(ROW_BYTES_MAX as u64) * rows
                    + bytes % rows_left * rows / rows_left
            };
            let share = RawTotals {
                name_bytes: share_of(raw.name_bytes),
                value_bytes: share_of(raw.value_bytes),
            };
            usage.name_bytes += share.name_bytes;
            usage.raw_bytes += share.name_bytes + share.value_bytes;
            raw -= share;
            rows_left -= rows;
        }
    }
}
