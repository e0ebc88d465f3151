//! The scripts that `EVALSHA` can name. A thread's recent ones are locked before the cache.

use std::collections::HashMap;
use std::sync::Arc;

use lru::LruCache;

use super::{Known, Name, Origin, Scripts, limits, with_interpreter};
use crate::engine::{CommandError, Counter, Outcome, Server};
use crate::lua::{CallRule, Digest, Kind, Script};

/// Clients that build a new text for each `EVAL` must not fill the memory.
const EVALUATED_MAX: usize = 500;
/// How many a thread finds by itself.
const RECENT_MAX: usize = 1024;
/// About what keeping a script costs besides its text.
const OVERHEAD_BYTES: usize = 256;

pub(super) struct Cache {
    /// From `SCRIPT LOAD`, kept until `SCRIPT FLUSH`.
    loaded: HashMap<Digest, Arc<Script>>,
    loaded_text_bytes: usize,
    evaluated: LruCache<Digest, Arc<Script>>,
    evaluated_text_bytes: usize,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            loaded: HashMap::new(),
            loaded_text_bytes: 0,
            evaluated: LruCache::unbounded(),
            evaluated_text_bytes: 0,
        }
    }
}

impl Cache {
    fn get(&mut self, digest: &Digest) -> Option<Arc<Script>> {
        (self.loaded.get(digest))
            .or_else(|| self.evaluated.get(digest))
            .cloned()
    }

    fn note_uses(&mut self, mut uses: Vec<(u64, Digest)>) {
        uses.sort_unstable();
        uses.iter()
            .for_each(|(_, digest)| _ = self.evaluated.promote(digest));
    }

    fn lacks_room(&self, text: &[u8], bytes_max: usize) -> bool {
        self.evaluated.len() >= EVALUATED_MAX || self.evaluated_text_bytes + text.len() > bytes_max
    }
}

/// Counts as a use of the script. It needs no shard.
pub fn find(server: &Server, name: Name) -> Option<Known> {
    let (scripts, now) = (&server.scripts, server.stats.stopwatch.raw());
    let mut recent = scripts.runners.get_or_default().recent.lock();
    if let Some((script, used_at)) = recent.get(name) {
        *used_at = now;
        return Some(script.clone());
    }
    let digest = match name {
        Name::Digest(digest) => *digest,
        Name::Text(text) => Script::digest_of(text),
    };
    let mut cache = scripts.cache.lock();
    if recent.len() >= RECENT_MAX {
        cache.note_uses(recent.take_uses().collect());
    }
    Some(recent.insert(cache.get(&digest)?, now))
}

/// Whether the script is known, and uses only the keys that it is given. It needs no shard.
#[inline]
pub fn is_confined(server: &Server, name: Name) -> bool {
    let recent = &server.scripts.runners.get_or_default().recent;
    let known = recent.lock().get(name).map(|(it, _)| it.is_confined);
    known.unwrap_or_else(|| find(server, name).is_some_and(|script| script.is_confined))
}

impl Scripts {
    pub fn flush(&self) {
        *self.cache.lock() = Cache::default();
        for runner in &self.runners {
            *runner.recent.lock() = Default::default();
            *runner.interpreter.lock() = None;
        }
    }

    /// Has every thread forget its scripts, and puts the cache in the order of their uses.
    fn gather_uses(&self) {
        let uses = self
            .runners
            .iter()
            .flat_map(|it| it.recent.lock().take_uses());
        let uses = uses.collect();
        self.cache.lock().note_uses(uses);
    }

    /// The number of scripts and the bytes of their text.
    pub fn totals(&self) -> (usize, usize) {
        let cache = self.cache.lock();
        (
            cache.loaded.len() + cache.evaluated.len(),
            cache.loaded_text_bytes + cache.evaluated_text_bytes,
        )
    }
}

/// Keeps a script until the next flush.
pub fn load(server: &Arc<Server>, text: &[u8], origin: Origin, rule: CallRule) -> Outcome<Digest> {
    let digest = Script::digest_of(text);
    let cache = server.scripts.cache.lock();
    if cache.loaded.contains_key(&digest) {
        return Ok(digest);
    }
    let bytes = cache.loaded_text_bytes + text.len() + (cache.loaded.len() + 1) * OVERHEAD_BYTES;
    drop(cache);
    if origin == Origin::Client && bytes > limits(server, origin).memory_bytes {
        return Err(CommandError::fixed(
            "OOM the loaded scripts would exceed script-memory-limit; SCRIPT FLUSH removes them",
        ));
    }
    if origin == Origin::Client && !crate::memory::can_allocate(text.len()) {
        return Err(CommandError::OUT_OF_MEMORY);
    }
    let known = server.scripts.cache.lock().get(&digest);
    let script = known.map_or_else(|| compile(server, text, origin, rule), Ok)?;
    let mut cache = server.scripts.cache.lock();
    if cache.evaluated.pop(&digest).is_some() {
        cache.evaluated_text_bytes -= text.len();
    }
    cache.loaded_text_bytes += text.len();
    cache.loaded.insert(digest, script);
    Ok(digest)
}

/// Compiles `text` unless it is known, and keeps it while it is among the last used. It needs only
/// one shard.
pub fn learn(server: &Arc<Server>, text: &[u8], origin: Origin, rule: CallRule) -> Outcome<Known> {
    if let Some(script) = find(server, Name::Text(text)) {
        return Ok(script);
    }
    let script = match origin {
        // An old primary or file goes on to name it by its digest.
        Origin::Replay => {
            let digest = load(server, text, origin, rule)?;
            server.scripts.cache.lock().loaded[&digest].clone()
        }
        Origin::Client => {
            let script = compile(server, text, origin, rule)?;
            keep_for_now(server, &script);
            script
        }
    };
    Ok(find(server, Name::Digest(&script.digest)).unwrap_or_else(|| Arc::new(script)))
}

fn keep_for_now(server: &Server, script: &Arc<Script>) {
    let (scripts, bytes_max) = (&server.scripts, limits(server, Origin::Client).memory_bytes);
    if scripts.cache.lock().lacks_room(&script.text, bytes_max) {
        scripts.gather_uses();
    }
    let (mut cache, mut evicted) = (scripts.cache.lock(), Vec::new());
    if cache.evaluated.contains(&script.digest) {
        return;
    }
    while cache.lacks_room(&script.text, bytes_max)
        && let Some((digest, oldest)) = cache.evaluated.pop_lru()
    {
        cache.evaluated_text_bytes -= oldest.text.len();
        evicted.push(digest);
    }
    cache.evaluated_text_bytes += script.text.len();
    cache.evaluated.put(script.digest, script.clone());
    drop(cache);
    if evicted.is_empty() {
        return;
    }
    server
        .stats
        .add(Counter::EvictedScripts, evicted.len() as u64);
    // A thread may have found one of them again meanwhile.
    scripts.gather_uses();
    for runner in &scripts.runners {
        if let Some(interpreter) = &mut *runner.interpreter.lock() {
            evicted.iter().for_each(|digest| interpreter.forget(digest));
        }
    }
}

fn compile(
    server: &Arc<Server>,
    text: &[u8],
    origin: Origin,
    rule: CallRule,
) -> Outcome<Arc<Script>> {
    let mut script = Script::new(text).map_err(CommandError::new)?;
    script.is_confined = with_interpreter(server, Kind::Script, origin, None, |interpreter| {
        interpreter.load(&script, limits(server, origin), rule)
    })
    .map_err(CommandError::new)?;
    Ok(Arc::new(script))
}
