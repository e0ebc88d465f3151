//! A keyspace is the keys of one database that share a pattern, and the models trained on them.

mod recode;
mod regroup;
pub mod shares;
mod survey;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;

use blitzkv_codec::Model;
use parking_lot::Mutex;

use super::keys::{self, Pattern, Routes};
use super::shard::record::{GENERATIONS, Generation, PLAIN};

/// A keyspace's number within its database. A record has one byte for it, which bounds their count.
pub type KeyspaceId = u8;

const CATCH_ALL: &[u8] = b"*";
/// The catch-all always gets this number, so every key has somewhere to go.
const CATCH_ALL_ID: usize = 0;
pub(super) const KEYSPACES_MAX: usize = 1 << KeyspaceId::BITS;
/// Guesses leave the other numbers to the patterns that will be learned from their keys.
const KEYSPACES_GUESSED_MAX: usize = 208;
/// Past this many keyspaces a pattern must prove common, so that one-off keys cannot crowd out a
/// table that arrives later.
const KEYSPACES_UNPROVEN_MAX: usize = 128;
const SIGHTINGS_TO_PROVE: u16 = 32;
const CANDIDATES: usize = 1024;

/// A keyspace's live models. Older generations stay until their last row has been recoded.
#[derive(Clone, Default)]
pub(super) struct Models {
    pub by_generation: [Option<Arc<Model>>; GENERATIONS],
    /// What new rows are coded under.
    pub current: Generation,
}

impl Models {
    #[inline]
    pub fn get(&self, generation: Generation) -> Option<&Model> {
        self.by_generation[generation].as_deref()
    }
}

pub struct Keyspace {
    pub(super) id: KeyspaceId,
    /// Without its words, which the routes have.
    pub(super) pattern: Arc<Pattern>,
    /// Shards keep a copy, so that requests never take this lock.
    pub(super) models: Mutex<Models>,
}

impl Keyspace {
    /// Less than both of these rarely pays for a model.
    pub const MODEL_TUPLES_MIN: u64 = 1024;
    pub const MODEL_BYTES_MIN: u64 = 256 << 10;

    pub fn pattern(&self) -> &[u8] {
        self.pattern.text()
    }

    pub fn model(&self) -> Option<Arc<Model>> {
        let models = self.models.lock();
        models.by_generation[models.current].clone()
    }

    pub fn model_bytes(&self) -> usize {
        let models = self.models.lock();
        models
            .by_generation
            .iter()
            .flatten()
            .map(|model| model.memory_bytes())
            .sum()
    }

    /// Whether a replaced model is still kept for rows that await recoding.
    pub fn has_old_models(&self) -> bool {
        self.models.lock().by_generation.iter().flatten().count() > 1
    }

    /// Makes `model` the current one. False if every generation is still in use.
    pub(super) fn add_model(&self, model: Arc<Model>) -> bool {
        let mut models = self.models.lock();
        let free =
            (PLAIN + 1..GENERATIONS).find(|&generation| models.by_generation[generation].is_none());
        if let Some(generation) = free {
            models.by_generation[generation] = Some(model);
            models.current = generation;
        }
        free.is_some()
    }
}

type SharedRegistry = Arc<Mutex<Registry>>;

/// The keyspaces of one database.
#[derive(Default)]
pub(super) struct Registry {
    by_id: Vec<Option<Arc<Keyspace>>>,
    by_pattern: HashMap<Box<[u8]>, KeyspaceId>,
    /// Fingerprints of refused patterns with their sightings. A different pattern in the same place
    /// takes a sighting away, so only frequent ones get far.
    candidates: Vec<(u16, u16)>,
    /// Changed only with every shard locked, together with the partitions' copies.
    routes: Arc<Routes>,
}

impl Registry {
    /// The keyspace of `pattern`, made if there is room. The catch-all is never refused, and
    /// a mere guess is refused sooner than a pattern that `is_certain`.
    pub fn get_or_create(&mut self, pattern: &[u8], is_certain: bool) -> Option<Arc<Keyspace>> {
        if let Some(&id) = self.by_pattern.get(pattern) {
            return self.by_id[usize::from(id)].clone();
        }
        let id = if pattern == CATCH_ALL {
            CATCH_ALL_ID
        } else if is_certain
            || self.by_pattern.len() < KEYSPACES_UNPROVEN_MAX
            || self.by_pattern.len() < KEYSPACES_GUESSED_MAX && self.is_proven(pattern)
        {
            (CATCH_ALL_ID + 1..KEYSPACES_MAX)
                .find(|&id| self.by_id.get(id).is_none_or(Option::is_none))?
        } else {
            return None;
        };
        let keyspace = Arc::new(Keyspace {
            id: id as KeyspaceId,
            pattern: Arc::new(Pattern::new(pattern)),
            models: Mutex::default(),
        });
        self.by_id.resize(self.by_id.len().max(id + 1), None);
        self.by_id[id] = Some(keyspace.clone());
        self.by_pattern.insert(pattern.into(), keyspace.id);
        Some(keyspace)
    }

    fn has(&self, pattern: &[u8]) -> bool {
        self.by_pattern.contains_key(pattern)
    }

    /// Frees the numbers of keyspaces that no shard has keys in.
    pub fn retain(&mut self, is_used: impl Fn(KeyspaceId) -> bool) {
        for place in &mut self.by_id {
            if let Some(keyspace) = place.take_if(|keyspace| !is_used(keyspace.id)) {
                self.by_pattern.remove(keyspace.pattern());
            }
        }
    }

    fn is_proven(&mut self, pattern: &[u8]) -> bool {
        self.candidates.resize(CANDIDATES, (0, 0));
        let hash = keys::hash(pattern);
        let fingerprint = (hash >> 48) as u16;
        let (holder, sightings) = &mut self.candidates[hash as usize % CANDIDATES];
        if *sightings == 0 {
            *holder = fingerprint;
        }
        *sightings = if *holder == fingerprint {
            SIGHTINGS_TO_PROVE.min(*sightings + 1)
        } else {
            *sightings - 1
        };
        *sightings == SIGHTINGS_TO_PROVE
    }
}
