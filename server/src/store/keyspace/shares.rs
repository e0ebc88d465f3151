//! The keyspaces that one partition has keys in.

use std::sync::Arc;

use super::{Keyspace, KeyspaceId, Models, SharedRegistry};
use crate::store::keys::{self, KeyBuffer, Pattern, Routes, Split};
use crate::store::shard::record::Head;
use crate::store::table::Rehash;
use crate::store::totals::usage::RowUsage;

/// One partition's share of a keyspace.
pub struct KeyspaceShare {
    pub keyspace: Arc<Keyspace>,
    /// With its words.
    pattern: Arc<Pattern>,
    pub models: Models,
    /// Keys of every type, with those that went to the disk from here. `usage` leaves those out.
    pub keys: usize,
    pub usage: RowUsage,
}

pub struct KeyspaceShares {
    by_id: Vec<Option<Box<KeyspaceShare>>>,
    by_pattern: foldhash::HashMap<Box<[u8]>, KeyspaceId>,
    registry: SharedRegistry,
    routes: Arc<Routes>,
}

impl KeyspaceShares {
    pub fn new(registry: SharedRegistry) -> Self {
        let routes = registry.lock().routes.clone();
        Self {
            by_id: Vec::new(),
            by_pattern: Default::default(),
            registry,
            routes,
        }
    }

    pub(super) fn belongs_to(&self, registry: &SharedRegistry) -> bool {
        Arc::ptr_eq(&self.registry, registry)
    }

    pub(super) fn routes(&self) -> Arc<Routes> {
        self.routes.clone()
    }

    /// Each pattern of `routes` must have at least the words that it had.
    pub(super) fn follow(&mut self, routes: Arc<Routes>) {
        for share in self.by_id.iter_mut().flatten() {
            share.pattern = pattern_of(&share.keyspace, &routes);
        }
        self.routes = routes;
    }

    /// Lends a keyspace without a model that of another, so that keys which move there need not be
    /// plain until it has trained. Other partitions learn of it later.
    pub fn pass_model_on(&mut self, from: KeyspaceId, to: KeyspaceId) {
        let current = |models: &Models| models.by_generation[models.current].clone();
        if current(&self.get(to).models).is_none()
            && let Some(model) = current(&self.get(from).models)
        {
            let share = self.get_mut(to);
            if share.keyspace.model().is_none() {
                share.keyspace.add_model(model);
            }
            share.models = share.keyspace.models.lock().clone();
        }
    }

    #[inline]
    pub fn get(&self, id: KeyspaceId) -> &KeyspaceShare {
        self.by_id[usize::from(id)]
            .as_deref()
            .expect("a keyspace outlives its keys")
    }

    #[inline]
    pub fn get_mut(&mut self, id: KeyspaceId) -> &mut KeyspaceShare {
        self.by_id[usize::from(id)]
            .as_deref_mut()
            .expect("a keyspace outlives its keys")
    }

    /// This partition's share of `keyspace`, unless the keyspace is another database's or is gone.
    pub fn share_of(&mut self, keyspace: &Arc<Keyspace>) -> Option<&mut KeyspaceShare> {
        let share = self
            .by_id
            .get_mut(usize::from(keyspace.id))?
            .as_deref_mut()?;
        Arc::ptr_eq(&share.keyspace, keyspace).then_some(share)
    }

    pub fn iter(&self) -> impl Iterator<Item = &KeyspaceShare> {
        self.by_id.iter().flatten().map(|share| &**share)
    }

    pub fn retain(&mut self, is_used: impl Fn(KeyspaceId) -> bool) {
        for place in &mut self.by_id {
            if let Some(share) = place.take_if(|share| !is_used(share.keyspace.id)) {
                self.by_pattern.remove(share.keyspace.pattern());
            }
        }
        self.by_pattern.shrink_to(2 * self.by_pattern.len());
    }

    /// The pattern of a key that is stored in keyspace `id`.
    #[inline]
    pub fn pattern(&self, id: KeyspaceId) -> &Pattern {
        &self.get(id).pattern
    }

    pub fn key_of(&self, record: &[u8]) -> KeyBuffer {
        let (head, packed) = Head::read(record);
        self.pattern(head.keyspace).unpack(packed)
    }

    /// Picks the keyspace of a new key and replaces `packed` with the key's variable parts.
    pub fn place(&mut self, key: &[u8], declared: &[Pattern], packed: &mut Vec<u8>) -> KeyspaceId {
        let (id, split) = declared
            .iter()
            .find_map(|pattern| self.join(key, pattern.split(key)?, true))
            .or_else(|| {
                let routes = Some(&self.routes).filter(|routes| routes.has_learned());
                let (_, split) = routes?.find(key)?;
                self.join(key, split, true)
            })
            .or_else(|| self.join(key, keys::detect(key), false))
            .or_else(|| self.join(key, keys::detect_prefix(key), false))
            .or_else(|| self.join(key, Split::tail(key, 0), true))
            .expect("the catch-all is never refused");
        self.pattern(id).pack(key, &split, packed);
        id
    }

    /// As [`Self::place`], in the keyspace of `pattern` if the key fits it and there is room.
    pub fn place_under(
        &mut self,
        pattern: &Pattern,
        key: &[u8],
        packed: &mut Vec<u8>,
    ) -> Option<KeyspaceId> {
        self.place_split(key, pattern.split(key)?, packed)
    }

    pub(super) fn place_split(
        &mut self,
        key: &[u8],
        split: Split,
        packed: &mut Vec<u8>,
    ) -> Option<KeyspaceId> {
        let (id, split) = self.join(key, split, true)?;
        self.pattern(id).pack(key, &split, packed);
        Some(id)
    }

    pub fn named(&mut self, pattern: &[u8]) -> Option<&mut KeyspaceShare> {
        let id = *self.by_pattern.get(pattern)?;
        Some(self.get_mut(id))
    }

    fn join(&mut self, key: &[u8], split: Split, is_certain: bool) -> Option<(KeyspaceId, Split)> {
        let pattern = split.pattern_text(key);
        if let Some(&id) = self.by_pattern.get(pattern.as_slice()) {
            return Some((id, split));
        }
        let is_certain = is_certain || self.routes.get(&pattern).is_some();
        let keyspace = self.registry.lock().get_or_create(&pattern, is_certain)?;
        Some((self.adopt(keyspace), split))
    }

    fn adopt(&mut self, keyspace: Arc<Keyspace>) -> KeyspaceId {
        let id = keyspace.id;
        let models = keyspace.models.lock().clone();
        self.by_pattern.insert(keyspace.pattern().into(), id);
        self.by_id
            .resize_with(self.by_id.len().max(usize::from(id) + 1), || None);
        self.by_id[usize::from(id)] = Some(Box::new(KeyspaceShare {
            pattern: pattern_of(&keyspace, &self.routes),
            keyspace,
            models,
            keys: 0,
            usage: RowUsage::default(),
        }));
        id
    }
}

fn pattern_of(keyspace: &Keyspace, routes: &Routes) -> Arc<Pattern> {
    let route = routes.get(keyspace.pattern());
    route.map_or(&keyspace.pattern, |it| &it.pattern).clone()
}

impl Rehash for KeyspaceShares {
    fn hash_of(&self, record: &[u8]) -> u64 {
        keys::hash(&self.key_of(record))
    }
}
