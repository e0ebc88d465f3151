//! Learns a database's routes anew, and moves its keys to where they lead.

use std::sync::Arc;

use parking_lot::MutexGuard;

use super::survey::Survey;
use super::{KEYSPACES_MAX, Keyspace, SharedRegistry};
use crate::store::keys::{self, KeyBuffer, Role, Route, Routes, learn::learn};
use crate::store::row::buffers::Buffers;
use crate::store::shard::partition::Partition;
use crate::store::shard::record::Head;
use crate::store::shard::{Shard, Workspace};
use crate::store::{Locked, ShardSet, Store};
use crate::varint;

/// The work of one slice, in bytes of rows.
const SLICE_BYTES: usize = 32 << 10;
/// What passing over a record counts for, and what finding a key's route does.
const VISIT_BYTES: usize = 8;
const ROUTE_BYTES: usize = 128;
/// While every number is taken, each pass empties keyspaces to make room for the next.
const PASSES_MAX: usize = 4;

#[derive(Default)]
pub struct Regrouped {
    /// The keyspaces that keys have moved into.
    pub receivers: Vec<Arc<Keyspace>>,
    /// A snapshot kept keys from moving.
    pub is_unfinished: bool,
}

struct Pass<'a> {
    registry: &'a SharedRegistry,
    /// By keyspace, whether it has keys that should move.
    is_source: [bool; KEYSPACES_MAX],
    lacks_room: bool,
    buffers: Buffers,
    outcome: Regrouped,
}

impl Store {
    /// Learns from about `sample_keys` keys. Each key of the store stands for `scale` keys.
    pub fn regroup(
        &self,
        database: usize,
        sample_keys: usize,
        scale: f64,
        mut carry_on: impl FnMut() -> bool,
    ) -> Regrouped {
        let registry = &self.registries.lock()[database].clone();
        let old = registry.lock().routes.clone();
        let survey = self.survey((database, registry), sample_keys, scale);
        let Some(routes) = self.install_routes(registry, &old, learn(&survey.keys, &old)) else {
            return Regrouped::default();
        };
        let mut pass = Pass {
            registry,
            is_source: self.sources(database, survey, &routes),
            lacks_room: false,
            buffers: Buffers::default(),
            outcome: Regrouped::default(),
        };
        if !pass.is_source.contains(&true) {
            return pass.outcome;
        }
        for _ in 0..PASSES_MAX {
            self.move_keys(&mut pass, &mut carry_on);
            if !std::mem::take(&mut pass.lacks_room) || pass.outcome.is_unfinished {
                break;
            }
            self.drop_empty_keyspaces();
        }
        for keyspace in &pass.outcome.receivers {
            self.spread_models(keyspace);
        }
        self.recode_collections(carry_on);
        pass.outcome
    }

    /// `None` if the routes are no longer `old`, whose words the new ones start with.
    fn install_routes(
        &self,
        registry: &SharedRegistry,
        old: &Arc<Routes>,
        mut routes: Vec<Route>,
    ) -> Option<Arc<Routes>> {
        let mut locked = self.lock(ShardSet::ALL, 0);
        let mut known = registry.lock();
        if !Arc::ptr_eq(&known.routes, old) {
            return None;
        }
        routes.retain(|it| it.role != Role::Retired || known.has(it.pattern.text()));
        let routes = Arc::new(Routes::new(routes));
        known.routes = routes.clone();
        for shard in &mut locked.guards {
            if let Some((partition, _)) = shard.partition_of(registry) {
                partition.keyspaces.follow(routes.clone());
            }
        }
        Some(routes)
    }

    /// By keyspace, whether it may have keys that `routes` lead elsewhere or pack smaller.
    fn sources(&self, database: usize, survey: Survey, routes: &Routes) -> [bool; KEYSPACES_MAX] {
        let (mut is_source, mut packed) = ([false; KEYSPACES_MAX], Vec::new());
        for (sampled, (keyspace, packed_bytes)) in survey.keys.iter().zip(&survey.places) {
            if let Some((pattern, split)) = routes.find(&sampled.key) {
                pattern.pack(&sampled.key, &split, &mut packed);
                is_source[usize::from(keyspace.id)] |=
                    pattern.text() != keyspace.pattern() || packed.len() < *packed_bytes;
            }
        }
        // Guesses have gone on making keyspaces since the sample was drawn.
        if is_source.contains(&true) {
            for it in (self.totals().keyspaces.iter()).filter(|it| it.database == database) {
                let is_routed = routes.get(it.keyspace.pattern()).is_some();
                is_source[usize::from(it.keyspace.id)] |= !is_routed;
            }
        }
        is_source
    }

