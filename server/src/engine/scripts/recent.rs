//! The scripts that one thread has run of late, which it finds without the shared cache.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::HashMap;

use crate::lua::{Digest, Script};

/// A script behind a count of references that no other thread uses.
pub type Known = Arc<Arc<Script>>;

/// How a request names a script.
#[derive(Clone, Copy)]
pub enum Name<'a> {
    Digest(&'a Digest),
    Text(&'a [u8]),
}

#[derive(Default)]
pub(super) struct Recent {
    /// Each with the stopwatch's reading at its last use.
    by_digest: HashMap<Digest, (Known, u64)>,
    /// By a quick hash of the text, so that `EVAL` needs no SHA-1.
    digests: HashMap<u64, Digest>,
}

impl Recent {
    pub fn len(&self) -> usize {
        self.by_digest.len()
    }

    #[inline]
    pub fn get(&mut self, name: Name) -> Option<&mut (Known, u64)> {
        match name {
            Name::Digest(digest) => self.by_digest.get_mut(digest),
            Name::Text(text) => {
                let digest = self.digests.get(&self.digests.hasher().hash_one(text))?;
                (self.by_digest.get_mut(digest)).filter(|(script, _)| *script.text == *text)
            }
        }
    }

    pub fn insert(&mut self, script: Arc<Script>, now: u64) -> Known {
        let (hash, known) = (
            self.digests.hasher().hash_one(&*script.text),
            Arc::new(script),
        );
        self.digests.insert(hash, known.digest);
        self.by_digest.insert(known.digest, (known.clone(), now));
        known
    }

    /// Empties it, and tells when each script was last used.
    pub fn take_uses(&mut self) -> impl Iterator<Item = (u64, Digest)> + use<> {
        let all = std::mem::take(self).by_digest.into_iter();
        all.map(|(digest, (_, used_at))| (used_at, digest))
    }
}
