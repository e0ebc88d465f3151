//! The cold keys as they were when a snapshot began. The engine keeps that view while keys move:
//! one that comes back is new to the table's snapshot, and one that leaves was read from the table.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::cold::Patterns;
use super::record::{ColdRecord, Origin, read_collection};
use super::volume::Entries;
use super::{DiskError, Tier};
use crate::store::shard::record::Form;
use crate::store::{Content, Locked, Row, SnapshotKey, SnapshotKeyspace};
use crate::value::Value;

/// No other snapshot begins until this is dropped.
#[derive(Default)]
pub struct ColdSnapshot {
    parts: Vec<Part>,
    is_being_saved: Option<Arc<AtomicBool>>,
}

struct Part {
    database: usize,
    keys: usize,
    records: Entries,
    patterns: Patterns,
    origins: Vec<Option<Origin>>,
}

impl Tier {
    pub(in crate::store) fn is_being_saved(&self) -> bool {
        self.is_being_saved.load(Relaxed)
    }
}

impl Locked<'_> {
    /// Also adds the cold keys' raw size to `keyspaces`, which are in the order of the totals.
    pub(in crate::store) fn snapshot_cold_keys(
        &self,
        keyspaces: &mut [SnapshotKeyspace],
    ) -> ColdSnapshot {
        let Some(tier) = self.store.tier() else {
            return ColdSnapshot::default();
        };
        let mut parts = Vec::new();
        for (database, partition) in
            (self.guards.iter()).flat_map(|it| it.partitions.iter().enumerate())
        {
            let cold = partition.as_ref().and_then(|it| it.cold.as_ref());
            let Some(cold) = cold.filter(|it| it.keys > 0) else {
                continue;
            };
            for origin in cold.origins.iter().flatten() {
                let place = keyspaces
                    .binary_search_by_key(&(database, origin.keyspace), |it| (it.database, it.id));
                keyspaces[place.expect("cold keys count as their keyspace's")].raw += origin.raw;
            }
            parts.push(Part {
                database,
                keys: cold.keys,
                records: cold.records_from(0),
                patterns: cold.patterns.clone(),
                origins: cold.origins.clone(),
            });
        }
        tier.is_being_saved.store(true, Relaxed);
        ColdSnapshot {
            parts,
            is_being_saved: Some(tier.is_being_saved.clone()),
        }
    }
}

impl ColdSnapshot {
    /// Hands every key to `take`. It needs no lock.
    pub fn read<E: From<DiskError>>(
        &mut self,
        mut take: impl FnMut(&SnapshotKey) -> Result<(), E>,
    ) -> Result<(), E> {
        for part in self.parts.drain(..) {
            let mut keys = 0;
            for entry in part.records {
                let (name, bytes) = entry?;
                let (record, held) = (ColdRecord::read(&bytes), &mut None);
                let origin = part.origins[record.origin].as_ref();
                let origin = origin.ok_or_else(DiskError::damaged)?;
                let content = match (origin.form, &origin.model) {
                    (Form::Held, _) => {
                        let plain = read_collection(origin.kind, record.value);
                        Content::Held(held.insert(Value::from_plain(&plain, None)))
                    }
                    (_, Some(model)) => Content::Coded(model, record.value),
                    (form, None) => Content::Plain(Row::plain(form, record.value)),
                };
                take(&SnapshotKey {
                    database: part.database,
                    keyspace: origin.keyspace,
                    key: &part.patterns.key_in(&name),
                    expiry_ms: record.expiry_ms,
                    kind: origin.kind,
                    deadlines: record.deadlines,
                    content,
                })?;
                keys += 1;
            }
            // A snapshot that lacks keys must never replace one that has them.
            if keys != part.keys {
                return Err(DiskError::damaged().into());
            }
        }
        Ok(())
    }
}

impl Drop for ColdSnapshot {
    fn drop(&mut self) {
        if let Some(flag) = &self.is_being_saved {
            flag.store(false, Relaxed);
        }
    }
}