    fn move_keys(&self, pass: &mut Pass, mut carry_on: impl FnMut() -> bool) {
        for shard in &self.shards {
            let (mut shard, mut cursor) = (shard.lock(), 0);
            while let Some((partition, workspace)) = shard.partition_of(pass.registry) {
                if workspace.snapshot.is_some() || !carry_on() {
                    pass.outcome.is_unfinished = true;
                    return;
                }
                cursor = pass.move_slice(partition, workspace, cursor);
                if cursor == 0 {
                    break;
                }
                MutexGuard::bump(&mut shard);
            }
        }
    }

    /// Gives an empty database the routes that [`Locked::saved_routes`] wrote. False if the bytes are
    /// not those.
    pub fn restore_routes(&self, mut saved: &[u8]) -> bool {
        let database = varint::read_checked(&mut saved).and_then(|it| usize::try_from(it).ok());
        let database = database.filter(|&it| it < self.database_count());
        let Some((database, routes)) = database.zip(Routes::read(saved)) else {
            return false;
        };
        let mut locked = self.lock(ShardSet::ALL, database);
        // Keys that are there already may be packed with other words.
        if locked.key_count() == 0 {
            drop(locked.flush(database));
            self.registries.lock()[database].lock().routes = Arc::new(routes);
        }
        true
    }
}

impl Locked<'_> {
    /// For each database that has learned any, its number and its routes.
    pub(in crate::store) fn saved_routes(&self) -> Vec<Vec<u8>> {
        let registries = self.store.registries.lock();
        let mut saved = Vec::new();
        for (database, registry) in registries.iter().enumerate() {
            let routes = &registry.lock().routes;
            if routes.iter().next().is_some() {
                let mut bytes = Vec::new();
                varint::write(&mut bytes, database as u64);
                routes.write(&mut bytes);
                saved.push(bytes);
            }
        }
        saved
    }
}

impl Pass<'_> {
    fn move_slice(
        &mut self,
        partition: &mut Partition,
        workspace: &mut Workspace,
        mut cursor: u64,
    ) -> u64 {
        let (mut work_bytes, mut keys) = (0, Vec::<KeyBuffer>::new());
        loop {
            let bucket;
            (bucket, cursor) = partition.table.scan_step(cursor);
            for (_, record) in partition.table.records_in(bucket) {
                work_bytes += VISIT_BYTES;
                if self.is_source[usize::from(Head::read(record).0.keyspace)] {
                    keys.push(partition.keyspaces.key_of(record));
                }
            }
            for key in keys.drain(..) {
                work_bytes += ROUTE_BYTES + self.move_key(partition, workspace, &key);
            }
            if cursor == 0 || work_bytes >= SLICE_BYTES {
                return cursor;
            }
        }
    }

    /// A key that no route takes stays where it is. Returns the raw bytes that were recoded.
    fn move_key(
        &mut self,
        partition: &mut Partition,
        workspace: &mut Workspace,
        key: &[u8],
    ) -> usize {
        let (hash, routes) = (keys::hash(key), partition.keyspaces.routes());
        let is_declared = workspace.declared.iter().any(|it| it.split(key).is_some());
        let route = routes.find(key).filter(|_| !is_declared);
        let Some(((_, split), found)) = route.zip(partition.find(hash, key)) else {
            return 0;
        };
        let packed = &mut self.buffers.key;
        let Some(id) = partition.keyspaces.place_split(key, split, packed) else {
            self.lacks_room = true;
            return 0;
        };
        if id == found.head.keyspace {
            if packed.len() >= found.value_start - found.key_start {
                return 0;
            }
        } else {
            let (keyspace, known) = (
                &partition.keyspaces.get(id).keyspace,
                &mut self.outcome.receivers,
            );
            if !known.iter().any(|it| Arc::ptr_eq(it, keyspace)) {
                known.push(keyspace.clone());
            }
        }
        let moved = partition.move_key(workspace, &mut self.buffers, (hash, found), id);
        moved.unwrap_or_else(|_| {
            tracing::error!("a stored row cannot be decoded, so it stays in its keyspace");
            0
        })
    }
}

impl Shard {
    /// It is sought anew for each slice, since databases can be swapped or flushed in between.
    pub(super) fn partition_of(
        &mut self,
        registry: &SharedRegistry,
    ) -> Option<(&mut Partition, &mut Workspace)> {
        let mut partitions = self.partitions.iter_mut().flatten();
        let partition = partitions.find(|it| it.keyspaces.belongs_to(registry))?;
        Some((partition, &mut self.workspace))
    }
}
